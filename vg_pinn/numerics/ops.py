"""The array namespace. A formula written with it runs on NumPy, on TensorFlow and in a kernel.

A back end is a module with a function of each name below; the arguments choose it. Formulas work
on matrices with a row for each option, and no function here mixes rows.
"""

import importlib
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

from vg_pinn.numerics import numpy_backend

Array: TypeAlias = Any
Columns: TypeAlias = Mapping[str, Array]
# The inputs to differentiate by, in turn: ("spot", "spot") is the second derivative in the spot.
Path: TypeAlias = tuple[str, ...]

_NUMPY_TYPES = (np.ndarray, np.generic, float, int)


def _backend(*values: Array) -> ModuleType:
    for value in values:
        if isinstance(value, _NUMPY_TYPES):
            continue
        if name := getattr(type(value), "ops_backend", None):
            return importlib.import_module(name)
        if type(value).__module__.startswith(("tensorflow", "keras")):
            return importlib.import_module("vg_pinn.numerics.tensorflow_backend")
    return numpy_backend


def _dispatched(name: str) -> Callable[..., Array]:
    return lambda *values: getattr(_backend(*values), name)(*values)


exp = _dispatched("exp")
expm1 = _dispatched("expm1")
log = _dispatched("log")
log1p = _dispatched("log1p")
sqrt = _dispatched("sqrt")
rsqrt = _dispatched("rsqrt")
asinh = _dispatched("asinh")
erfc = _dispatched("erfc")
log_gamma = _dispatched("log_gamma")
sigmoid = _dispatched("sigmoid")
silu = _dispatched("silu")
softplus = _dispatched("softplus")
relu = _dispatched("relu")
# Where the two are equal, the derivative is the first one's.
maximum = _dispatched("maximum")
minimum = _dispatched("minimum")
rounded = _dispatched("rounded")
is_finite = _dispatched("is_finite")
# From a real and an imaginary part. Complex numbers take operators, `real`, `imag`, `conjugate()`,
# exp, expm1, log, log1p, sqrt, where and angle, on NumPy and in a kernel.
as_complex = _dispatched("as_complex")
angle = _dispatched("angle")
# To float32; and, given two, the first to the type of the second.
single = _dispatched("single")
cast_like = _dispatched("cast_like")
# Each row's sum, as a column.
total = _dispatched("total")
# inputs @ kernel + bias
affine = _dispatched("affine")
# Those two, from a matrix whose last row is the bias.
kernel_and_bias = _dispatched("kernel_and_bias")


def where(condition: Array, chosen: Array, other: Array) -> Array:
    return _backend(chosen, other, condition).where(condition, chosen, other)


def clip(values: Array, low: float, high: float) -> Array:
    return minimum(maximum(values, low), high)


def width(values: Array) -> int:
    return values.shape[1]


def square(values: Array) -> Array:
    return values * values


def erfc_gap(p: Array, z: Array, q: Array, shift: Array) -> Array:
    """p erfc(z) - q erfc(z + shift), where the caller knows that p e^-z^2 = q e^-(z + shift)^2.

    That holds for the two legs of a lognormal price, and saves a kernel one exponential.
    """
    backend = _backend(p, z, q, shift)
    if hasattr(backend, "erfc_gap"):
        return backend.erfc_gap(p, z, q, shift)
    return p * erfc(z) - q * erfc(z + shift)


def concat(parts: Sequence[Array]) -> Array:
    return _backend(*parts).concat(parts)


def tile(values: Array, count: int) -> Array:
    """So many copies, side by side."""
    backend = _backend(values)
    return backend.tile(values, count) if hasattr(backend, "tile") else concat([values] * count)


def repeat(columns: Sequence[Array], count: int) -> Array:
    """So many copies of each column in turn."""
    backend = _backend(*columns)
    if hasattr(backend, "repeat"):
        return backend.repeat(columns, count)
    return concat([column + np.zeros(count) for column in columns])


def split(values: Array, widths: Sequence[int]) -> list[Array]:
    return list(_backend(values).split(values, widths))


def derivatives(
    function: Callable[[Columns], Array], inputs: Columns, paths: Sequence[Path]
) -> dict[Path, Array]:
    """The function's value, under (), and each row's derivative along each path.

    NumPy arrays have none: `kernel.interpreter` evaluates a trace's derivatives on them.
    """
    if not paths:
        return {(): function(inputs)}
    return _backend(*inputs.values()).derivatives(function, inputs, paths)


def select_rows(columns: Columns, rows: Array) -> dict[str, Array]:
    return {name: column[rows] for name, column in columns.items()}
