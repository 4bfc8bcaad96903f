"""Option symbols, which spell out the underlying, the expiry, the kind and the strike."""

import functools
import re
from typing import NamedTuple

from vg_pinn.files.vendors import all_vendors
from vg_pinn.tables.cells import MAX_VALUE_CHARACTERS
from vg_pinn.tables.dates import day_number


class Symbol(NamedTuple):
    """`expiry` is a day number, and `sign` 1 for a put."""

    vendor: str
    root: str
    expiry: int
    sign: float
    strike: float


@functools.cache
def _patterns() -> list[tuple[str, re.Pattern[str]]]:
    flags = re.IGNORECASE | re.ASCII
    return [(v.name, re.compile(pattern, flags)) for v in all_vendors() for pattern in v.symbols]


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
            vendor, parts["root"].upper(), expiry, 1.0 if parts["kind"] in "Pp" else -1.0, strike
        )
    return None
