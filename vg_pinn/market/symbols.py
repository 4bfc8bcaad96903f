"""Option symbols, which spell out the underlying, the expiry, the kind and the strike."""

import datetime
import functools
import re
from typing import NamedTuple

_STRIKE = r"(?P<strike>\d+(?:[.d]\d+)?)"
_PATTERNS = {
    # SPXW220110C01200000, with the strike in thousandths.
    "occ": r"(?:O:)?(?P<root>[A-Z][A-Z0-9.]{0,5}) *(?P<date>\d{6})(?P<kind>[CP])(?P<strike>\d{8})",
    # ETH-9JAN24-2450-C
    "coin": rf"(?P<root>[A-Z_]+)-(?P<date>\d{{1,2}}[A-Z]{{3}}\d\d)-{_STRIKE}-(?P<kind>[CP])",
    # SPY|20210115|25.00C
    "bars": rf"(?P<root>[$A-Z0-9.]+)\|(?P<date>\d{{8}})\|{_STRIKE}W?(?P<kind>[CP])",
    # 18 Dec 100.00 (SPX1821L100): year, day, and a letter for month and kind.
    "letter": rf"\d\d [A-Z]{{3}} (?:\d\d )?{_STRIKE} "
    r"\((?P<root>[A-Z]+\d??)(?P<date>\d{4})(?P<kind>[A-X])[\d.]+(?:-\w+)?\)",
}
_COMPILED = {style: re.compile(pattern, re.IGNORECASE) for style, pattern in _PATTERNS.items()}
_DATE_FORMATS = {"occ": "%y%m%d", "coin": "%d%b%y", "bars": "%Y%m%d", "letter": "%y%d%m"}


class Symbol(NamedTuple):
    """`expiry` is a day number, and `sign` 1 for a put."""

    style: str
    root: str
    expiry: int
    sign: float
    strike: float


@functools.lru_cache(maxsize=1024)
def _day(text: str, pattern: str) -> int | None:
    try:
        return datetime.datetime.strptime(text, pattern).toordinal()
    except ValueError:
        return None


def read_symbol(text: str) -> Symbol | None:
    for style, pattern in _COMPILED.items():
        if not (match := pattern.fullmatch(text.strip())):
            continue
        date, kind = match["date"], match["kind"].upper()
        if style == "letter":
            is_put, month = divmod(ord(kind) - ord("A"), 12)
            date, kind = f"{date}{month + 1:02}", "P" if is_put else "C"
        if (expiry := _day(date, _DATE_FORMATS[style])) is None:
            return None
        strike = float(match["strike"].lower().replace("d", ".")) / (1000 if style == "occ" else 1)
        return Symbol(style, match["root"].upper(), expiry, 1.0 if kind == "P" else -1.0, strike)
    return None
