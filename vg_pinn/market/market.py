"""The market that options are priced in. It is immutable: a scenario is a new one."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vg_pinn.market import curves
from vg_pinn.market.curves import Curve
from vg_pinn.market.dividends import SAME_TIME, Dividends
from vg_pinn.numerics.columns import Column, Floats, Indices, Rows, take

RATES = ("rate", "dividend")


@dataclass(frozen=True)
class Underlying:
    """What all the options on one underlying share. Times are in years from `date`, which is a
    day number with the time of day as its fraction. `rate` and `dividend` are its curves."""

    name: str | None = None
    date: float | None = None
    rate: Curve | None = None
    dividend: Curve | None = None
    cash_dividends: Dividends = ()

    @property
    def curves(self) -> dict[str, Curve]:
        return {name: curve for name in RATES if (curve := getattr(self, name))}


# No curves and no cash dividends.
PLAIN = (Underlying(),)


@dataclass(frozen=True, slots=True)
class Market:
    """A market for each row: row i is on `underlyings[which[i]]`, `age[i]` years after its date.

    `rate` and `dividend` are flat rates, which are added to the underlying's curves if it has any.
    Times that go in and come out are in years from the row's own today, one for each row.

    >>> share = Underlying("XYZ", cash_dividends=((0.25, 2.0),))
    >>> Market(100.0, 0.04, 0.0, (share,)).shifted(spot=5.0).aged(0.5).spot
    np.float64(103.0)
    """

    spot: Column
    rate: Column
    dividend: Column
    underlyings: Sequence[Underlying] = PLAIN
    which: Indices | int = 0
    age: Column = 0.0
    # Whether the spot is a future's price. It then yields the rate, and `dividend` is not read.
    is_forward: bool = False

    def select(self, rows: Rows) -> "Market":
        which = self.which[rows] if isinstance(self.which, np.ndarray) else self.which
        spot, rate, dividend, age = (
            take(column, rows) for column in (self.spot, self.rate, self.dividend, self.age)
        )
        return Market(spot, rate, dividend, self.underlyings, which, age, self.is_forward)

    def shifted(self, spot: Column = 0.0, rate: Column = 0.0, dividend: Column = 0.0) -> "Market":
        """With those amounts added. A curve shifts in parallel."""
        return dataclasses.replace(
            self, spot=self.spot + spot, rate=self.rate + rate, dividend=self.dividend + dividend
        )

    def aged(self, years: Column) -> "Market":
        """As it is after that time, if nothing else happens. Ex-dates and forward rates keep their
        place in the calendar, and the spot drops by each dividend on the way."""
        spot = self.spot
        if self.has_cash_dividends:
            # A spot that is all paid out stays just above 0, where it is still valid.
            spot = np.maximum(spot - self.cash_paid(years), 1e-12 * spot)
        return dataclasses.replace(self, spot=spot, age=self.age + years)

    @property
    def is_flat(self) -> bool:
        """Whether `spot`, `rate` and `dividend` are all that there is to it."""
        return self.underlyings is PLAIN and not self.is_forward

    @property
    def has_curves(self) -> bool:
        return self.underlyings is not PLAIN and any(u.rate or u.dividend for u in self.underlyings)

    @property
    def has_cash_dividends(self) -> bool:
        return self.underlyings is not PLAIN and any(u.cash_dividends for u in self.underlyings)

    def flat_part(self, name: str) -> Column:
        """Of "rate" or "dividend"."""
        return self.rate if self.is_forward or name == "rate" else self.dividend

    def curve(self, name: str, underlying: Underlying) -> Curve | None:
        return underlying.rate if self.is_forward or name == "rate" else underlying.dividend

    def zero_rate(self, name: str, time: Column) -> Column:
        """The mean of the rate, or of the yield, from today to that time."""
        return self.flat_part(name) + self._from_curves(name, curves.mean_rate, time)

    def forward_range(self, name: str, time: Floats) -> tuple[Column, Column]:
        """The lowest and the highest forward rate, or yield, from today to that time."""
        low, high = self._from_curves(name, curves.forward_range, time, (0.0, 0.0))
        return self.flat_part(name) + low, self.flat_part(name) + high

    def growth(self, time: Column) -> Floats:
        """The forward over the spot, without the cash dividends."""
        return np.exp((self.zero_rate("rate", time) - self.zero_rate("dividend", time)) * time)

    def next_ex_date(self) -> Column:
        """The years to it, or infinity."""

        def of(market: Market, dividends: Dividends, _: Column) -> Column:
            times = np.array([*(time for time, _ in dividends), np.inf])
            return times[times[:-1].searchsorted(market.age + SAME_TIME, "right")] - market.age

        return self._from_dividends(of, 0.0)

    def cash_paid(self, time: Column) -> Column:
        """The sum of the cash dividends after today, up to and including that time."""

        def of(market: Market, dividends: Dividends, time: Column) -> Column:
            return sum(cash * market._falls_within(due, time) for due, cash in dividends) + 0 * time

        return self._from_dividends(of, time)

    def cash_value(self, time: Column) -> Column:
        """The part of today's spot that will pay those dividends, as it grows."""

        def of(market: Market, dividends: Dividends, time: Column) -> Column:
            return 0 * time + sum(
                cash * market._falls_within(due, time) / market.growth(due - market.age)
                for due, cash in dividends
            )

        return self._from_dividends(of, time)

    def by_underlying(self) -> Iterator[tuple[Underlying, Rows]]:
        """Each underlying that has rows, with those rows."""
        for place, rows in _groups(self.which):
            yield self.underlyings[place], rows

    def _falls_within(self, due: float, time: Column) -> Column:
        return 1.0 * (self.age + SAME_TIME < due) * (due <= self.age + time + SAME_TIME)

    def _from_curves(
        self, name: str, function: Callable[..., Any], time: Column, zero: Any = 0.0
    ) -> Any:
        """function(curve, age, time), or `zero` in a row without that curve."""
        if self.underlyings is PLAIN:
            return zero
        if not isinstance(self.which, np.ndarray):
            curve = self.curve(name, self.underlyings[self.which])
            return function(curve, self.age, time) if curve else zero
        # Many underlyings share one curve of rates, and their rows are taken together.
        places: dict[Curve | None, int] = {}
        codes = [places.setdefault(self.curve(name, u), len(places)) for u in self.underlyings]
        if len(places) == 1:
            (curve,) = places
            return function(curve, self.age, time) if curve else zero
        found, distinct = np.zeros((*np.shape(zero), len(self.which))), list(places)
        for place, rows in _groups(np.array(codes)[self.which]):
            if curve := distinct[place]:
                own = function(curve, take(self.age, rows), take(time, rows))
                found[..., rows] = np.reshape(own, (*np.shape(zero), -1))
        return found

    def _from_dividends(
        self, function: Callable[["Market", Dividends, Column], Column], time: Column
    ) -> Column:
        if not isinstance(self.which, np.ndarray):
            return function(self, self.underlyings[self.which].cash_dividends, time)
        found = np.empty(len(self.which))
        for place, rows in _groups(self.which):
            own = dataclasses.replace(self.select(rows), which=place)
            found[rows] = own._from_dividends(function, take(time, rows))
        return found


def _groups(codes: Indices | int) -> Iterator[tuple[int, Rows]]:
    if not isinstance(codes, np.ndarray):
        yield codes, slice(None)
        return
    order, counts = np.argsort(codes, kind="stable"), np.bincount(codes)
    ends = np.cumsum(counts)
    for code in np.flatnonzero(counts).tolist():
        yield code, order[ends[code] - counts[code] : ends[code]]
