"""Chooses each row's grid, by refining it in space or in time, whichever is the worse.

Each doubling, of the points or of the steps, measures that kind of error: as the most that it
changed the price, at the row's spot or a little to either side. A row starts with two numbers of
points and three of steps. The error that is reported is the sum of

    in space    the last change, and the estimated error of interpolation
    in time     0.7 of the last change, once the price is extrapolated by 0.4 of it
    unseen      0.004 spacing^2 + 0.08 sqrt(|delta|) (what exercise can earn) / steps^1.5
    the rest    the grid's ends, and rounding

Two solutions can agree by chance, so a change counts as at least a share of the one before it. The
third term is for what the first doublings may not see, such as exercise that pays for less than a
step. The factors were chosen so that the sum covered the true error in a sample of rows.
"""

import threading

import numpy as np

from vg_pinn.methods.base import ERROR, Values
from vg_pinn.methods.lattice.batches import read, work_of
from vg_pinn.methods.lattice.problems import Problems
from vg_pinn.methods.lattice.records import READING
from vg_pinn.methods.refining import refine
from vg_pinn.numerics.columns import Column, Floats, Indices, Mask

# Points times steps: the most for one solution, which takes a second or two; and the most for one
# that is finer than the tolerance asks.
MOST_WORK, _EXTRA_WORK = 1 << 26, 1 << 21
_MOST_POINTS = 18
# In z. A price that bends over less than this is solved in proportion.
_USUAL_SCALE = 0.01
# float32 is used for errors above this, up to that many steps, on a grid with |z| below that.
_SINGLE_ERROR, _SINGLE_STEPS, _SINGLE_EXTENT = 4e-6, 512, 35.0
# What rounding may cost in float32; and the rest, as a share of the error that is aimed at.
_ROUNDING, _REST = 3e-7, 0.12
# In time the order is from 1.3 to 2, so from a third to two thirds of a change is still to come.
_TO_COME, _IN_TIME = 0.4, 0.7
_UNSEEN_IN_SPACE, _UNSEEN_IN_TIME = 0.004, 0.08
# The least that a change counts as, over the one before.
_FALL_IN_SPACE, _FALL_IN_TIME = 0.15, 0.35
# Of interpolation, in delta.
_SLOPE_ERROR = 1e-4
# The levels of space and time that a row starts with. Without exercise between dates, the last two.
_FIRST_SPACES, _FIRST_TIMES = (1, 1, 0, 1), (0, 1, 2, 2)
_PROBED = ("below", "value", "above")


