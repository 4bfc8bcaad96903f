"""The public `calibrate`."""

import dataclasses
import datetime
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vg_pinn.calibration.cleaning import Selection
from vg_pinn.calibration.procedure import calibrate_chain
from vg_pinn.calibration.quote_pricer import QuotePricer
from vg_pinn.calibration.result import ONE_SET, PER_EXPIRY, TERM_STRUCTURE, Calibration
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN, exercise_code
from vg_pinn.errors import InputError, suggest
from vg_pinn.files import schedules
from vg_pinn.files.chains.chain import Chain, Facts
from vg_pinn.files.chains.layout import ROLES
from vg_pinn.files.chains.reading import read_chain
from vg_pinn.files.columns import Column
from vg_pinn.files.listings import EUROPEAN_INDICES
from vg_pinn.files.times import flag_moment
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.market.curves import Curve
from vg_pinn.market.dividends import dividend_schedule
from vg_pinn.market.market import RATES, Underlying
from vg_pinn.models import LevyModel, Process
from vg_pinn.numerics.columns import Floats
from vg_pinn.pricing.pricer import Pricer, load
from vg_pinn.runs.folder import promised_names
from vg_pinn.support.progress import progress_bar
from vg_pinn.support.words import flag
from vg_pinn.tables.cells import cell_of
from vg_pinn.tables.numbers import NumberReader
from vg_pinn.tables.table import Reading

MIN_DAYS = 7
METHODS = ("auto", "reference")


def calibrate(
    chain: Any,
    model: str | os.PathLike[str] | Pricer = "vg",
    *,
    exercise: str | None = None,
    per_expiry: bool = False,
    spot: float | str | None = None,
    quote_date: datetime.date | str | None = None,
    expiry: datetime.date | str | None = None,
    rate: float | str | Curve | None = None,
    dividend: float | str | Curve | None = None,
    min_days: float | None = None,
    max_days: float | None = None,
    moneyness: tuple[float, float] | None = None,
    method: str = "auto",
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    underlying: str | None = None,
    expiry_time: str | None = None,
    cash_dividends: ArrayLike | str | os.PathLike[str] | None = None,
    rates: str | os.PathLike[str] | None = None,
    term_structure: bool = False,
    all_quotes: bool = False,
    project_dividends: bool = False,
) -> Calibration:
    """Fits a model to an option chain: a file, a pandas or polars frame, or a dict of columns.

    Args:
        chain: The quotes, in any layout of docs/calibration.md.
        model: A shipped name, a run folder, a loaded `Pricer`, or "all" for the best of the shipped
            models that can price the chain.
        exercise: "european" or "american".
        per_expiry: Fit a parameter set to each expiry, on its own.
        term_structure: Fit parameters that are constant between expiries.
        spot, quote_date, expiry, rate, dividend: Supply or override what the chain says.
        cash_dividends: (time, amount) pairs, or a file of dividends.
        project_dividends: Carry a history in that file forward.
        rates: A file of zero rates.
        min_days, max_days, moneyness, underlying, all_quotes: Which quotes to fit.
        method: "reference" fits without the network.
        decimal, date_order, encoding, sheet, columns, expiry_time: For what a file leaves
            ambiguous, as in docs/files.md.

    Bad input, and too few quotes, raise `ValueError`. Read the result's `notes` for what was
    assumed, and its `warnings`.

    >>> round(calibrate("examples/synthetic_chain.csv").params["sigma"], 2)
    0.18
    """
    if method not in METHODS:
        raise InputError(f"method={method!r} is unknown: {suggest(method, METHODS)}")
    if per_expiry and term_structure:
        raise InputError("--per-expiry and --term-structure are two kinds of fit: choose one.")
    shape = PER_EXPIRY if per_expiry else TERM_STRUCTURE if term_structure else ONE_SET
    reading = Reading(decimal, date_order, encoding, sheet)
    given: dict[str, Any] = {
        "spot": spot,
        "rate": rate,
        "dividend": dividend,
        "quote_date": quote_date,
        "expiry": expiry,
    }
    choices = {"columns": columns, "underlying": underlying, "expiry_time": expiry_time}
    choices["exercise"] = exercise
    curves = {name: given.pop(name) for name in RATES if isinstance(given[name], Curve)}
    facts = make_facts(dict.fromkeys(RATES) | given | choices, reading)
    quotes = read_chain(chain, facts, reading)
    quotes.quote_date = quotes.quote_date or (
        facts.quote_date if rates or cash_dividends is not None else None
    )
    if rates is not None:
        schedule = schedules.read_rates(Path(rates), reading)
        from_file = schedule.curves(_today(quotes))
        quotes.notes += schedule.notes
        if both := [k for k in from_file if k in curves or given[k] is not None]:
            raise InputError(f"both {flag(both[0])} and --rates give the {both[0]}: drop one.")
        curves |= from_file
    cash = _cash(cash_dividends, quotes, underlying, reading, project_dividends)
    name = quotes.root or (underlying and schedules.underlying_name(str(underlying)))
    asset = Underlying(name, cash_dividends=cash, **curves)
    exercise = _exercise(quotes, exercise)

    names = promised_names() if model == "all" else [model]
    routers = [(name if isinstance(name, Pricer) else load(name))._router for name in names]
    refusals = [_refusal(router.model, exercise, shape, asset) for router in routers]
    if all(refusals):
        raise InputError(refusals[0])
    routers = [router for router, refusal in zip(routers, refusals, strict=True) if not refusal]
    quotes.notes += [f"not ranked: {refusal}" for refusal in refusals if refusal]
    models = [QuotePricer.of(router, exercise, method, asset) for router in routers]
    if max_days is None:
        longest = min(m.region.ranges["maturity"][1] for m in models)
        max_days = np.inf if all_quotes else DAYS_IN_YEAR * longest
    if min_days is None:
        min_days = 0 if all_quotes else _default_min_days(quotes)
    selection = Selection(min_days, max_days, moneyness, all_quotes)
    bar = progress_bar("fitting" if len(models) > 1 else None, iterable=models, leave=False)
    results, failures = [], {}
    for each in bar:
        try:
            results.append(calibrate_chain(quotes, each, exercise, selection, shape))
        except InputError as error:
            failures[each.region.process.name] = error
    if not results:
        raise next(iter(failures.values()))
    results.sort(key=lambda result: result.iv_rmse)
    results[0].notes.extend(f"not ranked: {name}: {error}" for name, error in failures.items())
    ranked = ("model", "iv_rmse", "inside_spread", "quotes_used", "params", "warnings")
    ranking = [{name: getattr(result, name) for name in ranked} for result in results]
    return dataclasses.replace(results[0], ranking=ranking)


