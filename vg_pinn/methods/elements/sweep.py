"""From expiry back to today, on one grid.

A knock-out is one layer of values, which is the rebate beyond its barriers. A knock-in is the plain
option less a knock-out, which pays that option less the rebate at expiry and nothing at the hit.
Where the plain option gains by early exercise, that knock-out gains the same.

Exercise at any time is a source term s, which each step corrects (Ikonen and Toivanen 2004):

    held = step(u, s) - w dt s,    u = max(held, payoff),    s = (u - held) / (w dt)
"""

import functools
from typing import NamedTuple

import numpy as np

from vg_pinn.methods.elements.equation import Equation
from vg_pinn.methods.elements.grids import Grid
from vg_pinn.methods.elements.jumps import after_normal_jump
from vg_pinn.methods.elements.mesh import Mesh
from vg_pinn.methods.elements.problem import Problem, Segment
from vg_pinn.models.piecewise import EventJump
from vg_pinn.numerics.columns import Floats

# w. A half would be the trapezoid rule, under which s oscillates.
_NEW_SHARE = 0.7
# A Bermudan's kink is integrated in this many pieces of each element.
_PIECES = 6


class _Layer:
    """`values` on the `rows` of the whole mesh's nodes. Beyond a closed end they are `outside`."""

    def __init__(self, problem: Problem, grid: Grid, mesh: Mesh, outside: float) -> None:
        self.mesh, self.outside, self._problem = mesh, outside, problem
        first = np.searchsorted(grid.mesh.edges, mesh.edges[0]) * (mesh.degree + 1)
        self.rows = slice(first, first + len(mesh.nodes))
        width = grid.variances.count if grid.variances else 1
        self.values = np.tile(problem.payment(mesh.nodes)[:, None], width)
        self.at_ends = np.full(2, outside)
        self.equation = functools.cache(lambda k: Equation(mesh, problem.laws[k], grid.variances))

    def with_ends(self, ends: Floats) -> Floats:
        return np.vstack([self.values, np.outer(ends, np.ones(self.values.shape[1]))])

    def jump(self, deviation: float) -> None:
        matrix = after_normal_jump(self.mesh, -0.5 * deviation**2, deviation)
        self.values = matrix @ self.with_ends(np.full(2, self.outside))

    def pay(self, cash: float) -> None:
        """Gives the values just before the spot drops by that."""
        mesh, values = self.mesh, self.values

        def after(x: Floats) -> Floats:
            x = np.log(np.maximum(np.exp(x) - cash, 1e-300))
            is_out = (x[:, None] < mesh.edges[0]) & mesh.closed[0]
            return np.where(is_out, self.outside, mesh.read(values, x))

        self.values = mesh.nearest(after, np.log(np.exp(mesh.edges) + cash))

    def exercise(self) -> Floats:
        """Raises the values to the payoff, and gives what that gains."""
        mesh, values = self.mesh, self.values

        def gain(x: Floats) -> Floats:
            return np.maximum(self._problem.exercise_value(x)[:, None] - mesh.read(values, x), 0)

        gains = mesh.nearest(gain, mesh.points(_PIECES - 1).ravel())
        self.values = values + gains
        return gains

    def loss(self, segment: Segment) -> Floats:
        """The yearly loss to jumps, which land beyond an end and not on it."""
        gaps = (self.at_ends - self.outside) * self.mesh.closed
        return (gaps @ self.equation(segment.law).leaving)[:, None]


class Solution(NamedTuple):
    """Today's values: the sum of some functions, each on its own mesh with its two ends.

    For a knock-in whose plain option is not among them, that must be added."""

    parts: list[tuple[Mesh, Floats]]

    def read(self, x: Floats, orders: int = 1) -> Floats:
        """By order and x: the value, or that and its first two derivatives in x."""
        found = np.zeros((orders, len(x)))
        for mesh, values in self.parts:
            columns = [values[:-2]]
            if orders > 1:
                columns.append(mesh.gradient @ values)
                columns.append(Mesh(mesh.edges, mesh.degree).derivative(0, 0)[:, :-2] @ columns[1])
            found += mesh.read(np.column_stack(columns), x).T
        return found


