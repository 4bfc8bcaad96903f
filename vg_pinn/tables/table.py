"""A table, whatever it came from: titles, a header, and rows that are streamed."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from vg_pinn.errors import InputError, suggest
from vg_pinn.tables.cells import cell_of, shown
from vg_pinn.tables.dates import DATE_ORDERS, EXCEL_EPOCH, DateReader
from vg_pinn.tables.numbers import DECIMAL_MARKS, NumberReader, is_number

MAX_COLUMNS, MAX_TITLE_LINES, MAX_CELL_CHARACTERS = 1_000, 100, 131_072
SAMPLE_ROWS = 100
_CHUNK_ROWS, _CHUNK_CELLS, _CHUNK_CHARACTERS = 32_768, 1_000_000, 16_000_000

Row: TypeAlias = tuple[int, list[str]]
# How many of a row's cells are column names that the caller knows.
HeaderScore: TypeAlias = Callable[[Sequence[str]], int]


@dataclass(frozen=True)
class Reading:
    """What the user says of a file, where it leaves something open."""

    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name, known in (("decimal", DECIMAL_MARKS), ("date_order", DATE_ORDERS)):
            if (value := getattr(self, name)) is not None and value not in known:
                raise InputError(f"{name}={value!r} is unknown: {suggest(value, known)}")

    def dates(self, epoch: int = EXCEL_EPOCH) -> DateReader:
        return (
            DateReader({self.date_order}, True, epoch)
            if self.date_order
            else DateReader(epoch=epoch)
        )

    def readers(self, table: "Table") -> tuple[NumberReader, DateReader]:
        """What the user has not fixed, they learn from the table's cells."""
        numbers = NumberReader({*table.marks}, dot_is_usual=table.delimiter == ",")
        if self.decimal:
            numbers = NumberReader({DECIMAL_MARKS[self.decimal]}, fixed=True)
        dates = self.dates(table.epoch)
        dates.orders = dates.orders or set(filter(None, [table.date_order]))
        return numbers, dates


@dataclass(kw_only=True)
class Table:
    """`rows` yields each line number and its cells. `titles` are the rows above the header,
    `sample` a copy of the first few below it, and `form` says in words what kind of file it is.
    The cells of a `typed` one may be `Number`s."""

    header: list[str]
    rows: Iterator[Row]
    form: str
    fraction_read: Callable[[], float] = lambda: 1.0
    header_line: int = 1
    delimiter: str = ","
    encoding: str = "utf-8"
    epoch: int = EXCEL_EPOCH
    typed: bool = True
    notes: list[str] = field(default_factory=list)
    titles: list[list[str]] = field(default_factory=list)
    sample: list[list[str]] = field(default_factory=list)
    # What a step that made this table from another knows: the problems of rows, by line; the order
    # of its dates; its decimal marks; and the places of the columns that it has used.
    problems: dict[int, str] = field(default_factory=dict)
    date_order: str | None = None
    marks: Collection[str] = ()
    consulted: Sequence[int] = ()

    def chunks(self) -> Iterator[list[Row]]:
        return chunked(self.rows, len(self.header))


def chunked(rows: Iterable[Row], width: int) -> Iterator[list[Row]]:
    """The rows that are not blank, in pieces of bounded size."""
    chunk: list[Row] = []
    cells = characters = 0
    for row in rows:
        text = "".join(row[1])
        if not text or text.isspace():
            continue
        chunk.append(row)
        cells += max(len(row[1]), width)
        characters += len(text)
        if len(chunk) >= _CHUNK_ROWS or cells > _CHUNK_CELLS or characters > _CHUNK_CHARACTERS:
            yield chunk
            chunk, cells, characters = [], 0, 0
    if chunk:
        yield chunk


def as_columns(rows: Sequence[Row], width: int) -> list[Sequence[str]]:
    padded = (c if len(c) == width else (c + [""] * width)[:width] for _, c in rows)
    return list(zip(*padded, strict=True)) or [()] * width


def surplus_cells(rows: Sequence[Row], width: int) -> dict[int, str]:
    """The problem with each row that runs past the header, by its place."""
    return {
        place: f"the row has more cells than the header, ending in {shown(extra)}: quote any cell "
        "that holds the separator, such as a decimal comma"
        for place, (_, cells) in enumerate(rows)
        if len(cells) > width and (extra := " ".join(cells[width:]).strip())
    }


def likely_tables(tables: dict[str, Table], score: HeaderScore) -> dict[str, Table]:
    """A sheet of notes may mention one column name; it is no rival to a table."""
    return {title: table for title, table in tables.items() if score(table.header) > 1} or tables


def listed(header: Sequence[str]) -> str:
    titles = [shown(title) for title in header if title.strip()]
    return ", ".join(titles[:40]) + (", ..." if len(titles) > 40 else "")


class NoHeader(InputError):
    """`likeliest` is the row that looks most like a header."""

    def __init__(self, source: object, rows: Iterable[Sequence[str]] = ()) -> None:
        super().__init__(
            f"{source} has no header that is understood in its first {MAX_TITLE_LINES} lines"
        )
        self.likeliest: Sequence[str] = max(rows, key=_wordiness, default=())


def _wordiness(cells: Sequence[str]) -> int:
    return sum(
        1 if cell.strip()[:1].isalpha() else -is_number(cell) for cell in cells[:MAX_COLUMNS]
    )


def frame_table(frame: Any) -> Table:
    """From a pandas or polars frame, or a mapping of columns. Its rows count from line 2.

    A table is taken as it is.
    """
    if isinstance(source := frame, Table):
        return frame
    if type(frame).__module__.startswith("polars") and hasattr(frame, "lazy"):
        source = frame.lazy().collect().to_dict(as_series=False)
    try:
        header, columns = zip(
            *((str(name), list(column)) for name, column in source.items()), strict=True
        )
        cells = [list(map(cell_of, row)) for row in zip(*columns, strict=True)]
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"the table is a {type(frame).__name__}: give a file's path, a pandas or polars "
            "DataFrame, or a mapping of equally long columns."
        ) from None
    rows = enumerate(cells, 2)
    return Table(header=list(header), rows=rows, form="a data frame", sample=cells[:SAMPLE_ROWS])
