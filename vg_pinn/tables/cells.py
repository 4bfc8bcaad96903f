"""Cells, which are text. One from a typed source also knows what it holds."""

import datetime
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.numerics.columns import Floats, Indices

MISSING = frozenset(
    {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "<empty>"}
)
# No number, date or symbol is longer. Patterns are never tried on longer cells.
MAX_VALUE_CHARACTERS = 100
PLAIN, PERCENT, MONEY = "", "percent", "money"
_MOMENTS = (datetime.date, np.datetime64)


class _Typed(str):
    """Never equal to the same text from a text cell, which may be read in another way."""

    def __eq__(self, other: object) -> bool:
        same_kind = type(other) is type(self) and vars(other) == vars(self)
        return same_kind and str.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


class Number(_Typed):
    """Stored as a number, so no decimal mark applies. `look` is how a spreadsheet shows it."""

    look = PLAIN


class Uncalculated(_Typed):
    """A formula whose value was never worked out. The text is the formula."""


def cell_of(value: Any) -> str:
    """From a data frame, or a typed file."""
    if value is None or isinstance(value, str):
        return str(value or "")
    if isinstance(value, datetime.timedelta):
        return f"{value / datetime.timedelta(days=1)!r} days"
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, numbers.Number) and not isinstance(value, (bool, np.timedelta64)):
        return Number(value) if value == value else ""
    if isinstance(value, np.ndarray) and value.ndim == 1:
        # Its own text is rounded, and is cut short if it is long.
        return cell_of(list(value) if value.dtype.kind == "M" else value.tolist())
    if isinstance(value, (list, tuple)) and any(isinstance(item, _MOMENTS) for item in value):
        return ";".join(map(cell_of, value))
    return str(value)


def shown(text: str) -> str:
    """For a message."""
    text = text.strip()
    return repr(text) if len(text) <= 40 else f"{text[:24] + '...'!r} ({len(text):,} characters)"


def is_missing(text: str) -> bool:
    return text.strip().lower() in MISSING


def checked(text: str) -> str:
    if isinstance(text, Uncalculated):
        raise InputError(
            f"the formula {shown(text)} was never calculated: open the file in a spreadsheet, "
            "recalculate it and save it"
        )
    return text


def read_cells(
    texts: Sequence[str], read: Callable[[str], Any], blank: Callable[[str], Any], failed: Any
) -> tuple[Floats, dict[int, str]]:
    """The values, with `failed` for a bad cell, and each bad cell's problem by its row.

    `blank` stands in for `read` where a value is missing. A value may be a tuple of numbers.
    """
    places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    values, problems = [], {}
    for text, place in places.items():
        try:
            values.append(blank(text) if is_missing(checked(text)) else read(text))
        except InputError as error:
            values.append(failed)
            problems[place] = str(error)
    inverse = np.fromiter(map(places.__getitem__, texts), np.intp, len(texts))
    return expanded(np.array([*values, failed], float), problems, inverse)


def expanded(
    values: Floats, problems: dict[int, str], inverse: Indices
) -> tuple[Floats, dict[int, str]]:
    """From distinct cells to rows: `inverse` says which of them each row has."""
    rows = np.flatnonzero(np.isin(inverse, list(problems))).tolist() if problems else []
    return values[inverse], {row: problems[inverse[row]] for row in rows}
