"""The portfolio page, and the exported portfolio, of Interactive Brokers' Trader Workstation."""

from vg_pinn.files.brokers.base import Broker

BROKER = Broker(
    name="Interactive Brokers TWS",
    signature="financialinstrument position | financialinstrumentdescription position | "
    "instrument position marketvalue",
    titles={
        "symbol": "financialinstrumentdescription",
        "type": "securitytype sectype",
        "price": "marketprice last",
        "value": "marketvalue mktval",
    },
    symbols=(
        # XYZ Apr17'25 62.5 CALL, SPX (SPXW) Apr17'25 5000 PUT @CBOE; but none on another market.
        r"(?:[A-Z]+ \()?(?P<root>[A-Z][A-Z0-9.]{0,5})\)? (?P<month>[A-Z]{3}) ?(?P<day>\d\d) ?'"
        r"(?P<year>\d\d) (?P<strike>\d+(?:\.\d+)?) (?P<kind>C|P)(?:ALL|UT)"
        r"(?: @(?:SMART|CBOE2?|AMEX|ISE|PHLX|PSE|BOX|BATS|EDGX|MIAX|NASDAQ\w*))?",
        # SPX APR2025 5000 P [SPXW  250417P05000000 100]
        r"[^\[]+\[(?P<root>[A-Z][A-Z0-9.]{0,5}?) *(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
        r"(?P<kind>[CP])(?P<thousandths>\d{8}) (?P<size>\d+)\]",
    ),
    cash=r"([A-Z]{3} )?cash",
    share=r"(?P<root>[A-Z]{1,6}(?:[. ][A-Z])?)(?: @?(?:NASDAQ|NYSE|ARCA|AMEX|BATS|SMART)\S*)?",
)
