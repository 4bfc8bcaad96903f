"""A table as batches of polars columns. polars takes what is clean, and Python what it rejects.

Whichever splits the text, the cells are the same, and so is all that follows from them.
"""

import functools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from vg_pinn.numerics.columns import Floats, Indices, Mask
from vg_pinn.tables.cells import MAX_VALUE_CHARACTERS, cell_of
from vg_pinn.tables.numbers import NumberReader
from vg_pinn.tables.parquet import ParquetTable
from vg_pinn.tables.table import MAX_CELL_CHARACTERS, Row, Table, as_columns, surplus_cells
from vg_pinn.tables.text import MAX_LINE_CHARACTERS, TextTable

# The pattern that checks quoted text grows with the number of columns.
_MAX_QUOTED_COLUMNS = 200


@dataclass
class Batch:
    """`columns` hold the cells as they came. `cells` has them as Python's, where their types vary.

    `surplus` holds the problems of whole rows, as of running past the header.
    `numeric` gathers the columns
    found to hold nothing but plain numbers.
    """

    lines: Indices
    columns: list[pl.Series]
    cells: list[Sequence[str]] | None = None
    surplus: dict[int, str] = field(default_factory=dict)
    numeric: set[int] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.lines)

    def select(self, rows: Indices) -> "Batch":
        places = rows.tolist()
        cells: list[Sequence[str]] = [[own[row] for row in places] for own in self.cells or ()]
        surplus = {i: self.surplus[row] for i, row in enumerate(places) if row in self.surplus}
        columns = [column.gather(rows) for column in self.columns]
        return Batch(self.lines[rows], columns, cells or None, surplus)

    def head(self, place: int, count: int) -> Sequence[str]:
        if self.cells:
            return self.cells[place][:count]
        return list(map(cell_of, self.columns[place].head(count).to_list()))

    def matches(self, place: int, pattern: str) -> Mask:
        """Which rows' text holds the pattern, which Python and polars must read alike."""
        column = self.columns[place]
        if self.cells or column.dtype.is_nested():
            found = map(re.compile(pattern).search, self.head(place, len(self)))
            return np.fromiter(map(bool, found), dtype=bool, count=len(self))
        if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
            return np.zeros(len(self), dtype=bool)
        return column.cast(pl.String).str.contains(pattern).fill_null(False).to_numpy()

    def distinct(self, place: int, rows: Indices | None = None) -> tuple[list[str], Indices]:
        """A column's different cells, in those rows, and which of them each row has."""
        column = self.columns[place]
        if self.cells or column.dtype.is_nested():
            texts = self.head(place, len(self))
            texts = texts if rows is None else [texts[row] for row in rows]
            places = {text: index for index, text in enumerate(dict.fromkeys(texts))}
            return list(places), np.array([places[text] for text in texts], dtype=np.intp)
        column = column if rows is None else column.gather(rows)
        column = (
            column.cast(pl.String) if column.dtype in (pl.Categorical, pl.Enum, pl.Null) else column
        )
        values = column.unique()
        inverse = column.replace_strict(values, np.arange(len(values)), return_dtype=pl.Int64)
        return list(map(cell_of, values.to_list())), inverse.to_numpy()

    def plain_numbers(self, places: Sequence[int], reader: NumberReader) -> dict[int, Floats]:
        """What `reader` would make of the cells that are plain numbers. Others are not finite."""
        if self.cells:
            return {place: np.full(len(self), np.nan) for place in places}
        frame = pl.DataFrame({str(place): self.columns[place] for place in places})
        parsed = frame.select(
            _plain(name, dtype, reader).alias(name) for name, dtype in frame.schema.items()
        )
        self.numeric |= {
            int(column.name)
            for column in parsed
            if not column.has_nulls() and column.is_finite().all()
        }
        return {int(column.name): column.to_numpy() for column in parsed}


