"""Hands problems to the compiled sweep, and gathers what it reads for their rows."""

import threading
from typing import Any, NamedTuple

import numpy as np

from vg_pinn.kernel.graph import DOUBLE, SINGLE
from vg_pinn.methods.lanes.routine import Routine, routine
from vg_pinn.methods.lattice import sweep
from vg_pinn.methods.lattice.grouping import run_starts
from vg_pinn.methods.lattice.memory import working_memory
from vg_pinn.methods.lattice.problems import Problems
from vg_pinn.methods.lattice.records import READING
from vg_pinn.methods.lattice.step import slot_items
from vg_pinn.methods.lattice.variance_nodes import EIGHTHS, node_counts
from vg_pinn.numerics.columns import Floats, Indices, Mask

# In one call of the sweep, after which Ctrl-C is seen: the points times the steps. A problem counts
# as at least so many steps, which bounds the memory of the call's exponents.
_CALL_WORK, _LEAST_STEPS = 1 << 26, 32
# The most multipliers that are kept for the next problem: about what stays in the cache.
_MOST_KEPT = 1 << 18
# So many nodes in the variance cost as much as one layer without it.
_NODES_FOR_A_LAYER = 4


def work_of(problems: Problems, problem: Indices, space: Indices, time: Indices) -> Indices:
    """Points times steps."""
    points = problems.grids.points[problems.grid[problem]] + space
    layers = problems.layers[problem]
    if problems.schedules.variance:
        layers = layers * sum(node_counts(space)) // _NODES_FOR_A_LAYER
    return layers * problems.steps[problem] << points + time


class Requests(NamedTuple):
    """Where to read: in which problem, after which segment and at which z. And on which grid: its
    `level` has the points of level 0 doubled `space` times, its steps `time` times, and the
    precision."""

    problem: Indices
    today: Indices
    z: Floats
    level: Indices

    @classmethod
    def of(
        cls, problems: Problems, rows: Indices, space: Indices, time: Indices, is_double: Mask
    ) -> "Requests":
        problem, today = problems.of_row[rows], problems.schedules.today[rows]
        level = (space * 32 + time * problems.anytime[problem]) * 2 + is_double
        return cls(problem, today, problems.z[rows], level)

    @property
    def space(self) -> Indices:
        return self.level >> 6

    @property
    def time(self) -> Indices:
        return self.level >> 1 & 31

    def select(self, rows: Indices | Mask) -> "Requests":
        return Requests(self.problem[rows], self.today[rows], self.z[rows], self.level[rows])

    def key(self, owner: Indices) -> Indices:
        """A number for each owner at each level."""
        return (owner << 11) + self.level


def read(problems: Problems, requests: Requests, stop: threading.Event) -> np.ndarray:
    """A record of READING for each request. Once `stop` is set they mean nothing."""
    if not problems.schedules.variance:
        return _swept(problems, requests, None, stop)
    # Always in float64.
    counts, requests = node_counts(requests.space), requests._replace(level=requests.level | 1)
    fine, coarse = (_swept(problems, requests, own, stop) for own in counts)
    share = (fine["exercised"] + coarse["exercised"] == 0) / ((counts[0] / counts[1]) ** 2 - 1)
    for name in ("value", "slope", "curvature", "below", "above"):
        fine[name] += share * (fine[name] - coarse[name])
    return fine


