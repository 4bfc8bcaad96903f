"""The folder that a calibration is saved in."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vg_pinn.calibration.stored import RESULT_FILE
from vg_pinn.errors import InputError
from vg_pinn.numerics.columns import FloatColumns
from vg_pinn.support import files
from vg_pinn.tables.tabulate import write_csv

QUOTES_FILE, _PLOT_FILE, REPORT_FILE = "quotes.csv", "smiles.png", "report.html"
_TEXTS = ("expiry", "kind")


def check_folder(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file: give a folder for --out.")
    for name in (RESULT_FILE, QUOTES_FILE, _PLOT_FILE, REPORT_FILE):
        if (folder / name).exists() and not overwrite:
            raise InputError(f"{folder / name} exists: add --overwrite, or choose another --out.")


def write_folder(
    folder: Path, content: Mapping[str, Any], quotes: FloatColumns, figure: Any, report: str
) -> None:
    rows = zip(*(map(_text, column.tolist()) for column in quotes.values()), strict=True)
    with files.together(folder):
        write_csv(folder / QUOTES_FILE, [dict(zip(quotes, row, strict=True)) for row in rows])
        files.save_figure(figure, folder / _PLOT_FILE)
        files.write_text(folder / REPORT_FILE, report)
        files.write_json(folder / RESULT_FILE, content)


def read_quotes(folder: Path, count: int) -> dict[str, Any]:
    """Empty unless the folder has that many, whole."""
    try:
        with (folder / QUOTES_FILE).open(encoding="utf-8-sig", newline="") as file:
            header, *rows = csv.reader(file)
        quotes = {
            name: np.array(cells if name in _TEXTS else [float(cell or "nan") for cell in cells])
            for name, cells in zip(header, zip(*rows, strict=True), strict=True)
        }
        return quotes | {"line": quotes["line"].astype(int)} if len(rows) == count else {}
    except (OSError, ValueError, KeyError, csv.Error):
        return {}


def _text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.10g}".replace("nan", "")
