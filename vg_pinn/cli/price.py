"""Price a book of options, or one option given by flags."""

import argparse
from pathlib import Path

from vg_pinn.calibration.result import StoredCalibration
from vg_pinn.cli.shell import FAILED, add_reading_arguments, note
from vg_pinn.errors import InputError
from vg_pinn.market.book_layout import DATES, WORDS
from vg_pinn.models import known_models
from vg_pinn.pricing import rules
from vg_pinn.pricing.engine import METHODS, Engine, checked_rtol
from vg_pinn.support.words import flag
from vg_pinn.tables.table import Reading

_INPUT_HELP = {
    "spot": "price of the underlying",
    "strike": "strike",
    "maturity": "years to expiry",
    "expiry": "expiry date, instead of a maturity; it may have a time of day",
    "quote_date": "today's date, for an expiry date; it may have a time of day",
    "rate": "continuous interest rate, as 0.05 or 5%%",
    "dividend": "continuous dividend yield",
    "kind": "put (the default) or call",
    "exercise": "european (the default) or american",
}


def _inputs() -> dict[str, str]:
    models: dict[str, list[str]] = {}
    for model in known_models().values():
        for name in model.parameters:
            models.setdefault(name, []).append(model.name)
    return _INPUT_HELP | {name: f"parameter of {', '.join(of)}" for name, of in models.items()}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 if every row was priced, 1 if some were bad, 2 on bad input."
    add = parser.add_argument
    add("book", nargs="?", type=Path, metavar="BOOK", help="CSV, TSV, xlsx or Parquet; - is stdin")
    add("--model", metavar="NAME|DIR", help="a shipped model or a run (default: vg)")
    add("--params", type=Path, metavar="FILE", help="a result of calibrate, for what BOOK lacks")
    add("--greeks", action="store_true", help="add the Greeks")
    add("--error-bound", action="store_true", help="add a bound on each price's error")
    add("--method", choices=METHODS, default="auto", help="default: auto")
    add("--rtol", type=float, metavar="X", help="the most error allowed, over the time value")
    add("-o", "--out", type=Path, help="CSV, TSV, xlsx or Parquet; default: the screen")
    inputs = parser.add_argument_group("inputs, for what the book lacks")
    for name, help in _inputs().items():
        inputs.add_argument(flag(name), metavar="DATE" if name in DATES else "X", help=help)
    add_reading_arguments(parser)


def run(options: argparse.Namespace) -> int:
    # These bring polars, which the other commands should not wait for.
    from vg_pinn.market import book_files
    from vg_pinn.market.book import Job

    fit = StoredCalibration.read(options.params) if options.params else None
    engine = Engine.open(options.model or (fit.model if fit else "vg"))
    levy = engine.levy
    if fit and (fit.model, {*fit.curves}) != (levy.name, {"rate", "dividend", *levy.parameters}):
        raise InputError(
            f"{options.params} does not hold the parameters of {levy.name}: "
            f"give the --model that it was fitted with, {fit.model}."
        )
    flags = {name: text for name in _inputs() if (text := getattr(options, name)) is not None}
    if foreign := [
        name for name in flags if name not in (*rules.input_names(levy), *WORDS, *DATES)
    ]:
        raise InputError(f"{flag(foreign[0])} is not a parameter of {levy.name}: remove it.")
    job = Job(
        engine,
        flags,
        options.columns,
        Reading(options.decimal, options.date_order, options.encoding, options.sheet),
        fit,
        options.expiry_time,
        options.method,
        checked_rtol(options.rtol, "--rtol"),
        options.greeks,
        options.error_bound,
    )
    out = None if options.out == Path("-") else options.out
    if options.book is None:
        if options.explain or options.columns:
            raise InputError("--explain and --column are about a file: give a BOOK.")
        book_files.price_flags(job, out, note)
    elif options.explain:
        for line in book_files.explain_book(options.book, job):
            print(line)
    else:
        counts = book_files.price_book(options.book, job, out, note)
        bad = counts[""]
        note(
            f"Priced {counts.total() - bad:,} of {counts.total():,} rows: {counts['network']:,} by "
            f"the network, {counts['reference']:,} by the reference pricer."
            + (f" {bad:,} bad: see the error column." if bad else "")
        )
        return FAILED if bad else 0
    return 0
