"""A book's value and exposures, and its profit and loss under shocks and scenarios."""

import argparse
import json
import warnings
from pathlib import Path

from vg_pinn.cli.book_options import (
    add_book_arguments,
    add_position_arguments,
    add_unless_parameter,
    check_output,
    make_job,
    note_bad_rows,
    settings_of,
)
from vg_pinn.cli.shell import FAILED, note, show
from vg_pinn.errors import InputError
from vg_pinn.support import files

_PICTURES, _PAGES = (".png", ".pdf", ".svg"), (".html", ".htm")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 if every row is in every figure, 1 if not, 2 on bad input."
    add, span = parser.add_argument, ("LOW", "HIGH", "COUNT")
    add("book", type=Path, metavar="BOOK", help="as for price, with a quantity column")
    add("--by", metavar="COLUMN", help="also sum for each value of this column")
    add("--spot-shocks", nargs=3, metavar=span, help="default: -20%% 20%% 21")
    add("--shock", default="days", metavar="NAME", help="days (the default), vol or a parameter")
    add("--shocks", nargs=3, metavar=span, help="default: 0 10 11; -5%% 5%% 11; -20%% 20%% 11")
    add_unless_parameter(parser, "no_grid", action="store_true", help="leave those shocks out")
    for name, help in (
        ("scenarios", "a row for each: returns by name, NAME vol, rate, days"),
        ("history", "daily closes, wide or long, to make scenarios of"),
        ("report", "write it all as one HTML page"),
    ):
        add_unless_parameter(parser, name, type=Path, metavar="FILE", help=help)
    add_unless_parameter(parser, "confidence", metavar="X", help="of the losses (default: 99%%)")
    add("--json", action="store_true", help="print the result as JSON")
    add("--heat-map", type=Path, metavar="FILE", help="draw the grid, as PNG, PDF or SVG")
    add_position_arguments(parser, add_book_arguments(parser))


def run(options: argparse.Namespace) -> int:
    from vg_pinn.files.books import book_files
    from vg_pinn.portfolio.reports import Questions, find_risk
    from vg_pinn.risk_analysis import wording

    if options.explain:
        job = make_job(options, greeks=True, position=True)
        show("\n".join(book_files.explain_book(options.book, job)))
        return 0
    picture, report = options.heat_map, options.own_report
    for name, path, suffixes in (("--heat-map", picture, _PICTURES), ("--report", report, _PAGES)):
        check_output(path, options)
        if path and path.suffix.lower() not in suffixes:
            raise InputError(f"{name} is {path}: end it in {', '.join(suffixes)}.")
    if picture and options.own_no_grid:
        raise InputError("--heat-map draws the grid: drop --no-grid.")
    asked = Questions(
        options.by,
        not options.own_no_grid,
        options.spot_shocks,
        options.shock,
        options.shocks,
        options.own_scenarios,
        options.own_history,
        options.own_confidence,
    )
    # The page and the JSON must hold the pricers' warnings too.
    with warnings.catch_warnings(record=True) as caught:
        risk = find_risk(options.book, settings_of(options), asked)
    risk.warned = list(dict.fromkeys([*risk.warned, *(str(each.message) for each in caught)]))
    for message in risk.notes():
        note(f"note: {message}")
    show(
        json.dumps(risk.to_json(), indent=2) if options.json else "\n\n".join(wording.screen(risk))
    )
    note_bad_rows(risk.bad_rows)
    for message in (*risk.warned, *risk.gaps()):
        note(f"warning: {message}")
    if picture or report:
        from vg_pinn.risk_analysis import page

        if picture:
            files.save_figure(page.heat_map(risk), picture)
        if report:
            report.parent.mkdir(parents=True, exist_ok=True)
            files.write_text(report, page.report_html(risk))
    return 0 if risk.is_whole else FAILED
