"""From a chain that has been read to one model's calibration."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from vg_pinn.calibration import carry, cleaning, forwards
from vg_pinn.calibration.fitting import Optimum, confirmed_prices, fit, parameters_by_quote
from vg_pinn.calibration.quote_pricer import (
    CORRECTION,
    CORRECTION_ROUNDS,
    SETTLED_CORRECTION,
    QuotePricer,
)
from vg_pinn.calibration.result import PER_EXPIRY, TERM_STRUCTURE, Calibration
from vg_pinn.calibration.summary import summarise_fit, summarise_surface
from vg_pinn.calibration.term_structure import fit_surface
from vg_pinn.calibration.trading_days import Calendar
from vg_pinn.contracts.exercise import AMERICAN
from vg_pinn.errors import InputError
from vg_pinn.files.chains.chain import Chain
from vg_pinn.numerics.columns import FloatColumns, Floats
from vg_pinn.numerics.ops import Columns, select_rows

_SPARE_QUOTES = 3
_CARRY_ROUNDS = 2
_RATE_GREEKS = {"rate": "rho", "dividend": "d_dividend"}


def calibrate_chain(
    chain: Chain,
    model: QuotePricer,
    exercise: str,
    selection: cleaning.Selection,
    shape: str,
    calendar: Calendar,
) -> Calibration:
    """`shape` is ONE_SET, PER_EXPIRY or TERM_STRUCTURE."""
    american, per_expiry = exercise == AMERICAN, shape == PER_EXPIRY
    by_date = shape == TERM_STRUCTURE or bool(calendar)
    if american and chain.spot is None:
        raise InputError("an American chain needs the underlying's price: give --spot.")
    least = len(model.region.process.parameters) + _SPARE_QUOTES
    chain = chain.copy()
    cleaning.drop_unusable(chain, selection)
    _require_quotes(chain, least)
    carry.state_carry(chain, model.underlying)
    free = [name for name in _RATE_GREEKS if american and np.isnan(chain.quotes[name]).all()]
    pairs = forwards.add_forwards(chain, american)
    chain.quotes["american"] = np.full(len(chain.quotes["sign"]), float(american))
    bounds = {name: model.region.ranges[name] for name in free}
    forwards.hold_carry_within(chain.quotes, bounds)

    # Parity first takes the options to be European. Each fit then shows how much they are not.
    optima: dict[float, Optimum] = {}
    rounds = _CARRY_ROUNDS if bounds and any(p.strike.size for p in pairs) else 0
    for remaining in range(rounds, -1, -1):
        chosen = _chosen(chain, selection, least, per_expiry)
        if remaining or not (by_date and model.controls.earlier):
            optima = _fit_groups(model, chosen.quotes, per_expiry, optima)
        if remaining:
            _mend_carry(model, chain, pairs, bounds, optima, search=remaining == rounds)
    chosen.notes += _edge_notes(chosen.quotes, bounds)
    if by_date:
        start = None if model.controls.earlier else next(iter(optima.values()))
        surface = fit_surface(model, chosen.quotes, calendar, shape == TERM_STRUCTURE, start)
        return summarise_surface(chosen, exercise, shape, surface)
    if model.needs_correction(chosen.quotes, parameters_by_quote(chosen.quotes, optima)):
        optima = _corrected(model, chosen.quotes, per_expiry, optima)
    if not model.region.process.has_exponent:
        return summarise_fit(model, chosen, exercise, shape, optima, None)
    return summarise_fit(
        model, chosen, exercise, shape, *_finished(model, chosen.quotes, per_expiry, optima)
    )


def _require_quotes(chain: Chain, least: int) -> None:
    if (count := len(chain.quotes["sign"])) < least:
        reasons = ", ".join(
            f"{number:,} {reason}" for reason, number in chain.dropped.most_common()
        )
        same_day = "Same-day options need the times of both the quotes and the expiry. " * (
            "expired" in chain.dropped and not count
        )
        raise InputError(
            f"too few quotes to fit: {count} usable, and this model needs {least}. "
            + (f"Left out: {reasons}. " if reasons else "")
            + same_day
            + "Give a fuller chain, or widen --min-days, --max-days or --moneyness."
        )


def _chosen(chain: Chain, selection: cleaning.Selection, least: int, per_expiry: bool) -> Chain:
    chosen = chain.copy()
    cleaning.choose(chosen, selection)
    if per_expiry:
        _, expiry, counts = np.unique(chosen.quotes["maturity"], False, True, True)
        chosen.keep(counts[expiry] >= least, "too few in the expiry")
    _require_quotes(chosen, least)
    return chosen


def _fit_groups(
    model: QuotePricer, quotes: FloatColumns, per_expiry: bool, before: dict[float, Optimum]
) -> dict[float, Optimum]:
    """The optimum that serves each maturity."""
    optima: dict[float, Optimum] = {}
    for group, own in _groups(quotes, per_expiry):
        start = before[group[0]].coordinates if group[0] in before else None
        optima |= dict.fromkeys(group, fit(model, own, start))
    return optima


def _corrected(
    model: QuotePricer, quotes: dict[str, Floats], per_expiry: bool, optima: dict[float, Optimum]
) -> dict[float, Optimum]:
    """Fits exact prices at the speed of the quick ones, by giving the quotes a CORRECTION. That is
    renewed between fits until it stays the same."""
    routes = model.routes(quotes)
    for _ in range(CORRECTION_ROUNDS):
        p = parameters_by_quote(quotes, optima)
        exact = model.exact().values(quotes, p)["price"]
        change = np.nan_to_num(exact - model.quick_values(quotes, p, (), routes)["price"])
        quotes[CORRECTION] = quotes.get(CORRECTION, 0.0) + change
        optima = _fit_groups(model, quotes, per_expiry, optima)
        if np.abs(change / quotes["vega"]).max() < SETTLED_CORRECTION:
            break
    return optima


def _finished(
    model: QuotePricer, quotes: FloatColumns, per_expiry: bool, optima: dict[float, Optimum]
) -> tuple[dict[float, Optimum], Floats]:
    """By the reference pricer, in a wider region, where the network does not hold. Also gives the
    quotes' exact prices."""
    exact, prices = model.widened(), np.empty(len(quotes["mid"]))
    for group, own in _groups(quotes, per_expiry):
        if (confirmed := confirmed_prices(model, own, start := optima[group[0]])) is None:
            refit = _corrected if exact.needs_correction(own, start.parameters) else _fit_groups
            found = refit(exact, dict(own), False, dict.fromkeys(group, start))[group[0]]
            optima = optima | dict.fromkeys(group, dataclasses.replace(found, by_reference=True))
            confirmed = exact.values(own, found.parameters)["price"]
        prices[np.isin(quotes["maturity"], group)] = confirmed
    return optima, prices


