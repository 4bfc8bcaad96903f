"""Readings for Greeks: of problems whose rows are several copies of those that were priced."""

from typing import Any

import numpy as np

from vg_pinn.methods.base import ERROR, Values
from vg_pinn.methods.lattice.batches import Requests
from vg_pinn.methods.lattice.levels import EXTRA_WORK, LONG_CHAIN, Levels
from vg_pinn.methods.lattice.problems import Problems
from vg_pinn.methods.lattice.records import READING
from vg_pinn.methods.lattice.strikes import read_chains
from vg_pinn.methods.refining import refine
from vg_pinn.numerics.columns import Indices, Mask

# Of interpolation, in delta; and how often the points may be doubled for that.
_SLOPE_ERROR, _MOST_DOUBLINGS = 4e-4, 4
# The fewest strikes to interpolate between, and the most error in the price from that: for delta
# and gamma; and for bumps, in whose differences most of it cancels.
_FOR_SLOPES, _FOR_BUMPS = (LONG_CHAIN, 2e-6), (8, 6e-6)
# Where the price bends over less than this in z, a bump changes it too little for float32.
_SINGLE_SCALE = 0.05


def finer_readings(levels: Levels, copies: Problems) -> np.ndarray:
    """On grids that are fine enough for delta and gamma, as far as a little more work allows."""
    count, grids = len(levels.space), copies.grids
    space = levels.space
    readings = np.zeros((len(copies.z) // count, count), READING)

    def solve(turn: int, rows: Indices) -> Values:
        own, time = space[rows] + turn, levels.time[rows]
        readings[:, rows] = found = _read(levels, copies, rows, own, time, rows >= 0, _FOR_SLOPES)
        grid = copies.grid[copies.of_row[rows]]
        spacing = grids.length[grid] / (1 << grids.points[grid] + own)
        goes_on = levels.is_affordable(rows, own + 1, time, EXTRA_WORK) & (turn < _MOST_DOUBLINGS)
        return {"price": spacing, ERROR: goes_on * found["roughness"][0] / spacing}

    refine(solve, np.full(count, _SLOPE_ERROR))
    return readings


def bumped_readings(levels: Levels, copies: Problems) -> np.ndarray:
    """For differences between the copies. Their errors mostly cancel, so half the steps will do."""
    rows, time = np.arange(len(levels.space)), levels.time - 1
    scale = copies.grids.scale[copies.grid[copies.of_row[rows]]]
    is_double = levels.is_double(rows, time) | (scale < _SINGLE_SCALE)
    return _read(levels, copies, rows, levels.space, time, is_double, _FOR_BUMPS)


def _read(
    levels: Levels,
    copies: Problems,
    rows: Indices,
    space: Indices,
    time: Indices,
    is_double: Mask,
    blending: tuple[int, float],
) -> np.ndarray:
    """A row for each copy. All the copies of a row are solved alike."""
    count, (fewest, most_error) = len(levels.space), blending
    starts = np.arange(0, len(copies.z), count)[:, None]

    def read(some: Indices | slice, may_blend: Mask) -> np.ndarray:
        settings: list[Any] = [
            np.tile(column[some], len(starts)) for column in (space, time, is_double)
        ]
        requests = Requests.of(copies, (starts + rows[some]).ravel(), *settings)
        found = read_chains(
            copies, requests, np.tile(may_blend[some], len(starts)), fewest, levels.stop
        )
        return found.reshape(len(starts), -1)

    found = read(slice(None), levels.problems.is_chain()[rows])
    if (rough := np.flatnonzero((found["blending"] > most_error).any(axis=0))).size:
        found[:, rough] = read(rough, rows < 0)
    return found
