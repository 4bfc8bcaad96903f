"""CSV and its kin, in whatever encoding, below whatever title."""

import codecs
import contextlib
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
    SAMPLE_ROWS,
    HeaderScore,
    NoHeader,
    Row,
    Table,
    chunked,
)

MAX_LINE_CHARACTERS = 1_000_000
_BLOCK_CHARACTERS = 1 << 23
# A header's quoted cells may hold line breaks: so many lines of it are looked at.
_HEADER_LINES, _HEAD_CHARACTERS = 60, 1 << 21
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
    head = _head(lines)
    head[:1] = [line.lstrip("\ufeff") for line in head[:1]]
    splits = {
        (index, delimiter): _split(head[index : index + _HEADER_LINES], delimiter)
        for index, line in enumerate(head[:MAX_TITLE_LINES])
        for delimiter in _DELIMITERS
        if delimiter in line or delimiter == "," or line.count('"') % 2
    }
    scores = {key: score(cells[: MAX_COLUMNS + 1]) for key, cells in splits.items()}
    if not any(scores.values()):
        raise NoHeader(name, splits.values())
    start, delimiter = max(scores, key=scores.__getitem__)
    padded = delimiter + " " in head[start]
    lines.put_back("".join(head[start:]))
    lines.taken = start
    rows = _rows(lines, delimiter, padded)
    header = next(rows)[1]
    return TextTable(
        header=header,
        rows=rows,
        form=f"text in {encoding}, separated by {_DELIMITERS[delimiter]}",
        fraction_read=progress,
        header_line=start + 1,
        delimiter=delimiter,
        encoding=encoding,
        typed=False,
        notes=notes,
        titles=[_split([line], delimiter) for line in head[:start]],
        sample=[_split([line], delimiter) for line in head[lines.taken :]],
        lines=lines,
        padded=padded,
    )


def _head(lines: _Lines) -> list[str]:
    head, characters = [], 0
    for line in itertools.islice(lines, MAX_TITLE_LINES + SAMPLE_ROWS):
        head.append(line)
        if (characters := characters + len(line)) > _HEAD_CHARACTERS:
            break
    return head


def _split(lines: list[str], delimiter: str) -> list[str]:
    """The first row. If its quotes never close, as a title's may not, it is one line."""
    for text, strict in ((lines, True), (lines[:1], False)):
        with contextlib.suppress(csv.Error):
            reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=strict)
            return next(reader, [])[: 2 * MAX_COLUMNS]
    return []


def _too_wide(name: str, line: int) -> InputError:
    return InputError(f"{name}, line {line}, has over {MAX_COLUMNS:,} columns: remove some.")


def _rows(lines: _Lines, delimiter: str, padded: bool) -> Iterator[Row]:
    characters = 0

    def bounded() -> Iterator[str]:
        """Quoted line breaks let one row run over any number of lines."""
        nonlocal characters
        for text in lines:
            if (characters := characters + len(text)) > 2 * MAX_LINE_CHARACTERS:
                raise csv.Error("the row is too long")
            yield text

    # Strict, or a stray quote would swallow the rows after it without a word.
    reader = csv.reader(bounded(), delimiter=delimiter, skipinitialspace=padded, strict=True)
    while True:
        line, characters = lines.taken + 1, 0
        try:
            cells = next(reader, None)
        except csv.Error as error:
            raise InputError(
                f"{lines.name}, line {line}: {error}. Check its quotation marks, and keep each "
                f"cell under {csv.field_size_limit():,} characters."
            ) from None
        if cells is None:
            return
        if len(cells) > MAX_COLUMNS:
            raise _too_wide(lines.name, line)
        yield line, cells
