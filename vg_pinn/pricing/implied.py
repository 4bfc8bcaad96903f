"""Black-Scholes implied volatility."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from vg_pinn.arrays import Array
from vg_pinn.pricing import rules
from vg_pinn.pricing.arguments import Arguments

# The search range of ln(volatility * sqrt(maturity)).
_BRACKET = (np.log(1e-12), np.log(100.0))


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
    from scipy.optimize.elementwise import find_root

    market = dict(zip(rules.MARKET_INPUTS, (spot, strike, maturity, rate, dividend), strict=True))
    arguments = Arguments.read(market | {"price": price}, kind)
    arguments.require(rules.validity())
    c = arguments.columns
    with np.errstate(all="ignore"):
        asset = c["spot"] * np.exp(-c["dividend"] * c["maturity"])
        cash = c["strike"] * np.exp(-c["rate"] * c["maturity"])
        intrinsic = np.maximum(c["sign"] * (cash - asset), 0)
        time_value = c["price"] - intrinsic
        noise = np.where(intrinsic > 0, 16 * np.spacing(np.maximum(asset, cash)), 0)
        share = time_value / np.minimum(asset, cash)
        alive = c["maturity"] > 0
        rows = np.flatnonzero(alive & (time_value > noise) & (share < 1))
        volatility = np.where(alive & (c["price"] == 0) & (intrinsic == 0), 0.0, np.nan)
        if rows.size:
            targets = np.abs(np.log(asset / cash))[rows], np.log(share[rows])
            root = find_root(_log_gap, _BRACKET, args=targets, tolerances={"xatol": 1e-14})
            deviation = np.where(root.success, np.exp(root.x), np.nan)
            volatility[rows] = deviation / np.sqrt(c["maturity"][rows])
    return arguments.shaped(volatility)


def _log_gap(log_deviation: Array, distance: Array, log_share: Array) -> Array:
    """ln[N(d1) - e^distance N(d2)] - log_share. With erfcx, the wings do not underflow."""
    deviation = np.exp(log_deviation)
    d1 = 0.5 * deviation - distance / deviation
    own_tail = special.erfcx(np.abs(d1) / np.sqrt(2))
    other_tail = special.erfcx((deviation - d1) / np.sqrt(2))
    in_wing = np.log(np.maximum(0.5 * (own_tail - other_tail), 1e-300)) - 0.5 * d1 * d1
    in_body = np.log1p(
        -np.minimum(0.5 * np.exp(-0.5 * d1 * d1) * (own_tail + other_tail), 1 - 1e-16)
    )
    return np.where(d1 < 0, in_wing, in_body) - log_share
