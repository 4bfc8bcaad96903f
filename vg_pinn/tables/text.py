"""CSV and its kin, in whatever encoding, below whatever title."""

import codecs
import csv
import io
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, TypeVar

from vg_pinn.errors import InputError
from vg_pinn.support.decoding import unicode_encoding
from vg_pinn.tables.table import (
    MAX_COLUMNS,
    MAX_TITLE_LINES,
    HeaderScore,
    NoHeader,
    Row,
    Table,
    chunked,
)

MAX_LINE_CHARACTERS = 1_000_000
_BLOCK_CHARACTERS = 1 << 23
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}

Parsed = TypeVar("Parsed")


class _Lines:
    """A stream's lines, counted and of bounded length, with some put back in front of it."""

    def __init__(self, name: str, stream: IO[str]) -> None:
        self.name, self.stream, self.taken = name, stream, 0
        self.waiting = io.StringIO()

    def __iter__(self) -> Iterator[str]:
        return iter(self._next, "")

    def _next(self) -> str:
        limit = MAX_LINE_CHARACTERS + 1
        line = self.waiting.readline(limit) or self._read(self.stream.readline, limit)
        self.taken += bool(line)
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"{self.name}, line {self.taken}, is over {MAX_LINE_CHARACTERS:,} characters long: "
                "put each option on a line of its own."
            )
        return "" if line == "\x1a" else line

    def block(self) -> str:
        """Many whole lines, which are not counted."""
        text = self.waiting.read() + self._read(self.stream.read, _BLOCK_CHARACTERS)
        return text + self._read(self.stream.readline, MAX_LINE_CHARACTERS + 1)

    def put_back(self, text: str) -> None:
        self.waiting = io.StringIO(text + self.waiting.read(), newline="")

    def _read(self, method: Callable[[int], str], size: int) -> str:
        try:
            return method(size)
        except UnicodeError as error:
            encoding = getattr(self.stream, "encoding", "")
            raise InputError(
                f"{self.name} is not {encoding} text ({getattr(error, 'reason', error)}): "
                "give its --encoding, or save it as UTF-8."
            ) from None


@dataclass(kw_only=True)
class TextTable(Table):
    """In a `padded` one, spaces follow the delimiters."""

    lines: _Lines
    padded: bool

    def blocks(
        self, parse: Callable[[str, int], tuple[Parsed, int] | None]
    ) -> Iterator[Parsed | list[Row]]:
        """In the place of `chunks`. `parse` takes whole lines and the first one's number, and gives
        what it made of them and how many there were. What it declines is read row by row."""
        while text := self.lines.block():
            if parsed := parse(text, self.lines.taken + 1):
                self.lines.taken += parsed[1]
                yield parsed[0]
            else:
                self.lines.put_back(text)
                yield from chunked(self._rows_to(len(text)), len(self.header))

    def _rows_to(self, end: int) -> Iterator[Row]:
        """A quoted cell may run past the end."""
        while self.lines.waiting.tell() < end and (row := next(self.rows, None)):
            yield row


def text_table(
    name: str,
    file: IO[bytes],
    score: HeaderScore,
    encoding: str | None,
    progress: Callable[[], float],
) -> TextTable:
    notes = []
    encoding = encoding or unicode_encoding(file)
    if encoding is None:
        encoding = "cp1252"
        notes.append(
            f"{name} is not Unicode, so its text is read as Windows-1252. "
            "If names look wrong, give --encoding (such as cp1250)."
        )
    try:
        lines = _Lines(name, io.TextIOWrapper(file, codecs.lookup(encoding).name, newline=""))
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown: give one such as cp1250.") from None
    head = list(itertools.islice(lines, MAX_TITLE_LINES))
    head[:1] = [line.lstrip("\ufeff") for line in head[:1]]
    splits = {
        (index, delimiter): _split(line, delimiter)
        for index, line in enumerate(head)
        for delimiter in _DELIMITERS
        if delimiter in line or delimiter == ","
    }
    scores = {key: score(cells[: MAX_COLUMNS + 1]) for key, cells in splits.items()}
    if not any(scores.values()):
        raise NoHeader(name, splits.values())
    start, delimiter = max(scores, key=scores.__getitem__)
    padded = delimiter + " " in head[start]
    lines.put_back("".join(head[start:]))
    lines.taken = start
    rows = _rows(lines, delimiter, padded)
    return TextTable(
        header=next(rows)[1],
        rows=rows,
        form=f"text in {encoding}, separated by {_DELIMITERS[delimiter]}",
        fraction_read=progress,
        header_line=start + 1,
        delimiter=delimiter,
        encoding=encoding,
        typed=False,
        notes=notes,
        titles=[_split(line, delimiter) for line in head[:start]],
        lines=lines,
        padded=padded,
    )


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])[
            : 2 * MAX_COLUMNS
        ]
    except csv.Error:
        return []


def _rows(lines: _Lines, delimiter: str, padded: bool) -> Iterator[Row]:
    # Strict, or a stray quote would swallow the rows after it without a word.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=padded, strict=True)
    while True:
        line = lines.taken + 1
        try:
            cells = next(reader, None)
        except csv.Error as error:
            raise InputError(
                f"{lines.name}, line {line}: {error}. Check its quotation marks, and keep each "
                f"cell under {csv.field_size_limit():,} characters."
            ) from None
        if cells is None:
            return
        yield line, cells
