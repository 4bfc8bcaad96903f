"""The market between some dates: what turns the model's moves into spots."""

from dataclasses import dataclass

import numpy as np

from vg_pinn.market.dividends import SAME_TIME
from vg_pinn.market.market import Market
from vg_pinn.numerics.columns import Floats, Indices


@dataclass(frozen=True)
class Schedule:
    """A path stops at each date and each ex-date. At a stop, `carry` is ln(forward / spot) since
    the last, and the spot then drops by `cash`. `places` are the dates' own stops."""

    stops: Floats
    carry: Floats
    cash: Floats
    places: Indices

    @classmethod
    def of(cls, market: Market, dates: Floats) -> "Schedule":
        """For the market of one row, and increasing dates."""
        ((underlying, _),) = market.by_underlying()
        due, amounts = np.reshape(underlying.cash_dividends, (-1, 2)).T
        due = due - market.age
        within = (due > SAME_TIME) & (due <= dates[-1] + SAME_TIME)
        due, amounts = due[within], amounts[within]
        following = dates[np.searchsorted(dates, due - SAME_TIME).clip(max=len(dates) - 1)]
        due = np.where(following - due <= SAME_TIME, following, due)
        stops = np.union1d(dates, due)
        cash = 1.0 * np.bincount(np.searchsorted(stops, due), amounts, len(stops))
        rate = market.zero_rate("rate", stops) - market.zero_rate("dividend", stops)
        carry = np.diff(rate * stops, prepend=0.0)
        return cls(stops, carry, cash, np.searchsorted(stops, dates))
