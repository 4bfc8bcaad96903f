"""Barchart's downloads."""

from vg_pinn.files.vendors.base import Vendor

VENDOR = Vendor(
    name="Barchart",
    titles={"offset": "%fromlast", "traded": "time"},
    # SPY|20210115|25.00C
    symbols=(
        r"(?P<root>[$A-Z0-9.]+)\|(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)\|"
        r"(?P<strike>\d+(?:\.\d+)?)W?(?P<kind>[CP])",
    ),
    date_order="mdy",
    is_american_listing=True,
)
