"""Black-Scholes implied volatility of European options.

Let F and K be today's values of the asset and of the strike, and k = |ln(F / K)|. The time value,
as a share of min(F, K), depends only on k and on s = volatility * sqrt(maturity):

    share = N(d) - exp(k) N(d - s),        d = s / 2 - k / s

Halley's method solves for s on the logarithm of that, which keeps its digits in the wings.
"""

import functools
import math

import numpy as np
import scipy

from vg_pinn.kernel.runner import Kernel
from vg_pinn.kernel.tracing import polynomial
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import FloatColumns, Floats
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.options import MARKET_INPUTS

_SQRT2, _SQRT_2PI = math.sqrt(2), math.sqrt(2 * math.pi)
_INPUTS = (*MARKET_INPUTS, "sign", "price")
# Fewer rows do not repay building the kernel. Its steps take erfcx from polynomials of these
# degrees, the last to rounding, which a small deviation would magnify.
_KERNEL_ROWS, _DEGREES, _LEAST_QUICK_DEVIATION = 5000, (7, 7, 11, 22), 1e-4
# Halley's error is about the cube of its last step. Rounding alone makes steps of _NOISE.
_MAX_STEPS, _LAST_STEP, _NOISE = 40, 1e-5, 1e-14
# Below this volatility * sqrt(maturity), rounding leaves no digit.
_LEAST_DEVIATION = 1e-12


def volatilities(options: FloatColumns, prices: Floats) -> Floats:
    """For valid rank-1 columns."""
    if len(prices) < _KERNEL_ROWS:
        return _until_converged(options, prices)
    columns = {name: np.asarray(options[name], float) for name in _INPUTS[:-1]}
    found, finite = _kernel()(columns | {"price": np.asarray(prices, float)}, len(prices))
    if not finite:
        rows = np.flatnonzero(~np.isfinite(found["sigma"]))
        found["sigma"][rows] = _until_converged(select_rows(columns, rows), prices[rows])
    return found["sigma"]


@functools.cache
def _kernel() -> Kernel:
    return Kernel(_in_fixed_steps, _INPUTS)


def _in_fixed_steps(c: Columns) -> Columns:
    """The method of `_until_converged`, without branches. It is NaN for the rows that need some."""
    asset = c["spot"] * ops.exp(-c["dividend"] * c["maturity"])
    cash = c["strike"] * ops.exp(-c["rate"] * c["maturity"])
    time_value = c["price"] - ops.relu(c["sign"] * (cash - asset))
    share, distance = time_value / ops.minimum(asset, cash), abs(ops.log(asset / cash))
    target = ops.log(share)
    # Abramowitz and Stegun's 26.2.22 stands in for the normal quantile.
    t = ops.sqrt(-2 * ops.log(ops.minimum(share, 1 - share)))
    size = t - (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t))
    root = ops.sqrt(size * size + 2 * distance)
    wing = ops.where(share < 0.5, 2 * distance / (root + size), root + size)
    s = ops.maximum(wing, _SQRT_2PI * share)
    for degree in _DEGREES:
        d1 = 0.5 * s - distance / s
        own, other = (_erfcx(z / _SQRT2, degree) for z in (abs(d1), s - d1))
        # The share over e^(-d1^2 / 2).
        scaled = ops.where(
            d1 < 0, 0.5 * (own - other), ops.exp(0.5 * d1 * d1) - 0.5 * (own + other)
        )
        step = (target + 0.5 * d1 * d1 - ops.log(scaled)) * scaled * _SQRT_2PI
        bend = d1 * (d1 - s) / s - 1 / (scaled * _SQRT_2PI)
        step = step / ops.clip(1 + 0.5 * step * bend, 0.25, 2.0)
        s = ops.maximum(s + step, 0.5 * s)
    sure = (abs(step) <= _LAST_STEP * s) & (s > _LEAST_QUICK_DEVIATION)
    sure = sure & ((time_value >= c["price"]) | (time_value > 1e-13 * (asset + cash)))
    return {"sigma": ops.where(sure, s / ops.sqrt(c["maturity"]), math.nan)}


