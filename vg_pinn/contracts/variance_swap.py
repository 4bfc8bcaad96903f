"""Variance swaps."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.contracts.base import DATE_KEYWORDS, Observations
from vg_pinn.contracts.dates import FIXINGS, Dates, is_date_count
from vg_pinn.contracts.keywords import Payoff, Strike
from vg_pinn.contracts.watching import (
    MOST_DATES,
    PAST_COUNT,
    PAST_KEYWORDS,
    Path,
    Watching,
    dates_before_today,
    european_without_barrier,
)
from vg_pinn.numerics.columns import Column, FloatColumns, Floats, Indices, Mask
from vg_pinn.numerics.ops import Array, Columns

VARIANCE_SWAP = "variance"
# Its terms once settled: the spot that the next return is from, what the returns so far add to
# the payment, and what each squared return adds.
_LAST_FIXING, _ACCRUED, _PER_SQUARE = "last fixing", "accrued variance", "variance per square"


class VarianceSwap(Watching):
    """Pays the sum of the squared log returns between its dates, from today's spot on, over the
    years to the last; less `strike`. With a `monitoring` of 0, the sum is the quadratic variation.

    One that has begun averages that with `past_average`, the same for `past_fixings` returns.
    """

    name, title = VARIANCE_SWAP, "a variance swap"
    payoffs: ClassVar = {VARIANCE_SWAP: Payoff(14.0, Strike.NUMBER, has_kind=False)}
    keywords: ClassVar = DATE_KEYWORDS | PAST_KEYWORDS
    constraints = (
        *european_without_barrier(title),
        Constraint(
            ("strike",),
            "must be a variance from 0 to 10, such as 0.04 for a volatility of 20%",
            lambda c: (c["strike"] >= 0) & (c["strike"] <= 10),
        ),
        is_date_count("monitoring", 0, MOST_DATES),
        PAST_COUNT,
        Constraint(
            ("past_fixings",),
            "needs dates to go with: give monitoring or fixings",
            lambda c: (c["past_fixings"] == 0) | (c["monitoring"] > 0),
        ),
        Constraint(
            ("past_fixings", "past_average"),
            "must be a number of returns and their annualised variance, from 0 to 10",
            lambda c: np.where(
                c["past_fixings"] > 0,
                (c["past_average"] >= 0) & (c["past_average"] <= 10),
                np.nan_to_num(c["past_average"]) == 0,
            ),
        ),
    )
    # A spot of 0 would make the payment infinite.
    least_left = 0.5
    is_owed_either_way = True

    def unit(self, terms: Columns) -> Array:
        return 1.0 + 0 * terms["strike"]

    def doubts(self, terms: FloatColumns, price: Floats) -> Iterator[tuple[Mask, str]]:
        strike = terms["strike"]
        fair = strike + price * np.exp(terms["rate"] * terms["maturity"])
        yield (
            (strike > 3 * fair) & (strike**2 < 2 * fair),
            "a variance swap's strike is a variance, such as 0.04, but looks like a volatility",
        )

    def faults(self, terms: FloatColumns, dates: Dates) -> Iterator[tuple[Mask, str]]:
        is_unknown = (terms["past_fixings"] == 0) & (terms.get(_LAST_FIXING, 0) == 0)
        yield (
            is_unknown & (dates_before_today(dates) > 0),
            "some fixings have passed: give past_fixings and past_average, of the returns so far",
        )

    def observed(
        self, terms: FloatColumns, dates: Dates, years: Column = np.inf
    ) -> tuple[Indices, Floats]:
        owner, times = dates.ahead(years)
        # A continuous one is watched up to expiry.
        ends = np.flatnonzero((dates.total == 0) & (terms["maturity"] > 0) & np.isinf(years))
        return np.append(owner, ends), np.append(times, terms["maturity"][ends])

    def settled(self, terms: FloatColumns, dates: Dates) -> FloatColumns:
        past, span = terms["past_fixings"], np.where(dates.is_listed, terms.get(FIXINGS, 0), 0)
        span = np.where(dates.is_listed, span, terms["maturity"])
        past_share = past / np.maximum(past + dates.left, 1)
        new = {
            _LAST_FIXING: terms["spot"],
            _ACCRUED: past_share * np.nan_to_num(terms["past_average"]),
            _PER_SQUARE: (1 - past_share) / np.where(span > 0, span, np.inf),
        }
        is_new = terms.get(_LAST_FIXING, 0) == 0
        return {name: np.where(is_new, own, terms.get(name, 0)) for name, own in new.items()}

    def after(self, terms: FloatColumns, years: Floats, seen: Observations) -> FloatColumns:
        is_first = np.diff(seen.owner, prepend=-1) > 0
        previous = np.where(is_first, terms[_LAST_FIXING][seen.owner], np.roll(seen.spot, 1))
        squares = np.bincount(seen.owner, np.log(seen.spot / previous) ** 2, len(years))
        last, is_last = np.array(terms[_LAST_FIXING]), np.roll(is_first, -1)
        last[seen.owner[is_last]] = seen.spot[is_last]
        return {_LAST_FIXING: last, _ACCRUED: terms[_ACCRUED] + terms[_PER_SQUARE] * squares}

    def on_paths(self, terms: Columns, path: Path) -> Floats:
        """If it is continuous, without the model's own variation, which no path shows."""
        is_continuous = terms["monitoring"] == 0
        squares = is_continuous * (self.first_move(terms) ** 2 + np.sum(path.drops**2, axis=0))
        if len(path.spots) and not is_continuous.any():
            logs = np.log(path.spots)
            first = logs[0] - np.log(terms[_LAST_FIXING])
            squares = first**2 + np.sum(np.diff(logs, axis=0) ** 2, axis=0)
        return self.payment(terms, squares)

    def first_move(self, terms: Columns) -> Floats:
        """Of ln(spot), since the last fixing."""
        return np.log(terms["spot"] / terms[_LAST_FIXING])

    def payment(self, terms: Columns, squares: Floats) -> Floats:
        """From the sum of the squares of the returns that have not ended."""
        return terms[_ACCRUED] + terms[_PER_SQUARE] * squares - terms["strike"]
