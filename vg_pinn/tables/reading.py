"""Opening a table. Its format comes from its content, not from its name."""

import contextlib
import gzip
import json
import os
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, cast

from vg_pinn.errors import InputError, suggest
from vg_pinn.tables import archives
from vg_pinn.tables.json_records import json_table, looks_like_json
from vg_pinn.tables.sheets import workbook_table
from vg_pinn.tables.table import (
    MAX_COLUMNS,
    HeaderScore,
    NoHeader,
    Reading,
    Table,
    frame_table,
    likely_tables,
    listed,
)
from vg_pinn.tables.text import text_table

STANDARD_INPUT = Path("-")
_ZIP, _GZIP, _PARQUET, _OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"PAR1", b"\xd0\xcf\x11\xe0"
# PDF, and the formats of bzip2, xz and Zstandard.
_OTHER = (b"%PDF", b"BZh9", b"\xfd7zX", b"\x28\xb5\x2f\xfd")
FORMATS = "CSV, TSV, JSON, xlsx or Parquet"


def is_path(source: object) -> bool:
    return isinstance(source, (str, os.PathLike))


def open_source(
    source: Any, score: HeaderScore, reading: Reading
) -> contextlib.AbstractContextManager[Table]:
    """A file or a frame."""
    if is_path(source):
        return open_table(Path(source), score, reading)
    return contextlib.nullcontext(frame_table(source))


@contextlib.contextmanager
def open_table(path: Path, score: HeaderScore, reading: Reading) -> Iterator[Table]:
    """`score` tells the header from the other rows, and the table from the other sheets."""
    name = "standard input" if path == STANDARD_INPUT else str(path)
    with contextlib.ExitStack() as stack:
        try:
            if path != STANDARD_INPUT and path.is_dir():
                table = _folder_table(path)
            else:
                table = _table(name, stack.enter_context(_on_disk(path)), score, reading, stack)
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
        raise InputError(f"{path} {problem}: give the path of a {FORMATS} file.")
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


def _folder_table(folder: Path) -> Table:
    from vg_pinn.tables.parquet import folder_parts, parquet_table

    if not folder_parts(folder):
        raise InputError(
            f"{folder} is not a regular file, nor a folder of Parquet files: give the path of a "
            f"{FORMATS} file."
        )
    return parquet_table(str(folder), folder)


def _table(
    name: str,
    path: Path,
    score: HeaderScore,
    reading: Reading,
    stack: contextlib.ExitStack,
    is_packed: bool = False,
) -> Table:
    """What it opens stays open until the `stack` closes."""
    file: IO[bytes] = stack.enter_context(path.open("rb"))
    content, magic, size = file, _start(file)[:4], path.stat().st_size
    if magic == _OLD_EXCEL:
        raise InputError(f"{name} is an old or encrypted Excel file: save it as xlsx or CSV.")
    if magic == _ZIP:
        if archives.is_workbook(archive := archives.open_archive(name, file)):
            return workbook_table(name, archive, score, reading.sheet)
        if is_packed:
            raise InputError(f"{name} is a zip inside a zip: unpack it.")
        return _packed_table(name, archive, score, reading, stack)
    if magic == _PARQUET:
        from vg_pinn.tables.parquet import parquet_table

        return parquet_table(name, path)
    if magic.startswith(_GZIP):
        if is_packed:
            raise InputError(f"{name} is a gzip file inside a zip: unpack it.")
        content = cast(IO[bytes], gzip.GzipFile(fileobj=file))
        if (magic := _start(content)[:4]).startswith((_ZIP, _GZIP, _PARQUET, _OLD_EXCEL)):
            raise InputError(f"{name} holds no text, and gzip is read for text alone: unpack it.")
    if magic in _OTHER:
        raise InputError(f"{name} is compressed or binary: save it as {FORMATS}, or with gzip.")
    if looks_like_json((start := _start(content)).decode(json.detect_encoding(start), "ignore")):
        return json_table(name, content, score, reading.sheet)
    return text_table(name, content, score, reading.encoding, lambda: file.tell() / size)


def _packed_table(
    name: str,
    archive: zipfile.ZipFile,
    score: HeaderScore,
    reading: Reading,
    stack: contextlib.ExitStack,
) -> Table:
    """The one file in the archive that is a table, or the one that `reading.sheet` names."""
    members = archives.candidates(name, archive)
    if reading.sheet in members:
        members, reading = {reading.sheet: members[reading.sheet]}, replace(reading, sheet=None)
    elif reading.sheet is not None and not any(k.lower().endswith(".xlsx") for k in members):
        raise InputError(f"{name} has no file {reading.sheet!r}: {suggest(reading.sheet, members)}")
    archives.check_sizes(name, list(members.values()))
    folder, tables = Path(stack.enter_context(tempfile.TemporaryDirectory())), {}
    failure = NoHeader(name)
    for place, (title, member) in enumerate(members.items()):
        archives.unpack(name, archive, member, path := folder / str(place))
        try:
            tables[title] = _table(f"{title[:100]} in {name}", path, score, reading, stack, True)
        except NoHeader as error:
            failure = error
    if not tables:
        raise failure
    if len(tables := likely_tables(tables, score)) > 1:
        raise InputError(f"{name} holds the tables {listed(list(tables))}: name one with --sheet.")
    title, table = tables.popitem()
    table.form += f", as {title!r} in a zip"
    return table


def _start(file: IO[bytes]) -> bytes:
    start = file.read(1024)
    file.seek(0)
    return start
