"""The flags that `price`, `risk` and `pnl` share: a model, and all that a book may lack."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vg_pinn.cli.shell import add_reading_arguments, add_schedule_arguments, note
from vg_pinn.contracts.kinds import KEYWORDS
from vg_pinn.errors import InputError
from vg_pinn.files.books.layout import DATES, EXTRAS
from vg_pinn.models import known_models
from vg_pinn.pricing.request import METHODS
from vg_pinn.support.words import flag
from vg_pinn.tables.table import Reading

if TYPE_CHECKING:
    from vg_pinn.files.books.by_name import NamedJobs
    from vg_pinn.files.books.job import Job
    from vg_pinn.portfolio.jobs import Settings

_OF_THE_MARKET = ("spot", "forward", "quote_date", "rate", "dividend")
_FILES = ("book", "dividends", "rates", "params", "own_market", "own_scenarios", "own_history")
_SHOWN_ROWS = 20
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
    **{name: keyword.help for name, keyword in KEYWORDS.items()},
    "underlying": "of the rows that name none",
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


def add_book_arguments(parser: argparse.ArgumentParser, with_market: bool = True) -> Any:
    """Gives the group of the inputs. Without a market, those are the contracts' terms alone."""
    add = parser.add_argument
    add("--model", metavar="NAME|DIR", help="a shipped model or a run (default: vg)")
    if with_market:
        add("--params", type=Path, metavar="FITS", help="a fit, or a folder with one for each name")
        help = "by underlying: any of spot, dividend, rate, model and parameters"
        add_unless_parameter(parser, "market", type=Path, metavar="FILE", help=help)
        help = "hold each option at the volatility of its own price"
        add_unless_parameter(parser, "from_marks", action="store_true", help=help)
    add("--method", choices=METHODS, default="auto", help="default: auto")
    add("--rtol", type=float, metavar="X", help="the most error allowed, over the time value")
    add_unless_parameter(
        parser, "tolerance", type=float, metavar="X", help="the most error allowed, over the strike"
    )
    inputs = parser.add_argument_group("inputs, for what the book lacks")
    for name, help in _inputs().items():
        if with_market or (name in _INPUT_HELP and name not in _OF_THE_MARKET):
            inputs.add_argument(flag(name), metavar="DATE" if name in DATES else "X", help=help)
    if with_market:
        add_schedule_arguments(inputs)
    add_reading_arguments(parser)
    return inputs


def add_position_arguments(parser: argparse.ArgumentParser, inputs: Any) -> None:
    add = inputs.add_argument
    add("--quantity", metavar="X", help="contracts held; below 0 if sold")
    add("--multiplier", metavar="X", help="units of the underlying in a contract (default: 1)")
    help = "what each currency is worth, as in EUR=1.08,USD=1"
    add_unless_parameter(parser, "fx", metavar="RATES", help=help)


def settings_of(options: argparse.Namespace) -> "Settings":
    # This brings polars, which the other commands should not wait for.
    from vg_pinn.portfolio.jobs import Settings

    given = vars(options).get
    return Settings(
        {name: text for name in (*_inputs(), *EXTRAS) if (text := given(name)) is not None},
        options.model,
        given("params"),
        given("own_market"),
        bool(given("own_from_marks")),
        given("own_fx"),
        given("dividends"),
        bool(given("project_dividends")),
        given("rates"),
        options.columns,
        Reading(options.decimal, options.date_order, options.encoding, options.sheet),
        options.expiry_time,
        options.method,
        options.rtol,
        options.own_tolerance,
    )


def make_job(options: argparse.Namespace, **outputs: bool) -> "Job | NamedJobs":
    from vg_pinn.portfolio import jobs

    return jobs.make_job(settings_of(options), lambda message: note(f"note: {message}"), **outputs)


def note_bad_rows(rows: Sequence[Mapping[str, Any]]) -> None:
    for row in rows[:_SHOWN_ROWS]:
        note(f"line {row['line']}: {row['error']}")


def check_output(out: Path | None, options: argparse.Namespace) -> None:
    for source in filter(None, map(vars(options).get, _FILES)):
        if out and out.exists() and source.exists() and out.samefile(source):
            what = "the book itself" if source is options.book else "one of the inputs"
            raise InputError(f"{out} is {what}: choose another output file.")
