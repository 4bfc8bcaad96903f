"""Runs a formula in TensorFlow, uncompiled, where it cannot be traced.

Only a user's own model needs that, if its formulas call TensorFlow itself. `runnable` chooses.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.kernel.runner import Formula, Kernel, warn_once
from vg_pinn.numerics.columns import Column, Floats

_PIECE_ROWS = 16_384


class EagerKernel:
    """A slow stand-in with the methods of a `Kernel`."""

    def __init__(self, formula: Formula, inputs: Sequence[str]) -> None:
        self.formula, self.inputs = formula, inputs

    def __call__(self, columns: Mapping[str, Column], rows: int) -> tuple[dict[str, Floats], bool]:
        from vg_pinn.numerics.tensorflow_backend import evaluate

        full = {name: np.broadcast_to(columns[name], rows)[:, None] for name in self.inputs}
        pieces = [
            evaluate(self.formula, {k: v[start : start + _PIECE_ROWS] for k, v in full.items()})
            for start in range(0, max(rows, 1), _PIECE_ROWS)
        ]
        values = {k: np.vstack([p[k] for p in pieces]).astype(float)[:, 0] for k in pieces[0]}
        return values, bool(np.isfinite(list(values.values())).all())

    def one_row(self, numbers: Sequence[float]) -> None:
        return None


Runnable: TypeAlias = Kernel | EagerKernel


def runnable(formula: Formula, inputs: Sequence[str], shared: Sequence[str]) -> Runnable:
    try:
        return Kernel(formula, inputs, shared)
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError) as error:
        warn_once(
            f"a formula cannot be traced: {str(error)[:120]}",
            "TensorFlow prices instead, far more slowly: write the model with vg_pinn.arrays",
        )
        return EagerKernel(formula, inputs)
