"""Choosing among the columns whose titles suggest a role, by their cells and their neighbours.

A guess that fails gives way to the next. A column that the user mapped is never questioned.
"""

import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.files.chains.cells import CellReader, kind_of
from vg_pinn.files.chains.layout import PRICES, QUOTES, ROLES, Side
from vg_pinn.files.columns import OTHER, Column, holds_numbers, mostly
from vg_pinn.files.products import INSTRUMENT_CODE
from vg_pinn.files.symbols import read_symbol
from vg_pinn.files.times import DAY, TIME
from vg_pinn.files.words import EXERCISE, KIND, Verdict
from vg_pinn.numerics.columns import Floats
from vg_pinn.tables.cells import shown
from vg_pinn.tables.dates import is_date, looks_like_date
from vg_pinn.tables.numbers import is_number

# Without these there is no chain. If none of their columns fits, the first one's errors are shown.
_NEEDED = ("strike", "expiry", "rate", "dividend", *QUOTES)
# Titles of a higher rank are vendors' codes, which a ticker beats.
_LAST_GENERAL_ROOT = 3
_LISTING_TITLE = re.compile("creat|list", re.IGNORECASE)


def choose_columns(side: Side, reader: CellReader) -> None:
    """Fills `side.columns` from `side.candidates`."""
    candidates, side.columns = dict(side.candidates), {}
    _choose_names(side, candidates, reader)
    dated = [
        dataclasses.replace(column, role="expiry", unit="")
        for role in ("maturity", "symbol")
        for column in side.candidates.get(role, ())
        if mostly(looks_like_date, reader.sample(column.place))
    ]
    candidates["expiry"] = [*candidates.get("expiry", ()), *dated]
    for role, columns in candidates.items():
        columns = [
            c for c in columns if role == "expiry" or c.place not in {d.place for d in dated}
        ]
        fitting = [c for c in columns if c.rank < 0 or _fits(c, reader)]
        is_needed = role in _NEEDED or (role == "maturity" and not candidates["expiry"])
        candidates[role] = fitting or [c for c in columns[:1] if is_needed]
        if candidates[role]:
            side.columns[role] = candidates[role][0]
    _choose_prices(side, candidates, reader)
    _choose_quote_time(side, candidates.get("quote_date", []), reader)


def _fits(column: Column, reader: CellReader) -> bool:
    cells, role = reader.sample(column.place), column.role
    if role in ("expiry", "quote_date", "traded"):
        return mostly(is_date, cells)
    if role in ("kind", "exercise"):
        read = kind_of if role == "kind" else EXERCISE.value
        # Futures may outnumber the options.
        return any(read(cell) is not None for cell in cells)
    if ROLES[role] == OTHER:
        return True
    try:
        column.check_unit(ROLES[role])
    except InputError:
        return False
    return holds_numbers(cells)


def _choose_names(side: Side, candidates: dict[str, list[Column]], reader: CellReader) -> None:
    """Symbols name each option, and a root their underlying. Their titles are much alike."""
    symbols, roots = candidates.pop("symbol", []), candidates.pop("root", [])

    def has_symbols(column: Column) -> bool:
        cells = reader.sample(column.place)
        return 5 * sum(bool(read_symbol(cell)) for cell in cells) > len(cells)

    def has_names(column: Column) -> bool:
        def is_name(cell: str) -> bool:
            is_value = is_number(cell) or looks_like_date(cell) or INSTRUMENT_CODE.fullmatch(cell)
            return len(cell.strip()) < 13 and not is_value

        # A few short names, and not a code for each option.
        few = 4 * len(set(reader.cells[column.place])) <= max(len(reader.lines), 4)
        return few and mostly(is_name, reader.sample(column.place))

    spelt = [column for column in (*symbols, *roots) if has_symbols(column)]
    named = [
        *(c for c in roots if c.rank <= _LAST_GENERAL_ROOT),
        *(
            c
            for c in candidates.get("level", ())
            if not _fits(c, reader) and reader.sample(c.place)
        ),
        *filter(has_names, reversed(symbols)),
        *roots,
    ]
    for role, found in (("symbol", spelt), ("root", [c for c in named if c not in spelt])):
        if found:
            side.columns[role] = dataclasses.replace(found[0], role=role, unit="")


