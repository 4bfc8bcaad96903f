"""Rows of text, for the screen and as CSV."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from vg_pinn.tables.writers import open_writer


def _columns(rows: Sequence[Mapping[str, str]]) -> list[list[str]]:
    return [[name, *(row[name] for row in rows)] for name in rows[0]]


def format_table(rows: Sequence[Mapping[str, str]]) -> str:
    """Aligned, without the columns that are empty."""
    columns = [column for column in _columns(rows) if any(column[1:])]
    aligned = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(line).rstrip() for line in zip(*aligned, strict=True))


def write_csv(path: Path, rows: Sequence[Mapping[str, str]]) -> None:
    with open_writer(path, ",", marked=False) as write:
        write(_columns(rows))