def _plain(name: str, dtype: pl.DataType, reader: NumberReader) -> pl.Expr:
    column = pl.col(name)
    if dtype == pl.Float32:
        # By its shortest digits, as a text file would have it: 0.1, and not 0.100000001.
        return column.cast(pl.String).cast(pl.Float64)
    if dtype.is_numeric():
        return column.cast(pl.Float64)
    if dtype != pl.String:
        return pl.repeat(None, pl.len(), dtype=pl.Float64)
    usable = column.str.len_bytes() <= MAX_VALUE_CHARACTERS
    if not reader.takes_points:
        usable &= ~column.str.contains(".", literal=True)
    if reader.marks == {","}:
        column = column.str.replace(",", ".", literal=True)
    return pl.when(usable).then(column.cast(pl.Float64, strict=False))


def batches(table: Table) -> Iterator[Batch]:
    """In the place of `table.chunks`."""
    if isinstance(table, ParquetTable):
        line = 2
        for frame in table.frames():
            yield Batch(np.arange(line, line := line + len(frame)), frame.get_columns())
        return
    pieces = (
        table.blocks(functools.partial(_clean, table))
        if isinstance(table, TextTable)
        else table.chunks()
    )
    for piece in pieces:
        batch = piece if isinstance(piece, Batch) else _from_rows(piece, table)
        if len(batch):
            yield batch


def _from_rows(rows: Sequence[Row], table: Table) -> Batch:
    width = len(table.header)
    cells, lines = as_columns(rows, width), np.array([line for line, _ in rows])
    columns = [
        pl.Series(list(map(str, column)) if table.typed else column, dtype=pl.String)
        for column in cells
    ]
    problems = {
        i: table.problems[line] for i, (line, _) in enumerate(rows) if line in table.problems
    }
    problems = surplus_cells(rows, width) | problems
    return Batch(lines, columns, cells if table.typed else None, problems)


def _clean(table: TextTable, text: str, first_line: int) -> tuple[Batch, int] | None:
    """Only if each line is one row of the header's width, with no quote out of place."""
    width, delimiter = len(table.header), table.delimiter
    text += "" if text.endswith("\n") else "\n"
    if table.padded or "\0" in text or "\x1a" in text or "\ufeff" in text:
        return None
    content = text.encode(errors="replace")
    codes = np.frombuffer(content, np.uint8)
    lines = np.count_nonzero(codes == ord("\n"))
    if '"' in text or "\r" in text:
        cell = rf'(?:[^"{delimiter}\r\n]*|"(?:[^"\r\n]|"")*")'
        pattern = rf"\A(?:{cell}(?:[{delimiter}]{cell}){{{width - 1}}}\r?\n)*\z"
        if width > _MAX_QUOTED_COLUMNS or not pl.Series([text]).str.contains(pattern).item():
            return None
    # With the right number of delimiters, a short line means a long one, which polars refuses.
    elif np.count_nonzero(codes == ord(delimiter)) != lines * (width - 1):
        return None
    try:
        schema = {str(place): pl.String for place in range(width)}
        # A header of our own keeps the first line from deciding anything.
        frame = pl.read_csv(
            (delimiter.join(schema) + "\n").encode() + content, separator=delimiter, schema=schema
        ).fill_null("")
    except pl.exceptions.PolarsError:
        return None
    longest = frame.select(pl.all().str.len_bytes().max()).row(0) if len(frame) == lines else ()
    if (
        not longest
        or max(longest) >= MAX_CELL_CHARACTERS
        or sum(longest) + 3 * width > MAX_LINE_CHARACTERS / 2
    ):
        return None
    numbers = first_line + np.arange(lines)
    if (blank := _blank_rows(frame)).size:
        kept = np.delete(np.arange(lines), blank)
        frame, numbers = frame[kept], numbers[kept]
    return Batch(numbers, frame.get_columns()), int(lines)


def _blank_rows(frame: pl.DataFrame) -> Indices:
    rows = (frame[:, -1].str.strip_chars() == "").arg_true()
    for column in frame:
        rows = rows.filter(column.gather(rows).str.strip_chars() == "")
    return rows.to_numpy()
