"""The exercise boundary today: the spot nearest to the strike at which it is best to exercise."""

import dataclasses
import threading

import numpy as np

from vg_pinn.methods.lattice.batches import Requests, read
from vg_pinn.methods.lattice.problems import problems_of
from vg_pinn.numerics.columns import Floats, Indices, Mask
from vg_pinn.options import Options

# How far into the money, in z, it is looked for; and the first depth tried, in deviations.
_DEEPEST, _SHALLOWEST = 19.0, 0.02
# Spots tried at once: on a ladder of depths, and then twice between two neighbours.
_LADDER, _BETWEEN = 64, 16
_TOLERANCE, _SPACE, _STEPS = 1e-5, 3, 160


def log_boundaries(options: Options, stop: threading.Event) -> Floats:
    """The z of each row's boundary; minus infinity if it has none."""
    c = options.columns
    deviation = np.sqrt(options.model.total_variance(c["maturity"], c))
    depths = np.geomspace(np.clip(_SHALLOWEST * deviation, 1e-9, 1e-3), _DEEPEST, _LADDER, axis=1)
    rows, found = np.arange(options.count), np.full(options.count, -np.inf)
    near = np.zeros(options.count)
    for _ in range(3):
        exercised = _is_exercised(options, rows, -depths, stop)
        has_one, first = exercised.any(axis=1), exercised.argmax(axis=1)
        ends = np.column_stack([near, depths])[has_one]
        rows, first = rows[has_one], first[has_one]
        if not rows.size:
            break
        near, far = (ends[np.arange(len(rows)), first + k] for k in (0, 1))
        found[rows] = -(near + far) / 2
        depths = np.linspace(near, far, _BETWEEN + 1, axis=1)[:, 1:]
    return found


def _is_exercised(options: Options, rows: Indices, z: Floats, stop: threading.Event) -> Mask:
    own = options.select(np.repeat(rows, z.shape[1]))
    spot = own.terms["strike"] * np.exp(own.terms["sign"] * z.ravel())
    own = dataclasses.replace(own, market=dataclasses.replace(own.market, spot=spot))
    problems, every = problems_of(own, own.full(_TOLERANCE)), np.arange(own.count)
    # However small the premium, long steps would exercise too soon.
    time = np.maximum(np.round(np.log2(_STEPS / problems.steps)), 0).astype(np.int64)
    space, time = np.full(own.count, _SPACE), time[problems.of_row]
    return (
        read(problems, Requests.of(problems, every, space, time, every >= 0), stop)[
            "exercised"
        ].reshape(z.shape)
        > 0
    )
