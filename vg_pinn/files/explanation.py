"""Lines for `--explain`, which says how a file was read."""

from collections.abc import Iterable, Iterator, Sequence

from vg_pinn.files.columns import Column
from vg_pinn.tables.cells import shown
from vg_pinn.tables.dates import EXCEL_1904_EPOCH, DateReader
from vg_pinn.tables.numbers import NumberReader
from vg_pinn.tables.table import Table, listed


def of_table(table: Table) -> Iterator[str]:
    yield f"Format: {table.form}"
    yield f"Header: line {table.header_line}, with {listed(table.header)}"


def of_columns(
    header: Sequence[str], columns: Iterable[Column], heading: str = "Columns"
) -> Iterator[str]:
    yield f"{heading}:"
    for column in sorted(columns, key=lambda column: column.place):
        yield f"  {column.place + 1:3}  {shown(header[column.place]):32} {column}"


def of_readers(numbers: NumberReader, dates: DateReader) -> Iterator[str]:
    yield f"Decimal mark: {' and '.join(map(repr, sorted(numbers.marks))) or 'none seen'}"
    if dates.orders:
        yield f"Date order: {' and '.join(sorted(dates.orders))}"
    if dates.epoch == EXCEL_1904_EPOCH:
        yield "Day numbers count from 1904."
