"""Implied volatility for any exercise and market, and Black-Scholes's Greeks at it.

A European price under zero rates is inverted directly. Any other is found by a bracketed secant
search, on Black-Scholes prices from the router.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vg_pinn.contracts.exercise import exercise_can_pay, exercise_code
from vg_pinn.contracts.payoffs import exercise_value
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.market.curves import Curve
from vg_pinn.market.dividends import SAME_TIME
from vg_pinn.methods.base import ERROR, Accuracy, Names, Values, all_finite, violations
from vg_pinn.methods.boundary_integral import BoundaryIntegral
from vg_pinn.methods.greeks import IMPLIED, PRICE
from vg_pinn.models.bs import BlackScholes
from vg_pinn.numerics.columns import Column, FloatColumns, Floats, Mask
from vg_pinn.numerics.ops import select_rows
from vg_pinn.options import MARKET_INPUTS, Options
from vg_pinn.pricing.arguments import check_names, read_options
from vg_pinn.pricing.implied import volatilities
from vg_pinn.pricing.request import Request
from vg_pinn.pricing.router import Router
from vg_pinn.pricing.valuation import NETWORK, REFERENCE, Reason, Valuation, first_reasons
from vg_pinn.validity import validity

# As shares of the strike: a price this close to its value at no volatility says nothing of one;
# and the finest and the coarsest tolerance that a grid is given.
_LEAST_TIME_VALUE, _FINEST_TOLERANCE, _COARSEST_TOLERANCE = 1e-9, 1.5e-6, 8e-6
_LEAST_SIGMA, _MOST_SIGMA, _USUAL_SIGMA, _MAX_STEPS = 1e-3, 20.0, 0.3, 30
# The last step in volatility. A secant's error is far below it.
_LAST_STEP = 2e-5
# The most that a price's error may move a volatility that a book shows.
_QUOTABLE_ERROR = 5e-4
_TOO_ROUGH = "the network's error bound could move implied_vol by over 0.05 points"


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
    """The volatility at which Black-Scholes gives `price`.

    Args:
        price: The option's price.
        exercise: "european" or "american".
        Any other is as in `Pricer.price`.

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
    check_names(inputs, ("price", *MARKET_INPUTS), ())
    inputs |= {"kind": kind, "exercise": exercise, "sigma": _USUAL_SIGMA}
    options, arguments = read_options(BlackScholes(), inputs, exercise_code)
    arguments.require_read()
    broken = violations(validity(), options.columns)
    for reason in first_reasons(broken, options.columns, np.arange(options.count)):
        raise arguments.error(int(reason.rows[0]), reason.message(0))
    return arguments.shaped(_of_vanillas(options, arguments.full("price")))


def model_volatilities(options: Options, prices: Floats) -> Floats:
    """For valid rows of any kind. Only a vanilla has one."""
    found = np.full(len(prices), np.nan)
    for rows, own in options.by_contract():
        if own.contract.name == VANILLA:
            found[rows] = _of_vanillas(own, prices[rows])
    return found


def quotable_volatilities(
    router: Router, options: Options, valuation: Valuation, request: Request
) -> Floats:
    """Of a valuation's prices. Where the network's ERROR could move one too far, the reference
    prices that row again, in place; or if the request forbids that, the volatility is NaN."""
    prices, c = valuation.values["price"], options.columns
    found = np.full(options.count, np.nan)

    def invert(rows: Mask, shift: Column = 0.0) -> Floats:
        return model_volatilities(options.select(rows), prices[rows] + shift)

    found[valuation.methods > 0] = invert(valuation.methods > 0)
    doubtful = (valuation.methods == NETWORK) & (c["maturity"] > 0)
    # At its payoff an American option has no volatility, whichever method finds that.
    doubtful &= ~(exercise_can_pay(c) & (prices == exercise_value(c)))
    for rows, own in options.by_contract():
        doubtful &= ~rows | (own.contract.name == VANILLA)
    lowest = invert(doubtful, -valuation.values[ERROR][doubtful])
    doubtful[doubtful.copy()] = ~(np.abs(lowest - found[doubtful]) <= _QUOTABLE_ERROR)
    found[doubtful] = np.nan
    if request.method == "auto" and doubtful.any():
        again = router.values_by(False, options.select(doubtful), request.names, request.accuracy)
        doubtful[doubtful.copy()] = priced = all_finite(again)
        valuation.set(doubtful, select_rows(again, priced), REFERENCE)
        valuation.remarks.append(Reason(np.flatnonzero(doubtful), _TOO_ROUGH, {}))
        found[doubtful] = invert(doubtful)
    return found


def black_scholes_greeks(options: Options, prices: Floats, names: Names) -> Values:
    """They are NaN where the price has no volatility above 0."""
    sigma = model_volatilities(options, prices)
    rows = sigma > 0
    request = Request((*PRICE, *(IMPLIED[name] for name in names)))
    found = _router().value(_at_volatility(options.select(rows), sigma[rows]), request).values
    values = {name: np.full(len(prices), np.nan) for name in names}
    for name, column in values.items():
        column[rows] = found[IMPLIED[name]]
    return values


