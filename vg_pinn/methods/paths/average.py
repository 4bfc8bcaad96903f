"""Arithmetic Asians under a Lévy model, or a term structure of one.

`recursion` gives the law of X = ln(average / its mean), as a Fourier series of its density f. The
put P at the strike exp(k) has P'' - P' = exp(k) f, which is solved term by term; it is 0 at the
grid's left end, and the call is 0 at its right end. So one grid prices every strike and spot.

The error is the largest change in P from the grid with half the points, over a range of strikes,
so that two grids cannot agree by chance. To that is added Chernoff's bound on what the ends omit.
"""

import functools
from collections.abc import Hashable, Iterator, Sequence
from typing import ClassVar

import numpy as np

from vg_pinn.contracts.asian import ASIAN
from vg_pinn.methods.base import ERROR, Names, Objection, Values
from vg_pinn.methods.paths.groups import Group, GroupMethod, no_cash
from vg_pinn.methods.paths.intervals import tail_reach
from vg_pinn.methods.paths.recursion import (
    LEAST_POINTS,
    OFFSETS,
    Grid,
    lagrange_weights,
    tilted_masses,
)
from vg_pinn.methods.refining import refine
from vg_pinn.models.process import Supply
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.options import Options

# Each end of the grid may cost this share of the allowed error.
_END_SHARE = 0.1
# The most points: in a grid; in all its steps, about a second's work; and in its distinct steps.
_MOST_POINTS, _MOST_WORK, _MOST_FACTORS = 2**19, 2**27, 2**23
# The first grid's points in a standard deviation of the average, unless that takes more doublings.
_PER_DEVIATION, _MOST_SKIPPED = 4, 3
# No average is further from its mean than e to this power, as float64 must hold it.
_FURTHEST = 300.0
# In ln(strike / mean): up to where the left end costs no more than its share; and how far above a
# row's strike the changes count.
_HIGHEST_STRIKE, _MARGIN = 3.0, 0.5
# About the least that a bump adds to the chance of a jump.
_RARE = 1e-5
_ROUNDING = 1e-13


class Average(GroupMethod):
    contracts: ClassVar[Names] = (ASIAN,)

    def objections(self, options: Options) -> Iterator[Objection]:
        has_variance = Supply.VARIANCE in options.model.supplies
        yield Objection(has_variance, "under a stochastic variance, it is simulated")
        yield no_cash(options)
        yield from super().objections(options)

    def payments(self, groups: Sequence[Group], allowed: Floats) -> tuple[list[Floats], Floats]:
        strike, level = groups[0].strike_and_level()
        sign = groups[0].terms["sign"]
        chance = float(np.clip(_END_SHARE * np.min(allowed / level), _ROUNDING, 1e-3))
        left, right = _reach(groups, chance)
        # A tail that float64 cannot hold leaves the price unknown, and the error says so.
        omitted, right = (2 * chance, right) if right <= _FURTHEST else (1.0, _FURTHEST)
        tables = _Tables(-left, left + right, _first_points(groups[0], left + right))
        ratio = np.maximum(strike / level, 1)
        ends = omitted * np.where(
            ratio < np.exp(right), np.maximum(ratio * np.exp(-_HIGHEST_STRIKE), 1), 1
        )

        def solve(rung: int, rows: Indices) -> Values:
            error = level[rows] * (tables.change(groups[0], rung, ratio[rows]) + ends[rows])
            # The prices are read once the rungs are known.
            return {"price": 0 * error, ERROR: error}

        found, rungs = refine(solve, np.maximum(allowed, 1.5 * ends * level))
        payments = np.full((len(groups), len(sign)), np.nan)
        for place, group in enumerate(groups):
            strike, level = group.strike_and_level() if place else (strike, level)
            for rung in set(rungs.tolist()) - {-1}:
                rows, puts = rungs == rung, tables.puts(group, rung + 1)
                payments[place, rows] = (level * tables.read(puts, strike / level, sign))[rows]
        return list(payments), found[ERROR]


