"""Fit a model's parameters to an option chain."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

from vg_pinn.calibration import api, wording
from vg_pinn.calibration.cleaning import DEVIATIONS
from vg_pinn.calibration.many import EVERY_UNDERLYING
from vg_pinn.calibration.result import REPORT_FILE, Calibration, check_folder
from vg_pinn.calibration.stored import RESULT_FILE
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
        quotes = options.out / "quotes.csv"
        if quotes.exists() and options.chain.exists() and quotes.samefile(options.chain):
            raise InputError(f"{quotes} is the chain itself: choose another --out.")
    own = ("run", "json", "out", "overwrite", "explain", "dividends")
    keywords = {k: v for k, v in vars(options).items() if k not in own}
    keywords["cash_dividends"] = options.dividends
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


def _report(result: Calibration) -> Iterator[str]:
    fit = result.to_json()
    if len(result.ranking) > 1:
        yield format_table(wording.ranking(fit))
    yield wording.title(fit)
    yield from map(format_table, filter(None, (wording.parameters(fit), wording.expiries(fit))))
    lines = list(wording.quality(fit))
    if result.dropped:
        lines.append(f"Left out: {', '.join(f'{n:,} {why}' for why, n in result.dropped.items())}.")
    yield "\n".join(lines)
