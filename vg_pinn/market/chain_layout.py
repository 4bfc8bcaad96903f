"""What the columns and the title lines of an option chain hold."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from vg_pinn.errors import InputError
from vg_pinn.tables.cells import NumberReader, looks_like_date

# Headers, with everything but letters removed. Within a role, the first is preferred.
_SIDED = {
    "symbol": "contractsymbol optionsymbol instrumentname instrument contractname contract option "
    "symbol calls puts call put",
    "bid": "bid bidprice bestbid bestbidprice",
    "ask": "ask askprice offer offerprice bestask bestaskprice bestoffer",
    "price": "price optionprice premium mid midprice midpoint mark markprice",
    "last": "last lastprice lastsale ltp close closeprice settle settleprice",
}
_SHARED = {
    "strike": "strike strikeprice strikepr exerciseprice k",
    "expiry": "expiry expiration expirydate expirationdate expdate expiredate expirydt exdate "
    "expires maturitydate",
    "maturity": "maturity maturityyears timetomaturity timetoexpiry t",
    "days": "dte days daystoexpiry daystoexpiration",
    "kind": "kind optiontype optiontyp type putcall callput cpflag cp right cepe",
    "exercise": "exercise exercisestyle style",
    "quote_date": "quotedate creationtimestamp timestamp quotetime tradedate datadate date",
    "traded": "lasttradedate lasttrade time",
    "spot": "spot spotprice indexprice estimateddeliveryprice underlyinglast underlyingvalue "
    "stockprice",
    "underlying": "underlyingprice underlying",
    "forward": "forward forwardprice",
    "offset": "fromlast",
    "rate": "rate",
    "dividend": "dividend dividendyield",
}
_ROLES = {
    name: (role, rank)
    for role, names in (_SIDED | _SHARED).items()
    for rank, name in enumerate(names.split())
}
KIND_WORDS = dict.fromkeys(("p", "pe", "put", "puts"), 1.0)
KIND_WORDS |= dict.fromkeys(("c", "ce", "call", "calls"), -1.0)
_PRICES = ("bid", "ask", "price", "last")


def _role(title: str) -> tuple[str, int, float | None] | None:
    """The column's role, its rank among the names of that role, and the kind that it names."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\(.*?\)", "", title))
    words = re.findall(r"[a-z]+", spaced.lower())
    if found := _ROLES.get("".join(words)):
        return *found, KIND_WORDS.get("".join(words))
    for kind, rest in ((words[:1], words[1:]), (words[-1:], words[:-1])):
        if kind and kind[0] in KIND_WORDS and (found := _ROLES.get("".join(rest))):
            return *found, KIND_WORDS[kind[0]]
    return None


def header_score(cells: Sequence[str]) -> int:
    roles = {found[0] for found in map(_role, cells) if found}
    quotes = roles & {"strike", "symbol"} and roles.intersection(_PRICES)
    return len(roles) if quotes or {"strike", "symbol"} <= roles else 0


@dataclass
class Side:
    """The columns of one option in a row, by role. `sign` is its kind, if the header says."""

    places: dict[str, int] = field(default_factory=dict)
    sign: float | None = None


def find_sides(header: Sequence[str]) -> list[Side]:
    """One side for a stacked chain; two where calls and puts share a row."""
    found = sorted(
        (role[1], place, role[0], role[2]) for place, role in enumerate(map(_role, header)) if role
    )
    # Columns named just "Call" and "Put" hold prices, if no others do.
    if not any(role in _PRICES for _, _, role, _ in found):
        found = [(r, at, "price" if sign else role, sign) for r, at, role, sign in found]
    named = sorted({sign for _, _, role, sign in found if sign and role in _PRICES})
    best = {role: rank for rank, _, role, _ in reversed(found)}
    repeats = {k: [at for r, at, role, _ in found if (role, r) == (k, best[k])] for k in best}
    most = max((len(repeats[role]) for role in _PRICES if role in repeats), default=0)
    if not most:
        raise InputError("the chain has no prices: give columns named bid and ask, or price.")
    if most > 2:
        raise InputError("the chain has more than two prices a row: give one expiry to a row.")
    if named:
        sides = [Side(sign=sign) for sign in named]
        for side in sides:
            for _, place, role, sign in found:
                if sign in (side.sign, None):
                    side.places.setdefault(role, place)
        return sides
    sides = [Side() for _ in range(most)]
    repeats["symbol"] = sorted(
        at for _, at, role, sign in found if role == "symbol" and sign
    ) or repeats.get("symbol", [])
    for role, places in repeats.items():
        for index, side in enumerate(sides):
            if len(places) >= most or (places and role not in _PRICES):
                side.places[role] = places[min(index, len(places) - 1)]
    return sides


_LABELLED_SPOT = re.compile(
    r"\b(?:last|spot|underlying)(?: (?:price|value|index|stock|trade))?[:= ]+"
    r"(?:[A-Z&]+ )*[$€£₹]?(\d[\d.,]*\d)(?![\d/:-])",
    re.IGNORECASE,
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"{_MONTH} \d{{1,2}},? +\d{{4}}|\d{{1,2}}[- ]{_MONTH}[- ]\d{{4}}|\d{{4}}-\d\d-\d\d|"
    r"\d{1,2}[/.]\d{1,2}[/.]\d{4}",
    re.IGNORECASE,
)


def title_facts(
    titles: Sequence[Sequence[str]], numbers: NumberReader
) -> tuple[float | None, dict[str, str]]:
    """The spot, and the texts of `quote_date` and `expiry`, where the title lines have them."""
    spot = None
    dates: dict[str, str] = {}
    for cells in titles:
        cells = [cell.strip() for cell in cells if cell.strip()]
        line = " ".join(cells)
        start = 0
        for date in _DATE.finditer(line):
            is_expiry = re.search("expir|matur", line[start : date.start()], re.IGNORECASE)
            dates.setdefault("expiry" if is_expiry else "quote_date", date.group())
            start = date.end()
        labelled = _LABELLED_SPOT.search(_DATE.sub("", line))
        # Unlabelled, as in: SPX (S&P 500 INDEX),2750.79,-16.34
        follows_name = len(cells) > 1 and cells[0].endswith(")") and not looks_like_date(cells[1])
        if spot is None and (labelled or follows_name):
            try:
                spot = numbers.read(labelled[1] if labelled else cells[1])
            except InputError:
                continue
    return spot, dates
