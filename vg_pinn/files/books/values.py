"""Reading one cell of a book by its column's role, and judging a column's unit from its sizes."""

import functools
import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from vg_pinn.contracts.exercise import any_exercise_code
from vg_pinn.contracts.kinds import FEATURES, WORD_READERS, is_blank
from vg_pinn.contracts.payoffs import kind_sign
from vg_pinn.errors import InputError
from vg_pinn.files.books.guesses import VOCABULARIES
from vg_pinn.files.books.holdings import holding_code
from vg_pinn.files.books.names import DATES, LONGEST_BARE_MATURITY, measure_of
from vg_pinn.files.columns import RATIO, Column, ask_for_unit
from vg_pinn.files.products import payoffs_named
from vg_pinn.files.units import HIGH_RATE
from vg_pinn.numerics.columns import Floats
from vg_pinn.support.words import as_word
from vg_pinn.tables.cells import MAX_VALUE_CHARACTERS, PLAIN, shown
from vg_pinn.tables.dates import DateReader
from vg_pinn.tables.numbers import NumberReader, look_of

# Of a number without a unit: the size above which it is rare, and that from which it is far more
# likely in the wrong unit than meant.
_SIZES = {
    "rate": (HIGH_RATE, 1.0),
    "dividend": (HIGH_RATE, 1.0),
    "sigma": (2.5, 5.0),
    "maturity": (10.0, LONGEST_BARE_MATURITY + 1e-9),
}
_LONGEST_MATURITY = 100.0


def cell_reader(
    column: Column, numbers: NumberReader, dates: DateReader, parameters: Collection[str] = ()
) -> Callable[[str], Any]:
    """A model's `parameters` come before the keywords of their names."""
    if column.role in parameters and column.role in FEATURES:
        return functools.partial(column.number, RATIO, numbers)
    if column.role in DATES:
        return dates.read
    if column.role in VOCABULARIES:
        return functools.partial(_word, column.role)
    if column.role == "payoff":
        return _payoff
    if column.role in WORD_READERS:
        return lambda text: WORD_READERS[column.role](text[:MAX_VALUE_CHARACTERS])
    return functools.partial(_number, column, numbers)


def _payoff(text: str) -> float:
    """A cell may also name the product, as "Variance Swap" does."""
    text = text[:MAX_VALUE_CHARACTERS]
    try:
        return WORD_READERS["payoff"](text)
    except InputError:
        if words := payoffs_named(text):
            return WORD_READERS["payoff"](words[0])
        raise


def _word(role: str, text: str) -> float:
    if (value := VOCABULARIES[role].value(text)) is not None:
        return value
    if role == "kind" and holding_code(text):
        return np.nan
    if role == "side":
        raise InputError(f"{shown(text)} is unknown: give 'buy' or 'sell'")
    return (kind_sign if role == "kind" else any_exercise_code)(text[:MAX_VALUE_CHARACTERS])


def size_limit(column: Column) -> float:
    """From this size on, a bare number in the column is refused."""
    if column.unit or column.role not in _SIZES:
        return _LONGEST_MATURITY if column.role == "maturity" else np.inf
    return _SIZES[column.role][1]


def _number(column: Column, numbers: NumberReader, text: str) -> float:
    if column.role in FEATURES and (
        is_blank(text) or (column.role, as_word(text)) == ("monitoring", "continuous")
    ):
        return FEATURES[column.role]
    if column.role == "mark" and re.fullmatch(r"C\d[\d.,]*", text):
        # Trader Workstation's last close.
        text = text[1:]
    value = column.number(measure_of(column.role), numbers, text)
    if abs(value) < size_limit(column) or look_of(text) != PLAIN:
        return value
    if column.role == "maturity":
        raise InputError(
            f"{value:g} is not a plausible maturity in years: give an expiry date, or "
            f"{ask_for_unit(column)}"
        )
    raise InputError(
        f"{value:g} would be {100 * value:g}%: write {value:g}% or {value / 100:g}, "
        f"or {100 * value:g}% if that is meant"
    )


def doubtful_sizes(column: Column, bare: Floats) -> tuple[dict[int, str], list[str]]:
    """The rows whose unit the rest of the column puts in doubt, and any note on the column.

    `bare` holds the numbers that were written without a unit, and NaN elsewhere. Beside rates of
    4.5, one of 0.5 is no more a fraction than they are.
    """
    if column.unit or column.role not in _SIZES:
        return {}, []
    (rare, limit), sizes = _SIZES[column.role], np.abs(bare)
    if not (sizes > rare).any():
        return {}, []
    remedy = f"give --column {f'{column.role} (%)={column.title.strip()}'!r}"
    if not (over := sizes >= limit).any():
        note = (
            f"column {shown(column.title)} has values above {rare:g}, which are read as over "
            f"{rare:.0%}. If it is in per cent, {remedy}."
        )
        return {}, [] if column.role == "maturity" else [note]
    doubtful = ~over & (sizes > (0 if 2 * over.sum() > np.sum(sizes > 0) else rare))
    problem = f"the column also holds {bare[over][0]:g}, so its unit is in doubt: " + (
        ask_for_unit(column) if column.role == "maturity" else f"if it is in per cent, {remedy}"
    )
    return dict.fromkeys(np.flatnonzero(doubtful).tolist(), problem), []
