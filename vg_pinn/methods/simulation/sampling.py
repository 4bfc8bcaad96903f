"""Pseudo-random paths of the spot.

Paths come in blocks, and each block has a stream of its own, from the seed and its number. So a
path depends on neither the threads, nor the batches, nor how many paths come after it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from vg_pinn.kernel.optional import evaluate
from vg_pinn.kernel.threads import in_pieces
from vg_pinn.methods.paths.intervals import Intervals, Law
from vg_pinn.methods.simulation.increments import Sampler, sampler
from vg_pinn.methods.simulation.schedule import Schedule
from vg_pinn.methods.simulation.walk import Layout, Walk
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Columns
from vg_pinn.options import Options

_BLOCK = 8192
# Times that are written together. One alone would touch a line of the cache for each number.
_TILE = 16
_SPARE_SPOTS = 4_000_000


def _box_muller(uniform: Columns) -> Columns:
    """Two normals from two uniforms. Compiled, it takes half the time of NumPy's own normals."""
    radius = ops.sqrt(ops.relu(-2 * ops.log(1 - uniform["size"])))
    point = ops.exp(ops.as_complex(0 * radius, 2 * np.pi * uniform["turn"]))
    return {"first": radius * point.real, "second": radius * point.imag}


@dataclass
class _RandomDraws:
    random: Generator
    samplers: Mapping[tuple[Law, float], Sampler]
    count: int = _BLOCK

    def normals(self) -> Sequence[Floats]:
        size, turn = self.random.random((2, self.count))
        return list(evaluate(_box_muller, (), [{"size": size, "turn": turn}]).values())

    def increment(self, law: Law, time: float) -> Floats:
        return self.samplers[law, time](self.random, self.count)


class Paths:
    """The endless sequence of paths that one seed gives, for the model and market of one row."""

    def __init__(self, row: Options, times: Floats, seed: int | None, step: float | None) -> None:
        self._spot, self._schedule = row.market.spot, Schedule.of(row.market, times)
        model = Intervals.of(row.model, row.parameters, self._schedule.stops)
        self.walk = Walk(model, Layout.of(model, step))
        self._samplers = {own: sampler(*own) for own in set(self.walk.increments()) if own}
        self._entropy = SeedSequence(seed).entropy

    def between(self, start: int, stop: int) -> Floats:
        """Those paths, a row each."""
        spots = np.empty((stop - start, len(self._schedule.places)))
        first = start // _BLOCK

        def fill(place: int, _: int) -> int:
            offset = (first + place) * _BLOCK
            low, high = max(start, offset), min(stop, offset + _BLOCK)
            rows, tile = spots[low - start : high - start], np.empty((_TILE, high - low))
            for time, column in enumerate(self._block(first + place)):
                filled = time % _TILE + 1
                tile[filled - 1] = column[low - offset : high - offset]
                if filled == _TILE or time + 1 == rows.shape[1]:
                    rows[:, time + 1 - filled : time + 1] = tile[:filled].T
            return 0

        in_pieces(fill, -(-stop // _BLOCK) - first, 1)
        return spots

    def batches(self, count: int, size: int) -> Iterator[Floats]:
        """The first `count`, so many at a time. Small batches are drawn several together, as a
        block costs the same however few of its paths are kept."""
        together = min(2 * _BLOCK, _SPARE_SPOTS // len(self._schedule.places))
        stride = size * max(together // size, 1)
        for start in range(0, count, stride):
            spots = self.between(start, min(start + stride, count))
            yield from (spots[first : first + size] for first in range(0, len(spots), size))
            del spots

    def _block(self, number: int) -> Iterator[Floats]:
        """Its spots at each time in turn."""
        random = Generator(SFC64(SeedSequence(self._entropy, spawn_key=(number,))))
        schedule, spots = self._schedule, np.full(_BLOCK, self._spot)
        wanted = set(schedule.places.tolist())
        for stop, move in enumerate(self.walk.moves(_RandomDraws(random, self._samplers))):
            spots = spots * np.exp(move + schedule.carry[stop])
            if cash := schedule.cash[stop]:
                spots = np.maximum(spots - cash, 0)
            if stop in wanted:
                yield spots