def _erfcx(z: Array, degree: int) -> Array:
    """For z >= 0. Times z + 3, it is smooth in (z - 3) / (z + 3) from -1 to 1."""

    def smooth(t: Array) -> Array:
        return scipy.special.erfcx(6 / (1 - t) - 3) * 6 / (1 - t)

    series = np.polynomial.chebyshev.cheb2poly(
        np.polynomial.chebyshev.chebinterpolate(smooth, degree)
    )
    inverse = 1 / (z + 3)
    return inverse * polynomial(series.tolist(), 1 - 6 * inverse)


def _until_converged(options: FloatColumns, prices: Floats) -> Floats:
    maturity = options["maturity"]
    with np.errstate(all="ignore"):
        asset = options["spot"] * np.exp(-options["dividend"] * maturity)
        cash = options["strike"] * np.exp(-options["rate"] * maturity)
        intrinsic = np.maximum(options["sign"] * (cash - asset), 0)
        time_value = prices - intrinsic
        noise = np.where(intrinsic > 0, 16 * np.spacing(np.maximum(asset, cash)), 0)
        share, alive = time_value / np.minimum(asset, cash), maturity > 0
        rows = np.flatnonzero(alive & (time_value > noise) & (share < 1))
        volatility = np.where(alive & (prices == 0) & (intrinsic == 0), 0.0, np.nan)
        deviation = _deviation(np.abs(np.log(asset / cash))[rows], share[rows])
        volatility[rows] = deviation / np.sqrt(maturity[rows])
    return volatility


def _deviation(distance: Floats, share: Floats) -> Floats:
    """The s at which N(d1) - e^distance N(d1 - s) is `share`, with d1 = s / 2 - distance / s.

    The logarithm of that is concave in s, so Newton's steps from below cannot overshoot. Halley's
    correction speeds them, and is capped so that they stay safe.
    """
    # Two lower bounds: the share is less than N(d1), and less than it would be at the money.
    d1 = scipy.special.ndtri(share)
    root = np.sqrt(d1 * d1 + 2 * distance)
    wing = np.where(d1 < 0, 2 * distance / (root - d1), root + d1)
    deviation = np.maximum(wing, 2 * _SQRT2 * scipy.special.erfinv(share))
    target, rows = np.log(share), np.arange(len(share))
    for _ in range(_MAX_STEPS):
        s, k = deviation[rows], distance[rows]
        d1 = 0.5 * s - k / s
        value = _log_share(d1, s)
        slope = np.exp(-0.5 * d1 * d1 - value) / np.sqrt(2 * np.pi)
        step = (target[rows] - value) / slope
        step /= np.clip(1 + 0.5 * step * (d1 * (d1 - s) / s - slope), 0.5, 2)
        deviation[rows] = np.maximum(s + step, 0.5 * s)
        rows = rows[np.abs(step) > _LAST_STEP * s + _NOISE]
        if not rows.size:
            break
    deviation[rows] = np.nan
    return np.where(deviation > _LEAST_DEVIATION, deviation, np.nan)


def _log_share(d1: Floats, deviation: Floats) -> Floats:
    """With erfcx, the wings do not underflow."""
    own_tail = scipy.special.erfcx(np.abs(d1) / _SQRT2)
    other_tail = scipy.special.erfcx((deviation - d1) / _SQRT2)
    in_wing = np.log(np.maximum(0.5 * (own_tail - other_tail), 1e-300)) - 0.5 * d1 * d1
    in_body = np.log1p(
        -np.minimum(0.5 * np.exp(-0.5 * d1 * d1) * (own_tail + other_tail), 1 - 1e-16)
    )
    return np.where(d1 < 0, in_wing, in_body)
