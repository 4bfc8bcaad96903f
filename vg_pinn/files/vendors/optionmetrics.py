"""OptionMetrics' IvyDB."""

from vg_pinn.files.vendors.base import Vendor

VENDOR = Vendor(
    name="OptionMetrics",
    titles={
        "expiry": "exdate",
        "iv": "implvolatility",
        "root": "secid",
        "morning": "amsettlement",
        "special": "ssflag",
    },
    # SPXW 250417C5000000: like the OCC's, but the strike is not padded. Shorter ones are read as
    # TradeStation's, until the rest of the file shows otherwise.
    symbols=(
        r"(?P<root>[A-Z][A-Z0-9.]{0,5}) (?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
        r"(?P<kind>[CP])(?P<thousandths>\d{6,8})",
    ),
    signature="cpflag strikeprice",
    strike_factor=1000,
    is_american_listing=True,
)
