"""CBOE's delayed quotes, old and new, and its DataShop files."""

from vg_pinn.files.vendors.base import Vendor

VENDOR = Vendor(
    name="CBOE",
    titles={"last": "lastsale", "spot": "activeunderlyingprice"},
    # 18 Dec 100.00 (SPX1821L100)
    symbols=(
        r"\d\d [A-Z]{3} (?:\d\d )?(?P<strike>\d+(?:\.\d+)?) "
        r"\((?P<root>[A-Z]+\d??)(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X])[\d.]+(?:-\w+)?\)",
    ),
    signature="calls puts lastsale",
    calls_first=True,
)
