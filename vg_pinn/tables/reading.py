"""Streaming the rows of a CSV, TSV or xlsx file, below whatever title it has."""

import codecs
import contextlib
import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, TypeAlias

from vg_pinn.errors import InputError, suggest
from vg_pinn.support.decoding import unicode_encoding

MAX_LINE_CHARACTERS = 1_000_000
MAX_COLUMNS = 1_000
MAX_TITLE_LINES = 100
MAX_XLSX_BYTES = 1_000_000_000
MAX_XLSX_TEXT_BYTES = 100_000_000
_CHUNK_ROWS, _CHUNK_CELLS, _CHUNK_CHARACTERS = 32_768, 1_000_000, 16_000_000

Row: TypeAlias = tuple[int, list[str]]
# How many of a row's cells are column names that the caller knows.
HeaderScore: TypeAlias = Callable[[Sequence[str]], int]


@dataclass
class Table:
    """`rows` yields each line number and its cells. `titles` are the rows above the header."""

    header: list[str]
    rows: Iterator[Row]
    fraction_read: Callable[[], float]
    delimiter: str = ","
    encoding: str = "utf-8"
    is_xlsx: bool = False
    notes: list[str] = field(default_factory=list)
    titles: list[list[str]] = field(default_factory=list)

    def chunks(self) -> Iterator[list[Row]]:
        """The rows that are not blank, in pieces of bounded size."""
        chunk: list[Row] = []
        cells = characters = 0
        for row in self.rows:
            text = "".join(row[1])
            if not text or text.isspace():
                continue
            chunk.append(row)
            cells += max(len(row[1]), len(self.header))
            characters += len(text)
            if len(chunk) >= _CHUNK_ROWS or cells > _CHUNK_CELLS or characters > _CHUNK_CHARACTERS:
                yield chunk
                chunk, cells, characters = [], 0, 0
        if chunk:
            yield chunk


@contextlib.contextmanager
def open_table(
    path: Path, score: HeaderScore, encoding: str | None = None, sheet: str | None = None
) -> Iterator[Table]:
    """The format comes from the content, not from the file's name."""
    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}: give the path of a CSV, TSV or xlsx file.")
    with path.open("rb") as file:
        magic = file.read(4)
        file.seek(0)
        if magic == b"\xd0\xcf\x11\xe0":
            raise InputError(f"{path} is an old or encrypted Excel file: save it as xlsx or CSV.")
        if magic.startswith((b"\x1f\x8b", b"PAR1", b"%PDF")):
            raise InputError(f"{path} is compressed or binary: save it as CSV, TSV or xlsx.")
        if magic == b"PK\x03\x04":
            table = _workbook_table(path, file, score, sheet)
        else:
            table = _text_table(path, file, score, encoding)
        if len(table.header) > MAX_COLUMNS:
            raise InputError(f"{path} has over {MAX_COLUMNS:,} columns: remove some.")
        yield table


def _no_header(path: Path) -> InputError:
    return InputError(
        f"{path} has no header in its first {MAX_TITLE_LINES} lines: add a row that names the "
        "columns, separated by commas, semicolons or tabs: strike and maturity for a book, or "
        "strike, bid and ask for a chain."
    )


def _text_table(path: Path, file: IO[bytes], score: HeaderScore, encoding: str | None) -> Table:
    notes = []
    encoding = encoding or unicode_encoding(path)
    if encoding is None:
        encoding = "cp1252"
        notes.append(
            f"{path} is not Unicode, so its text is read as Windows-1252. "
            "If names look wrong, give --encoding (such as cp1250)."
        )
    try:
        text = io.TextIOWrapper(file, codecs.lookup(encoding).name, newline="")
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown: give one such as cp1250.") from None
    lines = _bounded_lines(path, text)
    head = list(itertools.islice(lines, MAX_TITLE_LINES))
    candidates = [
        (score(_split(line, delimiter)), -index, delimiter)
        for index, line in enumerate(head)
        for delimiter in ",;\t|"
    ]
    best, negated_index, delimiter = max(candidates, key=lambda c: c[:2], default=(0, 0, ","))
    if not best:
        raise _no_header(path)
    start = -negated_index
    padded = delimiter + " " in head[start]
    rows = _csv_rows(path, itertools.chain(head[start:], lines), start, delimiter, padded)
    size = path.stat().st_size
    header = next(rows)[1]
    # Holding `text` here keeps it from closing the file when it is collected.
    table = Table(header, rows, lambda: text.buffer.tell() / size, delimiter, encoding, notes=notes)
    table.titles = [_split(line, delimiter) for line in head[:start]]
    return table


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _bounded_lines(path: Path, text: IO[str]) -> Iterator[str]:
    try:
        for number in itertools.count(1):
            line = text.readline(MAX_LINE_CHARACTERS + 1)
            if len(line) > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{path}, line {number}, is over {MAX_LINE_CHARACTERS:,} characters long: "
                    "put each option on a line of its own."
                )
            if not line or line == "\x1a":
                return
            yield line if number > 1 else line.lstrip("\ufeff")
    except UnicodeError as error:
        encoding = getattr(text, "encoding", "")
        raise InputError(
            f"{path} is not {encoding} text ({getattr(error, 'reason', error)}): "
            "give its --encoding, or save it as UTF-8."
        ) from None


