"""Yahoo Finance's chains, as yfinance saves them."""

from vg_pinn.files.vendors.base import Vendor

VENDOR = Vendor(
    name="Yahoo Finance",
    titles={"symbol": "contractsymbol contractname", "traded": "lasttradedate lasttrade"},
    signature="contractsymbol lasttradedate",
)
