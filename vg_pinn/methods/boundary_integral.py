"""Black-Scholes American prices from the integral equation of the exercise boundary.

The method is Andersen, Lake and Offengenden's (2016), with their fixed point B. It is ten times
more accurate than the network, as an implied volatility needs.
"""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from vg_pinn.contracts.exercise import exercise_can_pay
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.kernel.runner import Kernel
from vg_pinn.methods.base import ERROR, Accuracy, Method, Names, Objection, Values
from vg_pinn.methods.flat_rates import calendar_objections
from vg_pinn.models.bs import BlackScholes
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import FloatColumns, Floats
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.options import Options

# Maturities at which the boundary is held; nodes of each one's integral, and of the price's.
_TIMES, _NODES, _PRICE_NODES, _SWEEPS = 6, 8, 24, 8
_INPUTS = ("log_moneyness", "maturity", "rate", "dividend", "sigma")
# Within these it keeps its accuracy: drift in deviations, the deviation, and a rate times time.
_MOST_CARRY, _MOST_DEVIATION, _MOST_ACCRUAL = 4.0, 4.0, 1.0
# As a share of the strike.
_ERROR = 5e-5


class BoundaryIntegral(Method):
    """For the prices of American puts and calls under flat rates, where an implied volatility is
    sought. It gives NaN in a row beyond its reach, which the router then hands on."""

    contracts = (VANILLA,)

    def objections(self, options: Options) -> Iterator[Objection]:
        yield Objection(not isinstance(options.model, BlackScholes), "it needs the model bs")
        yield Objection(~exercise_can_pay(options.columns), "it needs early exercise")
        yield from calendar_objections(options, "it does not know")

    def own_greeks(self, options: Options) -> Names:
        return ("price",)

    def values(self, cases: Sequence[Options], names: Names, accuracy: Accuracy) -> list[Values]:
        first, *others = ({"price": american_prices(case.columns)} for case in cases)
        return [first | {ERROR: self.promise(cases[0])}, *others]

    def promise(self, options: Options) -> Floats:
        return _ERROR * options.columns["strike"]

    def allowed_error(self, options: Options, accuracy: Accuracy) -> Floats:
        """It cannot be refined. Its error shrinks with vega, as a volatility's tolerance does."""
        return self.promise(options)


def american_prices(options: FloatColumns) -> Floats:
    """For rank-1 columns in which early exercise can pay. NaN beyond the method's reach."""
    is_put, maturity, sigma = options["sign"] > 0, options["maturity"], options["sigma"]
    # A call is a put with spot and strike swapped, and the rates too.
    rate, dividend = (
        ops.where(is_put, options[a], options[b])
        for a, b in (("rate", "dividend"), ("dividend", "rate"))
    )
    x = options["sign"] * np.log(options["spot"] / options["strike"])
    put = dict(zip(_INPUTS, (x, maturity, rate, dividend, sigma), strict=True))
    root = np.sqrt(maturity)
    reached = (rate >= 0) & (np.abs(rate - dividend) * root <= _MOST_CARRY * sigma)
    reached &= (sigma * root <= _MOST_DEVIATION) & (
        np.maximum(rate, abs(dividend)) * maturity <= _MOST_ACCRUAL
    )
    prices = _kernel()(put, len(x))[0]["price"]
    return np.where(reached, prices * np.where(is_put, options["strike"], options["spot"]), np.nan)


@functools.cache
def _kernel() -> Kernel:
    return Kernel(_put, _INPUTS)


def _normal(d: Array) -> Array:
    return 0.5 * ops.erfc(d * -math.sqrt(0.5))


def _times(values: Array, matrix: Array) -> Array:
    return ops.affine(values, matrix, np.zeros(matrix.shape[1]))


def _rule(count: int) -> tuple[Array, Array, Array]:
    """Over s = sin(a)^2 from 0 to 1, which smooths both ends: sqrt(s), sqrt(1 - s), weights."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    angles = np.pi / 4 * (nodes + 1)
    return np.sin(angles), np.cos(angles), np.pi / 4 * weights * np.sin(2 * angles)


def _put(c: Columns) -> Columns:
    """At strike 1. `depth` is how far ln(boundary) lies below its limit at expiry, `top`."""
    x, time, rate, dividend, sigma = (c[name] for name in _INPUTS)
    # Roots of shares of the maturity. In these, the squared depth is close to a polynomial.
    roots = 0.5 - 0.5 * np.cos(np.linspace(0, np.pi, _TIMES + 1))
    basis = scipy.interpolate.BarycentricInterpolator(roots, np.eye(_TIMES + 1)[:, 1:], rng=0)
    roots, deviation = roots[1:], sigma * ops.sqrt(time)
    interest, payout = rate * time + 1e-12, dividend * time
    top = -ops.log(ops.maximum(payout / interest, 1.0))

    def legs(log_ratio: Array, root: Array) -> tuple[Array, Array]:
        """e^-rs N(d-) and e^-qs N(d+), after the share root^2 of the maturity."""
        share = root * root
        d = (log_ratio + (interest - payout) * share) / deviation * (1 / root)
        half = 0.5 * deviation * root
        return ops.exp(-interest * share) * _normal(d - half), ops.exp(-payout * share) * _normal(
            d + half
        )

    def depth_at(depth: Array, places: Array) -> Array:
        return ops.sqrt(ops.relu(_times(depth * depth, basis(places).T)))

    sines, cosines, weights = _rule(_NODES)
    repeat = np.repeat(np.eye(_TIMES), _NODES, axis=1)
    integrate = (repeat * np.outer(roots**2, weights).ravel()).T
    # It starts two deviations deep, and levels off where the perpetual put's boundary lies.
    slope = (interest - payout) / deviation / deviation - 0.5
    power = slope + ops.sqrt(slope * slope + 2 * interest / deviation / deviation)
    deepest = top + ops.log1p(1 / power) + 1e-9
    depth = -deepest * ops.expm1(-2 * deviation / deepest * roots)
    for _ in range(_SWEEPS):
        earlier = depth_at(depth, np.outer(roots, cosines).ravel())
        cash, asset = legs(earlier - _times(depth, repeat), np.outer(roots, sines).ravel())
        last_cash, last_asset = legs(top - depth, roots)
        above = last_cash + interest * _times(cash, integrate)
        depth = ops.relu(top - ops.log(above / (last_asset + payout * _times(asset, integrate))))

    sines, cosines, weights = _rule(_PRICE_NODES)
    spot, boundary = ops.exp(x), top - ops.split(depth, [_TIMES - 1, 1])[1]
    cash, asset = legs(x - top + depth_at(depth, cosines), sines)
    last_cash, last_asset = legs(x, 1.0)
    call = spot * (last_asset + payout * ops.total(asset * weights))
    call -= last_cash + interest * ops.total(cash * weights)
    # That is the time value: the European put and the premium, less the payoff, by parity.
    return {"price": 1 - spot + ops.where(x > boundary, ops.relu(call), 0.0)}