def _choose_prices(side: Side, candidates: dict[str, list[Column]], reader: CellReader) -> None:
    """An option's price varies with its strike. Its bid is below its ask, and near its mark."""
    columns = side.columns
    for role in ("price", "last", "settle"):
        varying = [c for c in candidates.get(role, ()) if c.rank < 0 or _varies(reader.values(c))]
        if varying:
            columns[role] = varying[0]
        elif any(other in columns for other in QUOTES if other != role):
            columns.pop(role, None)
    if not (pairs := list(itertools.product(*(candidates.get(k, ()) for k in ("bid", "ask"))))):
        return
    mark = next((reader.values(columns[k]) for k in PRICES[2:] if k in columns), None)
    misses = [_misses(reader.values(bid), reader.values(ask), mark) for bid, ask in pairs]
    # The first of those that are about as good as the best.
    best = int(np.argmax(np.sum(misses, axis=1) <= np.sum(misses, axis=1).min() + 0.1))
    (bid, ask), (crossed, far) = pairs[best], misses[best]
    columns |= {"bid": bid, "ask": ask}
    is_size = far > 0.5 and "amount" in bid.title.lower()
    if mark is not None and min(bid.rank, ask.rank) >= 0 and (crossed > 0.5 or is_size):
        del columns["bid"], columns["ask"]
        reader.notes.append(
            f"columns {shown(bid.title)} and {shown(ask.title)} disagree with the other prices: "
            "not taking them for the bid and the ask."
        )


def _varies(values: Floats) -> bool:
    known = values[values > 0]
    return len(known) < 5 or bool(np.ptp(known) > 0.05 * known.max())


def _misses(bid: Floats, ask: Floats, mark: Floats | None) -> tuple[float, float]:
    """The shares of the quotes that are crossed, and that are far from the mark."""
    if not (quoted := (bid > 0) & (ask > 0)).any():
        return 0.0, 0.0
    middle = 0.5 * (bid + ask)
    far = np.zeros(1) if mark is None else (np.abs(middle - mark) > 0.5 * mark)[quoted]
    return float(np.mean((bid > ask)[quoted])), float(np.mean(far))


def _choose_quote_time(side: Side, candidates: Sequence[Column], reader: CellReader) -> None:
    """The time at which an option was listed goes by much the same titles as that of its quote."""

    def days(column: Column) -> Floats:
        reader.dates.learn(reader.sample(column.place))
        moments = reader.moments(column.place)
        return moments[np.isfinite(moments[:, DAY]), DAY : TIME + 1]

    def is_listing(column: Column) -> bool:
        if column.rank < 0 or not _LISTING_TITLE.search(column.title):
            return False
        names = reader.cells[side.columns["symbol"].place] if "symbol" in side.columns else ()
        is_history = len(set(names)) < 0.8 * len(names)
        stamps = np.nansum(days(column), axis=1)
        return len(candidates) > 1 or bool(stamps.size and np.ptp(stamps) > 1 and not is_history)

    side.columns.pop("quote_date", None)
    others = [column for column in candidates if not is_listing(column)]
    # Of times that differ by days, one that all the quotes share is theirs.
    shared = [c for c in others if not days(c).size or np.ptp(days(c)[:, DAY]) <= 1]
    if others:
        side.columns["quote_date"] = (shared or others)[0]


def choose_by_cells(
    header: Sequence[str], sides: Sequence[Side], reader: CellReader, given: Sequence[str]
) -> None:
    """Finds a kind or an exercise style under any title, unless the user has `given` it."""
    used = {column.place for side in sides for column in side.columns.values()}
    for vocabulary in (KIND, EXERCISE) if len(sides) == 1 and not sides[0].sign else (EXERCISE,):
        role = vocabulary.role
        if role in given or role in sides[0].columns:
            continue
        for place in (place for place in range(len(header)) if place not in used):
            verdict = vocabulary.judge(header[place], reader.sample(place))
            # Prices would soon show a wrong guess of the kinds.
            if verdict is Verdict.CERTAIN or (
                verdict is Verdict.LIKELY
                and role == "kind"
                and mostly(kind_of, reader.sample(place))
            ):
                for side in sides:
                    side.columns.setdefault(role, Column(role, place, header[place], rank=1))
            elif verdict is Verdict.LIKELY and role == "exercise":
                mapping = f"exercise={header[place].strip()}"
                raise InputError(
                    f"column {shown(header[place])} looks like the exercise style: give "
                    f"--column {mapping!r}, or --exercise."
                )
