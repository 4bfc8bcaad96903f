"""Choosing each row's level, and measuring its error there.

With V(n) the value at level n and V' its slope in y, the change at that level is

    c(n) = |V(n) - V(n - 1) + i h (V'(n) - V'(n - 1))|

h is the distance over which the error changes sign. Two levels often agree by chance at one spot,
but seldom in their slopes too. The error is taken to be max(c(n) / 0.2, c(n - 1) / 3), plus a floor
that falls with the level. Delta and gamma are refined further, until they settle too.
"""

from dataclasses import dataclass

import numpy as np

from vg_pinn.methods.base import ERROR, Values
from vg_pinn.methods.refining import refine
from vg_pinn.methods.wiener_hopf.barrier import barrier_effects, can_solve, resolution
from vg_pinn.methods.wiener_hopf.problems import Problems
from vg_pinn.numerics.columns import Floats, Indices, Mask

_LAST_CHANGE, _EARLIER_CHANGE = 0.2, 3.0
# The least error that is claimed at level 0, without dates and with; and its fall with each level.
_FLOORS, _FLOOR_FALL = (3e-4, 3e-5), 8.0
# Of a derivative, as shares of its size: the error aimed for, and the most that counts as settled.
_SLOPE_ERROR, _WORST_SLOPE_ERROR = 1e-3, 0.05
# A derivative's size counts as no less than this share of a vanilla's at the money.
_LEAST_SIZE = 0.1


@dataclass(frozen=True)
class Spots:
    """Each row's distance `y` from the barrier, in the problem `which`."""

    problems: Problems
    which: Indices
    y: Floats
    patience: float

    def effects(self, level: int, rows: Indices, orders: int) -> Floats:
        """`barrier_effects` of those rows; NaN where the level is too much work."""
        found = np.full((orders, len(rows)), np.nan)
        fits = can_solve(self.problems, level, self.patience)[self.which[rows]]
        rows = rows[fits]
        found[:, fits] = barrier_effects(
            self.problems, self.which[rows], self.y[rows], level, orders
        )
        return found

    def at_levels(self, levels: Indices, orders: int) -> Floats:
        found = np.full((orders, len(levels)), np.nan)
        for level in np.unique(levels[levels >= 0]).tolist():
            rows = np.flatnonzero(levels == level)
            own = self.problems, self.which[rows], self.y[rows]
            found[:, rows] = barrier_effects(*own, level, orders)
        return found

    def next_levels(self, levels: Indices) -> Indices:
        """One finer, where that is not too much work."""
        finer = range(1, max(levels.max(), 0) + 2)
        fits = np.array([can_solve(self.problems, level, self.patience) for level in finer])
        return levels + (fits[levels, self.which] & (levels >= 0))

    def refined_values(self, allowed: Floats) -> tuple[Floats, Floats, Indices]:
        """The values, their errors and their levels."""
        before, changes = np.full((2, len(allowed)), np.inf), np.full(len(allowed), np.inf)
        floor = _FLOORS[int(self.problems.periods["dates"].any())]

        def solve(level: int, rows: Indices) -> Values:
            found = self.effects(level, rows, 2)
            h = resolution(self.problems, self.which[rows], self.y[rows], level)
            change = np.hypot(found[0] - before[0, rows], h * (found[1] - before[1, rows]))
            error = np.maximum(change / _LAST_CHANGE, changes[rows] / _EARLIER_CHANGE)
            before[:, rows], changes[rows] = found, change
            return {"price": found[0], ERROR: error + floor / _FLOOR_FALL**level}

        values, levels = refine(solve, allowed)
        return values["price"], values[ERROR], levels

    def refined_slopes(
        self, least_levels: Indices, deviation: Floats
    ) -> tuple[Floats, Indices, Mask]:
        """The first two derivatives in y, their levels, and the rows in which they settled."""
        least_sizes = _LEAST_SIZE * np.array([np.ones_like(deviation), 1 / deviation])
        before, changes, best, least_errors = np.full((4, 2, len(deviation)), np.inf)
        levels = least_levels.copy()

        def solve(level: int, rows: Indices) -> Values:
            found = self.effects(level, rows, 3)
            change = np.abs(found[1:] - before[:, rows]) / (
                np.abs(found[1:]) + least_sizes[:, rows]
            )
            errors = np.maximum(change, changes[:, rows] / 10)
            before[:, rows], changes[:, rows] = found[1:], change
            # Rounding grows with the level, so the last is not always the best.
            better = (errors < least_errors[:, rows]) | (level <= least_levels[rows])
            best[:, rows] = np.where(better, found[1:], best[:, rows])
            least_errors[:, rows] = np.where(better, errors, least_errors[:, rows])
            levels[rows[better[1]]] = level
            error = np.where(level >= least_levels[rows], least_errors[:, rows].max(axis=0), np.inf)
            return {"price": found[0], ERROR: error}

        refine(solve, np.full(len(deviation), _SLOPE_ERROR))
        return best, levels, (least_errors <= _WORST_SLOPE_ERROR).all(axis=0)
