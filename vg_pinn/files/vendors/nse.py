"""The National Stock Exchange of India: its option chain, and its bhavcopy, old and UDiFF."""

from vg_pinn.files.vendors.base import Vendor

VENDOR = Vendor(
    name="NSE",
    titles={
        "last": "ltp clspric",
        "settle": "settlepr sttlmpric",
        "strike": "strikepr strkpric",
        "expiry": "expirydt xprydt",
        "kind": "optiontyp cepe optntp",
        "volume": "contracts noofcontracts ttltradgvol totaltradedvolume",
        "root": "tckrsymb",
        "quote_date": "traddt",
        "spot": "undrlygpric",
    },
    # In its chain, the line above the header says CALLS and PUTS, but not above their columns.
    signature="ltp bidqty strike | strikepr optiontyp | strkpric optntp | pchangeinopeninterest",
    date_order="dmy",
    calls_first=True,
    settles_by_model=True,
    all_european=True,
)
