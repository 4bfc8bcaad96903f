"""Writing a table a piece at a time, as CSV, TSV, xlsx or Parquet. A user's text stays text."""

import contextlib
import decimal
import errno
import gzip
import io
import os
import re
import sys
import tempfile
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from vg_pinn.errors import InputError
from vg_pinn.numerics.columns import Floats
from vg_pinn.support import files
from vg_pinn.tables.cells import cell_of
from vg_pinn.tables.escaping import as_text, suspects
from vg_pinn.tables.xlsx import MAX_ROWS

# Takes columns, and the places of those among them whose text is known to be plain numbers.
Writer: TypeAlias = Callable[[Sequence[pl.Series], Collection[int]], None]

MAX_XLSX_CHARACTERS = 32_767
# Text that loses nothing as a number: no leading zero, and no more digits than float64 keeps.
_NUMBER = r"-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?(?:e[+-]?[0-9]{1,2})?"
_DIGITS = 12


@dataclass(frozen=True)
class Dialect:
    """`marked` adds the mark that Excel needs to take a file for UTF-8."""

    delimiter: str = ","
    decimal_comma: bool = False
    marked: bool = False


def rounded(values: Floats) -> pl.Series:
    """To twelve digits, and empty for NaN."""
    with np.errstate(all="ignore"):
        powers = _DIGITS - 1 - np.floor(np.log10(np.abs(values)))
        # Dividing by an exact power of ten gives the float with those very digits.
        scale = np.take(10.0 ** np.arange(23), np.nan_to_num(powers).clip(0, 22).astype(np.intp))
        exact = (powers >= 0) & (powers <= 22)
        return pl.Series(
            np.where(exact, np.rint(values * scale) / scale, values) + 0.0, nan_to_null=True
        )


@contextlib.contextmanager
def open_writer(path: Path | None, header: Sequence[str], dialect: Dialect) -> Iterator[Writer]:
    """To standard output, or atomically to `path`, in the format that its suffix names."""
    if path is None:
        yield _text_writer(_to_screen, header, dialect)
        return
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        raise InputError(f"cannot write {path}: give a regular file in a folder that exists.")
    suffix = path.suffix.lower()
    with files.atomic(path) as scratch, contextlib.ExitStack() as stack:
        if suffix == ".xlsx":
            yield stack.enter_context(_xlsx_writer(scratch, header))
        elif suffix in (".parquet", ".pq"):
            yield stack.enter_context(_parquet_writer(scratch, header))
        else:
            file: Any = stack.enter_context(scratch.open("wb"))
            if suffix == ".gz":
                file = stack.enter_context(gzip.GzipFile(path.stem, "wb", 1, file))
            file.write("\ufeff".encode() if dialect.marked else b"")
            yield _text_writer(file.write, header, dialect)


def _to_screen(content: Any) -> None:
    sys.stdout.flush()
    if stream := getattr(sys.stdout, "buffer", None):
        stream.write(content)
        stream.flush()
    else:
        sys.stdout.write(bytes(content).decode())


def _plainly_typed(column: pl.Series) -> pl.Series:
    """As numbers, or as text."""
    if column.dtype.is_numeric() or column.dtype == pl.String:
        return column
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration):
        return pl.Series(list(map(cell_of, column.to_list())), dtype=pl.String)
    return column.cast(pl.String)


def _text_writer(emit: Callable[[Any], object], header: Sequence[str], dialect: Dialect) -> Writer:
    pattern = suspects(dialect.delimiter)

    def safe(column: pl.Series) -> pl.Series:
        if column.dtype != pl.String:
            return column
        if (doubtful := column.filter(column.str.contains(pattern)).unique()).len():
            escaped = [as_text(cell, dialect.delimiter) for cell in doubtful]
            column = column.replace(doubtful, escaped)
        # polars would quote an empty cell, to tell it from a missing one.
        return column.set(column == "", None) if (column == "").any() else column

    def write(columns: Sequence[pl.Series], numeric: Collection[int]) -> None:
        cells = {
            str(i): c if i in numeric else safe(_plainly_typed(c)) for i, c in enumerate(columns)
        }
        content = io.BytesIO()
        pl.DataFrame(cells).write_csv(
            content,
            include_header=False,
            separator=dialect.delimiter,
            decimal_comma=dialect.decimal_comma,
        )
        emit(content.getbuffer())

    write([pl.Series([title]) for title in header], ())
    return write


