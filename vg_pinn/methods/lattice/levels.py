"""Chooses each row's grid, by refining it in space or in time, whichever is the worse.

Each doubling, of the points or of the steps, measures that kind of error: as the most that it
changed the price, at the row's spot or a little to either side. A row starts with two numbers of
points and three of steps. The error that is reported is the sum of

    in space    the last change, and the estimated errors of interpolating spots and strikes
    in time     half the last change; or if more, 1.3 times that of the extrapolated price
    unseen      0.004 spacing^2 + 0.09 sqrt(|delta|) (what exercise can earn) / steps^1.5
    the rest    the grid's ends, and rounding

The price is extrapolated by 0.4 of its last change in time. The third term is there because two
solutions can agree by chance, as when exercise pays for less than a step. The factors were chosen
so that the sum covered the true error in a sample of rows.
"""

import threading

import numpy as np

from vg_pinn.methods.base import ERROR, Values
from vg_pinn.methods.lattice.batches import Requests, work_of
from vg_pinn.methods.lattice.problems import Problems
from vg_pinn.methods.lattice.records import PROBED, READING
from vg_pinn.methods.lattice.strikes import read_chains
from vg_pinn.methods.refining import refine
from vg_pinn.numerics.columns import Column, Floats, Indices, Mask

# Points times steps: the most for one solution, which takes a second or two; and the most for one
# that is finer than the tolerance asks.
MOST_WORK, EXTRA_WORK = 1 << 26, 1 << 21
# A barrier under a stochastic variance may take so many times the most, as low variances keep its
# step sharp.
_SHARP_BARRIER = 8
# As a power of 2.
_MOST_POINTS = 18
# In z. A price that bends over less than this is solved in proportion.
_USUAL_SCALE = 0.01
# float32 is used for errors above this, up to that many steps, on a grid with |z| below that.
_SINGLE_ERROR, _SINGLE_STEPS, _SINGLE_EXTENT = 4e-6, 1024, 35.0
# What rounding may cost in float32.
_ROUNDING = 3e-7
# As shares of the error that is aimed at: the rest, and the most for interpolating strikes.
_REST, _BLENDING = 0.15, 0.25
# A shorter chain is solved strike by strike, as too many of its rows would fail that limit.
LONG_CHAIN = 32
# In time the order is from 1.3 to 2, so from a third to two thirds of a change is still to come.
_TO_COME, _IN_TIME, _EXTRAPOLATED = 0.4, 0.5, 1.3
_UNSEEN_IN_SPACE, _UNSEEN_IN_TIME = 0.004, 0.09
# The least that a change in space counts as, over the one before.
_FALL_IN_SPACE = 0.15
# The levels of space and time that a row starts with. Without exercise between dates, the last two.
_FIRST_LEVELS = np.array([(1, 1, 0, 1), (0, 1, 2, 2)])


