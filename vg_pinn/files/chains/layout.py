"""What the columns of an option chain hold, and which belong to the call and which to the put."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

from vg_pinn.errors import InputError
from vg_pinn.files.advice import with_headers
from vg_pinn.files.columns import (
    COMMON_NAMES,
    OTHER,
    PRICE,
    RATIO,
    TIME,
    Column,
    Mapped,
    find_column,
    ranked,
)
from vg_pinn.files.vendors import all_vendors
from vg_pinn.files.words import KIND_WORDS
from vg_pinn.tables.headers import words_of

PRICES, VOLATILITIES = ("bid", "ask", "price", "settle", "last"), ("iv_bid", "iv_ask", "iv")
QUOTES = PRICES + VOLATILITIES
# `level` is the underlying's price or its forward, whichever the vendor means. `root` names the
# underlying or the series, `offset` is strike / spot - 1, and `traded` the last trade's date.
ROLES = {
    **dict.fromkeys((*PRICES, "strike", "spot", "level", "forward"), PRICE),
    **dict.fromkeys((*VOLATILITIES, "rate", "dividend", "offset"), RATIO),
    "maturity": TIME,
    **dict.fromkeys(("expiry", "quote_date", "traded", "kind", "exercise", "symbol"), OTHER),
    **dict.fromkeys(("root", "morning", "special", "volume", "weight"), OTHER),
}
_CHAIN_NAMES = {
    "symbol": "optionsymbol instrument contract option optionticker symbol ticker "
    "calls puts call put",
    "bid": "bid bidprice bestbid bestbidprice",
    "ask": "ask askprice offer offerprice bestask bestaskprice bestoffer",
    "price": "price optionprice premium mid midprice midpoint mark markprice marketprice",
    "last": "last lastprice close closeprice",
    "settle": "settle settleprice settlementprice settlement",
    "volume": "volume totalvolume tradedvolume volm",
    "weight": "weight weights",
    "iv": "iv impliedvol impliedvolatility implvol midiv markiv marketiv ivmid "
    "midvol volatility sigma",
    "iv_bid": "bidiv ivbid bidvol bidimpliedvolatility",
    "iv_ask": "askiv ivask askvol askimpliedvolatility",
    "kind": "type",
    "exercise": "style",
    "quote_date": "timestamp datetime tradedate datadate date",
    "spot": "underlyinglast underlyingvalue",
    "level": "underlyingprice underlying",
    "forward": "forward forwardprice fwd",
    "root": "root optionroot underlyingsymbol underlyingticker",
}
# For --column, in the order in which they are offered.
MAPPABLE = (
    *("strike", "expiry", "maturity", "kind", *QUOTES, "symbol", "underlying", "quote_date"),
    *("spot", "forward", "rate", "dividend", "exercise", "volume", "weight"),
    *(f"{kind}_{role}" for kind in ("call", "put") for role in (*QUOTES, "symbol")),
)


@functools.cache
def _names() -> dict[str, tuple[str, int]]:
    names = ranked(COMMON_NAMES, _CHAIN_NAMES, *(vendor.titles for vendor in all_vendors()))
    # In a chain a vendor's own name for these says more than a general one.
    for vendor in all_vendors():
        for role in vendor.titles.keys() & {"symbol", "quote_date", "spot"}:
            names |= dict.fromkeys(vendor.titles[role].split(), (role, 0))
    return names


def _titled(title: str) -> Column | None:
    """A title that names a price only once a unit is taken off comes last: "bid_amount" is a size,
    and "Bid %" a change."""
    column = find_column(title, 0, _names())
    if column and column.role in (*PRICES, "volume") and column.unit:
        return dataclasses.replace(column, rank=column.rank + 100)
    return column


def titled_role(title: str) -> str | None:
    return found[0].role if (found := _sided(title[:120])) else None


@functools.lru_cache(maxsize=4096)
def _sided(title: str) -> tuple[Column, float | None] | None:
    """The column, and the kind that its title names, as in c_Bid or "Put Ask"."""
    words = words_of(title)
    if column := _titled(title):
        return column, KIND_WORDS.get("".join(words))
    for kind, rest in ((words[:1], words[1:]), (words[-1:], words[:-1])):
        if kind and kind[0] in KIND_WORDS and (column := _titled(" ".join(rest))):
            return dataclasses.replace(column, title=title), KIND_WORDS[kind[0]]
    return None


def header_score(cells: Sequence[str]) -> int:
    roles = {
        found[0].role
        for cell in cells
        if cell[:1] not in "0123456789" and (found := _sided(cell[:120]))
    }
    quotes = roles & {"strike", "symbol"} and roles.intersection(QUOTES)
    return len(roles) if quotes or {"strike", "symbol"} <= roles else 0


@dataclass
class Side:
    """The columns of one option in a row, by role. `sign` is its kind, if the header says.

    `candidates` are those that the titles suggest, the likeliest first, and `columns` the chosen.
    """

    candidates: dict[str, list[Column]] = field(default_factory=dict)
    columns: dict[str, Column] = field(default_factory=dict)
    sign: float | None = None


def _found(header: Sequence[str], mapped: Mapped) -> list[tuple[Column, float | None]]:
    """The best-named first."""

    def own(title: str, place: int) -> Column | None:
        found = _sided(title[:120])
        return dataclasses.replace(found[0], place=place) if found else None

    found = []
    for column in mapped.among(header, own):
        kind, _, role = column.role.partition("_")
        if column.rank >= 0:
            found.append((column, (_sided(column.title[:120]) or (None, None))[1]))
        elif kind in ("call", "put"):
            found.append((dataclasses.replace(column, role=role), KIND_WORDS[kind]))
        else:
            found.append(
                (dataclasses.replace(column, role=column.role.replace("underlying", "root")), None)
            )
    return sorted(found, key=lambda pair: (pair[0].rank, pair[0].place))


def find_sides(header: Sequence[str], mapped: Mapped) -> list[Side]:
    """One side for a stacked chain; two where calls and puts share a row."""
    found = _found(header, mapped)
    # Columns named just "Call" and "Put" hold prices, if no others do.
    if not any(column.role in PRICES for column, _ in found):
        found = [
            (dataclasses.replace(c, role="price") if sign and c.role == "symbol" else c, sign)
            for c, sign in found
        ]
    quoted = PRICES if any(column.role in PRICES for column, _ in found) else VOLATILITIES
    # Columns of one role and rank, such as two called Bid, are one for each side.
    groups: dict[tuple[str, int], list[Column]] = {}
    for column, _ in found:
        groups.setdefault((column.role, column.rank), []).append(column)
    best = {role: columns for (role, _), columns in reversed(groups.items())}
    counts = [len(best[role]) for role in quoted if role in best]
    if not counts:
        raise with_headers(
            "the chain has no prices: it needs bid and ask, price, or iv", header, "bid"
        )
    if (most := len(best["bid"]) if "bid" in best else max(counts)) > 2:
        raise InputError("the chain has more than two prices a row: give one expiry to a row.")
    if named := sorted({sign for column, sign in found if sign and column.role in quoted}):
        sides = [Side(sign=sign) for sign in named]
        # A side's own column comes first: beside "Call Volume", "Volume" is the underlying's.
        own_first = sorted(found, key=lambda pair: pair[0].rank >= 0 and pair[1] is None)
        for side, (column, sign) in itertools.product(sides, own_first):
            if sign in (side.sign, None):
                side.candidates.setdefault(column.role, []).append(column)
    else:
        sides = [Side() for _ in range(most)]
        # "Calls" and "Puts" head the two sides' symbols.
        if kinds := [c for c, sign in found if c.role == "symbol" and sign]:
            groups = {("symbol", -1): sorted(kinds, key=lambda c: c.place)} | {
                key: columns for key, columns in groups.items() if columns[0] not in kinds
            }
        for (role, _), columns in groups.items():
            for index, side in enumerate(sides):
                if len(columns) >= most or role not in (*QUOTES, "volume"):
                    own = columns if most == 1 else [columns[min(index, len(columns) - 1)]]
                    side.candidates.setdefault(role, []).extend(own)
    for side in sides:
        side.columns = {role: columns[0] for role, columns in side.candidates.items()}
    return sides
