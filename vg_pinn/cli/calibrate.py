"""Fit a model's parameters to an option chain."""

import argparse
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from vg_pinn.calibration import api, wording
from vg_pinn.calibration.cleaning import DEVIATIONS, WEIGHTS
from vg_pinn.calibration.folder import QUOTES_FILE, REPORT_FILE, check_folder
from vg_pinn.calibration.many import EVERY_UNDERLYING
from vg_pinn.calibration.result import Calibration
from vg_pinn.calibration.stored import RESULT_FILE
from vg_pinn.calibration.trading_days import CLOCKS, NO_HOLIDAYS, USUAL_EXCHANGE
from vg_pinn.cli import calibrate_each
from vg_pinn.cli.shell import add_reading_arguments, add_schedule_arguments, note
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.errors import InputError
from vg_pinn.files.chains.reading import describe, read_chain
from vg_pinn.tables.table import Reading
from vg_pinn.tables.tabulate import format_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("chain", type=Path, metavar="CHAIN", help="CSV, JSON, xlsx or Parquet; - is stdin")
    add("--model", default="vg", metavar="NAME|DIR|all", help="default: vg; all ranks them")
    add("--exercise", choices=(EUROPEAN, AMERICAN), type=str.lower, help="default: european")
    add("--per-expiry", action="store_true", help="one parameter set for each expiry")
    add("--term-structure", action="store_true", help="parameters constant between expiries")
    add("--method", choices=api.METHODS, default="auto", help="reference fits without the network")
    add("--json", action="store_true", help="print the result as JSON")
    add("--out", type=Path, metavar="DIR", help="save the result, the quotes and a report")
    add("--overwrite", action="store_true", help="replace a result in DIR")
    add = parser.add_argument_group("time as markets count it").add_argument
    add("--clock", choices=CLOCKS, default=CLOCKS[0], help="trading slows on closed days")
    add(
        "--exchange",
        metavar="CODE",
        help=f"whose holidays: {USUAL_EXCHANGE} by default, or {NO_HOLIDAYS}",
    )
    add("--event", action="append", metavar="DATE", help="a jump of fitted size; may be repeated")
    add = parser.add_argument_group("controls").add_argument
    add("--start-from", type=Path, metavar="FIT", help="begin from an earlier fit")
    add("--anchor", metavar="WEIGHT", help="hold the fit near that one; try 0.1")
    add("--fix", action="append", metavar="NAME=VALUE", help="a parameter; may be repeated")
    add("--bounds", action="append", nargs=3, metavar=("NAME", "LOW", "HIGH"), help="likewise")
    add("--weights", choices=WEIGHTS, default=WEIGHTS[0], help="of the quotes; default: equal")
    facts = parser.add_argument_group("facts, to supply or override the file's")
    add = facts.add_argument
    add("--spot", metavar="X", help="price of the underlying")
    add("--quote-date", metavar="DATE", help="the day of the quotes; it may have a time")
    add("--expiry", metavar="DATE", help="of a chain with one; in one with several, it chooses")
    add("--rate", metavar="X", help="continuous interest rate, as 0.05 or 5%%")
    add("--dividend", metavar="X", help="continuous dividend yield")
    add_schedule_arguments(facts)
    add = parser.add_argument_group("which quotes to fit").add_argument
    add("--min-days", type=float, metavar="N", help=f"default: {api.MIN_DAYS}, if any run so long")
    add("--all-quotes", action="store_true", help="turn the quality filters off")
    add("--underlying", metavar="NAME", help="of several in the chain; all fits each into DIR/NAME")
    add("--max-days", type=float, metavar="N", help="default: the network's longest maturity")
    add(
        "--moneyness",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help=f"of strike / forward; default: within {DEVIATIONS} at-the-money deviations",
    )
    add_reading_arguments(parser)


def run(options: argparse.Namespace) -> int:
    if options.explain:
        reading = Reading(options.decimal, options.date_order, options.encoding, options.sheet)
        chain = read_chain(options.chain, api.make_facts(vars(options), reading), reading, print)
        print("\n".join(describe(chain)))
        return 0
    if options.out:
        check_folder(options.out, options.overwrite)
        quotes = options.out / QUOTES_FILE
        if quotes.exists() and options.chain.exists() and quotes.samefile(options.chain):
            raise InputError(f"{quotes} is the chain itself: choose another --out.")
    own = ("run", "json", "out", "overwrite", "explain", "dividends")
    keywords = {k: v for k, v in vars(options).items() if k not in own}
    keywords["cash_dividends"] = options.dividends
    keywords["fix"] = _by_name("--fix", [text.partition("=")[::2] for text in options.fix or ()])
    keywords["bounds"] = _by_name("--bounds", [(k, pair) for k, *pair in options.bounds or ()])
    if options.underlying == EVERY_UNDERLYING:
        return calibrate_each.run(options, keywords)
    result = api.calibrate(**keywords)
    for kind, messages in (("note", result.notes), ("warning", result.warnings)):
        for message in messages:
            note(f"{kind}: {message}")
    if options.out:
        result.save(options.out, options.overwrite)
    print(json.dumps(result.to_json(), indent=2) if options.json else "\n\n".join(_report(result)))
    if options.out:
        note(f"Saved, with {options.out / REPORT_FILE}.")
        note(f"Price with it: vg-pinn price --params {options.out / RESULT_FILE} ...")
    return 0


def _by_name(flag: str, pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    found = {}
    for name, value in pairs:
        if not value:
            raise InputError(f"{flag} {name}: give NAME=VALUE, as in --fix kappa=2.")
        if name.strip() in found:
            raise InputError(f"{flag} gives {name.strip()} twice: choose one.")
        found[name.strip()] = value
    return found


def _report(result: Calibration) -> Iterator[str]:
    fit = result.to_json()
    if len(result.ranking) > 1:
        yield format_table(wording.ranking(fit))
    yield wording.title(fit)
    yield from map(format_table, filter(None, (wording.parameters(fit), wording.expiries(fit))))
    lines = [*wording.calendar(fit), *wording.quality(fit)]
    if result.dropped:
        lines.append(f"Left out: {', '.join(f'{n:,} {why}' for why, n in result.dropped.items())}.")
    yield "\n".join(lines)
