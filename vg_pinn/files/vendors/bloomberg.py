"""Bloomberg's option monitor, OMON, and its tickers."""

from vg_pinn.files.vendors.base import Vendor

VENDOR = Vendor(
    name="Bloomberg",
    titles={
        "bid": "pxbid",
        "ask": "pxask",
        "price": "pxmid",
        "last": "pxlast",
        "iv": "ivm",
        "iv_bid": "ivb",
        "iv_ask": "iva",
        "symbol": "security",
    },
    # XYZ 4/17/25 C62.5, SPX US 12/19/25 P4500 Index
    symbols=(
        r"(?P<root>[A-Z0-9][A-Z0-9/.]*)(?: [A-Z]{2})? +(?P<month>\d{1,2})/(?P<day>\d{1,2})/"
        r"(?P<year>\d\d(?:\d\d)?) +(?P<kind>[CP])"
        r"(?P<strike>\d+(?:\.\d+)?|\.\d+)(?: +(?:Equity|Index))?",
    ),
    signature="ticker strike volm",
    # 17-Apr-25 (36d); CSize 100; IDiv .5 USD; R 4.26; IFwd 358.17
    heading=r"(?P<expiry>\d{1,2}[- ][A-Z]{3}[- ]\d\d(?:\d\d)?|\d{1,2}/\d{1,2}/\d\d)"
    r" *\((?P<days>-?\d+)d\)(?:.*?CSize (?P<size>[\d.]+))?"
    r"(?:.*?; *R (?P<rate>-?[\d.]+))?(?:.*?Fwd (?P<forward>[\d.]+))?.*",
    date_order="mdy",
    calls_first=True,
)
