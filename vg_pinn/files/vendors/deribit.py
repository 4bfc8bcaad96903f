"""Deribit's options on coins."""

from vg_pinn.files.vendors.base import Vendor

VENDOR = Vendor(
    name="Deribit",
    titles={
        "symbol": "instrumentname",
        # In a book summary this is the quote's time, and elsewhere the listing's.
        "quote_date": "creationtimestamp",
        "spot": "indexprice estimateddeliveryprice",
        "root": "basecurrency",
    },
    # ETH-9JAN24-2450-C, XRP_USDC-9JAN27-0d625-C
    symbols=(
        r"(?P<root>[A-Z_]+)-(?P<day>\d{1,2})(?P<month>[A-Z]{3})(?P<year>\d\d)-"
        r"(?P<strike>\d+(?:[.d]\d+)?)-(?P<kind>[CP])",
    ),
    signature="estimateddeliveryprice",
    expiry_time="08:00 UTC",
)
