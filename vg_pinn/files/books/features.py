"""Refusing a book whose unread columns speak of barriers, digitals or Bermudans."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from vg_pinn.contracts.barrier import is_double, knocks_in
from vg_pinn.contracts.exercise import BERMUDAN
from vg_pinn.contracts.keywords import is_among
from vg_pinn.contracts.kinds import FEATURES, KINDS, PAYOFFS, is_blank
from vg_pinn.contracts.touch import TOUCH
from vg_pinn.contracts.watching import Watching
from vg_pinn.errors import InputError
from vg_pinn.files.books.layout import Layout
from vg_pinn.files.products import LONGEST_CELL
from vg_pinn.numerics.columns import FloatColumns, Mask
from vg_pinn.tables.cells import shown
from vg_pinn.tables.headers import words_of

if TYPE_CHECKING:
    from vg_pinn.tables.bulk import Batch

# In a title, with its words joined by spaces.
_BARRIER_TITLE = re.compile(r"barri|knock|\b(ko|ki|trigger|touch|(up|down) ?(and )?(out|in))\b")
# Beside a contract that watches the spot.
_TERMS_TITLE = re.compile("monitor|rebate|observation|fixing")
_ALONE = r"^\s*({})( (call|put|option))?\s*$"
# In a cell of any column, by what the row must then have been read as.
_EXOTIC_CELLS = {
    "barrier": r"\b((up|down)[-_ &]*(and[-_ ]*)?|knock[-_ ]?)(out|in)\b|"
    + _ALONE.format("barrier"),
    "digital": r"\b(cash|asset)[-_ ]or[-_ ]nothing\b|" + _ALONE.format("digital|binary"),
    "bermudan": _ALONE.format(BERMUDAN),
    "one-touch": r"\bone[-_ ]touch\b",
    "no-touch": r"\bno[-_ ]touch\b",
    "double": r"\bdouble[-_ ]*(knock|barrier|ko\b|ki\b|out\b|in\b|(one|no)[-_ ]touch)",
}
_WATCHING = [p.code for k in KINDS.values() if isinstance(k, Watching) for p in k.payoffs.values()]
_NOTHING = frozenset({"no", "false", "n", "n/a", "na", "-", "0", "0.0"})


def refuse_unread_exotics(layout: Layout, batch: "Batch", options: FloatColumns) -> None:
    """A contract's terms in a column that is not read would be priced as a vanilla's.

    `options` are the batch's rows, as they were read.
    """
    used = {column.place for column in layout.columns.values()}
    # These are understood, and `strays` looks at the rows that do not use them.
    idle = {column.place for columns in layout.idle.values() for column in columns}
    watches = layout.has("barrier") or is_among(options.get("payoff", 0.0), _WATCHING).any()
    for place, title in enumerate(layout.header):
        words = " ".join(words_of(title))
        is_term = watches and place not in idle and _TERMS_TITLE.search(words)
        by_title = bool(is_term or _BARRIER_TITLE.search(words))
        if place not in used and (cell := next(_unread(by_title, place, batch, options), None)):
            raise InputError(
                f"column {shown(title)} holds {shown(cell)}, which looks like a barrier or "
                "another exotic term, but is not understood: map it with --column barrier=, "
                "monitoring= or the like; or rename or remove it."
            )


def _unread(by_title: bool, place: int, batch: "Batch", options: FloatColumns) -> Iterator[str]:
    if by_title:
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
    is_touch = read["payoff"] == PAYOFFS[TOUCH].code
    is_unread = np.isnan(read["payoff"]) | (is_touch & ~(np.abs(read["barrier_type"]) > 0))
    return {
        "barrier": ~np.isnan(read["barrier"]) | (read["barrier_type"] != 0),
        "digital": read["payoff"] != 0,
        "bermudan": ~np.isnan(read["exercise_dates"]),
        "one-touch": is_unread | (is_touch & knocks_in(read)),
        "no-touch": is_unread | (is_touch & ~np.asarray(knocks_in(read))),
        "double": np.isnan(read["barrier_type"]) | is_double(read),
    }