def _csv_rows(
    path: Path, lines: Iterable[str], skipped: int, delimiter: str, padded: bool
) -> Iterator[Row]:
    # Strict, or a stray quote would swallow the rows after it without a word.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=padded, strict=True)
    line = skipped + 1
    try:
        for cells in reader:
            yield line, cells
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: {error}. Check its quotation marks, and keep each cell under "
            f"{csv.field_size_limit():,} characters."
        ) from None


@contextlib.contextmanager
def _reading_workbook(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets zip, XML and lookup errors through as they are.
        raise InputError(f"{path} is not a readable xlsx file ({error}): save it again.") from None


def _workbook_table(path: Path, file: IO[bytes], score: HeaderScore, sheet: str | None) -> Table:
    import openpyxl

    with _reading_workbook(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _check_unpacked_size(path, file)
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
    sheets = {worksheet.title: worksheet for worksheet in workbook.worksheets}
    if sheet is not None and sheet not in sheets:
        raise InputError(f"{path} has no sheet {sheet!r}: {suggest(sheet, sheets)}")
    found = {}
    for name in sheets if sheet is None else [sheet]:
        table = _sheet_table(path, sheets[name], score)
        if table:
            found[name] = table
    if not found:
        raise _no_header(path)
    # A sheet of notes may mention one column name; it is no rival to a table.
    tables = {name: table for name, table in found.items() if score(table.header) > 1} or found
    if len(tables) > 1:
        raise InputError(f"{path} has options on sheets {', '.join(tables)}: give --sheet.")
    return tables.popitem()[1]


def _check_unpacked_size(path: Path, file: IO[bytes]) -> None:
    with zipfile.ZipFile(file) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    # Sheets are streamed; shared text, styles and the rest are held in memory.
    held = sum(
        size for name, size in sizes.items() if not re.match(r"xl/(worksheets|media)/", name)
    )
    if sum(sizes.values()) > MAX_XLSX_BYTES or held > MAX_XLSX_TEXT_BYTES:
        raise InputError(f"{path} is too large once unpacked: save it as CSV, which has no limit.")


def _sheet_table(path: Path, worksheet: Any, score: HeaderScore) -> Table | None:
    # The stated size may be wrong, and openpyxl would silently stop at it.
    stated_rows, line = worksheet.max_row or 1, 0
    worksheet.reset_dimensions()

    def read_rows() -> Iterator[Row]:
        nonlocal line
        with _reading_workbook(path):
            for line, values in enumerate(worksheet.iter_rows(values_only=True), 1):
                yield line, list(map(_cell_text, values))

    rows = read_rows()
    head = list(itertools.islice(rows, MAX_TITLE_LINES))
    scores = [score(cells) for _, cells in head]
    if not any(scores):
        return None
    start = scores.index(max(scores))
    body = itertools.chain(head[start + 1 :], rows)
    table = Table(head[start][1], body, lambda: min(1.0, line / stated_rows), is_xlsx=True)
    table.titles = [cells for _, cells in head[:start]]
    return table


def frame_table(frame: Any) -> Table:
    """From a pandas DataFrame, or a mapping of columns. Its rows count from line 2."""
    try:
        header, columns = zip(
            *((str(name), list(column)) for name, column in frame.items()), strict=True
        )
        cells = [list(map(_cell_text, row)) for row in zip(*columns, strict=True)]
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"the chain is a {type(frame).__name__}: give a file's path, a DataFrame, or a "
            "mapping of equally long columns."
        ) from None
    return Table(list(header), enumerate(cells, 2), lambda: 1.0)


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else str(value)
