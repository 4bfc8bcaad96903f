"""Writing tables in which a user's text stays text."""

import contextlib
import csv
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, TypeAlias

from vg_pinn.errors import InputError
from vg_pinn.support import files

MAX_XLSX_ROWS = 1_048_576

# Takes columns of text.
Writer: TypeAlias = Callable[[Sequence[Sequence[str]]], None]

# A spreadsheet runs a cell that starts so, unless it is only a number.
_FORMULA = r"(?:[\t\r]| *[=@]| *[+-](?![\d.,$€£ \xa0\u202f'-]*(?:[eE][+-]?\d+)? ?%? *(?:\0|\Z)))"
_IS_FORMULA, _HAS_FORMULA = re.compile(_FORMULA), re.compile(r"\0" + _FORMULA)
_NUMBER = re.compile(r"-?(?:0|[1-9]\d{0,14})(?:\.\d+)?(?:e[+-]?\d{1,2})?")


def as_text(column: Sequence[str]) -> Sequence[str]:
    """Puts an apostrophe before each cell that a spreadsheet would take for a formula."""
    if not _HAS_FORMULA.search("\0" + "\0".join(column)):
        return column
    return ["'" + cell if _IS_FORMULA.match(cell) else cell for cell in column]


def csv_writer(stream: IO[str], delimiter: str = ",") -> Writer:
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
    # With this line ending, csv would leave a lone carriage return unquoted.
    quoting = csv.writer(stream, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_ALL)

    def write(columns: Sequence[Sequence[str]]) -> None:
        has_return = any("\r" in "".join(column) for column in columns)
        (quoting if has_return else writer).writerows(zip(*map(as_text, columns), strict=True))

    return write


def is_xlsx(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".xlsx"


@contextlib.contextmanager
def open_writer(path: Path | None, delimiter: str, marked: bool) -> Iterator[Writer]:
    """To standard output, or atomically to `path`. `marked` adds the mark Excel needs for UTF-8."""
    if path is None:
        if reconfigure := getattr(sys.stdout, "reconfigure", None):
            reconfigure(encoding="utf-8")
        yield csv_writer(sys.stdout, delimiter)
        sys.stdout.flush()
        return
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        raise InputError(f"cannot write {path}: give a regular file in a folder that exists.")
    with files.atomic(path) as scratch:
        if is_xlsx(path):
            with _xlsx_writer(scratch) as write:
                yield write
        else:
            with scratch.open("w", encoding="utf-8-sig" if marked else "utf-8", newline="") as file:
                yield csv_writer(file, delimiter)


@contextlib.contextmanager
def _xlsx_writer(path: Path) -> Iterator[Writer]:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    workbook = openpyxl.Workbook(write_only=True)
    sheet, written = workbook.create_sheet("prices"), 0

    def cell(text: str) -> Any:
        if not text or _NUMBER.fullmatch(text):
            return float(text) if text else None
        typed = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", text))
        typed.data_type = "s"
        return typed

    def write(columns: Sequence[Sequence[str]]) -> None:
        nonlocal written
        written += len(columns[0])
        if written > MAX_XLSX_ROWS:
            raise InputError(f"an xlsx sheet holds {MAX_XLSX_ROWS:,} rows: write a CSV file.")
        for row in zip(*columns, strict=True):
            sheet.append(list(map(cell, row)))

    try:
        yield write
    except BaseException:
        sheet.close()
        raise
    workbook.save(path)
