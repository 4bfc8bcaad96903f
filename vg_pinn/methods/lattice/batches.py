"""Packs problems into the lanes of the compiled sweep, and gathers what it reads for their rows."""

import threading
from typing import Any, NamedTuple

import numpy as np

from vg_pinn.kernel.graph import DOUBLE, SINGLE
from vg_pinn.methods.lanes import fft
from vg_pinn.methods.lanes.routine import Routine, routine
from vg_pinn.methods.lattice import sweep, variance_step
from vg_pinn.methods.lattice.grouping import groups, run_starts
from vg_pinn.methods.lattice.problems import Problems
from vg_pinn.methods.lattice.records import READING
from vg_pinn.methods.lattice.step import pair_table
from vg_pinn.methods.lattice.variance_nodes import EIGHTHS, node_counts
from vg_pinn.numerics.columns import Floats, Indices, Mask

# In one call of the sweep, after which Ctrl-C is seen: the points, and those times the steps.
_CALL_POINTS, _CALL_WORK = 1 << 19, 1 << 27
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
    """Where to read: in which problem, after which segment and at which z. And on which grid: with
    the points of level 0 doubled `space` times, and its steps `time` times."""

    problem: Indices
    today: Indices
    z: Floats
    space: Indices
    time: Indices
    is_double: Mask

    @classmethod
    def of(
        cls, problems: Problems, rows: Indices, space: Indices, time: Indices, is_double: Mask
    ) -> "Requests":
        problem, today = problems.of_row[rows], problems.schedules.today[rows]
        time = time * problems.anytime[problem]
        return cls(problem, today, problems.z[rows], space, time, is_double)

    def select(self, rows: Indices | Mask) -> "Requests":
        return Requests._make(column[rows] for column in self)

    def key(self, owner: Indices) -> Indices:
        """A number for each owner at each level."""
        return ((owner * 32 + self.space) * 32 + self.time) * 2 + self.is_double


def read(problems: Problems, requests: Requests, stop: threading.Event) -> np.ndarray:
    """A record of READING for each request. Once `stop` is set they mean nothing."""
    if not problems.schedules.variance:
        return _swept(problems, requests, None, stop)
    counts, requests = (
        node_counts(requests.space),
        requests._replace(is_double=np.ones(len(requests.z), dtype=bool)),
    )
    fine, coarse = (_swept(problems, requests, own, stop) for own in counts)
    share = (fine["exercised"] + coarse["exercised"] == 0) / ((counts[0] / counts[1]) ** 2 - 1)
    for name in ("value", "slope", "curvature", "below", "above"):
        fine[name] += share * (fine[name] - coarse[name])
    return fine


def _swept(
    problems: Problems, requests: Requests, nodes: Indices | None, stop: threading.Event
) -> np.ndarray:
    """With that many `nodes` in the variance, if there is one."""
    problem, today, z, space, time, is_double = requests
    key = requests.key(problem)
    order = np.argsort(key * len(problems.schedules.segments) + today, kind="stable")
    begins = run_starts(key[order])
    some, solve = order[begins], np.cumsum(begins) - 1
    problem, grids = problem[some], problems.grids
    solves, grid = problems.solves.take(problem), problems.grid[problem]
    powers = grids.points[grid] + space[some]
    # A sweep ends at the last day that is asked for.
    today, steps = today[order], np.cumsum(problems.schedules.segments["steps"])
    solves["last"], solves["doublings"] = today[np.append(begins[1:], True)], time[some]
    solves["steps"] = (steps[solves["last"]] - steps[solves["first"]] << time[some]) + 1
    spacing = solves["spacing"] = grids.length[grid] / (1 << powers)
    # The strike is on a node at expiry, unless a bump is to keep today's nodes in their places.
    solves["left"] += np.round((grids.left[grid] - solves["left"]) / spacing) * spacing
    ends = np.cumsum(solves["last"] - solves["first"] + 1)
    solves["reads"] = ends - solves["last"] - 1
    first_reads = np.searchsorted(solves["reads"][solve] + today, np.arange(ends[-1] + 1))

    readings, places = np.zeros(len(z), READING), z[order]
    kinds = (powers * 4 + problems.layers[problem]) * 2 + is_double[some]
    kinds += 0 if nodes is None else nodes[some] << 8
    for code in sorted(set(kinds.tolist())):
        count, kind = divmod(code, 1 << 8)
        points, layers, dtype = 1 << kind // 8, kind // 2 % 4, DOUBLE if kind % 2 else SINGLE
        waiting = np.flatnonzero(kinds == code)
        # Lanes that take as many steps go together, and mostly have their events together too.
        waiting = waiting[np.argsort(-solves["steps"][waiting], kind="stable")]
        own = routine(sweep.sweep_with_variance if count else sweep.sweep, dtype)
        arrays, together = _memory(own, points, layers, count), 1 if count else own.lanes
        while waiting.size and not stop.is_set():
            most = min(_CALL_POINTS, _CALL_WORK // solves["steps"][waiting[0]]) // (
                points * (count or 1)
            )
            most = max(most // together, 1) * together
            now, waiting = waiting[:most], waiting[most:]
            records = solves.take(now)
            exponents, records["exponents"] = _exponents(problems, problem[now], points)
            if count:
                arrays["nodes"], records = _with_variance(
                    problems, problem[now], records, count, own.lanes
                )
            own(
                points=points,
                layers=layers,
                segments=problems.schedules.segments,
                solves=records,
                count=len(records),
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
    found.put(order, readings)
    return found


# Between arrays, so that the same node of each does not fall in the same line of the cache.
_GAP = 13


def _memory(own: Routine, points: int, layers: int, nodes: int) -> dict[str, Any]:
    """The sweep's working arrays, for that many nodes in the variance, or 0 without one."""
    blocks = max(nodes // own.lanes, 1)
    sizes = dict.fromkeys(("exponent", "spots", "work"), points)
    sizes |= {"sources": blocks * points, "values": layers * blocks * points}
    if nodes:
        sizes["modes"] = 2 * blocks * variance_step.slots(points, own.lanes)
        sizes["scratch"] = variance_step.scratch_size(points, nodes, own.is_compiled)
    starts = np.cumsum([0, *sizes.values()]) + _GAP * np.arange(len(sizes) + 1)
    memory = own.empty(starts[-1] + _GAP)
    arrays: dict[str, Any] = {
        name: memory[start : start + size + _GAP * (name != "scratch")]
        for (name, size), start in zip(sizes.items(), starts, strict=False)
    }
    return arrays | ({"blocks": blocks} if nodes else {})


def _with_variance(
    problems: Problems, problem: Indices, records: np.ndarray, count: int, lanes: int
) -> tuple[np.ndarray, np.ndarray]:
    """The problems' nodes; and their records, repeated in every lane."""
    variance, schedule = problems.schedules.variance, problems.schedule[problem]
    assert variance
    usual = np.zeros(len(variance.sign), np.int64)
    usual[schedule] = problems.grids.variance_places[problems.grid[problem]]
    places = variance.places(usual)[schedule]
    records["nodes"] = count * len(variance.path.periods) * np.arange(len(records))
    block, lane = np.divmod(places * count // EIGHTHS, lanes)
    records = np.repeat(records, lanes)
    records["block"] = np.where(lane[:, None] == np.arange(lanes), block[:, None], -1).ravel()
    return variance.nodes(schedule, places, count), records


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
