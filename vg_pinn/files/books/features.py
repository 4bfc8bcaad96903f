"""Refusing a book whose unread columns speak of barriers, digitals or Bermudans."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from vg_pinn.contracts.barrier import is_double
from vg_pinn.contracts.exercise import BERMUDAN
from vg_pinn.contracts.kinds import FEATURES, PAYOFFS, is_blank
from vg_pinn.contracts.touch import TOUCH
from vg_pinn.errors import InputError
from vg_pinn.files.products import LONGEST_CELL
from vg_pinn.numerics.columns import FloatColumns, Mask
from vg_pinn.tables.cells import shown
from vg_pinn.tables.headers import words_of

if TYPE_CHECKING:
    from vg_pinn.tables.bulk import Batch

# In a title, with its words joined by spaces.
_BARRIER_TITLE = re.compile(r"barri|knock|\b(ko|ki|trigger|touch|(up|down) ?(and )?(out|in))\b")
# Beside a barrier.
_TERMS_TITLE = re.compile("monitor|rebate|observation|fixing")
_ALONE = r"^\s*({})( (call|put|option))?\s*$"
# In a cell of any column, by what the row must then have been read as.
_EXOTIC_CELLS = {
    "barrier": r"\b((up|down)[-_ &]*(and[-_ ]*)?|knock[-_ ]?)(out|in)\b|"
    + _ALONE.format("barrier"),
    "digital": r"\b(cash|asset)[-_ ]or[-_ ]nothing\b|" + _ALONE.format("digital|binary"),
    "bermudan": _ALONE.format(BERMUDAN),
    "touch": r"\b(one|no)[-_ ]touch\b",
    "double": r"\bdouble[-_ ]*(knock|barrier|ko\b|ki\b|out\b|in\b|(one|no)[-_ ]touch)",
}
_NOTHING = frozenset({"no", "false", "n", "n/a", "na", "-", "0", "0.0"})


def refuse_unread_exotics(
    header: Sequence[str], used: Collection[int], batch: "Batch", options: FloatColumns
) -> None:
    """A contract's terms in a column that is not read would be priced as a vanilla's.

    `options` are the batch's rows, as they were read.
    """
    for place, title in enumerate(header):
        if place not in used and (cell := next(_unread_terms(title, place, batch, options), None)):
            raise InputError(
                f"column {shown(title)} holds {shown(cell)}, which looks like a barrier or "
                "another exotic term, but is not understood: map it with --column barrier=, "
                "monitoring= or the like; or rename or remove it."
            )


def _unread_terms(title: str, place: int, batch: "Batch", options: FloatColumns) -> Iterator[str]:
    words = " ".join(words_of(title))
    if _BARRIER_TITLE.search(words) or ("barrier" in options and _TERMS_TITLE.search(words)):
        for cell in batch.distinct(place)[0]:
            if not is_blank(cell) and cell.strip().lower() not in _NOTHING:
                yield cell
    elif batch.matches(place, "(?i)" + "|".join(_EXOTIC_CELLS.values())).any():
        for kind, is_read in _read_as(options).items():
            unread = batch.matches(place, "(?i)" + _EXOTIC_CELLS[kind]) & np.logical_not(is_read)
            if unread.any():
                cells = batch.distinct(place, np.flatnonzero(unread))[0]
                yield from (cell for cell in cells if len(cell.strip()) <= LONGEST_CELL)


def _read_as(options: FloatColumns) -> dict[str, Mask | bool]:
    """A cell that could not be read counts, as its row gets an error of its own."""
    read = FEATURES | dict(options)
    return {
        "barrier": ~np.isnan(read["barrier"]) | (read["barrier_type"] != 0),
        "digital": read["payoff"] != 0,
        "bermudan": ~np.isnan(read["exercise_dates"]),
        "touch": np.isnan(read["payoff"]) | (read["payoff"] == PAYOFFS[TOUCH].code),
        "double": np.isnan(read["barrier_type"]) | is_double(read),
    }
