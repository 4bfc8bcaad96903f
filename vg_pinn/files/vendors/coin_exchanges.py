"""Options on coins at Binance, OKX and Bybit."""

from vg_pinn.files.vendors.base import Vendor

VENDOR = Vendor(
    name="a coin exchange",
    titles={"symbol": "instid", "bid": "bidpx bid1price", "ask": "askpx ask1price"},
    symbols=(
        # BTC-250315-80000-C, BTC-USD-250315-80000-C
        r"(?P<root>[A-Z]+)(?:-USD[A-Z_]*)?-(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)-"
        r"(?P<strike>\d+(?:\.\d+)?)-(?P<kind>[CP])",
        # BTC-15MAR25-80000-C-USDT
        r"(?P<root>[A-Z]+)-(?P<day>\d{1,2})(?P<month>[A-Z]{3})(?P<year>\d\d)-"
        r"(?P<strike>\d+(?:\.\d+)?)-(?P<kind>[CP])-USD[TC]",
    ),
    expiry_time="08:00 UTC",
)