def _swept(
    problems: Problems, requests: Requests, nodes: Indices | None, stop: threading.Event
) -> np.ndarray:
    """With that many `nodes` in the variance, if there is one."""
    key, schedules = requests.key(requests.problem), problems.schedules
    order = (key * len(schedules.segments) + requests.today).argsort(kind="stable")
    begins, today = run_starts(key[order]), requests.today[order]
    firsts = begins.nonzero()[0]
    own = requests.select(order[firsts])
    # A sweep ends at the last day that is asked for.
    solves = _solves(problems, own, np.maximum.reduceat(today, firsts))
    ends = (solves["last"] - solves["first"] + 1).cumsum()
    solves["reads"] = ends - solves["last"] - 1
    slots = solves["reads"][begins.cumsum() - 1] + today
    readings = np.zeros(len(order), READING)
    arguments = {
        "segments": schedules.segments,
        "first_reads": slots.searchsorted(np.arange(ends[-1] + 1)),
        "order": order,
        "places": requests.z,
        "readings": readings,
    }
    # Problems that can share an exponent, and then those that can share multipliers, go together.
    alike = own.key(
        problems.schedule[own.problem] * len(problems.grids.left) + problems.grid[own.problem]
    )
    in_turn = np.lexsort((solves["last"], alike))
    kinds = ((own.level & 1) + (0 if nodes is None else 2 * nodes[order[firsts]]))[in_turn]
    for kind in set(kinds.tolist()):
        count, waiting = kind // 2, in_turn[kinds == kind]
        body = sweep.sweep_with_variance if count else sweep.sweep
        compiled = routine(body, DOUBLE if kind % 2 else SINGLE, along_nodes=not count)
        work = solves["points"][waiting] * np.maximum(solves["steps"][waiting], _LEAST_STEPS)
        calls = (
            run_starts((work.cumsum() - work) * (count or 1) // _CALL_WORK).nonzero()[0].tolist()
        )
        for start, end in zip(calls, [*calls[1:], None], strict=True):
            if not stop.is_set():
                now = waiting[start:end]
                given = _arguments(
                    problems, own.problem[now], solves.take(now), alike[now], compiled, count
                )
                compiled(**arguments, **given)
    return readings


def _solves(problems: Problems, requests: Requests, last: Indices) -> np.ndarray:
    """A record of SOLVE for each request, as far back as its `last` segment."""
    problem, grids = requests.problem, problems.grids
    solves, grid = problems.solves.take(problem), problems.grid[problem]
    points = solves["points"] = 1 << grids.points[grid] + requests.space
    steps = problems.schedules.segments["steps"].cumsum()
    solves["layers"], solves["last"], solves["doublings"] = (
        problems.layers[problem],
        last,
        requests.time,
    )
    solves["steps"] = steps[last] - steps[solves["first"]] << requests.time
    spacing = solves["spacing"] = grids.length[grid] / points
    # The strike is on a node at expiry, unless a bump is to keep today's nodes in their places.
    solves["left"] += np.rint((grids.left[grid] - solves["left"]) / spacing) * spacing
    return solves


def _arguments(
    problems: Problems,
    problem: Indices,
    solves: np.ndarray,
    alike: Indices,
    own: Routine,
    nodes: int,
) -> dict[str, Any]:
    """The rest of the sweep's, for one call. It completes the `solves`."""
    points, steps = solves["points"], solves["steps"]
    given = _exponents(problems, problem, solves)
    kept = steps * slot_items(points, own.span)
    solves["repeats"] = ~(run_starts(alike) | run_starts(steps)) & (kept <= _MOST_KEPT)
    if nodes:
        given["nodes"] = _variance_nodes(problems, problem, solves, nodes, own.lanes)
    most_points, layers, most_kept = (
        int(column.max()) for column in (points, solves["layers"], kept * solves["repeats"])
    )
    memory = working_memory(own, most_points, layers, most_kept, nodes)
    return {"solves": solves, "count": len(solves)} | given | memory


def _variance_nodes(
    problems: Problems, problem: Indices, solves: np.ndarray, count: int, lanes: int
) -> np.ndarray:
    """The problems' records of VARIANCE_NODE. It tells the `solves` where they are."""
    variance, schedule = problems.schedules.variance, problems.schedule[problem]
    assert variance
    usual = np.zeros(len(variance.sign), np.int64)
    usual[schedule] = problems.grids.variance_places[problems.grid[problem]]
    places = variance.places(usual)[schedule]
    solves["nodes"] = count * len(variance.path.periods) * np.arange(len(solves))
    solves["block"], solves["lane"] = np.divmod(places * count // EIGHTHS, lanes)
    return variance.nodes(schedule, places, count)


def _exponents(problems: Problems, problem: Indices, solves: np.ndarray) -> dict[str, Any]:
    """The exponent of each period on each grid, whose frequencies begin with those of its coarser
    levels. It tells the `solves` where theirs start."""
    schedules, schedule = problems.schedules, problems.schedule[problem]
    lengths = problems.grids.length[problems.grid[problem]]
    begins = run_starts(schedule) | run_starts(lengths)
    some = begins.nonzero()[0]
    sizes = np.maximum.reduceat(solves["points"], some) // 2 + 1
    ends = sizes.cumsum()
    solves["exponents"] = (ends - sizes)[begins.cumsum() - 1]
    laws = schedules.laws[: schedules.segments["period"][solves["first"]].max() + 1]
    decays, phases = np.empty((2, len(laws), ends[-1]))
    for law, *parts in zip(laws, decays, phases, strict=True):
        law.tabulate(schedule[some], lengths[some], sizes, *parts)
    return {"decays": decays.ravel(), "phases": phases.ravel(), "period_size": int(ends[-1])}
