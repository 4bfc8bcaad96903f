"""A few rows of text, for the screen and as CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from vg_pinn.support import files
from vg_pinn.tables.escaping import as_text


def format_table(rows: Sequence[Mapping[str, str]]) -> str:
    """Aligned, without the columns that are empty."""
    columns = [[name, *(row[name] for row in rows)] for name in rows[0]]
    columns = [column for column in columns if any(column[1:])]
    aligned = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(line).rstrip() for line in zip(*aligned, strict=True))


def write_csv(path: Path, rows: Sequence[Mapping[str, str]]) -> None:
    lines = [list(rows[0]), *([row[name] for name in rows[0]] for row in rows)]
    # With this line ending, csv would leave a lone carriage return unquoted.
    quoting: Any = (
        csv.QUOTE_ALL if any("\r" in "".join(line) for line in lines) else csv.QUOTE_MINIMAL
    )
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=quoting)
    writer.writerows([as_text(cell, ",") for cell in line] for line in lines)
    files.write_text(path, text.getvalue())
