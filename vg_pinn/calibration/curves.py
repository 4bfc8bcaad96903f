"""Keeping what parity says of rates and of the spot plausible, when quotes are noisy or stale."""

import numpy as np
import scipy

from vg_pinn.numerics.columns import Floats

# Before the quotes are seen: how far a zero rate strays from the curve's level, and over how many
# years it does so.
_STRAY, _YEARS = 0.006, 1.5
# The standard error within which all the expiries together must pin the level down.
_POOLED_ERROR = 0.02
_PLAUSIBLE_RATE = 0.3
# A spot is not stale unless its gap to parity's would be this much of a yield to the first expiry.
_STALE_YIELD = 0.02
# With one expiry, only a yield outside this range shows that the spot is stale.
_PLAUSIBLE_YIELDS = (-0.03, 0.12)
_NEAREST_EXPIRIES = 4


def smooth_rates(maturities: Floats, rates: Floats, errors: Floats) -> Floats:
    """A Gaussian process's mean, so that an expiry which says little borrows from its neighbours.

    It is NaN if they do not say enough between them.
    """
    seen = (np.abs(rates) < _PLAUSIBLE_RATE) & np.isfinite(errors)
    if np.sum(errors[seen] ** -2.0) < _POOLED_ERROR**-2:
        return np.full(len(rates), np.nan)
    apart = np.sqrt(3) * np.abs(maturities[:, None] - maturities[seen]) / _YEARS
    prior, variances = _STRAY**2 * (1 + apart) * np.exp(-apart), errors[seen] ** 2
    for _ in range(3):
        inverse = np.linalg.inv(prior[seen] + np.diag(variances + 1e-12))
        level = np.sum(inverse @ rates[seen]) / inverse.sum()
        curve = level + prior @ inverse @ (rates[seen] - level)
        # An expiry that misses the curve is less sure than it claimed.
        variances = np.maximum(variances, (rates - curve)[seen] ** 2)
    return monotone_discounts(maturities, curve)


def monotone_discounts(maturities: Floats, rates: Floats) -> Floats:
    """The nearest rates at which the discount factor moves one way from 1."""
    direction = 1.0 if np.sum(rates * maturities) >= 0 else -1.0
    accrued = direction * rates * maturities
    if (np.diff(accrued, prepend=0) >= 0).all():
        return rates
    return direction * np.maximum(scipy.optimize.isotonic_regression(accrued).x, 0) / maturities


def parity_spot(
    spot: float,
    maturities: Floats,
    forwards: Floats,
    rates: Floats,
    dividends: Floats,
    least: float,
) -> float | None:
    """The spot that the nearest forwards point back to, if the given one is stale by over `least`.

    A yield grows with the maturity, and a stale spot does not. Rates may be NaN where unknown.
    """
    near = np.flatnonzero(np.isfinite(forwards))[:_NEAREST_EXPIRIES]
    if not near.size:
        return None
    years, rates, dividends = maturities[near], rates[near], dividends[near]
    gaps = np.log(forwards[near] / spot)
    if np.isfinite(rates + dividends).all():
        gap = float(np.median(gaps - (rates - dividends) * years))
    elif years[-1] > 1.5 * years[0]:
        gap = float(np.polyfit(years, gaps, 1, w=years**-0.5)[1])
    else:
        gap = float(
            np.median(gaps - np.nan_to_num(rates) * years + np.nan_to_num(dividends) * years)
        )
        # An unknown rate may be as high as a yield.
        low, high = (
            (-_PLAUSIBLE_YIELDS[1], _PLAUSIBLE_YIELDS[1])
            if np.isnan(rates).any()
            else _PLAUSIBLE_YIELDS
        )
        if low <= -gap / years[0] <= high:
            return None
    return spot * float(np.exp(gap)) if abs(gap) > max(least, _STALE_YIELD * years[0]) else None
