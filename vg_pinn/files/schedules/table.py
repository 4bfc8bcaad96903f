"""A small table of dates or times with values, held whole in memory."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.files.books.values import cell_reader
from vg_pinn.files.columns import TIME, Column, find_column, mostly
from vg_pinn.files.units import tenor_years
from vg_pinn.numerics.columns import Floats, Mask
from vg_pinn.tables.cells import read_cells, shown
from vg_pinn.tables.dates import NEVER, DateReader, is_date, looks_like_date
from vg_pinn.tables.numbers import NumberReader, is_number
from vg_pinn.tables.reading import is_path, open_source
from vg_pinn.tables.table import (
    HeaderScore,
    NoHeader,
    Reading,
    Row,
    as_columns,
    listed,
    surplus_cells,
)

_MAX_ROWS, _MAX_CELLS = 1_000_000, 20_000_000


def titled_columns(header: Sequence[str], names: Mapping[str, tuple[str, int]]) -> list[Column]:
    """The best-named first. The role `expiry` is any date, and `maturity` any time from today."""
    found = (find_column(t, i, names) for i, t in enumerate(header) if not is_number(t))
    return sorted((replace(c, mappable=False) for c in found if c), key=lambda c: c.rank)


@dataclass
class ScheduleTable:
    """`cells` are its columns, and `needs` says which columns such a file must have."""

    path: Path
    needs: str
    header: list[str]
    lines: list[int]
    cells: list[Sequence[str]]
    numbers: NumberReader
    dates: DateReader
    notes: list[str]

    @classmethod
    def open(cls, source: Any, score: HeaderScore, needs: str, reading: Reading) -> "ScheduleTable":
        """From a path or a frame."""
        reading, rows = replace(reading, sheet=None), list[Row]()
        path = Path(source if is_path(source) else "the table")
        try:
            with open_source(source, score, reading) as table:
                width = len(table.header)
                for chunk in table.chunks():
                    rows += chunk
                    if len(rows) > (most := min(_MAX_ROWS, _MAX_CELLS // width)):
                        raise InputError(f"{path} has over {most:,} rows: leave some out.")
        except NoHeader as error:
            raise InputError(f"{error}: it needs the columns {needs}.") from None
        # A line of prose, a total or a repeated header, holds no payment and no rate.
        rows = [row for row in rows if not _is_remark(row[1], table.header)]
        if not rows:
            raise InputError(f"{path} has a header but no rows: add some, or leave the file out.")
        lines, cells = [line for line, _ in rows], as_columns(rows, width)
        for place, problem in surplus_cells(rows, width).items():
            raise InputError(f"{path}, line {lines[place]}: {problem}.")
        return cls(path, needs, table.header, lines, cells, *reading.readers(table), table.notes)

    def by_role(self, found: Sequence[Column]) -> dict[str, Column]:
        """The best column of each role. A date makes a time from today needless."""
        columns = self.best_by_role(
            replace(c, role="expiry")
            if c.role == "maturity" and mostly(looks_like_date, self.cells[c.place])
            else c
            for c in found
        )
        if not {"expiry", "maturity"} & columns.keys():
            self.lacks_columns()
        self.numbers.learn(
            cell for c in columns.values() if c.role != "expiry" for cell in self.cells[c.place]
        )
        return columns

    def best_by_role(self, found: Iterable[Column]) -> dict[str, Column]:
        columns: dict[str, Column] = {}
        for column in found:
            first = columns.setdefault(column.role, column)
            if first is not column and first.rank == column.rank:
                raise InputError(
                    f"{self.path} has two columns like {shown(column.title)}: remove one."
                )
        return columns

    def lacks_columns(self) -> NoReturn:
        raise InputError(
            f"{self.path} has the headers {listed(self.header)}, but it needs the columns "
            f"{self.needs}."
        )

    def keep(self, rows: Mask) -> None:
        places = np.flatnonzero(rows).tolist()
        self.lines = [self.lines[place] for place in places]
        self.cells = [[column[place] for place in places] for column in self.cells]

    def refuse(self, bad: Mask, problem: str) -> None:
        if bad.any():
            raise InputError(f"{self.path}, line {self.lines[int(np.argmax(bad))]}: {problem}.")

    def read(
        self, place: int, read: Callable[[str], Any], failed: Any = np.nan, gaps: bool = False
    ) -> Floats:
        """With `gaps`, a missing value is NaN and no error."""
        blank = (lambda _: failed) if gaps else _missing
        values, problems = read_cells(self.cells[place], read, blank, failed)
        for row, problem in problems.items():
            where = f"line {self.lines[row]}, column {self.header[place].strip()}"
            raise InputError(f"{self.path}, {where}: {problem}.")
        return values

    def moments(self, place: int) -> Floats:
        self.dates.learn(self.cells[place])
        return self.read(place, self.dates.read, NEVER)

    def years(self, column: Column) -> Floats:
        column.check_unit(TIME)
        number = cell_reader(column, self.numbers, self.dates)
        return self.read(column.place, lambda text: tenor_years(text) or number(text))


def _is_remark(cells: Sequence[str], header: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    is_prose = len(filled) == 1 and len(filled[0].split()) > 2 and not is_date(filled[0])
    return is_prose or filled[0].strip().lower() == "total" or list(cells) == list(header)


def _missing(text: str) -> float:
    raise InputError("the value is missing")


def repeats(rows: Sequence[object]) -> Mask:
    """Which rows equal an earlier one."""
    first = {row: place for place, row in reversed(list(enumerate(rows)))}
    return np.array([first[row] != place for place, row in enumerate(rows)])
