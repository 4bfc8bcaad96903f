"""Units of time and of rates: tenors such as 3M, and finding a column's unit from its dates."""

import re

import numpy as np

from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.columns import Floats
from vg_pinn.tables.headers import UNITS

# How many of each make a year.
PER_YEAR = {
    "years": 1,
    "months": 12,
    "weeks": DAYS_IN_YEAR / 7,
    "days": DAYS_IN_YEAR,
    "trading days": 252,
    "hours": 24 * DAYS_IN_YEAR,
    "minutes": 1440 * DAYS_IN_YEAR,
}
# A rate or a yield above this is more often one in per cent that lacks its sign.
HIGH_RATE = 0.2
_TENOR = r"(\d+(?:\.\d+)?)[ _-]?([a-z]+)"
# To the end of a deposit that runs overnight, from tomorrow, from the spot date, or a week from it.
_MONEY_MARKET_DAYS = {"on": 1, "overnight": 1, "tn": 2, "sn": 3, "sw": 7}


def tenor_years(text: str) -> float | None:
    """Of a tenor such as ON, 3M, 1.5 Month or 1Y6M."""
    text = text[:40].strip().lower()
    if days := _MONEY_MARKET_DAYS.get(text.replace("/", "")):
        return days / DAYS_IN_YEAR
    if not re.fullmatch(f"(?:{_TENOR} ?)+", text):
        return None
    parts = [(float(count), UNITS.get(unit, "")) for count, unit in re.findall(_TENOR, text)]
    if not all(unit in PER_YEAR for _, unit in parts):
        return None
    return sum(count / PER_YEAR[unit] for count, unit in parts)


def unit_that_agrees(left: Floats, expiry: Floats, today: Floats) -> str | None:
    """The unit in which the times `left` lead from `today` to `expiry`, which are day numbers.

    Where today is NaN, the unit must lead back from several expiries to one day.
    """
    today = np.broadcast_to(today, left.shape)
    known = np.isfinite(left + expiry)
    is_anchored = np.isfinite(today[known]).any()
    known &= np.isfinite(today) | ~is_anchored
    if not known.any() or not (is_anchored or np.ptp(expiry[known]) > 5):
        return None
    misses = {}
    for unit, per_year in PER_YEAR.items():
        start = expiry[known] - left[known] * DAYS_IN_YEAR / per_year
        miss = start - (today[known] if is_anchored else np.median(start))
        misses[unit] = float(np.quantile(np.abs(miss), 0.9))
    span = np.max(expiry[known] - (today[known] if is_anchored else expiry[known].min()))
    best = min(misses, key=misses.__getitem__)
    # Day counts differ by a few per cent, and a last trade may be days old.
    return best if misses[best] <= min(3 + 0.03 * span, 0.25 * span + 1) else None