def _reach(groups: Sequence[Group], chance: float) -> Floats:
    """How far the grid goes down and up. A bump may bring a tail that the first group lacks, as the
    first jumps do, and its Greek then needs all of that."""

    def of(group: Group, chance: float) -> Floats:
        laws = list(group.model.lived_laws())
        right = tail_reach(laws, 1, chance, tilt=-1)
        chance *= np.exp(-min(right, _HIGHEST_STRIKE))
        return np.array([tail_reach(laws, -1, chance, tilt=1), right])

    if len(distinct := {tuple(group.model.laws): group for group in groups}) > 1:
        own, *bumped = (of(group, _RARE * chance) for group in distinct.values())
        if ((widest := np.max(bumped, axis=0)) > 1.1 * own).any():
            return widest
    return of(groups[0], chance)


def _first_points(group: Group, width: float) -> int:
    """A coarser grid would seldom be good enough to compare with."""
    squares = group.exposure.weights**2
    variance = sum(law.variance * (squares @ times) for law, times in group.model.lived_laws())
    doublings = np.ceil(np.log2(_PER_DEVIATION * width / np.sqrt(variance) / LEAST_POINTS))
    return LEAST_POINTS << int(np.fmin(np.fmax(doublings, 0), _MOST_SKIPPED))


class _Tables:
    """Puts on an average of mean 1, at strikes whose logarithms are evenly spaced from `left` to
    `left + width`. They are twice as many as the points of the grid that they come from."""

    def __init__(self, left: float, width: float, points: int) -> None:
        """Rung 0 has that many points, and each later one twice the last's."""
        self._left, self._width, self._points = left, width, points
        self._kept: dict[tuple[Hashable, int], Floats] = {}

    def strikes(self, count: int) -> Floats:
        return np.exp(self._left + self._width / (count - 1) * np.arange(count))

    def puts(self, group: Group, rung: int) -> Floats:
        """NaN if that is too much work."""
        if (group.key, rung) not in self._kept:
            grid = Grid(self._left, self._width, self._points << rung)
            self._kept[group.key, rung] = self._solved(group, grid)
        return self._kept[group.key, rung]

    def change(self, group: Group, rung: int, strike: Floats) -> Floats:
        """The most that the next rung changes a put, at any strike up to well above each one."""
        coarse = self.puts(group, rung)
        changes = np.maximum.accumulate(np.abs(self.puts(group, rung + 1)[::2] - coarse))
        last = len(coarse) - 1
        place = (np.log(strike) + _MARGIN - self._left) * (last / self._width)
        return changes[np.minimum(place, last).astype(int)] + _ROUNDING * strike

    def read(self, puts: Floats, strike: Floats, sign: Floats) -> Floats:
        """Puts and calls at any strikes."""
        last = len(puts) - 1
        place = (np.log(np.maximum(strike, 1e-300)) - self._left) * (last / self._width)
        below = np.minimum(np.maximum(place, -OFFSETS[0]), last - OFFSETS[-1]).astype(int)
        weights = lagrange_weights(place - below)
        inside = np.einsum("kr,kr->r", weights, puts[np.add.outer(OFFSETS, below)])
        put = np.where((place > 0) & (place < last), inside, 0 * puts[0])
        return np.maximum(put, np.maximum(strike - 1, 0)) + (sign < 0) * (1 - strike)

    def _solved(self, group: Group, grid: Grid) -> Floats:
        model, weights, count = group.model, group.exposure.weights, 2 * grid.points
        firsts, which = model.distinct
        work = grid.points * np.array([1, len(weights), len(firsts)])
        if (work > (_MOST_POINTS, _MOST_WORK, _MOST_FACTORS)).any():
            return np.full(count + 1, np.nan)
        z = 1j * grid.frequencies - grid.tilt
        exponents = (
            times[firsts, None] * law.exponent(1j * z) for law, times in model.lived_laws()
        )
        factors = np.exp(sum(exponents, _log_filter(grid.points)))
        shares = 1 - np.append(weights[1:], 0) / weights
        masses = tilted_masses(grid, shares, factors, which)
        series = np.fft.irfft(np.fft.rfft(masses) / (z * (z + 1)), count) * (count / grid.width)
        strikes = self.strikes(count + 1)
        puts = np.append(series, series[0]) * strikes ** (1 - grid.tilt)
        slope = (strikes[-1] - 1 - puts[-1] + puts[0]) / (strikes[-1] - strikes[0])
        return puts - puts[0] + slope * (strikes - strikes[0])


@functools.lru_cache(maxsize=16)
def _log_filter(points: int) -> Floats:
    """It removes the highest frequencies smoothly, so that a sharp peak does not ring far away."""
    return -36 * np.linspace(0, 1, points // 2 + 1)[None] ** 24
