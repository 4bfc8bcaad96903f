"""Moving implied volatilities under any model, from its prices alone.

With V the model's price, B Black-Scholes's price of the same contract in the same market, and s the
model's implied volatility at that strike and expiry, a move of d gives

    V + B(s + d) - B(s)

For a European option V is B(s), so its implied volatility moves by exactly d. Any other keeps what
the model adds to Black-Scholes. Vega is the derivative of this in d.
"""

import dataclasses
import functools

import numpy as np

from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.market.market import Market
from vg_pinn.methods.greeks import PRICE
from vg_pinn.models.bs import BlackScholes
from vg_pinn.numerics.columns import Floats
from vg_pinn.options import Options
from vg_pinn.pricing.implied import volatilities
from vg_pinn.pricing.request import Request
from vg_pinn.pricing.router import Router

POINT = 0.01
# Of the time value of the option that gives s.
_RTOL = 0.01
# A price below this share of the strike is too small to give a volatility.
_LEAST_PRICE = 1e-10
# Rows that need the lattice share its sweeps if their s is rounded to this.
_SIGMA_STEP = 0.005
# Of the strike. A grid's error cancels in vega's difference, so a coarser one will do.
_VEGA_TOLERANCE = 4e-5


@functools.cache
def _black_scholes() -> Router:
    return Router.open("bs")


def strike_volatilities(router: Router, options: Options) -> Floats:
    """s, from the European option that is out of the money, on the spot net of cash dividends.
    Where that is worthless, it is the one at the money."""
    c = options.columns
    spot = np.maximum(c["spot"] - options.market.cash_value(c["maturity"]), 1e-6 * c["spot"])
    forward = spot * np.exp((c["rate"] - c["dividend"]) * c["maturity"])
    found = np.full(options.count, np.nan)
    for strike, rtol in ((options.strike_level(), _RTOL), (forward, None)):
        terms = {"strike": strike, "maturity": c["maturity"], "american": 0.0}
        terms["sign"] = np.where(strike < forward, 1.0, -1.0)
        market = Market(spot, c["rate"], c["dividend"])
        plain = Options.of(options.model, {**options.parameters, **terms}, market, options.count)
        if (rows := np.isnan(found) & (c["maturity"] > 0)).any():
            own = plain.select(rows)
            prices = router.value(own, Request(rtol=rtol)).values["price"]
            prices[~(prices > _LEAST_PRICE * strike[rows])] = np.nan
            found[rows] = volatilities(own.columns, prices)
    rounded = np.maximum(np.round(found / _SIGMA_STEP), 1) * _SIGMA_STEP
    return np.where(options.needs_calendar(), rounded, found)


def _under_black_scholes(options: Options, sigma: Floats) -> Options:
    return dataclasses.replace(options, model=_black_scholes().model, parameters={"sigma": sigma})


def moved_prices(router: Router, options: Options, moves: Floats, request: Request) -> Floats:
    """With each row's implied volatility moved. It is NaN where that leaves none."""
    moves = np.where(options.columns["maturity"] > 0, moves, 0.0)
    if isinstance(options.model, BlackScholes) and moves.any():
        return router.value(options.shifted("sigma", moves), request).values["price"]
    prices = router.value(options, request).values["price"]
    if (rows := (moves != 0) & np.isfinite(prices)).any():
        own = options.select(rows)
        sigma = strike_volatilities(router, own)
        before, after = (
            _black_scholes().value(_under_black_scholes(own, s), request).values["price"]
            for s in (sigma, sigma + moves[rows])
        )
        prices[rows] = np.maximum(prices[rows] + after - before, _least_prices(own))
    return prices


def _least_prices(options: Options) -> Floats:
    least = np.zeros(options.count)
    for rows, own in options.by_contract():
        if own.contract.name == VANILLA:
            least[rows] = own.columns["american"] * own.contract.payoff(own.columns)
        elif own.contract.is_owed_either_way:
            least[rows] = -np.inf
    return least


def vegas(router: Router, options: Options) -> Floats:
    """For one point, of valid rows."""
    found = np.zeros(options.count)
    if (live := options.columns["maturity"] > 0).any():
        own = options.select(live)
        own = _under_black_scholes(own, strike_volatilities(router, own))
        is_dear, slopes = own.needs_calendar(), np.empty(own.count)
        for rows, tolerance in ((is_dear, _VEGA_TOLERANCE), (~is_dear, None)):
            if rows.any():
                request = Request((*PRICE, "d_sigma"), tolerance=tolerance)
                slopes[rows] = _black_scholes().value(own.select(rows), request).values["d_sigma"]
        found[live] = POINT * slopes
    return found
