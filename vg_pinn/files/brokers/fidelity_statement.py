"""The holdings in Fidelity's monthly statement. An option has a description, and no symbol."""

from vg_pinn.files.brokers.base import Broker

BROKER = Broker(
    name="Fidelity, a statement",
    signature="symbolcusip description quantity endingvalue",
    titles={"symbol": "symbolcusip", "price": "price", "value": "endingvalue"},
    # CALL (XYZ) XYZ CORP APR 17 25 $62.5 (100 SHS)
    symbols=(
        r"(?P<kind>C|P)(?:ALL|UT) \((?P<root>[A-Z][A-Z0-9.]{0,5})\) .* ?(?P<month>[A-Z]{3}) "
        r"(?P<day>\d\d) (?P<year>\d\d) \$(?P<strike>\d+(?:\.\d+)?) \((?P<size>\d+) SHS\)",
    ),
)
