"""The array namespace on jets: a tensor with its first two derivatives along one path.

A formula that is given jets returns jets, by the chain rule at each operation:

    f(u)' = f'(u) u',    f(u)'' = f'(u) u'' + f''(u) u'^2

That gives the derivatives of all a network's outputs in about three passes. Nested tapes suit the
opposite case, of one output and many inputs. None stands for a derivative that is 0 everywhere.

Source: Griewank and Walther (2008), chapter 13.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vg_pinn.numerics import tensorflow_backend as tensors
from vg_pinn.numerics.ops import Array
from vg_pinn.numerics.tensorflow_import import tf


@dataclass(frozen=True, eq=False)
class Jet:
    value: Array
    first: Array | None = None
    second: Array | None = None

    ops_backend = __name__
    # NumPy's operators then leave the work to this class's.
    __array_ufunc__ = None

    @property
    def parts(self) -> tuple[Array, ...]:
        return self.value, self.first, self.second

    @property
    def shape(self) -> Any:
        return self.value.shape

    @property
    def dtype(self) -> Any:
        return self.value.dtype

    def mapped(self, linear: Callable[[Array], Array]) -> "Jet":
        return Jet(*(None if part is None else linear(part) for part in self.parts))

    def chained(self, value: Array, slope: Array, curvature: Array) -> "Jet":
        """A function of this jet, from that function's own value and derivatives."""
        bend = _product(curvature, _product(self.first, self.first))
        return Jet(value, _product(slope, self.first), _sum(_product(slope, self.second), bend))

    def __neg__(self) -> "Jet":
        return self.mapped(operator.neg)

    def __add__(self, other: Array) -> "Jet":
        return Jet(*map(_sum, self.parts, _jet(other).parts))

    def __sub__(self, other: Array) -> "Jet":
        return self + -other

    def __rsub__(self, other: Array) -> "Jet":
        return -self + other

    def __mul__(self, other: Array) -> "Jet":
        (u, u1, u2), (w, w1, w2) = self.parts, _jet(other).parts
        second = _sum(_product(u2, w), _product(u, w2), _product(_product(u1, w1), 2.0))
        return Jet(u * w, _sum(_product(u1, w), _product(u, w1)), second)

    def __truediv__(self, other: Array) -> "Jet":
        return self * (1 / other)

    def __rtruediv__(self, other: Array) -> "Jet":
        inverse = 1 / self.value
        # In ratios to the value, whose powers could overflow.
        _, first, second = self.mapped(lambda part: part * inverse).parts
        return Jet(inverse, first, second).chained(inverse, -inverse, 2 * inverse) * other

    def __pow__(self, power: int) -> "Jet":
        return self * self if power == 2 else exp(power * log(self))

    def __lt__(self, other: Array) -> Array:
        return self.value < _jet(other).value

    def __le__(self, other: Array) -> Array:
        return self.value <= _jet(other).value

    def __gt__(self, other: Array) -> Array:
        return self.value > _jet(other).value

    def __ge__(self, other: Array) -> Array:
        return self.value >= _jet(other).value

    __radd__, __rmul__ = __add__, __mul__


def _jet(values: Array) -> Jet:
    return values if isinstance(values, Jet) else Jet(values)


def _sum(*terms: Array | None) -> Array | None:
    present = [term for term in terms if term is not None]
    return sum(present[1:], present[0]) if present else None


def _product(a: Array | None, b: Array | None) -> Array | None:
    return None if a is None or b is None else a * b


def _full(u: Jet) -> Jet:
    """With every derivative in the value's own shape, which a sum may have widened."""
    return u.mapped(lambda part: tf.broadcast_to(part, tf.shape(u.value)))


def _relative(u: Jet, size: Array, value: Array, slope: Array, curvature: Array) -> Jet:
    """`chained`, for derivatives in u / size."""
    inverse = 1 / size
    return u.mapped(lambda part: part * inverse).chained(value, slope, curvature)


def exp(u: Jet) -> Jet:
    value = tf.exp(u.value)
    return Jet(
        value, _product(value, u.first), _product(value, _sum(u.second, _product(u.first, u.first)))
    )


