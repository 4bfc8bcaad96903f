"""Elementwise functions that take NumPy arrays or TensorFlow tensors alike.

A formula written with these serves validation, sampling and the pricing graph,
and importing it does not import TensorFlow.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any
Columns: TypeAlias = Mapping[str, Array]


def _either(numpy_name: str, tensorflow_name: str) -> Callable[..., Array]:
    numpy_function = getattr(np, numpy_name)

    def function(first: Array, *rest: Array) -> Array:
        if isinstance(first, (np.ndarray, np.generic, float, int)):
            return numpy_function(first, *rest)
        from vg_pinn.backend import tf

        return getattr(tf.math, tensorflow_name)(first, *rest)

    return function


log = _either("log", "log")
sqrt = _either("sqrt", "sqrt")
asinh = _either("arcsinh", "asinh")
is_finite = _either("isfinite", "is_finite")


def select_rows(columns: Columns, rows: Array) -> dict[str, Array]:
    return {name: column[rows] for name, column in columns.items()}
