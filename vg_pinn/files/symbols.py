"""Option symbols, which spell out the underlying, the expiry, the kind and the strike."""

import functools
import re
from typing import NamedTuple

from vg_pinn.files.brokers import all_brokers
from vg_pinn.files.vendors import Vendor, all_vendors
from vg_pinn.tables.cells import MAX_VALUE_CHARACTERS
from vg_pinn.tables.dates import day_number


class Symbol(NamedTuple):
    """`expiry` is a day number, and `sign` 1 for a put. `root` and `size` are empty if it has none.

    The last three fields are as its vendor's description has them.
    """

    vendor: str
    root: str
    expiry: int
    sign: float
    strike: float
    size: str
    is_american_listing: bool
    expiry_time: str | None
    factor: int


@functools.cache
def _patterns() -> list[tuple[Vendor, re.Pattern[str]]]:
    brokers = (
        Vendor(name=b.name, symbols=b.symbols, is_american_listing=True) for b in all_brokers()
    )
    flags = re.IGNORECASE | re.ASCII
    return [(v, re.compile(text, flags)) for v in (*all_vendors(), *brokers) for text in v.symbols]


_day = functools.lru_cache(maxsize=1024)(day_number)


def read_symbol(text: str) -> Symbol | None:
    if len(text := text.strip()) > MAX_VALUE_CHARACTERS:
        return None
    for vendor, pattern in _patterns():
        if not (match := pattern.fullmatch(text)):
            continue
        parts = match.groupdict()
        if "letter" in parts:
            is_put, month = divmod(ord(parts["letter"].upper()) - ord("A"), 12)
            parts |= {"month": str(month + 1), "kind": "P" if is_put else "C"}
        if (expiry := _day(parts["year"], parts["month"], parts["day"])) is None:
            return None
        if "thousandths" in parts:
            strike = int(parts["thousandths"]) / 1000
        else:
            strike = float(parts["strike"].lower().replace("d", "."))
        return Symbol(
            vendor.name,
            parts.get("root", "").upper(),
            expiry,
            1.0 if parts["kind"] in "Pp" else -1.0,
            strike,
            parts.get("size", ""),
            vendor.is_american_listing,
            vendor.expiry_time,
            vendor.symbol_factor,
        )
    return None