def expm1(u: Jet) -> Jet:
    return Jet(tensors.expm1(u.value), *exp(u).parts[1:])


def log(u: Jet) -> Jet:
    return _relative(u, u.value, tensors.log(u.value), 1.0, -1.0)


def log1p(u: Jet) -> Jet:
    return _relative(u, 1 + u.value, tensors.log1p(u.value), 1.0, -1.0)


def sqrt(u: Jet) -> Jet:
    value = tf.sqrt(u.value)
    return _relative(u, u.value, value, 0.5 * value, -0.25 * value)


def rsqrt(u: Jet) -> Jet:
    value = tensors.rsqrt(u.value)
    return _relative(u, u.value, value, -0.5 * value, 0.75 * value)


def asinh(u: Jet) -> Jet:
    size = tf.sqrt(1 + u.value * u.value)
    return _relative(u, size, tf.asinh(u.value), 1.0, -u.value / size)


def erfc(u: Jet) -> Jet:
    slope = -2 / math.sqrt(math.pi) * tf.exp(-u.value * u.value)
    return u.chained(tensors.erfc(u.value), slope, -2 * u.value * slope)


def sigmoid(u: Jet) -> Jet:
    value = tf.sigmoid(u.value)
    slope = value * (1 - value)
    return u.chained(value, slope, slope * (1 - 2 * value))


def softplus(u: Jet) -> Jet:
    slope = tf.sigmoid(u.value)
    return u.chained(tensors.softplus(u.value), slope, slope * (1 - slope))


def silu(u: Jet) -> Jet:
    half = 0.5 * u.value
    tanh = tf.tanh(half)
    sech_squared = 1 - tanh * tanh
    slope, curvature = (
        0.5 * (1 + tanh + half * sech_squared),
        0.5 * sech_squared * (1 - half * tanh),
    )
    return u.chained(half + half * tanh, slope, curvature)


def where(condition: Array, chosen: Array, other: Array) -> Jet:
    def part(a: Array | None, b: Array | None) -> Array | None:
        if a is None and b is None:
            return None
        return tensors.where(condition, 0.0 if a is None else a, 0.0 if b is None else b)

    return Jet(*map(part, _jet(chosen).parts, _jet(other).parts))


def maximum(a: Array, b: Array) -> Jet:
    return where(_jet(a) >= b, a, b)


def minimum(a: Array, b: Array) -> Jet:
    return where(_jet(a) <= b, a, b)


def relu(u: Jet) -> Jet:
    return where(u > 0, u, 0.0)


def single(u: Jet) -> Jet:
    return u.mapped(tensors.single)


def cast_like(u: Array, other: Array) -> Jet:
    return _jet(u).mapped(lambda part: tf.cast(part, other.dtype))


def total(u: Jet) -> Jet:
    return _full(u).mapped(tensors.total)


def affine(u: Jet, kernel: Array, bias: Array) -> Jet:
    return u.mapped(lambda part: part @ kernel) + bias


def concat(parts: Sequence[Array]) -> Jet:
    jets = [_full(_jet(part)) for part in parts]

    def joined(order: int) -> Array | None:
        if all(u.parts[order] is None for u in jets):
            return None
        own = [tf.zeros_like(u.value) if u.parts[order] is None else u.parts[order] for u in jets]
        return tensors.concat(own)

    return Jet(*map(joined, range(3)))


def tile(u: Jet, count: int) -> Jet:
    """As a product, like `repeat`. XLA would compute each copy anew, and not in vectors."""
    copies = np.tile(np.eye(u.shape[1]), count)
    return _full(u).mapped(lambda part: part @ tf.constant(copies, part.dtype))


def repeat(columns: Sequence[Jet], count: int) -> Jet:
    copies = np.repeat(np.eye(len(columns)), count, axis=1)
    return concat(columns).mapped(lambda part: part @ tf.constant(copies, part.dtype))


def split(u: Jet, widths: Sequence[int]) -> list[Jet]:
    parts = [
        [None] * len(widths) if part is None else tensors.split(part, widths)
        for part in _full(u).parts
    ]
    return list(map(Jet, *parts))