@contextlib.contextmanager
def _parquet_writer(path: Path, header: Sequence[str]) -> Iterator[Writer]:
    """Columns of text that the pricer read, and found to be numbers throughout, become numbers."""
    names: list[str] = []
    for place, title in enumerate(header, 1):
        names.append(title if title and title not in names else f"{title}_{place}")
    numbers, parts = set(range(len(names))), list[Path]()
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:

        def write(columns: Sequence[pl.Series], numeric: Collection[int]) -> None:
            numbers.intersection_update(i for i in numeric if columns[i].dtype == pl.String)
            parts.append(Path(folder) / f"{len(parts)}.parquet")
            frame = pl.DataFrame({str(i): column for i, column in enumerate(columns)})
            with _as_os_error():
                frame.write_parquet(parts[-1], compression="lz4")

        yield write
        whole = pl.scan_parquet(parts, glob=False, hive_partitioning=False)
        typed = (
            pl.col(str(i)).str.replace(",", ".", literal=True).cast(pl.Float64) for i in numbers
        )
        whole = whole.with_columns(typed).rename({str(i): name for i, name in enumerate(names)})
        with _as_os_error():
            whole.sink_parquet(path)


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    """polars has errors of its own for a full disk."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        code = re.search(r"os error (\d+)", str(error))
        if code:
            raise OSError(int(code[1]), os.strerror(int(code[1]))) from None
        raise OSError(errno.EIO, str(error).strip().partition("\n")[0][:100]) from None


def _keeps_its_digits(number: str) -> bool:
    """A spreadsheet keeps 15 digits, and a longer whole number is an id that needs them all."""
    return not re.fullmatch(r"-?[0-9]{16,}", number)


@contextlib.contextmanager
def _xlsx_writer(path: Path, header: Sequence[str]) -> Iterator[Writer]:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    workbook = openpyxl.Workbook(write_only=True)
    sheet, written, is_number = workbook.create_sheet("prices"), 0, re.compile(_NUMBER).fullmatch

    def cell(value: Any) -> Any:
        if isinstance(value, (int, decimal.Decimal)) and not _keeps_its_digits(str(value)):
            value = str(value)
        if not isinstance(value, str):
            return value
        if len(value.encode("utf-16-le")) > 2 * MAX_XLSX_CHARACTERS:
            raise InputError(
                f"row {written} has a cell of {len(value):,} characters, and an xlsx cell holds "
                f"{MAX_XLSX_CHARACTERS:,}: write CSV or Parquet."
            )
        if not value or (is_number(value) and _keeps_its_digits(value)):
            return float(value) if value else None
        typed = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        typed.data_type = "s"
        return typed

    def write(columns: Sequence[pl.Series], numeric: Collection[int]) -> None:
        nonlocal written
        if written + len(columns[0]) > MAX_ROWS:
            raise InputError(f"an xlsx sheet holds {MAX_ROWS:,} rows: write CSV or Parquet.")
        for row in zip(*(_plainly_typed(column).to_list() for column in columns), strict=True):
            written += 1
            sheet.append(list(map(cell, row)))

    try:
        write([pl.Series([title]) for title in header], ())
        yield write
        sheet.close()
    except BaseException:
        # Its streams would otherwise be closed, and fail noisily, when they are collected.
        for stream in (sheet._rows, sheet._writer):
            with contextlib.suppress(Exception):
                stream.close()
        raise
    # An archive that fails on a full disk would fail again, noisily, when it is collected.
    workbook.save(content := io.BytesIO())
    path.write_bytes(content.getbuffer())
