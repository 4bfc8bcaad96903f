"""TradeStation's symbols."""

from vg_pinn.files.vendors.base import Vendor

VENDOR = Vendor(
    name="TradeStation",
    # XYZ 250417C62.5. OptionMetrics writes a strike of 62.5 alike, as 62500.
    symbols=(
        r"\$?(?P<root>[A-Z][A-Z0-9.]{0,5}) (?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
        r"(?P<kind>[CP])(?P<strike>\d{1,5}(?:\.\d+)?)",
    ),
    symbol_factor=1000,
    is_american_listing=True,
)