class Levels:
    """For each row of the problems: its `space` and `time` levels, the `readings` there, the
    `value` that they point to, and its `error`."""

    def __init__(
        self, problems: Problems, allowed: Floats, patience: float, stop: threading.Event
    ) -> None:
        """`allowed` is in the put's units."""
        self.problems, self.stop = problems, stop
        self._allowed = allowed
        is_sharp = problems.schedules.variance and problems.solves["side"].any()
        self._most_work = patience * MOST_WORK * (_SHARP_BARRIER if is_sharp else 1)
        grids, count = problems.grids, len(allowed)
        grid = problems.grid[problems.of_row]
        self._aim = allowed * np.minimum(grids.scale / _USUAL_SCALE, 1)[grid]
        self._needs_double = (self._aim < _SINGLE_ERROR) | ~(grids.extent < _SINGLE_EXTENT)[grid]
        self._rest = _REST * self._aim + _ROUNDING * ~self._needs_double
        self.may_blend = problems.is_chain()
        # At level 0, and for a delta of 1.
        in_time = grids.earned[problems.grid] * problems.anytime / problems.steps**1.5
        self._unseen = (
            (_UNSEEN_IN_SPACE * (grids.length / (1 << grids.points)) ** 2)[grid],
            (_UNSEEN_IN_TIME * in_time)[problems.of_row],
        )
        self.space, self.time = _FIRST_LEVELS[:, -1:].repeat(count, axis=1)
        # In space and in time: the error that the changes show, and the whole error.
        self._counted, self._errors = np.zeros((2, 2, count))
        # The last change in space; and with its sign and at each probe, that in time.
        self._change, self._gains = np.zeros(count), np.zeros((len(PROBED), count))
        self.readings, self._timed_at = np.empty(count, READING), self.space.copy()
        found = refine(self._solve, self._aim)[0]
        self.value, self.error = found["price"], found[ERROR]

    def is_affordable(self, rows: Indices, space: Indices, time: Indices, work: Column) -> Mask:
        problems, problem = self.problems, self.problems.of_row[rows]
        points = problems.grids.points[problems.grid[problem]] + space
        needed = work_of(problems, problem, space, time * problems.anytime[problem])
        return (points <= _MOST_POINTS) & (needed <= np.minimum(work, self._most_work))

    def is_double(self, rows: Indices, time: Indices) -> Mask:
        problem = self.problems.of_row[rows]
        steps = self.problems.steps[problem] << time * self.problems.anytime[problem]
        return self._needs_double[rows] | (steps > _SINGLE_STEPS)

    def _solve(self, turn: int, rows: Indices) -> Values:
        if not turn:
            self._start(rows)
            if (again := rows[~self.may_blend & (self.readings["blending"] > 0)]).size:
                self._start(again)
            return self._values(rows)
        in_space, in_time = (errors[rows] for errors in self._errors)
        is_met = in_space + in_time + self._rest[rows] <= self._allowed[rows]
        by_space: Mask = in_space >= in_time
        if (stale := rows[~by_space & (self._timed_at[rows] + 1 < self.space[rows])]).size:
            self._time_again(stale)
            return self._values(rows)
        space, time = self.space[rows] + by_space, self.time[rows] + ~by_space
        goes_on: Mask = self.is_affordable(rows, space, time, np.where(is_met, EXTRA_WORK, np.inf))
        if self.stop.is_set() or not goes_on.any():
            return {"price": np.full(len(rows), np.nan), ERROR: in_space}
        some, by_space = rows[goes_on], by_space[goes_on]
        self.space[some], self.time[some] = space[goes_on], time[goes_on]
        found, before = self._read(some, space[goes_on], time[goes_on]), self.readings.take(some)
        if (rough := ~self.may_blend[some] & (found["blending"] > 0)).any():
            found[rough] = self._read(some[rough], self.space[some[rough]], self.time[some[rough]])
        gains = _gains(found, before)
        self._note_space(some[by_space], gains[:, by_space], found["exercised"][by_space])
        self._note_time(some[~by_space], gains[:, ~by_space])
        self.readings.put(some, found)
        values = self._values(rows)
        values["price"][~goes_on] = np.nan
        return values

    def _start(self, rows: Indices) -> None:
        is_timed = self.problems.anytime[self.problems.of_row[rows]] > 0
        timed = rows[is_timed]
        parts = (timed, timed, rows, rows)
        counts = list(map(len, parts))
        space, time = _FIRST_LEVELS.repeat(counts, axis=1)
        found = self._read(np.concatenate(parts), space, time)
        first, second = found[: 2 * len(timed)].reshape(2, -1)
        coarse, fine = found[2 * len(timed) :].reshape(2, -1)
        self.readings.put(rows, fine)
        self._change[rows] = 0
        self._note_space(rows, _gains(fine, coarse), fine["exercised"])
        # A barrier's step in the values makes chance agreement likelier, so it takes a third grid.
        if (has_barrier := self.problems.solves["side"] != 0).any():
            self._counted[0, rows] += self._aim[rows] * has_barrier[self.problems.of_row[rows]]
        self._gains[:, timed] = _gains(second, first)
        self._note_time(timed, _gains(fine.compress(is_timed), second))

    def _time_again(self, rows: Indices) -> None:
        """Beside a kink, a coarse grid's noise passes for an error in time. Fewer steps on the
        present grid tell, at less cost than more steps."""
        space, time = np.tile(self.space[rows], 2), self.time[rows]
        found = self._read(np.tile(rows, 2), space, np.concatenate([time - 2, time - 1]))
        first, second = found.reshape(2, -1)
        self._gains[:, rows] = _gains(second, first)
        self._note_time(rows, _gains(self.readings.take(rows), second))

    def _note_space(self, rows: Indices, gains: Floats, exercised: Floats) -> None:
        """A probe may be on a kink that the row is clear of. So both must show a change, unless the
        row is exercised, and only the one that is not can."""
        below, own, above = np.abs(gains)
        beside = np.where(exercised > 0, np.maximum(below, above), np.minimum(below, above))
        change = np.maximum(own, beside)
        self._counted[0][rows] = np.maximum(change, _FALL_IN_SPACE * self._change[rows])
        self._change[rows] = change

    def _note_time(self, rows: Indices, gains: Floats) -> None:
        extrapolated = gains + _TO_COME * (gains - self._gains[:, rows])
        counted = np.maximum(_IN_TIME * np.abs(gains), _EXTRAPOLATED * np.abs(extrapolated))
        self._gains[:, rows], self._counted[1][rows] = gains, counted.max(axis=0)
        self._timed_at[rows] = self.space[rows]

    def _values(self, rows: Indices) -> Values:
        own = self.readings.take(rows)
        delta = np.minimum(np.abs(own["slope"]) * np.exp(-self.problems.z[rows]), 1)
        # Deep in the exercise region there is nothing to miss.
        is_held = own["exercised"] < 2
        in_space = is_held * self._unseen[0][rows] / (1 << 2 * self.space[rows])
        in_time = is_held * self._unseen[1][rows] * np.sqrt(delta / (1 << 3 * self.time[rows]))
        in_space += self._counted[0][rows] + own["roughness"] + own["blending"]
        in_time += self._counted[1][rows]
        self._errors[0][rows], self._errors[1][rows] = in_space, in_time
        value = own["value"] + _TO_COME * self._gains[1][rows]
        return {"price": value, ERROR: in_space + in_time + self._rest[rows]}

    def _read(self, rows: Indices, space: Indices, time: Indices) -> np.ndarray:
        requests = Requests.of(self.problems, rows, space, time, self.is_double(rows, time))
        found = read_chains(self.problems, requests, self.may_blend[rows], LONG_CHAIN, self.stop)
        self.may_blend[rows[found["blending"] > _BLENDING * self._aim[rows]]] = False
        return found


def _gains(fine: np.ndarray, coarse: np.ndarray) -> Floats:
    return np.array([fine[name] - coarse[name] for name in PROBED])
