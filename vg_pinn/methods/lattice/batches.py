"""Packs problems into the lanes of the compiled sweep, and gathers what it reads for their rows."""

import threading

import numpy as np

from vg_pinn.kernel.graph import DOUBLE, SINGLE
from vg_pinn.methods.lanes import fft
from vg_pinn.methods.lanes.routine import routine
from vg_pinn.methods.lattice import sweep
from vg_pinn.methods.lattice.grouping import groups, run_starts
from vg_pinn.methods.lattice.problems import Problems
from vg_pinn.methods.lattice.records import READING
from vg_pinn.methods.lattice.step import pair_table
from vg_pinn.numerics.columns import Indices, Mask

# In one call of the sweep, after which Ctrl-C is seen: the points, and those times the steps.
_CALL_POINTS, _CALL_WORK = 1 << 19, 1 << 27


def work_of(problems: Problems, problem: Indices, space: Indices, time: Indices) -> Indices:
    """Points times steps."""
    points = problems.grids.points[problems.grid[problem]] + space
    return problems.layers[problem] * problems.steps[problem] << points + time


def read(
    problems: Problems,
    rows: Indices,
    space: Indices,
    time: Indices,
    is_double: Mask,
    stop: threading.Event,
) -> np.ndarray:
    """A record of READING for each of the rows, with the points of level 0 doubled `space` times,
    and its steps `time` times. Once `stop` is set the records mean nothing."""
    problem, today = problems.of_row[rows], problems.schedules.today[rows]
    time = time * problems.anytime[problem]
    key = ((problem * 32 + space) * 32 + time) * 2 + is_double
    order = np.argsort(key * len(problems.schedules.segments) + today, kind="stable")
    begins = run_starts(key[order])
    some, solve = order[begins], np.cumsum(begins) - 1
    problem, grids = problem[some], problems.grids
    solves, grid = problems.solves[problem], problems.grid[problem]
    powers = grids.points[grid] + space[some]
    solves["doublings"], solves["steps"] = time[some], (problems.steps[problem] << time[some]) + 1
    spacing = solves["spacing"] = grids.length[grid] / (1 << powers)
    # The strike is on a node at expiry, unless the drift is bumped: then today's nodes are kept.
    solves["left"] += np.round((grids.left[grid] - solves["left"]) / spacing) * spacing
    ends = np.cumsum(solves["last"] - solves["first"] + 1)
    solves["reads"] = ends - solves["last"] - 1
    first_reads = np.searchsorted(solves["reads"][solve] + today[order], np.arange(ends[-1] + 1))

    readings, places = np.zeros(len(rows), READING), problems.z[rows[order]]
    kinds = (powers * 4 + problems.layers[problem]) * 2 + is_double[some]
    for kind in np.unique(kinds).tolist():
        points, layers, dtype = 1 << kind // 8, kind // 2 % 4, DOUBLE if kind % 2 else SINGLE
        waiting = np.flatnonzero(kinds == kind)
        # Lanes that take as many steps go together, and mostly have their events together too.
        waiting = waiting[np.argsort(-solves["steps"][waiting], kind="stable")]
        own = routine(sweep.sweep, dtype)
        memory = own.empty(points * (4 + layers) + 2 * _GAP * 5)
        arrays = {
            name: memory[k * (points + _GAP) :]
            for k, name in enumerate(("exponent", "spots", "work", "sources", "values"))
        }
        while waiting.size and not stop.is_set():
            most = min(_CALL_POINTS, _CALL_WORK // solves["steps"][waiting[0]]) // points
            now, waiting = np.split(waiting, [max(most // own.lanes, 1) * own.lanes])
            records = solves[now]
            exponents, records["exponents"] = _exponents(problems, problem[now], points)
            own(
                points=points,
                layers=layers,
                segments=problems.schedules.segments,
                solves=records,
                count=len(now),
                exponents=exponents.view(float).ravel(),
                first_reads=first_reads,
                places=places,
                readings=readings,
                twiddles=fft.twiddles(points // 2, own.dtype),
                pairs=pair_table(points, own.dtype, own.is_compiled),
                counters=own.empty(sweep.COUNTERS, dtype="int64"),
                positions=own.empty(sweep.POSITIONS, dtype=DOUBLE),
                **arrays,
            )
    found = np.empty_like(readings)
    found[order] = readings
    return found


# Between arrays, so that the same node of each does not fall in the same line of the cache.
_GAP = 13


def _exponents(problems: Problems, problem: Indices, points: int) -> tuple[np.ndarray, Indices]:
    """The exponent of each period on each grid that is used; and where each problem's start."""
    schedule, grid, laws = (
        problems.schedule[problem],
        problems.grid[problem],
        problems.schedules.laws,
    )
    lengths = problems.grids.length[grid]
    which, some = groups([schedule, lengths], len(problem))
    table = np.zeros((len(some), len(laws), points // 2 + 1), complex)
    periods = problems.schedules.segments["period"]
    last = periods[problems.schedules.first[schedule]].max()
    for k, law in enumerate(laws[: last + 1]):
        law.tabulate(table[:, k], schedule[some], lengths[some])
    return table, which * table[0].size
