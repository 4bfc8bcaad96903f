"""The flags that `price` and `risk` share: a model, and all that a book may lack."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vg_pinn.calibration.stored import StoredCalibration
from vg_pinn.cli.shell import add_reading_arguments, add_schedule_arguments, note
from vg_pinn.contracts.kinds import FEATURES
from vg_pinn.errors import InputError
from vg_pinn.files.books.layout import DATES, EXTRAS, WORDS
from vg_pinn.models import known_models
from vg_pinn.options import input_names
from vg_pinn.pricing.request import METHODS, checked_rtol, checked_tolerance
from vg_pinn.pricing.router import Router
from vg_pinn.support.words import flag
from vg_pinn.tables.table import Reading

if TYPE_CHECKING:
    from vg_pinn.files.books.book import Job

_INPUT_HELP = {
    "spot": "price of the underlying; or of each, as in AAPL=230,MSFT=410",
    "forward": "price of a future, instead of spot and dividend",
    "strike": "strike",
    "maturity": "years to expiry",
    "expiry": "expiry date, instead of a maturity; it may have a time of day",
    "quote_date": "today's date, for an expiry date; it may have a time of day",
    "rate": "continuous interest rate, as 0.05 or 5%%",
    "dividend": "continuous dividend yield",
    "kind": "put (the default) or call",
    "exercise": "european (the default), american or bermudan",
    "exercise_dates": "a Bermudan's number of equally spaced dates",
    "payoff": "vanilla (the default), or for a digital, cash or asset",
    "barrier": "level of a barrier",
    "barrier_type": "down-out, down-in, up-out or up-in",
    "rebate": "paid at the hit by a knock-out, or at expiry by a knock-in",
    "monitoring": "a barrier's number of equally spaced dates; 0, the default, is continuous",
    "underlying": "whose dividends to take, from a file with several",
}


def _inputs() -> dict[str, str]:
    models: dict[str, list[str]] = {}
    for model in known_models().values():
        for name in model.parameters:
            models.setdefault(name, []).append(model.name)
    return _INPUT_HELP | {name: f"parameter of {', '.join(of)}" for name, of in models.items()}


def add_unless_parameter(parser: argparse.ArgumentParser, name: str, **settings: Any) -> None:
    """Adds a flag, whose value is `own_NAME`. A model's parameter of that name comes first."""
    if name in _inputs():
        parser.set_defaults(**{f"own_{name}": None})
    else:
        parser.add_argument(flag(name), dest=f"own_{name}", **settings)


def add_book_arguments(parser: argparse.ArgumentParser) -> Any:
    """Gives the group of the inputs."""
    add = parser.add_argument
    add("--model", metavar="NAME|DIR", help="a shipped model or a run (default: vg)")
    add("--params", type=Path, metavar="FILE", help="a result of calibrate, for what BOOK lacks")
    add("--method", choices=METHODS, default="auto", help="default: auto")
    add("--rtol", type=float, metavar="X", help="the most error allowed, over the time value")
    add_unless_parameter(
        parser, "tolerance", type=float, metavar="X", help="the most error allowed, over the strike"
    )
    inputs = parser.add_argument_group("inputs, for what the book lacks")
    for name, help in _inputs().items():
        inputs.add_argument(flag(name), metavar="DATE" if name in DATES else "X", help=help)
    add_schedule_arguments(inputs)
    add_reading_arguments(parser)
    return inputs


def make_job(options: argparse.Namespace, **outputs: bool) -> "Job":
    # These bring polars, which the other commands should not wait for.
    from vg_pinn.files import schedules
    from vg_pinn.files.books.book import Job

    fit = StoredCalibration.read(options.params) if options.params else None
    router = Router.open(options.model or (fit.model if fit else "vg"))
    process = router.model
    if fit and (fit.model, {*fit.parameters}) != (process.name, {*process.parameters}):
        raise InputError(
            f"{options.params} does not hold the parameters of {process.name}: "
            f"give the --model that it was fitted with, {fit.model}."
        )
    names = (*_inputs(), *EXTRAS)
    flags = {name: text for name in names if (text := getattr(options, name, None)) is not None}
    if foreign := [
        k for k in flags if k not in (*input_names(process), *WORDS, *DATES, *EXTRAS, *FEATURES)
    ]:
        raise InputError(f"{flag(foreign[0])} is not a parameter of {process.name}: remove it.")
    reading = Reading(options.decimal, options.date_order, options.encoding, options.sheet)
    dividends = None
    if options.dividends:
        if fit and not fit.underlying.cash_dividends and "dividend" not in flags:
            raise InputError(
                f"the yields in {options.params} already hold the dividends: calibrate with "
                "--dividends too, or give --dividend 0."
            )
        dividends = schedules.read_dividends(options.dividends, reading, options.project_dividends)
    elif options.project_dividends:
        raise InputError("--project-dividends needs a history: give --dividends FILE too.")
    rates = schedules.read_rates(options.rates, reading) if options.rates else None
    for message in (message for file in (dividends, rates) if file for message in file.notes):
        note(f"note: {message}")
    return Job(
        router,
        fit.model_from(process) if fit else process,
        flags,
        options.columns,
        reading,
        fit,
        options.expiry_time,
        options.method,
        checked_rtol(options.rtol, "--rtol"),
        checked_tolerance(options.own_tolerance, "--tolerance"),
        dividends=dividends,
        rates=rates,
        **outputs,
    )


def check_output(out: Path | None, options: argparse.Namespace) -> None:
    for source in filter(None, (options.book, options.dividends, options.rates, options.params)):
        if out and out.exists() and source.exists() and out.samefile(source):
            what = "the book itself" if source is options.book else "one of the inputs"
            raise InputError(f"{out} is {what}: choose another output file.")
