"""The array namespace on NumPy. SciPy's submodules load when first used, as they load slowly."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

exp, expm1, log, sqrt, asinh, angle = np.exp, np.expm1, np.log, np.sqrt, np.arcsinh, np.angle
maximum, minimum, is_finite, where = np.maximum, np.minimum, np.isfinite, np.where
rounded = np.round


def log1p(x: Any) -> Any:
    """NumPy's own loses the digits of a small complex number."""
    return scipy.special.log1p(x) if np.iscomplexobj(x) else np.log1p(x)


def as_complex(real: Any, imag: Any) -> Any:
    return real + 1j * imag


def rsqrt(x: Any) -> Any:
    return 1 / np.sqrt(x)


def erfc(x: Any) -> Any:
    return scipy.special.erfc(x)


def log_gamma(x: Any) -> Any:
    return scipy.special.gammaln(x)


def sigmoid(x: Any) -> Any:
    return scipy.special.expit(x)


def silu(x: Any) -> Any:
    """NumPy's exponential is vectorised, and SciPy's sigmoid is not."""
    return x / (1 + np.exp(-np.maximum(x, -80)))


def softplus(x: Any) -> Any:
    return np.logaddexp(x, 0)


def relu(x: Any) -> Any:
    return np.maximum(x, 0)


def single(x: Any) -> Any:
    return np.asarray(x, np.float32)


def cast_like(x: Any, other: Any) -> Any:
    return np.asarray(x, np.result_type(other))


def total(x: Any) -> Any:
    return x.sum(axis=1, keepdims=True)


def affine(x: Any, kernel: Any, bias: Any) -> Any:
    return x @ kernel + bias


def kernel_and_bias(matrix: Any) -> tuple[Any, Any]:
    return matrix[:-1], matrix[-1]


def concat(parts: Sequence[Any]) -> Any:
    return np.hstack(parts)


def split(x: Any, widths: Sequence[int]) -> list[Any]:
    return np.hsplit(x, np.cumsum(widths)[:-1])
