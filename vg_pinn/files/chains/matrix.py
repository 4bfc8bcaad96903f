"""A matrix of implied volatilities, turned into a table with a row for each of its cells.

One side has strikes or moneyness, and the other expiries or tenors.
"""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.files.chains.layout import titled_role
from vg_pinn.files.columns import mostly
from vg_pinn.files.units import PER_YEAR, tenor_years
from vg_pinn.numerics.columns import Floats
from vg_pinn.tables.cells import PERCENT, Number, is_missing, read_cells, shown
from vg_pinn.tables.dates import is_date, looks_like_date
from vg_pinn.tables.headers import UNITS, words_of
from vg_pinn.tables.numbers import NumberReader, is_number, look_of
from vg_pinn.tables.table import MAX_COLUMNS, Row, Table, as_columns, surplus_cells

MAX_CELLS = 200_000
_TIME_WORDS = re.compile(r"\b(exp\w*|matur\w*|tenor|term|t|ttm|dte|days|months|years|date|time)\b")
_STRIKE_WORDS = re.compile(r"\b(strikes?|k|moneyness|delta)\b")
_DELTA = re.compile(r"\d+ ?(d|delta) ?(c|p|call|put|rr|bf)\b|\b(rr|bf)\b", re.IGNORECASE)
# A row for each expiry may also have these.
_EXTRAS = ("forward", "rate", "dividend", "spot")


def _is_time(cell: str) -> bool:
    return looks_like_date(cell) or bool(tenor_years(cell))


def _is_strike(cell: str) -> bool:
    return is_number(cell) or cell.strip().upper() == "ATM" or bool(_DELTA.search(cell[:40]))


def header_score(cells: Sequence[str]) -> int:
    """1 for a matrix's top row, so that any ordinary header wins."""
    corner, labels = "".join(cells[:1]), cells[1:MAX_COLUMNS]
    if is_number(corner) or _is_time(corner) or len(corner) > 60:
        return 0
    words = " ".join(words_of(corner))
    if sum(map(_is_time, labels)) > 1 and mostly(_is_time, labels):
        return 1
    is_corner = not words or _TIME_WORDS.search(words) or _STRIKE_WORDS.search(words)
    return int(bool(is_corner) and sum(map(_is_strike, labels)) > 2 and mostly(_is_strike, labels))


def unfolded(table: Table, numbers: NumberReader, spot: float | None) -> tuple[Table, str | None]:
    """The table; and "spot" or "forward" if its strikes are multiples of that."""
    rows: list[Row] = []
    for chunk in table.chunks():
        rows += [row for row in chunk if any(map(is_number, row[1][1:]))]
        if len(rows) * len(table.header) > MAX_CELLS:
            raise InputError(f"the matrix has over {MAX_CELLS:,} cells: give one day's.")
    if not rows:
        raise InputError("the matrix has a top row but no volatilities: add some.")
    for place, problem in surplus_cells(rows, len(table.header)).items():
        raise InputError(f"line {rows[place][0]}: {problem}.")
    corner, columns = " ".join(words_of(table.header[0])), as_columns(rows, len(table.header))
    numbers.learn(cell for column in (table.header, *columns) for cell in column)
    across = [i for i, t in enumerate(table.header) if i and (_is_time(t) or _is_strike(t))]
    top, left = [table.header[i] for i in across], columns[0]
    by_row = _has_expiries_down(corner, top, left)
    extras = [i for i, t in enumerate(table.header) if i and titled_role(t) in _EXTRAS and by_row]
    title, times = _times(corner, left if by_row else top)
    strikes, basis = _strikes(table.header[0], top if by_row else left, numbers, spot)
    body = np.array(
        [read_cells(columns[i], numbers.read, lambda _: np.nan, np.nan)[0] for i in across]
    )
    _refuse_prices((body.T if by_row else body)[:, np.argsort(strikes)])
    cells = [
        (
            line,
            [
                Number(strikes[j if by_row else i]),
                times[i if by_row else j],
                *(columns[k][i] for k in (place, *extras)),
            ],
        )
        for i, (line, _) in enumerate(rows)
        for j, place in enumerate(across)
        if not is_missing(columns[place][i])
    ]
    sides = ("expiries", f"strikes over the {basis}" if basis else "strikes")[
        :: 1 if by_row else -1
    ]
    table.notes.append(
        "reading a matrix of volatilities, with {} down and {} across.".format(*sides)
    )
    header = ["strike", title, "iv", *(table.header[i] for i in extras)]
    return dataclasses.replace(table, header=header, rows=iter(cells), typed=True), basis


