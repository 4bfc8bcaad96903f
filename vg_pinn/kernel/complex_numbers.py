"""The back end of `numerics.ops` for complex numbers in a trace, as pairs of real nodes.

So the compiler itself sees only real arithmetic. Logarithms and roots take NumPy's branches. Unlike
NumPy's, a modulus is the plain root of a sum of squares, so it must lie within 1e-150 to 1e150.

The polynomials are Taylor's series, economised with Chebyshev's polynomials to 4e-16.
"""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

from vg_pinn.kernel import tracing
from vg_pinn.kernel.graph import Node, apply, as_nodes
from vg_pinn.numerics.ops import Array

# A plain 0 is left out of sums and products, so that a real or imaginary number costs no more.
Part: TypeAlias = Any

# fmt: off
# sin(pi f) / f and cos(pi f) in powers of f^2, for |f| <= 1/2.
_SINE_SERIES = (
    3.1415926535897927, -5.167712780049786, 2.550164039861884, -0.5992645288256148,
    0.08214587882077493, -0.007370364352718201, 0.0004659870919775173, -2.1133714397960184e-05,
)
_COSINE_SERIES = (
    1.0, -4.934802200544676, 4.058712126416498, -1.335262768843456, 0.23533063012967062,
    -0.02580688873817758, 0.001929556278037417, -0.00010456656706174584, 4.149578027057121e-06,
)
# atan(z) / z in powers of z^2, for |z| <= tan(pi / 8).
_ARCTANGENT_SERIES = (
    1.0, -0.33333333333328574, 0.19999999998880624, -0.1428571418286124, 0.11111106251209447,
    -0.09090774601216603, 0.0768997355213338, -0.06640397080889007, 0.0568915148219518,
    -0.04350236765267998, 0.021160659406873446,
)
# fmt: on
# Keeps 0 / 0 out of the angle and the root of 0.
_TINY = 1e-300


def _is_zero(part: Part) -> bool:
    return not isinstance(part, Node) and part == 0


def _times(a: Part, b: Part) -> Part:
    return 0.0 if _is_zero(a) or _is_zero(b) else a * b


def _minus(a: Part, b: Part) -> Part:
    return -b if _is_zero(a) else a - b


@dataclass(frozen=True, eq=False)
class Complex:
    """Each part is a node or a plain number."""

    real: Part
    imag: Part
    ops_backend = "vg_pinn.kernel.complex_numbers"
    # Makes `array * self` call `__rmul__`.
    __array_ufunc__ = None

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)

    def squared_modulus(self) -> Part:
        return _times(self.real, self.real) + _times(self.imag, self.imag)

    def __abs__(self) -> Node:
        return tracing.sqrt(self.squared_modulus())

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __add__(self, other: Any) -> "Complex":
        other = _complex(other)
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Any) -> "Complex":
        other = _complex(other)
        return Complex(_minus(self.real, other.real), _minus(self.imag, other.imag))

    def __rsub__(self, other: Any) -> "Complex":
        return _complex(other) - self

    def __mul__(self, other: Any) -> "Complex":
        other = _complex(other)
        return Complex(
            _minus(_times(self.real, other.real), _times(self.imag, other.imag)),
            _times(self.real, other.imag) + _times(self.imag, other.real),
        )

    def __truediv__(self, other: Any) -> "Complex":
        other = _complex(other)
        if _is_zero(other.imag):
            return self * (1 / other.real)
        return self * (other.conjugate() * (1 / other.squared_modulus()))

    def __rtruediv__(self, other: Any) -> "Complex":
        return _complex(other) / self

    def __pow__(self, power: int) -> "Complex":
        if not isinstance(power, int) or power < 1:
            raise TypeError("a complex number in a formula takes only whole powers, from 1")
        return math.prod([self] * (power - 1), start=self)

    __radd__, __rmul__ = __add__, __mul__


def _complex(value: Any) -> Complex:
    if isinstance(value, Complex | complex):
        return Complex(value.real, value.imag)
    return Complex(value, 0.0)


def where(condition: Array, chosen: Any, other: Any) -> Complex:
    def part(a: Part, b: Part) -> Part:
        if _is_zero(a) and _is_zero(b):
            return 0.0
        return tracing.where(condition, *as_nodes((like, a, b))[1:])

    chosen, other = _complex(chosen), _complex(other)
    like = next(p for z in (chosen, other) for p in (z.real, z.imag) if isinstance(p, Node))
    return Complex(part(chosen.real, other.real), part(chosen.imag, other.imag))


def _rotation_less_one(angle: Part) -> Complex:
    """e^(i angle) - 1, from the sine and the cosine of half the angle."""
    if _is_zero(angle):
        return Complex(0.0, 0.0)
    turns = angle * (0.5 / math.pi)
    # An angle too large to have a fraction of a turn still gives a point on the circle.
    f = tracing.maximum(tracing.minimum(turns - apply("round", turns), 0.5), -0.5)
    sine = f * tracing.polynomial(_SINE_SERIES, f * f)
    twice = sine + sine
    return Complex(-(twice * sine), twice * tracing.polynomial(_COSINE_SERIES, f * f))


def exp(z: Complex) -> Complex:
    size = 1.0 if _is_zero(z.real) else tracing.exp(z.real)
    return (_rotation_less_one(z.imag) + 1) * size


def expm1(z: Complex) -> Complex:
    rotation, growth = _rotation_less_one(z.imag), tracing.expm1(as_nodes((z.real, z.imag))[0])
    return rotation * (growth + 1) + growth


def angle(z: Complex) -> Node:
    """From the arctangent of the smaller part over the larger, less pi / 4 if that is nearer."""
    x, y = as_nodes((z.real, z.imag))
    steep = abs(y) > abs(x)
    small, large = tracing.where(steep, abs(x), abs(y)), tracing.where(steep, abs(y), abs(x))
    turned = small > math.tan(math.pi / 8) * large
    ratio = tracing.where(turned, small - large, small) / (
        large + tracing.where(turned, small, _TINY)
    )
    value = ratio * tracing.polynomial(_ARCTANGENT_SERIES, ratio * ratio)
    value = tracing.where(turned, value + math.pi / 4, value)
    value = tracing.where(steep, math.pi / 2 - value, value)
    return apply("copysign", tracing.where(x < 0, math.pi - value, value), y)


def log(z: Complex) -> Complex:
    return Complex(0.5 * tracing.log(z.squared_modulus()), angle(z))


def log1p(z: Complex) -> Complex:
    """ln(u) at the rounded u = |1 + z|^2, and near 1 the first-order effect of that rounding."""
    u, excess = (1 + z).squared_modulus(), 2 * z.real + z.squared_modulus()
    rounding = tracing.where(abs(excess) < 0.5, excess - (apply("rounded", u) - 1), 0.0)
    return Complex(0.5 * (tracing.log(u) + rounding), angle(1 + z))


def sqrt(z: Complex) -> Complex:
    x, y = as_nodes((z.real, z.imag))
    larger = tracing.sqrt(0.5 * ((abs(x) if _is_zero(z.imag) else abs(z)) + abs(x)))
    smaller = abs(y) / (2 * larger + _TINY)
    imag = apply("copysign", tracing.where(x < 0, larger, smaller), y)
    return Complex(tracing.where(x < 0, smaller, larger), imag)
