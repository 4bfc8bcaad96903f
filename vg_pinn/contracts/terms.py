"""What a market holds beyond one rate and one yield: cash dividends, curves and forwards."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.market.curves import Curve, forward_range, rolled
from vg_pinn.numerics.ops import Array, Columns, where

RATES = ("rate", "dividend")
# An ex-date on the day of expiry counts, however the two were rounded.
SAME_TIME = 1e-9
# A curve's shape is ignored where it cannot move a price by this share of the strike or the spot.
_NEGLIGIBLE_SHAPE = 1e-7


@dataclass(frozen=True)
class Terms:
    """`dividends` are (time, amount), in order and after today. A row's `rate` and `dividend`
    columns hold the curves' zero rates. `on_forward`: its spot is a forward, which yields the
    rate.
    """

    dividends: tuple[tuple[float, float], ...] = ()
    rate: Curve | None = None
    dividend: Curve | None = None
    on_forward: bool = False

    @property
    def curves(self) -> dict[str, Curve]:
        return {name: curve for name in RATES if (curve := getattr(self, name))}

    def later(self, wait: float) -> "Terms":
        """Ex-dates and forward rates keep their place in the calendar."""
        rate, dividend = (c and rolled(c, wait) for c in (self.rate, self.dividend))
        left = tuple((t - wait, cash) for t, cash in self.dividends if t > wait + SAME_TIME)
        return Terms(left, rate, dividend, self.on_forward)

    def cash_value(self, columns: Columns, until: Array) -> Array:
        """What today's spot must hold to pay the dividends up to each time, as it grows."""
        total = np.zeros_like(until)
        for time, amount in self.dividends:
            total += np.where(time <= until + SAME_TIME, amount / self.growth(columns, time), 0)
        return total

    def zero_rate(self, name: str, columns: Columns, time: Array) -> Array:
        curve = getattr(self, name)
        return curve(time) if curve else columns[name]

    def accrued(self, option: Columns, today: Columns, times: Array) -> list[Array]:
        """The integrals of the rate and of the yield up to each time, for one option.

        `option` may be a bump of `today`: a parallel shift of a rate, or time that has passed.
        """
        passed, integrals = today["maturity"] - option["maturity"], []
        for name in RATES:
            start, end = (self.zero_rate(name, today, t) * t for t in (passed, passed + times))
            integrals.append(end - start + (option[name] - today[name]) * times)
        return integrals

    def flat_spans(self, option: Columns, today: Columns) -> Array:
        """From 0 to the maturity: the times between which the forward rates stay the same."""
        knots = np.array([time for curve in self.curves.values() for time in curve.times])
        inside = knots[(knots > 0) & (knots < today["maturity"] - SAME_TIME)]
        return np.unique(
            [0, *np.maximum(inside - today["maturity"] + option["maturity"], 0), option["maturity"]]
        )

    def roll_down(self, columns: Columns, flat: Columns) -> Array:
        """What theta gains over that of `flat` values at the zero rates: what passes is a curve's
        first forward rate."""
        rate, dividend = (columns[name] - self.zero_rate(name, columns, 0.0) for name in RATES)
        return (rate * flat["rho"] + dividend * flat["d_dividend"]) / columns["maturity"]

    def growth(self, columns: Columns, time: Array) -> Array:
        rate, dividend = (self.zero_rate(name, columns, time) for name in RATES)
        return np.exp((rate - dividend) * time)

    def pays_cash(self, maturity: Array) -> Array:
        first = self.dividends[0][0] if self.dividends else np.inf
        return (maturity > 0) & (maturity + SAME_TIME >= first)

    def forward_ranges(self, columns: Columns) -> list[tuple[Array, Array]]:
        """Of the rate and of the dividend yield, over each row's life."""
        return [
            forward_range(curve, columns["maturity"]) if curve else (columns[name],) * 2
            for name, curve in zip(RATES, (self.rate, self.dividend), strict=True)
        ]

    def waiting_can_cost(self, columns: Columns) -> Array:
        """Whether to exercise can be best at other times than just before an ex-date."""
        (low, high), (least, most) = self.forward_ranges(columns)
        is_put = columns["sign"] > 0
        earned, forgone = where(is_put, high, most), where(is_put, least, low)
        alive = (columns["american"] > 0) & (columns["maturity"] > 0)
        return alive & ((earned > 0) | (earned > forgone))

    def is_bent(self, columns: Columns) -> Array:
        shape = sum(high - low for low, high in self.forward_ranges(columns)) * columns["maturity"]
        return shape > _NEGLIGIBLE_SHAPE

    def needs_grid(self, columns: Columns) -> Array:
        """The rows that flat rates at the zero rates would misprice."""
        bent = self.waiting_can_cost(columns) & self.is_bent(columns)
        return self.pays_cash(columns["maturity"]) | bent


def dividend_schedule(pairs: Any) -> tuple[tuple[float, float], ...]:
    """From a user's (time, amount) pairs. Those up to today have been paid."""
    problem = f"cash_dividends is {str(pairs)[:80]}: give (time, amount) pairs of numbers"
    try:
        table = np.asarray(list(pairs.items()) if isinstance(pairs, Mapping) else pairs)
    except ValueError:
        raise InputError(f"{problem}.") from None
    if pairs is None or not table.size:
        return ()
    if table.dtype.kind not in "fiu" or table.shape[1:] != (2,):
        raise InputError(f"{problem}, such as [(0.25, 1.5)], with times in years.")
    if not (np.isfinite(table).all() and (table[:, 1] >= 0).all()):
        raise InputError(f"{problem} that are finite, with amounts of 0 or more.")
    table = table[(table > 0).all(axis=1)]
    times, which = np.unique(table[:, 0].astype(float), return_inverse=True)
    return tuple(zip(times.tolist(), np.bincount(which, table[:, 1]).tolist(), strict=True))