def _refusal(process: Process, exercise: str, shape: str, underlying: Underlying) -> str:
    """Why the model cannot be fitted so, if it cannot."""
    needs = {
        "American exercise": exercise == AMERICAN,
        "cash dividends": bool(underlying.cash_dividends),
    }
    wanted = [what for what, needed in needs.items() if needed]
    if shape == TERM_STRUCTURE and wanted:
        return f"--term-structure is not offered with {wanted[0]} yet: use --per-expiry."
    if shape == TERM_STRUCTURE and not (isinstance(process, LevyModel) and process.has_exponent):
        return f"--term-structure needs a Lévy model with an exponent, not {process.name}."
    return ""


def make_facts(given: Mapping[str, Any], reading: Reading) -> Facts:
    """From the arguments of `calibrate`, of which it takes those that it knows."""
    facts = {
        f.name: value for f in dataclasses.fields(Facts) if (value := given.get(f.name)) is not None
    }
    for name in facts.keys() & {"quote_date", "expiry"}:
        facts[name] = flag_moment(name, cell_of(facts[name]), reading.dates())
    for name in facts.keys() & {"spot", "rate", "dividend"}:
        try:
            facts[name] = Column(name, 0, name).number(
                ROLES[name], NumberReader(), cell_of(facts[name])
            )
        except InputError as error:
            raise InputError(f"{flag(name)}: {error}.") from None
    for name in facts.keys() & {"underlying", "expiry_time"}:
        facts[name] = str(facts[name])
    return Facts(**facts)


def _today(chain: Chain) -> Floats | None:
    return None if chain.quote_date is None else np.array(chain.quote_date)


def _cash(
    given: Any, chain: Chain, underlying: str | None, reading: Reading, project: bool
) -> tuple[tuple[float, float], ...]:
    if not isinstance(given, (str, os.PathLike)):
        if project:
            raise InputError("--project-dividends needs a history: give --dividends FILE too.")
        return dividend_schedule(given)
    schedule = schedules.read_dividends(Path(given), reading, project)
    name = underlying or chain.root
    chain.notes += schedule.notes
    if name and schedule.names and schedules.underlying_name(name) not in schedule.names:
        raise InputError(f"{given} has no dividends for {name}: add them, or drop --dividends.")
    dividends = schedule.dividends(_today(chain), name)
    if dividends and chain.spot:
        schedules.check_size(max(amount for _, amount in dividends), chain.spot)
    return dividends


def _default_min_days(chain: Chain) -> float:
    days = DAYS_IN_YEAR * chain.quotes["maturity"]
    if (days >= MIN_DAYS - 1e-6).any() or not (days > 0).any():
        return MIN_DAYS
    chain.notes.append(f"every option has under {MIN_DAYS} days to run: fitting them all the same.")
    return 0


def _exercise(chain: Chain, given: str | None) -> str:
    stated = set(chain.quotes["american"][np.isfinite(chain.quotes["american"])])
    if given is not None:
        stated = {exercise_code(given)}
    if chain.from_volatilities:
        if given is not None and stated == {1}:
            raise InputError(
                "the quotes are volatilities, which are net of early exercise: drop --exercise."
            )
        return EUROPEAN
    if len(stated) > 1:
        raise InputError("the chain mixes European and American options: split it in two.")
    if stated:
        return AMERICAN if stated.pop() else EUROPEAN
    if chain.root and not chain.all_european and chain.root not in EUROPEAN_INDICES:
        chain.notes.append(
            f"fitting {chain.root} as European: options on stocks and funds are American, "
            "and need --exercise american."
        )
    return EUROPEAN
