"""Split the change in a book's value between two days' fits into its causes."""

import argparse
import json
from pathlib import Path

from vg_pinn.cli.book_options import (
    add_book_arguments,
    add_position_arguments,
    note_bad_rows,
    settings_of,
)
from vg_pinn.cli.shell import FAILED, note, show
from vg_pinn.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 if every row was priced, 1 if some were not, 2 on bad input."
    add = parser.add_argument
    add("book", type=Path, metavar="BOOK", help="as for risk: the positions of the first day")
    for name, dest, day in (("--from", "start", "first"), ("--to", "end", "second")):
        help = f"the {day} day's fit, or its folder of fits"
        add(name, dest=f"own_{dest}", type=Path, required=True, metavar="FITS", help=help)
    add("--json", action="store_true", help="print the result as JSON")
    add_position_arguments(parser, add_book_arguments(parser, with_market=False))


def run(options: argparse.Namespace) -> int:
    from vg_pinn.portfolio.reports import find_profit

    if options.explain:
        raise InputError("to see how the book is read, run vg-pinn risk --params FITS --explain.")
    settings = settings_of(options)
    found, notes = find_profit(options.book, settings, options.own_start, options.own_end)
    for message in notes:
        note(f"note: {message}")
    show(json.dumps(found.to_json(), indent=2) if options.json else found.screen())
    note_bad_rows(found.bad_rows)
    if found.bad_rows:
        note(f"warning: {len(found.bad_rows):,} bad rows are in no total. --json lists them all.")
    return FAILED if found.bad_rows else 0
