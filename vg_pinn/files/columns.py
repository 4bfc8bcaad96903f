"""Which column of a table holds what, and in which unit. Books and chains share this."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from vg_pinn.errors import InputError, suggest
from vg_pinn.files.units import PER_YEAR
from vg_pinn.tables.cells import MONEY, PERCENT, is_missing, shown
from vg_pinn.tables.headers import BASIS_POINTS, UNITS, Title, readings, words_of
from vg_pinn.tables.numbers import NumberReader, is_number, look_of
from vg_pinn.tables.table import HeaderScore, listed

_PER_ONE = {PERCENT: 100, BASIS_POINTS: 10_000}
# What a column measures decides which units it may have.
TIME, RATIO, PRICE, OTHER = "time", "ratio", "price", "other"
_UNITS_OF: dict[str, Collection[str]] = {
    TIME: PER_YEAR,
    RATIO: _PER_ONE,
    PRICE: (MONEY,),
    OTHER: (),
}

# Titles, with everything but letters and digits removed. Within a role, the first is preferred.
COMMON_NAMES = {
    "spot": "spot spotprice stockprice s s0 underlyingspot currentprice assetprice",
    "strike": "strike strikeprice exerciseprice k",
    "maturity": "maturity timetomaturity timetoexpiry timetoexpiration timetoexp tomaturity "
    "toexpiry toexpiration toexp ttm tte tenor t tau timeleft remainingtime",
    "expiry": "expiry expiration expirydate expirationdate maturitydate expdate expiredate expires "
    "expirytime expirationtime expirationtimestamp expirytimestamp expirydatetime",
    "quote_date": "quotedate quotetime quotedatetime valuationdate pricingdate asof asofdate",
    "kind": "kind optiontype putcall callput cp cpflag right optionkind opttype",
    "exercise": "exercise exercisestyle exercisetype optionstyle",
    "rate": "rate interestrate riskfreerate riskfree riskfreeinterestrate zerorate rf r",
    "dividend": "dividend dividendyield divyield dividendrate q",
}
_DAY_COUNTS = ("dte", "dtm")
_DATE_WORDS = ("expiry", "expiration", "exp", "time", "term")
_WITH_UNIT = re.compile(r"\s*(.*?[\d.])\s*([A-Za-z]+)\.?\s*")


@dataclass(frozen=True)
class Column:
    """`rank` is its title's place among the names of its role; -1 if the user mapped it.

    It is `mappable` if --column applies to it, as it does not to a flag or a file of rates.
    """

    role: str
    place: int
    title: str
    unit: str = ""
    rank: int = 0
    remark: tuple[str, ...] = ()
    mappable: bool = True

    def __str__(self) -> str:
        return self.role + (f", in {self.unit}" if self.unit and self.unit != MONEY else "")

    @property
    def divisor(self) -> float:
        return (PER_YEAR | _PER_ONE).get(self.unit, 1)

    def check_unit(self, measure: str) -> None:
        if self.unit == MONEY and measure == RATIO:
            raise InputError(f"column {shown(self.title)} is money: {_not_a_ratio(self.role)}.")
        if measure == TIME and self.remark and not self.unit and self.rank >= 0:
            raise InputError(
                f"the unit of column {shown(self.title)} is unknown: {ask_for_unit(self)}."
            )
        if self.unit and measure != OTHER and self.unit not in _UNITS_OF[measure]:
            raise InputError(
                f"column {shown(self.title)} is in {self.unit}, which {self.role} cannot be: "
                "convert it, and rename it."
            )

    def number(self, measure: str, numbers: NumberReader, text: str) -> float:
        """A cell's own unit, as in 5% or 30d, wins over its column's."""
        if measure == TIME and type(text) is str and len(text) < 40:
            match = _WITH_UNIT.fullmatch(text.removesuffix(" 00:00:00"))
            if match and (unit := UNITS.get(match[2].lower())) in PER_YEAR:
                return numbers.read(match[1]) / PER_YEAR[unit]
        value, look = numbers.read(text), look_of(text)
        if look == PERCENT and measure != RATIO:
            raise InputError(f"{shown(text)} is a percentage: give {self.role} as a plain number")
        if look == MONEY and measure != PRICE:
            raise InputError(f"{shown(text)} is money: {_not_a_ratio(self.role)}")
        return value if look == PERCENT else value / self.divisor


def _not_a_ratio(role: str) -> str:
    if role == "dividend":
        return "give the dividend as a yearly yield, such as 1.25%, and cash by --dividends"
    return f"give {role} as a plain number"


def ask_for_unit(column: Column) -> str:
    if not column.mappable:
        return "write each time with its unit, as in 30d, 6M or 2Y"
    mapping = "days=" + column.title.strip()[:120]
    return f"say which unit it has with --column {mapping!r}, or weeks=, months= or years="


def mostly(test: Callable[[str], object], cells: Sequence[str]) -> bool:
    """Whether over half of the cells that are not missing pass."""
    filled = [cell for cell in cells if not is_missing(cell)]
    passing = {cell for cell in set(filled) if test(cell)}
    return 2 * sum(cell in passing for cell in filled) > len(filled)


def holds_numbers(cells: Sequence[str]) -> bool:
    """With or without a unit, as in 30d."""
    return mostly(lambda c: is_number(c) or (len(c) < 40 and _WITH_UNIT.fullmatch(c)), cells)


def ranked(*tables: Mapping[str, str]) -> dict[str, tuple[str, int]]:
    """By title: the role and the rank."""
    names: dict[str, tuple[str, int]] = {}
    counts: dict[str, int] = {}
    for role, titles in (item for table in tables for item in table.items()):
        for title in titles.split():
            counts[role] = counts.get(role, -1) + 1
            names.setdefault(title, (role, counts[role]))
    return names


def is_signed(signature: str, header: Sequence[str]) -> bool:
    """Whether the header has all the titles of one of the lists, which bars separate."""
    names = {title.name for text in header for title in readings(text)}
    return any(
        titles.split() and names.issuperset(titles.split()) for titles in signature.split("|")
    )


def recognised(title: Title, names: Mapping[str, tuple[str, int]]) -> tuple[str, int, str] | None:
    """Its role, rank and unit."""
    if title.name in _DAY_COUNTS:
        return "maturity", 50, title.unit or "days"
    if title.unit in PER_YEAR and (not title.words or title.name in _DATE_WORDS):
        return "maturity", 60, title.unit
    found = names.get(title.name)
    return (*found, title.unit) if found else None


def find_column(text: str, place: int, names: Mapping[str, tuple[str, int]]) -> Column | None:
    for title in readings(text):
        # A lone "m" or "y" could be anything, and so could "Month" or "Year".
        if (
            not title.words
            and len(words := words_of(text)) == 1
            and not words[0].endswith(("days", "years", "months", "weeks"))
        ):
            continue
        if found := recognised(title, names):
            role, rank, unit = found
            # The first word of "min_price" or "Day Close" is no unit.
            if unit in PER_YEAR and role not in ("maturity", "expiry") and "(" not in text:
                continue
            return Column(role, place, text, unit, rank, title.remark)
    return None


class Mapped:
    """The user's `--column NAME=HEADER`. NAME may carry a unit, as in "days" or "rate (%)"."""

    def __init__(self, columns: Mapping[str, str] | None, roles: Sequence[str]) -> None:
        if columns is not None and not isinstance(columns, Mapping):
            raise InputError(
                f"columns is {columns!r}: give a mapping such as {{'strike': 'Basis'}}."
            )
        names = {"".join(words_of(role)): (role, 0) for role in roles}
        self.wanted: list[Column] = []
        for name, header in (columns or {}).items():
            if not (column := find_column(str(name), 0, names)):
                known = [*roles, "days", "weeks", "months", "years"]
                raise InputError(
                    f"--column {name}={header}: {name!r} is unknown: {suggest(name, known)}"
                )
            self.wanted.append(Column(column.role, 0, str(header), column.unit, -1))

    def scoring(self, score: HeaderScore) -> HeaderScore:
        """A row that has the user's headers is the header."""
        titles = {_folded(column.title) for column in self.wanted}
        if not titles:
            return score
        return lambda cells: score(cells) + 10 * len(titles.intersection(map(_folded, cells)))

    def among(
        self, header: Sequence[str], own: Callable[[str, int], Column | None]
    ) -> list[Column]:
        """The mapped columns; and those that `own` finds, in the roles and places left over."""
        columns = []
        for wanted in self.wanted:
            places = _places(header, wanted.title, "--column")
            stated = next((title.unit for title in readings(wanted.title) if title.unit), "")
            columns += [
                Column(wanted.role, i, header[i], wanted.unit or stated, -1) for i in places
            ]
        roles, taken = {c.role for c in columns}, {c.place for c in columns}
        if roles & {"maturity", "expiry"}:
            roles |= {"maturity", "expiry"}
        found = (own(title, place) for place, title in enumerate(header) if place not in taken)
        return columns + [column for column in found if column and column.role not in roles]


def _places(header: Sequence[str], wanted: str, source: str) -> list[int]:
    places = [i for i, title in enumerate(header) if title.strip() == wanted.strip()]
    places = places or [i for i, title in enumerate(header) if _folded(title) == _folded(wanted)]
    if not places:
        raise InputError(
            f"{source} names {shown(wanted)}, which is no header. "
            f"The headers are: {listed(header)}."
        )
    return places


def place_of(header: Sequence[str], wanted: str, source: str) -> int:
    place, *others = _places(header, wanted, source)
    if others:
        raise InputError(f"{source} names {shown(wanted)}, which heads two columns: rename one.")
    return place


def _folded(title: str) -> str:
    return " ".join(title[:200].split()).casefold()