def _has_expiries_down(corner: str, top: Sequence[str], left: Sequence[str]) -> bool:
    if mostly(_is_time, top) != mostly(_is_time, left):
        return mostly(_is_time, left)
    # In "Expiry \\ Strike", the first word is for the left side.
    time, strike = (pattern.search(corner) for pattern in (_TIME_WORDS, _STRIKE_WORDS))
    if mostly(_is_time, top) or not (time or strike):
        raise InputError(
            "the sides of the matrix are unclear: give strikes or moneyness on one, and dates or "
            "tenors such as 3M on the other."
        )
    return bool(time and (not strike or time.start() < strike.start()))


def _times(corner: str, labels: Sequence[str]) -> tuple[str, Sequence[str]]:
    """A column's title, and its cells."""
    if mostly(is_date, labels):
        return "expiry", labels
    units = [
        unit for word in corner.split() if len(word) > 1 and (unit := UNITS.get(word)) in PER_YEAR
    ]
    units += ["days"] * ("dte" in corner.split())
    years = [
        tenor_years(
            label if not is_number(label) else label.replace(",", ".") + (units or ["years"])[0]
        )
        for label in labels
    ]
    for label, value in zip(labels, years, strict=True):
        if not value or (is_number(label) and not units and value > 15):
            raise InputError(
                f"the matrix has the expiry {shown(label)}: write each as a date, or with its "
                "unit, as in 30d or 6M."
            )
    return "years", [Number(value) for value in years]


def _strikes(
    corner: str, labels: Sequence[str], numbers: NumberReader, spot: float | None
) -> tuple[Floats, str | None]:
    words = " ".join(words_of(corner))
    if "delta" in words or any(_DELTA.search(label) for label in labels):
        raise InputError("the matrix is by delta, which is not read: give strikes or moneyness.")
    values = read_cells(labels, numbers.read, lambda _: np.nan, np.nan)[0]
    at_the_money = np.array([label.strip().upper() == "ATM" for label in labels])
    if (unread := np.isnan(values) & ~at_the_money).any() or at_the_money.all():
        raise InputError(
            f"the matrix has the strike {shown(labels[int(np.argmax(unread))])}: give a number."
        )
    known = values[~at_the_money]
    centre = 0.0 if known.min() <= 0 else 100.0 if np.median(known) > 10 else 1.0
    is_relative = (
        bool(re.search(r"moneyness|%|\bk [sf]\b|spot|forward|fwd", words))
        or any(look_of(label) == PERCENT for label in labels)
        or at_the_money.any()
        or centre == 0
    )
    may_be_strikes = spot is None or 0.9 * known.min() <= spot <= 1.1 * known.max()
    if not is_relative and centre in known and spot != centre:
        if may_be_strikes and not re.search(r"\b(strikes?|k)\b", words):
            raise InputError(
                "the matrix's labels could be strikes or moneyness: write 'strike' or 'moneyness' "
                "in its top left cell."
            )
        is_relative = not may_be_strikes
    if not is_relative:
        return values, None
    values[at_the_money] = centre
    is_log = bool(re.search(r"\b(log|ln)\b", words))
    if centre == 0 and not is_log and not any(look_of(label) == PERCENT for label in labels):
        raise InputError(
            "the matrix's moneyness goes below 0: write 'log moneyness' in its top left cell, or "
            "give it as in -10% and 10%."
        )
    ratios = np.exp(values) if is_log else values / centre if centre else 1 + values
    return ratios, "forward" if re.search(r"forward|fwd|\bk f\b", words) else "spot"


def _refuse_prices(smiles: Floats) -> None:
    """A call's price falls with the strike, and a put's rises, far more than any volatility."""

    def is_prices(smile: Floats) -> bool:
        known = smile[smile > 0]
        is_monotone = (np.diff(known) <= 0).all() or (np.diff(known) >= 0).all()
        return bool(len(known) > 2 and is_monotone and known.max() > 4 * known.min())

    if any(map(is_prices, smiles)):
        raise InputError(
            "the matrix seems to hold prices, and only one of volatilities is read: give a row for "
            "each option, with its strike, expiry, kind and price."
        )
