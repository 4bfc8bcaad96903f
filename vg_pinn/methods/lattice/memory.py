"""The arguments of the compiled sweep: its tables, and the arrays that it works in."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from vg_pinn.methods.lanes.routine import BackEnd, Routine
from vg_pinn.methods.lattice import spectrum, step, variance_step
from vg_pinn.methods.lattice.variance_step import VarianceStep
from vg_pinn.numerics.ops import Array

# The counters: the steps taken; and where the exponent that is loaded starts, and its grid's size.
TAKEN, LOADED, LOADED_POINTS = range(_COUNTERS := 3)
# The positions: the lowest node, and where that would be if it followed the mean.
LEFT, TARGET = range(_POSITIONS := 2)
# Vectors between arrays, so that the same node of each does not fall in the same line of the cache.
# A loop may reach a node or two past its array, into these.
_GAP = 13


class Memory(NamedTuple):
    """`decays` and `phases` are the two parts of the exponents, with `period_size` entries for each
    of the model's periods. `order` has the rows in the order that they are read. `points` and
    `layers` are those of the problem in hand."""

    segments: Array
    solves: Array
    count: Array
    decays: Array
    phases: Array
    period_size: Array
    first_reads: Array
    order: Array
    places: Array
    readings: Array
    # Those of `spectrum.Tables`.
    twiddles: Array
    crossing: Array
    pairs: Array
    modes: Array
    frequencies: Array
    counters: Array
    positions: Array
    spots: Array
    work: Array
    sources: Array
    values: Array
    # Only without a variance.
    exponent: Array = None
    multipliers: Array = None
    # Only with one.
    blocks: Array = 1
    nodes: Array = None
    transforms: Array = None
    scratch: Array = None
    points: Array = None
    layers: Array = None

    def tables(self, m: BackEnd) -> spectrum.Tables:
        every = spectrum.Tables._make(getattr(self, name) for name in spectrum.Tables._fields)
        return every.of_size(m, self.points)

    def exponent_start(self, solve: Array, segment: Array) -> Array:
        return solve["exponents"] + segment["period"] * self.period_size

    @property
    def last_layer(self) -> Array:
        return self.layer(self.layers - 1)

    def layer(self, number: Array) -> Array:
        return self.values[number * self.blocks * self.points :]

    def each_block(self, m: BackEnd) -> Iterator[tuple[Array, "Memory"]]:
        """Its number, and the memory whose values and sources begin there."""
        if self.nodes is None:
            yield 0, self
            return
        for block in m.loop(0, self.blocks):
            values, sources = (own[block * self.points :] for own in (self.values, self.sources))
            yield block, self._replace(values=values, sources=sources)

    def variance_step(self, m: BackEnd, solve: Array, segment: Array) -> VarianceStep | None:
        if self.nodes is None:
            return None
        start = self.exponent_start(solve, segment)
        return VarianceStep(
            self.tables(m),
            self.points,
            self.blocks,
            self.nodes[solve["nodes"] + segment["period"] * self.blocks * m.lanes :],
            self.decays[start:],
            self.phases[start:],
            self.transforms,
            self.scratch,
        )


def working_memory(own: Routine, points: int, layers: int, kept: int, nodes: int) -> dict[str, Any]:
    """The fields that depend on the largest problem alone. `kept` is the most multipliers to keep,
    and `nodes` are those in the variance, or 0 without one."""
    blocks, gap = max(nodes // own.lanes, 1), _GAP * own.span
    sizes = {"spots": points, "work": 2 * points + 4 * own.span, "sources": blocks * points}
    sizes["values"] = layers * blocks * points
    if nodes:
        sizes["transforms"] = 2 * blocks * variance_step.slots(points, own.lanes)
        sizes["scratch"] = variance_step.scratch_size(points, nodes, own.is_compiled)
    else:
        sizes["exponent"] = step.slot_items(points, own.span)
        sizes["multipliers"] = max(kept, sizes["exponent"])
    starts = list(itertools.accumulate((size + gap for size in sizes.values()), initial=0))
    memory = own.empty(starts[-1])
    arrays: dict[str, Any] = {
        name: memory[start : start + size + gap * (name != "scratch")]
        for (name, size), start in zip(sizes.items(), starts, strict=False)
    }
    # A node's spot is the same at every variance.
    arrays["spots"] = arrays["spots"].reshape(-1)
    arrays |= {"counters": np.empty(_COUNTERS, np.int64), "positions": np.empty(_POSITIONS)}
    return spectrum.tables(own, points)._asdict() | arrays | ({"blocks": blocks} if nodes else {})