@functools.cache
def _router() -> Router:
    return Router.open("bs")


def _at_volatility(options: Options, sigma: Floats) -> Options:
    return dataclasses.replace(options, model=_router().model, parameters={"sigma": sigma})


def _of_vanillas(options: Options, prices: Floats) -> Floats:
    c, market = options.columns, options.market
    if not (market.has_cash_dividends or np.any(options.terms["american"])):
        return volatilities(c, prices)
    with np.errstate(all="ignore"):
        searched = options.needs_calendar() | exercise_can_pay(c)
        # Where a search is needed, it starts from the European volatility on the spot net of cash.
        found = volatilities({**c, "spot": c["spot"] - market.cash_value(c["maturity"])}, prices)
        if not searched.any():
            return found
        floor = _without_volatility(options)
        most = np.where(
            c["sign"] > 0,
            c["strike"] * np.maximum(np.exp(-c["rate"] * c["maturity"]), c["american"]),
            c["spot"] * np.maximum(np.exp(-c["dividend"] * c["maturity"]), c["american"]),
        )
        rows = searched & (prices > floor + _LEAST_TIME_VALUE * c["strike"]) & (prices < most)
        start = np.where(found[rows] > 0, np.minimum(found[rows], _MOST_SIGMA / 2), _USUAL_SIGMA)
        found[searched] = np.where((prices == 0) & (floor == 0), 0, np.nan)[searched]
        some = {name: c[name] for name in MARKET_INPUTS} | {"price": prices, "floor": floor}
        pricer = functools.partial(_prices, options.select(rows))
        found[rows] = _secant(pricer, select_rows(some, rows), start)
    return found


def _without_volatility(options: Options) -> Floats:
    """The spot follows its forward. The best time to exercise is an end, an ex-date, or where the
    interest on the strike equals the yield on the spot."""
    best = np.zeros(options.count)
    for underlying, places in options.market.by_underlying():
        own = options.select(np.arange(options.count)[places])
        c, market = own.columns, own.market
        maturity, rate, dividend = (c[name] for name in ("maturity", "rate", "dividend"))
        balance = np.log(rate * c["strike"] / (dividend * c["spot"])) / (rate - dividend)
        ex_dates = (time - market.age for time, _ in underlying.cash_dividends)
        around = [time + shift for time in ex_dates for shift in (-2 * SAME_TIME, 0)]
        for time in (maturity, 0.0, np.nan_to_num(balance), *around):
            time = np.where(c["american"] > 0, np.clip(time, 0, maturity), maturity)
            spot = np.maximum(c["spot"] - market.cash_value(time), 0)
            payoff = c["sign"] * (c["strike"] - spot * market.growth(time))
            discount = np.exp(-market.zero_rate("rate", time) * time)
            best[places] = np.maximum(best[places], payoff * discount)
    return best


def _vega(options: FloatColumns) -> Floats:
    """The European's, which is near enough for a first step and a tolerance."""
    maturity, sigma = options["maturity"], options["sigma"]
    carry = (options["rate"] - options["dividend"] + 0.5 * sigma**2) * maturity
    d1 = (np.log(options["spot"] / options["strike"]) + carry) / (sigma * np.sqrt(maturity))
    density = np.exp(-0.5 * d1 * d1 - options["dividend"] * maturity)
    return options["spot"] * density * np.sqrt(maturity / (2 * np.pi))


def _prices(options: Options, state: FloatColumns) -> Floats:
    """Of the rows that are still being searched, at their present volatilities."""
    tolerance = _LAST_STEP * _vega(state) / state["strike"]
    accuracy = Accuracy(np.clip(tolerance, _FINEST_TOLERANCE, _COARSEST_TOLERANCE))
    some = _at_volatility(options.select(state["row"].astype(int)), state["sigma"])
    return (
        _router().asking_first(BoundaryIntegral()).values_by(False, some, PRICE, accuracy)["price"]
    )


def _secant(
    pricer: Callable[[FloatColumns], Floats], options: FloatColumns, sigma: Floats
) -> Floats:
    """On the root of the time value, which is straighter beside the exercise boundary. A step that
    leaves the bracket is a bisection instead."""
    found = np.full(len(sigma), np.nan)
    state: Values = {**options, "row": np.arange(len(sigma), dtype=float), "sigma": sigma}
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
        found[state["row"][done].astype(int)] = guess[done]
        state |= {"sigma": guess, "before": sigma, "miss": miss, "low": low, "high": high}
        going = ~done & np.isfinite(miss) & (guess > _LEAST_SIGMA) & (guess < _MOST_SIGMA)
        if not going.any():
            break
        state = select_rows(state, np.flatnonzero(going))
    return found
