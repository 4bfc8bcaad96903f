"""The public `calibrate`."""

import dataclasses
import datetime
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vg_pinn.calibration.cleaning import Selection
from vg_pinn.calibration.controls import (
    Controls,
    Earlier,
    check_names,
    own_bounds,
    read_anchor,
    read_bounds,
)
from vg_pinn.calibration.procedure import calibrate_chain
from vg_pinn.calibration.provenance import source_of
from vg_pinn.calibration.quote_pricer import QuotePricer
from vg_pinn.calibration.ranking import best_of
from vg_pinn.calibration.result import ONE_SET, PER_EXPIRY, TERM_STRUCTURE, Calibration
from vg_pinn.calibration.space import Bounds
from vg_pinn.calibration.stored import StoredCalibration
from vg_pinn.calibration.trading_days import Calendar
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN, exercise_code
from vg_pinn.errors import InputError, suggest
from vg_pinn.files import schedules
from vg_pinn.files.chains.chain import Chain, Facts
from vg_pinn.files.chains.layout import ROLES
from vg_pinn.files.chains.reading import read_chain
from vg_pinn.files.columns import Column
from vg_pinn.files.listings import EUROPEAN_INDICES
from vg_pinn.files.times import flag_moment, years_between
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.market.curves import Curve
from vg_pinn.market.dividends import dividend_schedule
from vg_pinn.market.market import RATES, Underlying
from vg_pinn.models import Process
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
    clock: str = "calendar",
    exchange: str | None = None,
    event: datetime.date | str | Sequence[datetime.date | str] | None = None,
    start_from: Calibration | str | os.PathLike[str] | None = None,
    anchor: float | None = None,
    fix: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    weights: str = "equal",
) -> Calibration:
    """Fits a model to an option chain: a file, a pandas or polars frame, or a dict of columns.

    Args:
        chain: The quotes, in any layout of docs/calibration.md.
        model: A shipped name, a run folder, a loaded `Pricer`, or "all" for the best of the shipped
            models that can price the chain.
        exercise: "european" or "american".
        per_expiry: Fit a parameter set to each expiry, on its own.
        term_structure: Fit parameters that are constant between expiries.
        clock, exchange: "trading" slows the model on that exchange's closed days.
        event: A date, or several, on which the spot jumps by a fitted size.
        start_from, anchor: An earlier fit, and the weight that holds the new one near it.
        fix, bounds: Values, and (low, high) pairs, by parameter.
        weights: "equal", "vega" or "spread".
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
    arguments = dict(locals())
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
    # A chain of maturities has a day only if something else is dated.
    if clock == "trading" or any(own is not None for own in (rates, cash_dividends, event)):
        quotes.quote_date = quotes.quote_date or facts.quote_date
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

    calendar = Calendar.read(clock, exchange, event, quotes.quote_date, reading.dates())
    if calendar and per_expiry:
        raise InputError("--per-expiry has no use for --clock or --event: use --term-structure.")
    if calendar.closed and exchange is None:
        quotes.notes.append(f"taking the holidays of {calendar.closed.exchange}: see --exchange.")

    names = promised_names() if model == "all" else [model]
    routers = [(name if isinstance(name, Pricer) else load(name))._router for name in names]
    limits, earlier = read_bounds(fix, bounds), _earlier(start_from, anchor, quotes)
    check_names(limits, [router.model for router in routers])
    if earlier and earlier.fit.model not in [router.model.name for router in routers]:
        own = earlier.fit.model
        raise InputError(f"--start-from is a fit of {own}: give --model {own}, or another fit.")
    models, failures = [], {}
    for router in routers:
        try:
            controls = _controls(router.model, limits, earlier, term_structure or bool(calendar))
            models.append(QuotePricer.of(router, exercise, method, asset, controls))
        except InputError as error:
            failures[router.model.name] = error
    if not models:
        raise next(iter(failures.values()))
    if max_days is None:
        longest = min(m.region.ranges["maturity"][1] for m in models)
        max_days = np.inf if all_quotes else DAYS_IN_YEAR * longest
    if min_days is None:
        min_days = 0 if all_quotes else _default_min_days(quotes)
    selection = Selection(min_days, max_days, moneyness, all_quotes, weights)
    bar = progress_bar("fitting" if len(models) > 1 else None, iterable=models, leave=False)
    results = []
    for each in bar:
        try:
            results.append(calibrate_chain(quotes, each, exercise, selection, shape, calendar))
        except InputError as error:
            failures[each.region.process.name] = error
    if not results:
        raise next(iter(failures.values()))
    best = best_of(results)
    best.notes.extend(f"not ranked: {name}: {error}" for name, error in failures.items())
    return dataclasses.replace(best, source=source_of(calibrate, arguments))


def _controls(model: Process, bounds: Bounds, earlier: Earlier | None, by_date: bool) -> Controls:
    if by_date and not model.has_exponent:
        raise InputError(
            f"--term-structure, --clock and --event need an `exponent`, which {model.name} lacks."
        )
    is_own = earlier and earlier.fit.model == model.name
    return Controls(own_bounds(bounds, model), earlier if is_own else None)


def _earlier(given: Any, anchor: float | None, chain: Chain) -> Earlier | None:
    weight = read_anchor(anchor, given is not None)
    if given is None:
        return None
    is_open = isinstance(given, Calibration)
    fit = StoredCalibration.of(given.to_json()) if is_open else StoredCalibration.read(Path(given))
    if chain.root and fit.underlying.name not in (None, chain.root):
        chain.notes.append(f"--start-from is a fit of {fit.underlying.name}, not of {chain.root}.")
    if fit.moment is None or chain.quote_date is None:
        return Earlier(fit, 0.0, weight)
    return Earlier(fit, float(years_between(fit.moment, chain.quote_date)), weight)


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
