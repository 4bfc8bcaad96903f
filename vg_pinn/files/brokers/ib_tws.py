"""The portfolio page of Interactive Brokers' Trader Workstation."""

from vg_pinn.files.brokers.base import Broker

BROKER = Broker(
    name="Interactive Brokers TWS",
    signature="financialinstrument position | instrument position marketvalue",
    titles={
        "type": "securitytype sectype",
        "price": "marketprice last",
        "value": "marketvalue mktval",
    },
    # XYZ Apr17'25 62.5 CALL, SPX (SPXW) Apr17'25 5000 PUT @CBOE; but none on a futures exchange.
    symbols=(
        r"(?:[A-Z]+ \()?(?P<root>[A-Z][A-Z0-9.]{0,5})\)? (?P<month>[A-Z]{3}) ?(?P<day>\d\d) ?'"
        r"(?P<year>\d\d) (?P<strike>\d+(?:\.\d+)?) (?P<kind>C|P)(?:ALL|UT)"
        r"(?: @(?!CME|GLOBEX|E?CBOT|NYMEX|COMEX|NYBOT)\w+)?",
    ),
    cash=r"([A-Z]{3} )?cash",
    share=r"(?P<root>[A-Z]{1,6}(?:[. ][A-Z])?)(?: @?(?:NASDAQ|NYSE|ARCA|AMEX|BATS|SMART)\S*)?",
)
