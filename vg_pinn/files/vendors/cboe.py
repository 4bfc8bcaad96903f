"""CBOE's delayed quotes, old, new and as JSON, and its DataShop files."""

from vg_pinn.files.vendors.base import Vendor

VENDOR = Vendor(
    name="CBOE",
    titles={"last": "lastsale lasttradeprice", "spot": "activeunderlyingprice"},
    # 18 Dec 100.00 (SPX1821L100)
    symbols=(
        r"\d\d [A-Z]{3} (?:\d\d )?(?P<strike>\d+(?:\.\d+)?) "
        r"\((?P<root>[A-Z]+\d??)(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X])[\d.]+(?:-\w+)?\)",
    ),
    signature="calls puts lastsale",
    calls_first=True,
    is_american_listing=True,
)
