"""Implied volatility for any exercise and terms, and Black-Scholes's Greeks at it."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vg_pinn.contracts.exercise import exercise_can_pay, exercise_code
from vg_pinn.contracts.terms import SAME_TIME, Terms
from vg_pinn.market.curves import Curve
from vg_pinn.methods.boundary_integral import american_prices
from vg_pinn.methods.lattice.chains import TOLERANCE, dated_values
from vg_pinn.models.bs import BlackScholes
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.pricing import rules
from vg_pinn.pricing.arguments import check_names, read_with_terms
from vg_pinn.pricing.engine import Engine
from vg_pinn.pricing.greeks import IMPLIED
from vg_pinn.pricing.implied import volatilities
from vg_pinn.pricing.kernels import Names
from vg_pinn.pricing.terms_engine import TermsEngine

# As shares of the strike: a price this close to its value at no volatility says nothing of one;
# and the finest tolerance that a grid is given.
_LEAST_TIME_VALUE, _FINEST_TOLERANCE = 1e-9, 1.5e-6
_LEAST_SIGMA, _MOST_SIGMA, _USUAL_SIGMA, _MAX_STEPS = 1e-3, 20.0, 0.3, 30
# The last step in volatility. A secant's error is far below it.
_LAST_STEP = 2e-5


def implied_volatility(
    *,
    price: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike | Curve,
    spot: ArrayLike | None = None,
    dividend: ArrayLike | Curve | None = None,
    forward: ArrayLike | None = None,
    kind: ArrayLike = "put",
    exercise: ArrayLike = "european",
    cash_dividends: ArrayLike | None = None,
) -> NDArray[np.float64]:
    """The volatility at which Black-Scholes gives `price`. The rest is as in `Pricer.price`.

    It is NaN where there is none: at maturity 0, and for a price that is NaN or outside the
    no-arbitrage bounds. It is 0 for a worthless option. It is also NaN where the price does not
    determine one: for an American option at its payoff, and deep in the money once rounding has
    swallowed the time value. Use the out-of-the-money option there.

    >>> implied_volatility(price=3.659968453, spot=100, strike=100, maturity=0.1, rate=0.1,
    ...                    dividend=0, kind="call").round(6)
    np.float64(0.25)
    """
    optional = {
        "spot": spot,
        "dividend": dividend,
        "forward": forward,
        "cash_dividends": cash_dividends,
    }
    inputs = {"price": price, "strike": strike, "maturity": maturity, "rate": rate}
    inputs |= {name: value for name, value in optional.items() if value is not None}
    check_names(inputs, ("price", *rules.MARKET_INPUTS), ())
    arguments, terms = read_with_terms(inputs, kind, exercise, exercise_code)
    arguments.require(rules.validity())
    columns = arguments.columns
    if terms is None and not arguments.any_american:
        return arguments.shaped(volatilities(columns, columns["price"]))
    return arguments.shaped(_under(terms or Terms(), columns, columns["price"]))


def model_volatilities(engine: Engine, options: Columns, prices: Array) -> Array:
    """For valid rank-1 columns, under the engine's terms. Only a vanilla has one."""
    found = np.full(len(prices), np.nan)
    is_vanilla = engine.is_vanilla(options)
    for terms, rows in engine.terms_of(options):
        rows = rows[is_vanilla[rows]]
        found[rows] = _under(terms, select_rows(options, rows), prices[rows])
    return found


@functools.cache
def _black_scholes() -> Engine:
    return Engine.open("bs")


def black_scholes_greeks(
    engine: Engine, options: Columns, prices: Array, names: Names
) -> dict[str, Array]:
    """They are NaN where the price has no volatility above 0."""
    sigma = model_volatilities(engine, options, prices)
    rows, own = np.flatnonzero(sigma > 0), _black_scholes()
    if isinstance(engine, TermsEngine):
        own = TermsEngine(own, engine.terms)
    some = select_rows({**options, "sigma": sigma}, rows)
    found = own.values(some, own.uses_network(some, "auto"), [IMPLIED[name] for name in names])
    values = {name: np.full(len(prices), np.nan) for name in names}
    for name, column in values.items():
        column[rows] = found[IMPLIED[name]]
    return values