def swept(problem: Problem, grid: Grid, barriers: Floats) -> Solution:
    """`barriers` are those that count, and are edges of the mesh."""
    sweep = _Sweep(problem, grid, barriers)
    for place, (segment, steps) in enumerate(zip(problem.segments, grid.steps, strict=True)):
        sweep.apply_events(segment, at_expiry=not place)
        sweep.step_back(segment, steps)
    shares = grid.variances.shares(problem.terms["v0"]) if grid.variances else np.ones(1)
    signs = [1, -1][-len(sweep.layers) :] if problem.is_in else [1]
    return Solution(
        [
            (layer.mesh, sign * layer.with_ends(layer.at_ends) @ shares)
            for sign, layer in zip(signs, sweep.layers, strict=True)
        ]
    )


class _Sweep:
    """`barred` is the knock-out, and `plain` is any layer of the option without a barrier."""

    def __init__(self, problem: Problem, grid: Grid, barriers: Floats) -> None:
        self._problem, mesh = problem, grid.mesh
        inner = mesh
        if problem.is_continuous:
            edges = mesh.edges[(mesh.edges >= barriers[0]) & (mesh.edges <= barriers[1])]
            inner = Mesh(edges, mesh.degree, (barriers[0] > -np.inf, barriers[1] < np.inf))
        self.barred = _Layer(problem, grid, inner, 0.0 if problem.is_in else problem.rebate)
        self.plain = _Layer(problem, grid, mesh, 0.0) if problem.has_two_layers else None
        self.layers = [layer for layer in (self.plain, self.barred) if layer]
        if self.plain and inner is mesh:
            self.plain.equation = self.barred.equation
        self.barred.values -= problem.rebate * problem.is_in
        self._is_beyond = (inner.nodes < barriers[0]) | (inner.nodes > barriers[1])
        # The layer that the holder exercises.
        self._held = held = self.layers[0]
        self._floor = problem.exercise_value(held.mesh.nodes)[:, None]
        self._anytime = problem.is_american and bool(problem.option.waiting_can_cost()[0])
        if problem.is_american:
            # The holder exercises just before a path creeps up to a barrier, but not before a jump.
            held.at_ends = np.maximum(
                held.at_ends, problem.exercise_value(held.mesh.edges[[0, -1]])
            )
            self._anytime |= bool(held.loss(problem.segments[0]).any())
        self._source = 0 * held.values

    def apply_events(self, segment: Segment, at_expiry: bool) -> None:
        """Backward in time. On one date a share goes ex, is watched, and then may be exercised."""
        if segment.may_exercise and not at_expiry:
            self._exercise()
        if segment.is_watched:
            self.barred.values[self._is_beyond] = self.barred.outside
            if self._problem.is_american and not self.plain:
                beyond = np.maximum(self._floor, self.barred.outside)
                self.barred.values[self._is_beyond] = beyond[self._is_beyond]
        if segment.cash:
            for layer in self.layers:
                layer.pay(segment.cash)
            if self._problem.is_american:
                self._exercise()

    def _exercise(self) -> None:
        gains = self._held.exercise()
        if self.plain:
            self.barred.values += gains[self.barred.rows]

    def step_back(self, segment: Segment, count: int) -> None:
        law, held = self._problem.laws[segment.law], self._held
        if isinstance(law.levy, EventJump):
            for layer in self.layers:
                layer.jump(float(law.p["sigma"] * np.sqrt(segment.years)))
            if self._problem.is_american:
                self._exercise()
            return
        dt, rates = segment.years / count, (segment.rate, segment.dividend)
        steps = [layer.equation(segment.law).step(dt, *rates) for layer in self.layers]
        sources = [
            step.from_ends @ layer.at_ends - layer.loss(segment)
            for step, layer in zip(steps, self.layers, strict=True)
        ]
        if not self._anytime:
            for layer, step, source in zip(self.layers, steps, sources, strict=True):
                for _ in range(count):
                    layer.values = step.taken(layer.values, source)
            return
        weight, own = _NEW_SHARE * dt, self._source
        # An event may have lifted the values off the payoff, or set them on it.
        own = np.maximum(own, held.loss(segment)) * (
            held.values <= self._floor + 1e-9 * np.abs(self._floor)
        )
        for _ in range(count):
            stepped = steps[0].taken(held.values, sources[0] + own)
            kept = stepped - weight * own
            held.values = np.maximum(kept, self._floor)
            if self.plain:
                barred, rows = self.barred, self.barred.rows
                barred.values = (
                    steps[1].taken(barred.values, own[rows]) + (held.values - stepped)[rows]
                )
            own = (held.values - kept) / weight
        self._source = own
