"""thinkorswim's export of a stock's quote and its options."""

from vg_pinn.files.vendors.base import Vendor

VENDOR = Vendor(
    name="thinkorswim",
    titles={"expiry": "exp"},
    signature="bid bx ask ax exp strike",
    # Lines are joined by line feeds, and cells by tabs. The spot is the cell below LAST.
    banner=r"quote for \S+ on (?P<quote_date>[\d/]+(?: [\d:]+)?)"
    r"(?:[\s\S]*?\nLAST\t.*\n(?P<spot>[\d.,]+))?",
    # 17 APR 25  (36)  100 (Weeklys). An adjusted contract reads 100/15 (US$ 12.50), or 150.
    heading=r"(?P<expiry>\d{1,2} [A-Z]{3} \d\d) +\((?P<days>-?\d+)\) +(?P<size>\d[\d/]*)"
    r"(?:.*?\b(?P<morning>AM)\b)?.*",
    date_order="mdy",
    calls_first=True,
)