def _under(terms: Terms, options: Columns, prices: Array) -> Array:
    with np.errstate(all="ignore"):
        dated = terms.needs_grid(options)
        searched = dated | exercise_can_pay(options)
        # Where a search is needed, it starts from the European volatility on the spot net of cash.
        net = options["spot"] - terms.cash_value(options, options["maturity"])
        found = volatilities({**options, "spot": net}, prices)
        if not searched.any():
            return found
        floor, is_put = _without_volatility(terms, options), options["sign"] > 0
        most = np.where(
            is_put,
            options["strike"]
            * np.maximum(np.exp(-options["rate"] * options["maturity"]), options["american"]),
            options["spot"]
            * np.maximum(np.exp(-options["dividend"] * options["maturity"]), options["american"]),
        )
        rows = np.flatnonzero(
            searched & (prices > floor + _LEAST_TIME_VALUE * options["strike"]) & (prices < most)
        )
        start = np.where(found[rows] > 0, np.minimum(found[rows], _MOST_SIGMA / 2), _USUAL_SIGMA)
        found[searched] = np.where((prices == 0) & (floor == 0), 0, np.nan)[searched]
        some = select_rows({**options, "price": prices, "floor": floor, "dated": dated}, rows)
        found[rows] = _secant(functools.partial(_prices, terms), some, start)
    return found


def _without_volatility(terms: Terms, options: Columns) -> Array:
    """The spot follows its forward. The best time to exercise is an end, an ex-date, or where the
    interest on the strike equals the yield on the spot."""
    maturity, rate, dividend = (options[name] for name in ("maturity", "rate", "dividend"))
    balance = np.log(rate * options["strike"] / (dividend * options["spot"])) / (rate - dividend)
    around = [time + shift for time, _ in terms.dividends for shift in (-2 * SAME_TIME, 0)]
    best = np.zeros_like(maturity)
    for time in (maturity, 0.0, np.nan_to_num(balance), *around):
        time = np.where(options["american"] > 0, np.clip(time, 0, maturity), maturity)
        spot = np.maximum(options["spot"] - terms.cash_value(options, time), 0)
        payoff = options["sign"] * (options["strike"] - spot * terms.growth(options, time))
        best = np.maximum(best, payoff * np.exp(-terms.zero_rate("rate", options, time) * time))
    return best


def _vega(options: Columns) -> Array:
    """The European's, which is near enough for a first step and a tolerance."""
    maturity, sigma = options["maturity"], options["sigma"]
    carry = (options["rate"] - options["dividend"] + 0.5 * sigma**2) * maturity
    d1 = (np.log(options["spot"] / options["strike"]) + carry) / (sigma * np.sqrt(maturity))
    density = np.exp(-0.5 * d1 * d1 - options["dividend"] * maturity)
    return options["spot"] * density * np.sqrt(maturity / (2 * np.pi))


def _prices(terms: Terms, options: Columns) -> Array:
    prices = np.full(len(options["sign"]), np.nan)
    if not options["dated"].all():
        prices = np.where(options["dated"], np.nan, american_prices(options))
    if (rows := np.flatnonzero(np.isnan(prices))).size:
        some = select_rows(options, rows)
        tolerance = np.clip(_LAST_STEP * _vega(some) / some["strike"], _FINEST_TOLERANCE, TOLERANCE)
        prices[rows] = dated_values(BlackScholes(), some, terms, ("price",), tolerance)["price"]
    return prices


def _secant(pricer: Callable[[Columns], Array], options: Columns, sigma: Array) -> Array:
    """On the root of the time value, which is straighter beside the exercise boundary. A step that
    leaves the bracket is a bisection instead."""
    found = np.full(len(sigma), np.nan)
    state = {**options, "row": np.arange(len(sigma)), "sigma": sigma}
    state |= {
        "low": 0 * sigma,
        "high": np.inf + sigma,
        "goal": np.sqrt(options["price"] - options["floor"]),
    }
    for turn in range(_MAX_STEPS if len(sigma) else 0):
        sigma, level = state["sigma"], np.sqrt(np.maximum(pricer(state) - state["floor"], 0))
        miss = level - state["goal"]
        low, high = (
            np.where(miss < 0, sigma, state["low"]),
            np.where(miss > 0, sigma, state["high"]),
        )
        if turn:
            slope = (miss - state["miss"]) / (sigma - state["before"])
        else:
            slope = _vega(state) / (level + state["goal"])
        guess = sigma - miss / slope
        inside = (
            (np.maximum(low, sigma / 3) <= guess)
            & (guess <= np.minimum(high, 3 * sigma))
            & (level > 0)
        )
        guess = np.where(inside, guess, np.minimum(0.5 * (low + high), 2 * sigma))
        # The first slope is a guess, so its step says less.
        done = (np.abs(guess - sigma) < _LAST_STEP * (1 if turn else 0.05)) & np.isfinite(miss)
        found[state["row"][done]] = guess[done]
        state |= {"sigma": guess, "before": sigma, "miss": miss, "low": low, "high": high}
        going = ~done & np.isfinite(miss) & (guess > _LEAST_SIGMA) & (guess < _MOST_SIGMA)
        if not going.any():
            break
        state = select_rows(state, np.flatnonzero(going))
    return found
