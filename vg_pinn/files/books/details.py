"""The columns of a contract's details, such as `monitoring` or `fixings`.

Their titles may mean something else. So one is read only in the rows that use it, and counts as
unread until a row does. A time may be a date, and `fixings` is a list of either in one cell.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from vg_pinn.contracts.dates import NO_LISTS, DateLists, checked_fixings
from vg_pinn.contracts.keywords import Holds
from vg_pinn.contracts.kinds import DETAILS, KEYWORDS, is_blank
from vg_pinn.contracts.terms import rows_using
from vg_pinn.errors import InputError
from vg_pinn.files import times
from vg_pinn.files.books.layout import Layout
from vg_pinn.files.books.values import cell_reader
from vg_pinn.files.columns import TIME, Column
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.support.words import flag
from vg_pinn.tables.cells import is_missing, shown
from vg_pinn.tables.dates import NEVER, DateReader, Moment, is_date
from vg_pinn.tables.numbers import NumberReader

if TYPE_CHECKING:
    from vg_pinn.tables.bulk import Batch

# Takes the inputs at fault, and a message for each row.
Report: TypeAlias = Callable[[Sequence[str], Mapping[int, str]], None]

_DECIMAL = re.compile(r"-?\d+,\d+")
_NO_QUOTE_DATE = "a date needs today's date: give --quote-date YYYY-MM-DD, or times in years"


@dataclass
class DetailReader:
    """Of one batch. `today` gives its quote dates, and `expiry` has any expiry dates."""

    layout: Layout
    numbers: NumberReader
    dates: DateReader
    batch: "Batch"
    report: Report
    today: Callable[[], Floats]
    expiry: Floats | None
    lists: DateLists = NO_LISTS

    def read(self, given: Mapping[str, Floats]) -> dict[str, Floats]:
        """Those that some row uses, with NaN where a row has none. `lists` then has the fixings."""
        found = {}
        for name in DETAILS:
            if self.layout.gives_detail(name):
                is_used = np.broadcast_to(rows_using(name, given), len(self.batch))
                if is_used.any():
                    found[name] = np.full(len(self.batch), np.nan)
                    found[name][is_used] = self._column(name, np.flatnonzero(is_used))
        return found

    def _column(self, name: str, rows: Indices) -> Floats:
        column, holds = self.layout.take_detail(name), KEYWORDS[name].holds
        cells, inverse = self.batch.distinct(column.place, rows) if column else ([""], 0 * rows)
        given = self.layout.constants.get(name, "")
        of_flag = Column(name, 0, name, mappable=False), NumberReader()
        # Each is a text, with the column and the reader that it is read by.
        sources = [
            (given, *of_flag) if is_empty(cell) or not column else (cell, column, self.numbers)
            for cell in cells
        ]
        if holds not in (Holds.TIME, Holds.TIMES):
            values = np.full(len(cells), np.nan)
            for place, (text, own, numbers) in enumerate(sources):
                try:
                    if not is_empty(text):
                        values[place] = cell_reader(own, numbers, self.dates)(text)
                except InputError as error:
                    self._refuse(own, rows[inverse == place], error)
            return values[inverse]
        lists, which = self._lists(sources, rows, inverse, holds is Holds.TIMES)
        if holds is Holds.TIME:
            return np.array([own[0] if len(own) else np.nan for own in lists])[which]
        self.lists, codes = DateLists.of(lists)
        return codes[which]

    def _refuse(self, column: Column, rows: Indices, error: InputError) -> None:
        if not column.mappable:
            raise InputError(f"{flag(column.role)}: {error}.") from None
        self.report([column.role], dict.fromkeys(rows.tolist(), str(error)))

    def _lists(
        self,
        sources: Sequence[tuple[str, Column, NumberReader]],
        rows: Indices,
        inverse: Indices,
        many: bool,
    ) -> tuple[list[Floats], Indices]:
        """Times in years, for each distinct cell on each day; and which of those each row has."""
        items = [list_items(text) if many else [text] for text, _, _ in sources]
        items = [[item for item in own if not is_empty(item)] for own in items]
        dated = {item for item in set().union(*items) if is_date(item)}
        self.dates.learn(dated)
        today = self.today()[rows] if dated else np.tile(NEVER, (len(rows), 1))
        expiry = today * np.nan if self.expiry is None or not dated else self.expiry[rows]
        keys = np.nan_to_num(np.column_stack([inverse, today, expiry]), nan=-1)
        _, some, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        moments: dict[str, Moment] = {}
        lists = []
        for place, row in enumerate(some.tolist()):
            (_, column, numbers), own = sources[inverse[row]], items[inverse[row]]
            try:
                moments |= {k: self.dates.read(k) for k in own if k in dated and k not in moments}
                plain = [column.number(TIME, numbers, item) for item in own if item not in dated]
                years = _years([moments[k] for k in own if k in dated], today[row], expiry[row])
                lists.append(np.concatenate([plain, years]))
                if many and (problem := checked_fixings(lists[-1])):
                    raise InputError(problem)
            except InputError as error:
                lists[place:] = [np.zeros(0)]
                self._refuse(column, rows[which.ravel() == place], error)
        return lists, which.ravel()


def is_empty(text: str) -> bool:
    return is_missing(text) or is_blank(text)


def list_items(text: str) -> list[str]:
    """Semicolons, bars or new lines part them; or else commas or spaces."""
    text = re.sub(r"[\[\]()'\"]", "", text).strip()
    if re.search(r"[;|\n]", text):
        return [item.strip() for item in re.split(r"[;|\n]", text)]
    # A space before a time of day or a zone is within one date.
    spaces = r"\s+(?=[-+.]?\d)(?!\d+:|[-+]\d\d:?\d\d\b)"
    items = re.split(r"\s*,\s+" if ", " in text else spaces, text)
    if is_date(text) and not all(map(is_date, items)):
        return [text]
    return [
        part for item in items for part in ([item] if _DECIMAL.fullmatch(item) else item.split(","))
    ]


def _years(moments: Sequence[Moment], today: Floats, expiry: Floats) -> Floats:
    """A date alone is at the expiry's time of day, if the maturity counts that."""
    if not moments:
        return np.zeros(0)
    if np.isnan(today[times.DAY]):
        raise InputError(f"{shown(str(moments[0]))}: {_NO_QUOTE_DATE}")
    dates = times.midnight_as_date(np.array(moments))
    by_day = (dates[:, times.DAY] - today[times.DAY]) / DAYS_IN_YEAR
    if np.isfinite(expiry[times.DAY]):
        days_before = expiry[times.DAY] - dates[:, times.DAY]
        by_day = times.years_between(today, expiry) - days_before / DAYS_IN_YEAR
    is_timed = np.isfinite(dates[:, times.TIME] + today[times.TIME])
    return np.where(is_timed, times.years_between(today, dates), by_day)