def _groups(quotes: FloatColumns, per_expiry: bool) -> list[tuple[Floats, Columns]]:
    """The maturities that share their parameters, with their quotes."""
    maturities = np.unique(quotes["maturity"])
    if not per_expiry:
        return [(maturities, quotes)]
    return [(own, select_rows(quotes, quotes["maturity"] == own)) for own in maturities[:, None]]


def _mend_carry(
    model: QuotePricer,
    chain: Chain,
    all_pairs: Sequence[forwards.Pairs],
    bounds: Columns,
    optima: dict[float, Optimum],
    search: bool,
) -> None:
    q = chain.quotes
    for pairs in all_pairs:
        if len(pairs.strike) <= len(bounds) or pairs.maturity not in optima:
            continue
        rows = np.flatnonzero(q["maturity"] == pairs.maturity)
        expiry = select_rows(q, rows[0])
        gaps = functools.partial(_model_gaps, model, optima[pairs.maturity], expiry, pairs.strike)
        for name, value in forwards.american_carry(pairs, expiry, bounds, gaps, search).items():
            q[name][rows] = value
    if "rate" in bounds:
        forwards.straighten_discounts(q, keep_forward="dividend" in bounds)
        forwards.hold_carry_within(q, bounds)
    forwards.set_carry(q, q["rate"], q["dividend"])


def _model_gaps(
    model: QuotePricer, optimum: Optimum, expiry: Columns, strikes: Floats, rates: Columns
) -> tuple[Floats, Columns]:
    """Call less put, and its derivative in each of the rates, by set of rates and by strike."""
    inputs = {**expiry, **{name: column[:, None] for name, column in rates.items()}}
    inputs |= {"strike": strikes, "sign": np.reshape([-1.0, 1.0], (2, 1, 1))}
    columns = np.broadcast_arrays(*inputs.values())
    options = {name: column.ravel() for name, column in zip(inputs, columns, strict=True)}
    values = model.values(options, optimum.parameters, [_RATE_GREEKS[name] for name in rates])
    gaps = {name: np.subtract(*v.reshape(columns[0].shape)) for name, v in values.items()}
    return gaps["price"], {name: gaps[_RATE_GREEKS[name]] for name in rates}


def _edge_notes(quotes: FloatColumns, bounds: Columns) -> list[str]:
    return [
        f"the {name} from parity is held at {high:g}, the most that the American network covers: "
        f"give --{name} if it is higher."
        for name, (_, high) in bounds.items()
        if quotes[name].max() >= high
    ]