class Levels:
    """For each row of the problems: its `space` and `time` levels, the `readings` there, the
    `value` that they point to, and its `error`."""

    def __init__(
        self, problems: Problems, allowed: Floats, patience: float, stop: threading.Event
    ) -> None:
        """`allowed` is in the put's units."""
        self.problems, self._allowed, self._stop = problems, allowed, stop
        self._most_work = patience * MOST_WORK
        grids, grid = problems.grids, problems.grid[problems.of_row]
        self._aim = allowed * np.minimum(grids.scale / _USUAL_SCALE, 1)[grid]
        self._needs_double = (self._aim < _SINGLE_ERROR) | ~(grids.extent < _SINGLE_EXTENT)[grid]
        self._rest = _REST * self._aim + _ROUNDING * ~self._needs_double
        unseen = (
            _UNSEEN_IN_TIME * grids.earned[problems.grid] * problems.anytime / problems.steps**1.5
        )
        self._unseen_in_time = unseen[problems.of_row]
        self._unseen_in_space = _UNSEEN_IN_SPACE * ((grids.length / (1 << grids.points)) ** 2)[grid]
        self.space, self.time = (
            np.full(len(grid), own[-1]) for own in (_FIRST_SPACES, _FIRST_TIMES)
        )
        found = refine(self._solve, self._aim)[0]
        self.value, self.error = found["price"], found[ERROR]

    def _solve(self, turn: int, rows: Indices) -> Values:
        if not turn:
            self._start(rows)
            return self._values(rows)
        in_space, in_time = self._errors(rows)
        is_met, by_space = (
            in_space + in_time + self._rest[rows] <= self._allowed[rows],
            in_space >= in_time,
        )
        space, time = self.space[rows] + by_space, self.time[rows] + ~by_space
        goes_on = self.is_affordable(rows, space, time, np.where(is_met, _EXTRA_WORK, np.inf))
        goes_on &= not self._stop.is_set()
        if goes_on.any():
            some, by_space = rows[goes_on], by_space[goes_on]
            self.space[some], self.time[some] = space[goes_on], time[goes_on]
            self._take(some, by_space, self._read(some, space[goes_on], time[goes_on]))
        found = self._values(rows)
        found["price"][~goes_on] = np.nan
        return found

    def _start(self, rows: Indices) -> None:
        timed = np.flatnonzero(self.problems.anytime[self.problems.of_row])
        parts = (timed, timed, rows, rows)
        counts = list(map(len, parts))
        levels = (np.repeat(own, counts) for own in (_FIRST_SPACES, _FIRST_TIMES))
        found = np.split(self._read(np.concatenate(parts), *levels), np.cumsum(counts[:-1]))
        first, second, coarse, self.readings = found
        self._in_space = _change(self.readings, coarse)
        self._in_time, self._gain, fine = np.zeros(len(rows)), np.zeros(len(rows)), found[-1][timed]
        self._in_time[timed] = np.maximum(
            _change(fine, second), _FALL_IN_TIME * _change(second, first)
        )
        self._gain[timed] = fine["value"] - second["value"]
        self._last_change = np.stack([self._in_space, self._in_time])
        self._last_change[1, timed] = _change(fine, second)
        # A barrier's step in the values makes chance agreement likelier, so it takes a third grid.
        self._in_space += self._aim * (self.problems.solves["side"] != 0)[self.problems.of_row]

    def _take(self, rows: Indices, by_space: Mask, found: np.ndarray) -> None:
        before, kind = self.readings[rows], 1 - by_space
        change = _change(found, before)
        least = np.where(by_space, _FALL_IN_SPACE, _FALL_IN_TIME) * self._last_change[kind, rows]
        self._last_change[kind, rows], error = change, np.maximum(change, least)
        self._in_space[rows[by_space]], timed = error[by_space], rows[~by_space]
        self._in_time[timed] = error[~by_space]
        self._gain[timed] = (found["value"] - before["value"])[~by_space]
        self.readings[rows] = found

    def _errors(self, rows: Indices) -> tuple[Floats, Floats]:
        """In space and in time."""
        own, z = self.readings[rows], self.problems.z[rows]
        delta = np.minimum(np.abs(own["slope"]) * np.exp(-z), 1)
        in_space = self._unseen_in_space[rows] * 0.25 ** self.space[rows]
        in_time = self._unseen_in_time[rows] * np.sqrt(delta * 0.125 ** self.time[rows])
        # Deep in the exercise region there is nothing to miss.
        is_held = own["exercised"] < 2
        return (
            self._in_space[rows] + own["roughness"] + is_held * in_space,
            _IN_TIME * self._in_time[rows] + is_held * in_time,
        )

    def _values(self, rows: Indices) -> Values:
        value = self.readings["value"][rows] + _TO_COME * self._gain[rows]
        return {"price": value, ERROR: sum(self._errors(rows), self._rest[rows])}

    def finer_readings(self, problems: Problems) -> np.ndarray:
        """For problems whose rows are copies of these: on grids that are fine enough for delta and
        gamma, as far as a little more work allows."""
        count = len(self.space)
        every, copies = np.arange(count), len(problems.z) // count
        space, time = (
            level + self.is_affordable(every, self.space + 1, self.time + 1, _EXTRA_WORK)
            for level in (self.space, self.time)
        )
        readings, grids = np.zeros((copies, count), READING), problems.grids

        def solve(turn: int, rows: Indices) -> Values:
            own = (np.arange(copies)[:, None] * count + rows).ravel()
            spaces, times = (np.tile(level[rows], copies) for level in (space + turn, time))
            readings[:, rows] = read(problems, own, spaces, times, own >= 0, self._stop).reshape(
                copies, -1
            )
            grid = problems.grid[problems.of_row[rows]]
            spacing = grids.length[grid] / (1 << grids.points[grid] + space[rows] + turn)
            goes_on = self.is_affordable(rows, space[rows] + turn + 1, time[rows], _EXTRA_WORK)
            return {"price": 0 * spacing, ERROR: goes_on * readings["roughness"][0, rows] / spacing}

        refine(solve, np.full(count, _SLOPE_ERROR))
        return readings.ravel()

    def bumped_readings(self, problems: Problems) -> np.ndarray:
        """Likewise, for differences between the copies. A bump moves the kinks among the nodes, so
        the error in space does not cancel as that in time does, and the points are doubled."""
        count, rows = len(self.space), np.arange(len(problems.z))
        finer = self.is_affordable(rows[:count], self.space + 1, self.time, _EXTRA_WORK)
        space, time = (np.tile(own, len(rows) // count) for own in (self.space + finer, self.time))
        return read(problems, rows, space, time, rows >= 0, self._stop)

    def is_affordable(self, rows: Indices, space: Indices, time: Indices, work: Column) -> Mask:
        problems, problem = self.problems, self.problems.of_row[rows]
        points = problems.grids.points[problems.grid[problem]] + space
        needed = work_of(problems, problem, space, time * problems.anytime[problem])
        return (points <= _MOST_POINTS) & (needed <= np.minimum(work, self._most_work))

    def _is_double(self, rows: Indices, time: Indices) -> Mask:
        steps = self.problems.steps[self.problems.of_row[rows]] << time
        return self._needs_double[rows] | (steps > _SINGLE_STEPS)

    def _read(self, rows: Indices, space: Indices, time: Indices) -> np.ndarray:
        return read(self.problems, rows, space, time, self._is_double(rows, time), self._stop)


def _change(fine: np.ndarray, coarse: np.ndarray) -> Floats:
    below, own, above = (np.abs(fine[name] - coarse[name]) for name in _PROBED)
    return np.maximum(np.maximum(below, above), own)
