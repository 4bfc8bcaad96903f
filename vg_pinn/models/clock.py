"""A model's own time, which may run faster or more slowly than the calendar's.

Everything that is random runs on it: the diffusion, the jumps and the variance. Rates and dividends
keep calendar time.
"""

import functools
from dataclasses import dataclass

import numpy as np

from vg_pinn.numerics.columns import Column, Floats, Indices


@dataclass(frozen=True, eq=False)
class Clock:
    """It runs at `speeds[i]` from `knots[i]`, in calendar years. The first knot is 0."""

    knots: Floats
    speeds: Floats

    @property
    def is_calendar(self) -> bool:
        return len(self.knots) == 1 and self.speeds[0] == 1

    def speed(self, time: Column) -> Floats:
        """Just after that time."""
        return self.speeds[self._place(time)]

    def passed(self, start: Column, years: Column) -> Floats:
        """The model's time in so many calendar years from then."""
        first, last = self._place(start), self._place(start + years)
        across = self._elapsed[last] + self.speeds[last] * (start + years - self.knots[last])
        across -= self._elapsed[first] + self.speeds[first] * (start - self.knots[first])
        return np.where(first == last, self.speeds[first] * years, across)

    def mean_speed(self, start: Column, years: Column) -> Floats:
        has_length = years > 0
        mean = self.passed(start, years) / np.where(has_length, years, 1)
        return np.where(has_length, mean, self.speed(start))

    def __mul__(self, other: "Clock") -> "Clock":
        knots = np.union1d(self.knots, other.knots)
        speeds = self.speed(knots) * other.speed(knots)
        changes = np.append(True, np.diff(speeds) != 0)
        return Clock(knots[changes], speeds[changes])

    def _place(self, time: Column) -> Indices:
        return np.maximum(np.searchsorted(self.knots, time, side="right") - 1, 0)

    @functools.cached_property
    def _elapsed(self) -> Floats:
        return np.append(0, np.cumsum(np.diff(self.knots) * self.speeds[:-1]))


CALENDAR = Clock(np.zeros(1), np.ones(1))
