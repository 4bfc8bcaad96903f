"""A Bermudan option under cash dividends and rate curves, by convolution on a periodic grid.

The grid moves as that of bermudan.py does. It holds w = price - cash - shares * spot, at strike 1,
where the last two terms are the option's value when it is deep in the money. So w is bounded, is 0
at a spot of 0, and is -min(spot, 1) at expiry, for a put and for a call.
"""

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from vg_pinn.methods.lattice.bermudan import SCHEDULE, TAPER_CELLS, Put, Window
from vg_pinn.models import LevyModel
from vg_pinn.numerics.ops import Array

# Where dividends could take the whole spot, the grid reaches this far below it, in the logarithm.
# It never goes below the second, which is worth less than the tolerance.
_RUIN_DEPTH, _LOWEST = 7.0, -16.0


@dataclass(frozen=True)
class Dated:
    """`rate` and `dividend` give zero rates by time. `anytime`: exercise pays between ex-dates."""

    levy: LevyModel
    parameters: Mapping[str, float]
    maturity: float
    rate: Callable[[Array], Array]
    dividend: Callable[[Array], Array]
    dividends: tuple[tuple[float, float], ...]
    is_put: bool
    american: bool
    anytime: bool

    @functools.cached_property
    def law(self) -> Put:
        rate, dividend = (float(curve(self.maturity)) for curve in (self.rate, self.dividend))
        return Put(self.levy, self.parameters, self.maturity, rate, dividend, dual=False)

    @property
    def scale(self) -> float:
        return self.law.scale if self.anytime and self.is_put else self.law.deviation

    def drift(self, times: Array) -> Array:
        """Of ln(spot) up to each time, without the jumps."""
        carry = self.rate(times) - self.dividend(times)
        return times * (carry + float(self.levy.drift(self.parameters)))

    def window(self, low: float, high: float, least_strike: float) -> Window:
        """For today's ln(spot / strike) from `low` to `high`."""
        down = self.law.reach[0]
        times, amounts = np.reshape(self.dividends, (-1, 2)).T
        paid = np.sum(amounts / np.exp(self.drift(times) + self.law.jump_mean * times))
        left = np.exp(low - down) - paid / least_strike
        lowest = max(np.log(max(left, 1e-300)), min(low - down, low - _RUIN_DEPTH))
        lowest = max(lowest, min(_LOWEST, low - 1))
        window = Window.around(self.law, lowest + down, high, self.scale)
        # Both ends are tapered.
        spacing = window.length / window.points
        points = scipy.fft.next_fast_len(window.points + TAPER_CELLS, real=True)
        return Window(window.start, points * spacing, points)

    def dates(self, level: int) -> Array:
        """From expiry back to today."""
        marks = {0.0, self.maturity, *(time for time, _ in self.dividends)}
        if not self.anytime:
            return np.array(sorted(marks, reverse=True))
        steps = [2.0**-halvings for halvings, count in SCHEDULE for _ in range(count)]
        marks |= set(self.maturity * (1 - np.cumsum(steps[:-1]) / sum(steps)))
        ends = itertools.pairwise(sorted(marks, reverse=True))
        return np.concatenate([*(np.linspace(*e, 1 << level, endpoint=False) for e in ends), [0]])


@dataclass(frozen=True)
class Holding:
    """The value of holding on today, at strike 1, with a row for each strike that was solved."""

    start: float
    spacing: float
    rest: Array
    cash: float
    shares: float

    def __call__(self, x: Array) -> Array:
        """Maps ln(spot / strike) of any shape to (strikes, *shape)."""
        rest = _cubic(self.rest, (x.reshape(1, -1) - self.start) / self.spacing)
        return rest.reshape(-1, *x.shape) + self.cash + self.shares * np.exp(x)


def solve(option: Dated, strikes: Array, window: Window, level: int, grid: int) -> Holding:
    """Each level has twice the dates of the one before, and each grid twice the points.

    The strikes differ only in what the dividends are as a share of them.
    """
    points = window.points << grid
    spacing, nodes = window.length / points, np.arange(points)
    edge = np.minimum(nodes, points - nodes) / 2**grid
    taper = scipy.special.ndtr(edge - TAPER_CELLS / 2)
    today = np.exp(np.minimum(window.start + spacing * nodes, 600))
    frequencies = 2 * np.pi * scipy.fft.rfftfreq(points, spacing)
    generator = option.law.exponent(frequencies)

    @functools.cache
    def transition(step: float, cells: int) -> Array:
        return np.exp(step * generator - 1j * cells * spacing * frequencies) + 1e-30

    dates, due = option.dates(level), dict(option.dividends)
    ahead = np.round(option.law.jump_mean * dates / spacing).astype(int)
    shifts = option.drift(dates) + ahead * spacing
    discounts, payouts = (np.exp(np.diff(dates * c(dates))) for c in (option.rate, option.dividend))
    cash, shares = float(option.is_put), float(not option.is_put)
    rest = np.tile(_payoff(window.start + shifts[0], spacing, points), (len(strikes), 1))
    for i, date in enumerate(dates[:-1]):
        spots = today * np.exp(shifts[i])
        if option.anytime and i:
            cash, shares = _exercise(rest, spots, cash, shares)
        if date in due:
            drops = np.minimum(due[date] / strikes[:, None], spots)
            places = np.log(np.maximum(spots - drops, 1e-300) / spots[0]) / spacing
            rest = np.where(places > 0, _cubic(rest, places), 0) - shares * drops
            if option.american:
                cash, shares = _exercise(rest, spots, cash, shares)
        spectrum = scipy.fft.rfft(rest * (discounts[i] * taper), overwrite_x=True)
        # Steps that differ by rounding share a transition.
        spectrum *= transition(float(f"{date - dates[i + 1]:.11g}"), ahead[i] - ahead[i + 1])
        rest = scipy.fft.irfft(spectrum, points, overwrite_x=True)
        cash, shares = cash * discounts[i], shares * payouts[i]
    return Holding(window.start, spacing, rest, cash, shares)


def _payoff(start: float, spacing: float, points: int) -> Array:
    """Two nodes make up for the error of the trapezoid rule at the kink: h^2 B_2(part) / 2."""
    values = -np.exp(np.minimum(start + spacing * np.arange(points), 0))
    cell, part = divmod(-start / spacing, 1)
    if 0 <= cell < points - 1:
        mass = 0.5 * spacing * (part * part - part + 1 / 6)
        values[int(cell) : int(cell) + 2] += mass * np.array([1 - part, part])
    return values


def _exercise(rest: Array, spots: Array, cash: float, shares: float) -> tuple[float, float]:
    """Raises `rest`, in place, to the payoff. Deep in the money that may now be the value."""
    if shares:
        if shares < 1:
            rest += (shares - 1) * spots
        shares = max(shares, 1)
        np.maximum(rest, (1 - shares) * spots - 1 if shares > 1 else -1, out=rest)
    else:
        rest += min(cash - 1, 0)
        cash = max(cash, 1)
        np.maximum(rest, 1 - cash - spots, out=rest)
    return cash, shares


def _cubic(values: Array, places: Array) -> Array:
    """Lagrange's, along each row, at places that count cells."""
    places = np.clip(places, 1, values.shape[1] - 3)
    cell = places.astype(int)
    t, (a, b, c, d) = (
        places - cell,
        (np.take_along_axis(values, cell + k, 1) for k in (-1, 0, 1, 2)),
    )
    return b + t * (c - b + (t - 1) * ((a - 2 * b + c) / 2 + (t + 1) * (d - a + 3 * (b - c)) / 6))
