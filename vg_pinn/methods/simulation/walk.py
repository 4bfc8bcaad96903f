"""The moves of ln(spot / forward) from date to date, for many paths at once."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from vg_pinn.methods.paths.intervals import Intervals, Law
from vg_pinn.methods.simulation import variance
from vg_pinn.numerics.columns import Floats, Indices


class Draws(Protocol):
    """A source of randomness for `count` paths. A walk asks it in the order of time."""

    count: int

    def normals(self) -> Sequence[Floats]:
        """Two for each path, for a step of the variance."""

    def increment(self, law: Law, time: float) -> Floats: ...


class Layout(NamedTuple):
    """The pieces of a walk, in order: each one's interval and period, its steps of the variance,
    and whether it has a Lévy increment. Walks that share a layout can share their draws."""

    intervals: Indices
    periods: Indices
    steps: Indices
    jumps: Indices

    @classmethod
    def of(cls, model: Intervals, step: float | None = None, fineness: float = 1.0) -> "Layout":
        """The variance's steps are no longer than `step`, or its usual one over `fineness`."""
        intervals, periods = np.nonzero(model.times)
        times, steps = model.times[intervals, periods], np.zeros(len(periods), int)
        horizons = np.cumsum(model.times.sum(axis=1))[intervals]
        for period in np.unique(periods) if model.variances else ():
            process, own = model.variances[period], periods == period
            length = step or variance.usual_step(process, horizons[own]) / fineness
            length = np.minimum(length, variance.longest_step(process))
            steps[own] = np.clip(np.ceil(times[own] / length - 1e-9), 1, 2.0**40)
        return cls(intervals, periods, steps, cls.jumping(model)[periods])

    @staticmethod
    def jumping(model: Intervals) -> Indices:
        """1 for each period whose law moves the spot."""
        return np.array([law.variance > 0 for law in model.laws], int)


@dataclass(frozen=True)
class Walk:
    model: Intervals
    layout: Layout

    @property
    def times(self) -> Floats:
        """Of each piece."""
        return self.model.times[self.layout.intervals, self.layout.periods]

    def increments(self) -> list[tuple[Law, float] | None]:
        """Each piece's. Times that differ only by rounding are made equal, to share a table."""
        pieces = zip(self.layout.periods, self.layout.jumps, self.times.tolist(), strict=True)
        return [
            (self.model.laws[period], float(f"{time:.10g}")) if jumps else None
            for period, jumps, time in pieces
        ]

    def moves(self, draws: Draws) -> Iterator[Floats]:
        """For each interval in turn."""
        layout, count, variances = self.layout, draws.count, self.model.variances
        increments, lengths = self.increments(), self.times / np.maximum(layout.steps, 1)
        constants = {
            period: variance.step_constants(variances[period], lengths)
            for period in (np.unique(layout.periods).tolist() if variances else ())
        }
        v: Floats = np.full(count, variances[0].v0 if variances else 0.0)
        ends = np.searchsorted(layout.intervals, np.arange(len(self.model.times) + 1)).tolist()
        for first, last in itertools.pairwise(ends):
            move: Floats = np.zeros(count)
            for piece in range(first, last):
                if variances:
                    own = {
                        name: np.ndarray(count, float, column[piece], strides=(0,))
                        for name, column in constants[layout.periods[piece]].items()
                    }
                    for _ in range(layout.steps[piece]):
                        v, move = variance.step(own, v, move, draws.normals())
                if increment := increments[piece]:
                    move += draws.increment(*increment)
            yield move
