"""Draws for a walk from scrambled Sobol points, with a fixed seed.

Each source of randomness, the variance, the spot's diffusion and the Lévy increments, needs a
standard normal for each step. Those are the cosine transform of independent normals. The transform
is orthogonal, so the law is the same; but its first few inputs then set the broad shape of a path,
as the principal components of a Brownian motion do (Acworth, Broadie and Glasserman 1998). Those
inputs come from Sobol points, and the rest are pseudo-random.

Paths come in chunks. A chunk continues each of `SCRAMBLES` independent sequences, and the spread
between those measures the error.
"""

import copy
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from vg_pinn.methods.paths.intervals import Law
from vg_pinn.methods.simulation.quantiles import ROUGH, quantiles
from vg_pinn.methods.simulation.walk import Layout
from vg_pinn.numerics.columns import Floats

SCRAMBLES, _POINTS = 16, 256
CHUNK_PATHS = SCRAMBLES * _POINTS
# Of each source's inputs, so many are from Sobol points.
_LEADING, _SOURCES = 16, 3
# The most normals of a path, in a chunk that is kept.
_MOST_KEPT = 600
_SEED = 20_080_101


@dataclass(frozen=True)
class Chunk:
    """Normals by step and path, for the three sources. The paths of one scramble are together."""

    variance: Floats
    diffusion: Floats
    levy: Floats

    @classmethod
    def of(cls, layout: Layout, number: int) -> "Chunk":
        steps, jumps = int(layout.steps.sum()), int(layout.jumps.sum())
        is_small = number == 0 and 2 * steps + jumps <= _MOST_KEPT
        return (_kept_chunk if is_small else _chunk)((steps, steps, jumps), number)


def _chunk(lengths: tuple[int, ...], number: int) -> Chunk:
    random = np.random.Generator(np.random.SFC64([_SEED, number]))
    used, sources = np.flatnonzero(lengths).tolist(), []
    for source, length in enumerate(lengths):
        normals = np.empty((length, CHUNK_PATHS), np.float32)
        if length:
            leading = _leading(number)[used.index(source) :: len(used)]
            normals[:_LEADING] = leading[: min(length, _LEADING)]
            random.standard_normal(out=normals[_LEADING:], dtype=np.float32)
            normals = scipy.fft.dct(normals, 4, axis=0, norm="ortho", overwrite_x=True)
        sources.append(normals)
    return Chunk(*sources)


# Most prices need only the first chunk, and a book's rows have few lengths between them.
_kept_chunk = functools.lru_cache(maxsize=4)(_chunk)


class ChunkDraws:
    """One pass over a chunk. Any walk of that layout gets the same normals."""

    count = CHUNK_PATHS

    def __init__(self, chunk: Chunk) -> None:
        self._steps = zip(chunk.variance, chunk.diffusion, strict=True)
        self._scores: Iterator[Floats] = iter(chunk.levy)

    def normals(self) -> Sequence[Floats]:
        return [own.astype(float) for own in next(self._steps)]

    def increment(self, law: Law, time: float) -> Floats:
        scores = next(self._scores).astype(float)
        return quantiles(law, time, ROUGH)(scores) if time * law.variance > 0 else 0 * scores


@functools.lru_cache(maxsize=16)
def _leading(number: int) -> Floats:
    """A chunk's Sobol points as normals, by coordinate and path."""
    engines = [copy.deepcopy(engine) for engine in _engines()]
    for engine in engines if number else ():
        engine.fast_forward(number * _POINTS)
    points = np.vstack([engine.random(_POINTS) for engine in engines])
    return scipy.special.ndtri(points.T + 2.0**-31).astype(np.float32, order="C")


@functools.cache
def _engines() -> list[Any]:
    seeds = (np.random.default_rng([_SEED, scramble]) for scramble in range(SCRAMBLES))
    return [scipy.stats.qmc.Sobol(_SOURCES * _LEADING, rng=seed) for seed in seeds]
