"""Fidelity's Portfolio Positions. Its column Type is the account's, cash or margin."""

from vg_pinn.files.brokers.base import Broker

BROKER = Broker(
    name="Fidelity",
    signature="symbol description quantity lastprice currentvalue",
    titles={"price": "lastprice", "value": "currentvalue"},
    # -XYZ250417C62.5
    symbols=(
        r"'? ?-(?P<root>[A-Z][A-Z0-9.]{0,5}?)(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
        r"(?P<kind>[CP])(?P<strike>\d{1,5}(?:\.\d+)?)",
    ),
    # Two stars mark the fund that cash is swept into.
    cash=r".*\*\*|pending activity",
    dated=r"date downloaded (?P<quote_date>[A-Z]{3}-\d\d-\d{4}|\d\d/\d\d/\d{4})",
)
