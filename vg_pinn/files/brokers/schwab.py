"""Charles Schwab's Positions, of one account or of all."""

from vg_pinn.files.brokers.base import Broker

BROKER = Broker(
    name="Schwab",
    signature="symbol description qty mktval | symbol description quantity price marketvalue",
    titles={"type": "securitytype assettype", "price": "price", "value": "mktval marketvalue"},
    # XYZ 04/17/2025 62.50 C
    symbols=(
        r"\$?(?P<root>[A-Z][A-Z0-9./]{0,5}) (?P<month>\d\d)/(?P<day>\d\d)/(?P<year>\d{4}) "
        r"(?P<strike>\d+(?:\.\d+)?) (?P<kind>[CP])",
    ),
    cash=r"(futures )?cash( (&|and) .*)?",
    dated=r"positions for .* as of .*?(?P<quote_date>\d+/\d+/\d+)",
)
