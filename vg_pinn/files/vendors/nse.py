"""The National Stock Exchange of India: its option chain, and its daily files."""

from vg_pinn.files.vendors.base import Vendor

VENDOR = Vendor(
    name="NSE",
    titles={
        "last": "ltp settlepr",
        "strike": "strikepr",
        "expiry": "expirydt",
        "kind": "optiontyp cepe",
    },
    # The line above the header says CALLS and PUTS, but not above their columns.
    signature="ltp bidqty strike",
    date_order="dmy",
    calls_first=True,
)
