"""Opening a table. Its format comes from its content, not from its name."""

import contextlib
import gzip
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from vg_pinn.errors import InputError
from vg_pinn.tables.table import MAX_COLUMNS, HeaderScore, Reading, Table
from vg_pinn.tables.text import text_table
from vg_pinn.tables.xlsx import workbook_table

STANDARD_INPUT = Path("-")
_ZIP, _GZIP, _PARQUET, _OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"PAR1", b"\xd0\xcf\x11\xe0"
# PDF, and the formats of bzip2, xz and Zstandard.
_OTHER = (b"%PDF", b"BZh9", b"\xfd7zX", b"\x28\xb5\x2f\xfd")
_FORMATS = "CSV, TSV, xlsx or Parquet"


@contextlib.contextmanager
def open_table(path: Path, score: HeaderScore, reading: Reading) -> Iterator[Table]:
    name = "standard input" if path == STANDARD_INPUT else str(path)
    with _on_disk(path) as stored, stored.open("rb") as file:
        try:
            table = _table(name, stored, file, score, reading)
            if len(table.header) > MAX_COLUMNS:
                raise InputError(f"{name} has over {MAX_COLUMNS:,} columns: remove some.")
            yield table
        except (gzip.BadGzipFile, zlib.error, EOFError) as error:
            raise InputError(f"{name} is a damaged gzip file ({error}): get it again.") from None


@contextlib.contextmanager
def _on_disk(path: Path) -> Iterator[Path]:
    """A stream is kept in a temporary file, since finding its encoding takes a pass of its own."""
    if path != STANDARD_INPUT and path.is_file():
        yield path
        return
    if path != STANDARD_INPUT and not path.is_fifo():
        problem = "is not a regular file" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}: give the path of a {_FORMATS} file.")
    if path == STANDARD_INPUT and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("- means standard input, but nothing is piped in: give a file's path.")
    with contextlib.ExitStack() as stack:
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "table"
        source = (
            sys.stdin.buffer if path == STANDARD_INPUT else stack.enter_context(path.open("rb"))
        )
        with copy.open("wb") as file:
            shutil.copyfileobj(source, file)
        yield copy


def _table(name: str, path: Path, file: IO[bytes], score: HeaderScore, reading: Reading) -> Table:
    content, magic, size = file, _magic(file), path.stat().st_size
    if magic == _OLD_EXCEL:
        raise InputError(f"{name} is an old or encrypted Excel file: save it as xlsx or CSV.")
    if magic == _ZIP:
        return workbook_table(name, file, score, reading.sheet)
    if magic == _PARQUET:
        from vg_pinn.tables.parquet import parquet_table

        return parquet_table(name, path)
    if magic.startswith(_GZIP):
        content = cast(IO[bytes], gzip.GzipFile(fileobj=file))
        if (magic := _magic(content)).startswith((_ZIP, _GZIP, _PARQUET, _OLD_EXCEL)):
            raise InputError(f"{name} holds no text, and gzip is read for text alone: unpack it.")
    if magic in _OTHER:
        raise InputError(f"{name} is compressed or binary: save it as {_FORMATS}, or with gzip.")
    return text_table(name, content, score, reading.encoding, lambda: file.tell() / size)


def _magic(file: IO[bytes]) -> bytes:
    magic = file.read(4)
    file.seek(0)
    return magic
