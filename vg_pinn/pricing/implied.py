"""Black-Scholes implied volatility."""

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.pricing import rules
from vg_pinn.pricing.arguments import Arguments

_SQRT2 = np.sqrt(2)
# Halley's error is about the cube of its last step. Rounding alone makes steps of _NOISE.
_MAX_STEPS, _LAST_STEP, _NOISE = 40, 1e-5, 1e-14
# Below this volatility * sqrt(maturity), rounding leaves no digit.
_LEAST_DEVIATION = 1e-12


def implied_volatility(
    *,
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    dividend: ArrayLike,
    kind: ArrayLike = "put",
) -> NDArray[np.float64]:
    """The volatility at which Black-Scholes gives `price`. Arguments broadcast.

    It is NaN where there is none: at maturity 0, and for a price that is NaN or outside the
    no-arbitrage bounds. It is 0 for a worthless option. It is also NaN deep in the money,
    once rounding has swallowed the time value: use the out-of-the-money option there.

    >>> implied_volatility(price=3.659968453, spot=100, strike=100, maturity=0.1, rate=0.1,
    ...                    dividend=0, kind="call").round(6)
    np.float64(0.25)
    """
    market = dict(zip(rules.MARKET_INPUTS, (spot, strike, maturity, rate, dividend), strict=True))
    arguments = Arguments.read(market | {"price": price}, kind)
    arguments.require(rules.validity())
    return arguments.shaped(volatilities(arguments.columns, arguments.columns["price"]))


def volatilities(options: Columns, prices: Array) -> Array:
    """For valid rank-1 columns."""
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


def _deviation(distance: Array, share: Array) -> Array:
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


def _log_share(d1: Array, deviation: Array) -> Array:
    """With erfcx, the wings do not underflow."""
    own_tail = scipy.special.erfcx(np.abs(d1) / _SQRT2)
    other_tail = scipy.special.erfcx((deviation - d1) / _SQRT2)
    in_wing = np.log(np.maximum(0.5 * (own_tail - other_tail), 1e-300)) - 0.5 * d1 * d1
    in_body = np.log1p(
        -np.minimum(0.5 * np.exp(-0.5 * d1 * d1) * (own_tail + other_tail), 1 - 1e-16)
    )
    return np.where(d1 < 0, in_wing, in_body)
