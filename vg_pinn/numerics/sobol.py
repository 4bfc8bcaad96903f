"""Scrambled Sobol points, which cover a box more evenly than random ones."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from vg_pinn.numerics.columns import Floats


def sobol(count: int, dimensions: int, seed: Sequence[int]) -> Floats:
    """The first `count` points of the sequence, scrambled by `seed`, inside (0, 1)."""
    engine = scipy.stats.qmc.Sobol(dimensions, rng=np.random.default_rng(seed))
    return engine.random_base2(math.ceil(math.log2(count)))[:count] + 2.0**-31


def fill_box(count: int, box: Mapping[str, Any], seed: Sequence[int]) -> dict[str, Floats]:
    """Columns that cover the box, a (low, high) for each name, uniformly."""
    unit = sobol(count, len(box), seed)
    return {
        name: low + (high - low) * column
        for (name, (low, high)), column in zip(box.items(), unit.T, strict=True)
    }
