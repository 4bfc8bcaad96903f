"""The JSON chains of Schwab's API, which was TD Ameritrade's."""

from vg_pinn.files.vendors.base import Vendor

VENDOR = Vendor(
    name="Schwab's API",
    titles={"quote_date": "quotetimeinlong"},
    signature="putcall quotetimeinlong",
    in_per_cent=("rate", "dividend"),
)
