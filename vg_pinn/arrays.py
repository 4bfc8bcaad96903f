"""Elementwise functions that take NumPy arrays or TensorFlow tensors alike.

A formula written with these serves validation, sampling and the pricing graph,
and importing it does not import TensorFlow.
"""

import operator
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from scipy import special

Array: TypeAlias = Any
Columns: TypeAlias = Mapping[str, Array]


def _either(numpy_function: Callable[..., Array], tensorflow_name: str) -> Callable[..., Array]:
    def function(first: Array, *rest: Array) -> Array:
        if isinstance(first, (np.ndarray, np.generic, float, int)):
            return numpy_function(first, *rest)
        from vg_pinn.backend import tf

        return operator.attrgetter(tensorflow_name)(tf)(first, *rest)

    return function


exp = _either(np.exp, "exp")
log = _either(np.log, "math.log")
sqrt = _either(np.sqrt, "sqrt")
asinh = _either(np.arcsinh, "asinh")
log_gamma = _either(special.gammaln, "math.lgamma")
is_finite = _either(np.isfinite, "math.is_finite")
where = _either(np.where, "where")


def select_rows(columns: Columns, rows: Array) -> dict[str, Array]:
    return {name: column[rows] for name, column in columns.items()}
