"""Sum a book's value and Greeks, and its profit and loss over a grid of shocks."""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vg_pinn.cli.book_options import add_book_arguments, check_output, make_job
from vg_pinn.cli.shell import FAILED, note
from vg_pinn.errors import InputError, suggest
from vg_pinn.numerics.columns import Floats
from vg_pinn.risk_analysis.scenarios import DAYS, Grid
from vg_pinn.support import files
from vg_pinn.tables.numbers import NumberReader

_SHARES, _DAYS = ("-20%", "20%", "11"), ("0", "10", "11")
_MOST_SHOCKS, _SHOWN_LINES = 201, 20
_PICTURES = (".png", ".pdf", ".svg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 if every row was priced, 1 if some were not, 2 on bad input."
    add, span = parser.add_argument, ("LOW", "HIGH", "COUNT")
    add("book", type=Path, metavar="BOOK", help="as for price, with a quantity column")
    add("--by", metavar="COLUMN", help="also sum for each value of this column")
    add(
        "--spot-shocks",
        nargs=3,
        metavar=span,
        default=("-20%", "20%", "21"),
        help="default: -20%% 20%% 21",
    )
    add("--shock", default=DAYS, metavar="NAME", help="a parameter, or days passed (the default)")
    add("--shocks", nargs=3, metavar=span, help="default: 0 10 11 days, or -20%% 20%% 11")
    add("--json", action="store_true", help="print the result as JSON")
    add("--heat-map", type=Path, metavar="FILE", help="draw the grid, as PNG, PDF or SVG")
    add = add_book_arguments(parser).add_argument
    add("--quantity", metavar="X", help="contracts held; below 0 if sold")
    add("--multiplier", metavar="X", help="units of the underlying in a contract (default: 1)")


def _shocks(name: str, texts: Sequence[str], are_days: bool = False) -> Floats:
    try:
        low, high, count = map(NumberReader().read, texts)
    except InputError as error:
        raise InputError(f"{name}: {error}.") from None
    said = f"{name} is {' '.join(texts)}"
    if count % 1 or not 1 <= count <= _MOST_SHOCKS or low > high or (low == high) != (count == 1):
        raise InputError(f"{said}: give the lowest, the highest, and a count up to {_MOST_SHOCKS}.")
    if are_days and (low < 0 or "%" in "".join(texts)):
        raise InputError(f"{said}: give days, 0 or more, or name a parameter with --shock.")
    if not are_days and (
        low < -1 or (low == -1 and "spot" in name) or (high >= 1 and "%" not in texts[1])
    ):
        raise InputError(f"{said}: give changes above -100%, with their sign, such as -20% 20% 21.")
    return np.linspace(low, high, int(count)).round(12) + 0.0


def run(options: argparse.Namespace) -> int:
    from vg_pinn.files.books import book_files
    from vg_pinn.files.books.book import Book
    from vg_pinn.risk_analysis.report import Risk

    job, in_days = make_job(options, greeks=True, position=True), options.shock == DAYS
    if options.explain:
        print("\n".join(book_files.explain_book(options.book, job)))
        return 0
    if options.shock not in (known := (DAYS, *job.model.parameters)):
        raise InputError(f"--shock is {options.shock!r}: {suggest(options.shock, known)}")
    shocks = _shocks("--shocks", options.shocks or (_DAYS if in_days else _SHARES), in_days)
    grid = Grid(_shocks("--spot-shocks", options.spot_shocks), options.shock, shocks)
    check_output(options.heat_map, options)
    if options.heat_map and options.heat_map.suffix.lower() not in _PICTURES:
        raise InputError(f"--heat-map is {options.heat_map}: end it in {', '.join(_PICTURES)}.")
    with book_files.opened(options.book, job) as table:
        book = Book(table, job)
        risk = Risk.of(book, grid, options.by)
    assumed = ["there is no multiplier: taking 1."] * (not book.layout.has("multiplier"))
    for message in (*table.notes, *book.layout.notes, *book.later_notes, *assumed):
        note(f"note: {message}")
    text = json.dumps(risk.to_json(), indent=2) if options.json else "\n\n".join(risk.tables())
    # The screen may lack a group's letters.
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    if options.heat_map:
        files.save_figure(risk.heat_map(), options.heat_map)
    for row in risk.bad_rows[:_SHOWN_LINES]:
        note(f"line {row['line']}: {row['error']}")
    if risk.bad_rows:
        note(f"warning: {len(risk.bad_rows):,} bad rows are in no total. --json lists them all.")
    if lines := risk.unpriced_lines:
        note(
            f"warning: some cells have no total, as {len(lines):,} positions cannot be priced in "
            f"them: lines {', '.join(map(str, lines[:_SHOWN_LINES]))}. Narrow the shocks."
        )
    return FAILED if risk.bad_rows or lines else 0
