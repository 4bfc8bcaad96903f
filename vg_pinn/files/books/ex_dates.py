"""The American calls that are worth too much because a book has dates without times of day.

An ex-date is then at its day's close, so the holder sees that day's moves before choosing. The true
last chance is 16 hours sooner. With s and s' the deviations by those two times, the gain is about

    spot phi(ln(spot / strike) / s) (s - s')

times the dividend's share of itself and of the time value that exercise gives up.
"""

import numpy as np

from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.columns import Floats, Mask
from vg_pinn.options import Options

_SOONER = 16 / 24 / DAYS_IN_YEAR
# The least gain that is told of, as shares of the price and of the strike.
_OF_PRICE, _OF_STRIKE = 0.02, 5e-5


def flattered_calls(options: Options, prices: Floats) -> Mask:
    c = options.columns
    rows = (c["american"] > 0) & (c["sign"] < 0) & options.pays_cash() & (prices > 0)
    if not rows.any():
        return rows
    own = options.select(rows)
    c, ahead = own.columns, own.full(own.market.next_ex_date())
    with np.errstate(all="ignore"):
        times = np.maximum(ahead - _SOONER, 0), ahead, c["maturity"]
        sooner, then, last = (np.sqrt(own.model.total_variance(time, c)) for time in times)
        peak, cash = c["spot"] / np.sqrt(2 * np.pi), own.market.cash_paid(ahead)
        share = cash / (cash + peak * np.sqrt(np.maximum(last**2 - then**2, 0)))
        nearness = np.exp(-0.5 * (np.log(c["spot"] / c["strike"]) / then) ** 2)
        gain = np.minimum(share * peak * nearness * (then - sooner), cash)
    # A quote with a time of day is no whole number of days from an ex-date.
    is_whole = np.abs(ahead * DAYS_IN_YEAR - np.round(ahead * DAYS_IN_YEAR)) < 1e-6
    found = np.zeros(options.count, dtype=bool)
    found[rows] = is_whole & (gain > np.maximum(_OF_PRICE * prices[rows], _OF_STRIKE * c["strike"]))
    return found


def flattered_warning(count: int, line: int) -> str:
    return (
        f"{count:,} American calls, the first on line {line}, expire soon after an ex-date, and "
        f"may be over {_OF_PRICE:.0%} too dear: with dates alone they can be exercised after that "
        "day's own moves. Give times, as in --quote-date '2026-12-18 16:00' --expiry-time 16:00."
    )
