"""Yahoo Finance's chains, as its JSON has them and as yfinance saves them."""

from vg_pinn.files.vendors.base import Vendor

VENDOR = Vendor(
    name="Yahoo Finance",
    titles={
        "symbol": "contractsymbol contractname",
        "traded": "lasttradedate lasttrade",
        "spot": "quoteregularmarketprice",
        "quote_date": "quoteregularmarkettime",
    },
    signature="contractsymbol lasttradedate",
)
