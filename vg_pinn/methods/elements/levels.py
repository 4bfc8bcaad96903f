"""Refining the grid of rows that differ only in the spot, and measuring their errors.

With c(n) the most that level n changed the price, at a row's spot or a little to either side, the
error is taken to be 2 c(n), or a share of c(n - 1) if that is more, as two levels can agree by
chance. A twentieth of the tolerance is added for the mesh's open ends. The factors were chosen so
that this covered the true error in a sample of rows.
"""

import functools
from collections.abc import Sequence

import numpy as np

from vg_pinn.methods.base import ERROR, Values
from vg_pinn.methods.elements.grids import Grid, grid_at, steps_at
from vg_pinn.methods.elements.problem import Problem
from vg_pinn.methods.elements.scales import Scales
from vg_pinn.methods.elements.sweep import Solution, swept
from vg_pinn.methods.refining import refine
from vg_pinn.numerics.columns import Floats, Indices

_LAST_CHANGE, _AT_ENDS = 2.0, 0.05
# Where the price is smooth; and where it has kinks or cusps, which converge irregularly.
_EARLIER_CHANGE, _EARLIER_IF_ROUGH = 0.125, 1.0
# Three levels are always solved, so that every row has a measured error.
_SURE_LEVELS, _MOST_LEVELS = 3, 14
# Entries of a matrix that are read, which is a few seconds' work; and the most nodes in x.
_MOST_WORK, _MOST_NODES = 1.5e10, 1400
# As shares of the deviation, or of the distance from a barrier.
_PROBES = np.array([[0.0], [-0.1], [0.1]])


def solved(
    problems: Sequence[Problem], spots: Floats, allowed: Floats, unit: Floats, patience: float
) -> tuple[Floats, Floats]:
    """By problem, order and row: the value, its delta and its gamma; and the first one's errors.

    The others are the first with an input bumped, and each has its row of `spots`.
    """
    base, x = problems[0], np.log(spots)
    at_ends = _AT_ENDS * allowed
    scales = Scales.of(base, x.ravel(), float(np.min(at_ends / unit)))
    grid = functools.cache(lambda level: grid_at(level, base, scales))

    @functools.cache
    def solution(case: int, level: int) -> Solution:
        problem, own = problems[case], grid(level)
        if case and problem.is_like(base):
            return solution(0, level)
        if len(problem.segments) != len(own.steps):
            own = own._replace(steps=steps_at(level, problem))
        return swept(problem, own, scales.barriers)

    clearance = np.abs(x[0, :, None] - scales.barriers).min(axis=1)
    probed = x[0] + _PROBES * np.minimum(clearance, scales.deviation)
    prices, changes = np.full(probed.shape, np.inf), np.full(len(allowed), np.inf)

    earlier = _EARLIER_CHANGE if base.is_european and base.laws[0].diffuses else _EARLIER_IF_ROUGH

    def at_level(level: int, rows: Indices) -> Values:
        if not _is_affordable(level, base, grid(level), patience):
            return {"price": np.full(len(rows), np.nan)}
        own = solution(0, level).read(probed[:, rows].ravel()).reshape(len(probed), -1)
        change = np.abs(own - prices[:, rows]).max(axis=0)
        error = np.maximum(_LAST_CHANGE * change, earlier * changes[rows])
        prices[:, rows], changes[rows] = own, change
        return {"price": own[0], ERROR: error + at_ends[rows]}

    found, levels = refine(at_level, allowed)
    values = np.full((len(problems), 3, len(allowed)), np.nan)
    for level in np.unique(levels[levels >= 0]).tolist():
        rows = levels == level
        for case, spot in enumerate(spots[:, rows]):
            value, slope, curvature = solution(case, level).read(np.log(spot), 3)
            values[case][:, rows] = value, slope / spot, (curvature - slope) / spot**2
    return values, found[ERROR]


def _is_affordable(level: int, problem: Problem, grid: Grid, patience: float) -> bool:
    nodes, order, steps = len(grid.mesh.nodes), grid.mesh.degree + 1, sum(grid.steps)
    kinds = len(
        {(*own[:4], count) for own, count in zip(problem.segments, grid.steps, strict=True)}
    )
    work = 2 * nodes**2 * (steps + kinds * nodes)
    if grid.variances:
        block = order * grid.variances.count
        work = 3 * nodes * grid.variances.count * block * (5 * steps + kinds * block)
    is_light = level < _SURE_LEVELS or work * (1 + problem.has_two_layers) <= patience * _MOST_WORK
    return is_light and level < _MOST_LEVELS and nodes <= _MOST_NODES
