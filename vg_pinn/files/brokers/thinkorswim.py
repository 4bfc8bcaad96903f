"""thinkorswim's Position Statement."""

from vg_pinn.files.brokers.base import Broker

BROKER = Broker(
    name="thinkorswim positions",
    signature="instrument qty days | instrument qty tradeprice mark",
    titles={"price": "mark"},
    symbols=(
        # 100 (Weeklys) 17 APR 25 62.5 CALL. An adjusted contract reads 100/15 (US$ 12.50), or 150.
        r"(?P<size>\d[\d/]*)(?: \([^()]*\))* (?P<day>\d{1,2}) (?P<month>[A-Z]{3}) (?P<year>\d\d)"
        r"(?: \[?\(?[AP]M\)?\]?)? (?P<strike>\d*\.?\d+) (?P<kind>C|P)(?:ALL|UT)",
        # .XYZ250417C62.5
        r"\.(?P<root>[A-Z][A-Z0-9.]{0,5}?)(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
        r"(?P<kind>[CP])(?P<strike>\d{1,5}(?:\.\d+)?)",
    ),
    cash=r"cash( & sweep vehicle)?",
    # A spread has a line of its own above its legs.
    no_position=r"(.* )?(sub)?totals?\b.*|single|vertical|calendar|diagonal|dbl diag|straddle"
    r"|strangle|butterfly|(iron )?condor|backratio|covered|collar|combo|custom",
    share=r"(?P<root>[/$]?[A-Z][A-Z0-9]{0,5}(?:[./][A-Z]{1,2})?)(?::[A-Z]+)?",
    dated=r"\bon (?P<quote_date>\d+/\d+/\d+) \d+:\d\d",
    is_grouped=True,
)
