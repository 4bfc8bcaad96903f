"""Rewrites exp, log, erfc and the like as arithmetic, so that they run on whole vectors.

LLVM's own versions would be one library call for each number. Each function here reduces its
argument to a short interval, and takes a polynomial or a ratio of two there:

    exp(x)  = 2^n P(r)                     x = n ln(2) + r, with |r| <= ln(2) / 2
    log(x)  = n ln(2) + f Q(f)             x = 2^n (1 + f), with 1 + f from sqrt(1/2) to sqrt(2)
    erfc(z) = exp(-z^2) A(z) / B(z)        for z >= 0, and 2 - erfc(-z) below 0

n is a whole number, and P, Q, A and B are polynomials. Their coefficients are minimax fits in
relative error, by Lawson's iteration. In float64 the logarithm takes the series of atanh instead.
AVX-512 has instructions for the reduction of exp and for the special values of log.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vg_pinn.kernel.graph import DOUBLE, SINGLE, Graph, Node, apply, dependencies
from vg_pinn.kernel.tracing import exp, log, polynomial, sqrt, where


class Format(NamedTuple):
    """A floating-point format: the bits of its fraction, and the bias of its exponent."""

    fraction_bits: int
    bias: int
    # (e^r - 1 - r) / r^2 for |r| <= ln(2) / 2.
    exp_series: tuple[float, ...]

    @property
    def rounder(self) -> float:
        """Adding this leaves a number's nearest integer in the lowest bits of the sum."""
        return 1.5 * 2.0**self.fraction_bits


# fmt: off
FORMATS = {
    SINGLE: Format(23, 127, (
        0.49999231465505245, 0.16667114652792694, 0.04189016106612422, 0.008312521344322876,
    )),
    DOUBLE: Format(52, 1023, (
        0.49999999999998324, 0.1666666666661151, 0.04166666666813769, 0.008333333370893389,
        0.0013888888515997647, 0.00019841185201191171, 2.4801931858957977e-05,
        2.763500687094394e-06, 2.747678075349718e-07,
    )),
}
# 2^f for f from 0 to 1, interpolated at Chebyshev's points, so that it is exact at both ends.
_POWER_SERIES = {
    SINGLE: (
        1.0, 0.6931527868398512, 0.2401489562306889, 0.055849892556458475, 0.008954027289806462,
        0.0018943370831949501,
    ),
    DOUBLE: (
        1.0, 0.6931471805598953, 0.24022650696151657, 0.05550410862444908, 0.009618129441233926,
        0.0013333542335342745, 0.0001540399274114468, 1.5244122838300565e-05,
        1.3317581360371662e-06, 9.436832077051417e-08, 1.0002664287052164e-08,
    ),
}
# (ln(1 + f) - f) / f^2 for 1 + f from sqrt(1/2) to sqrt(2), in float32.
_LOG_SERIES = (
    -0.5000032345012304, 0.3333471498097229, -0.24971227679106656, 0.1990687987306738,
    -0.17243232891090318, 0.1618053459791336, -0.10082394489500028,
)
# (ln(1 + f) - f) / f^2 for f from 0 to 1, in float32.
_SOFTPLUS_SERIES = (
    -0.4999964796202937, 0.33321322579334745, -0.24857163315462316, 0.19153653418149388,
    -0.13753798827106406, 0.07920449104935892, -0.030065763117437916, 0.005364816601802075,
)
# e^(z^2) erfc(z) from 0 to _ERFC_END, to 5e-10. It is one rational function, exact at 0, so erfc
# has no steps between pieces: it is smooth to rounding although it is not accurate to rounding.
_ERFCX_NUMERATOR = (
    1.0, 1.500133687430673, 1.085489806406087, 0.45417838662444754, 0.10971383144952836,
    0.012585333415866668,
)
_ERFCX_DENOMINATOR = (
    1.0, 2.628512821638842, 3.051449703355205, 2.0211040737877872, 0.8161698457226547,
    0.1944625104027114, 0.02230692514738695,
)
# fmt: on
# Beyond this, e^(-z^2) underflows.
_ERFC_END = 27.0
# 2 atanh(s) = ln((1 + s) / (1 - s)), which converges faster than a series in f.
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(10))


def _limits(x: Node) -> tuple[float, float]:
    """The least and the most that a node can be, as far as its last operations show."""
    match x.op:
        case "number":
            return x.data, x.data
        case "abs":
            return 0, math.inf
        case "multiply" if x.args[0] is x.args[1]:
            return 0, math.inf
        case "negative":
            low, high = _limits(x.args[0])
            return -high, -low
        case "at_most" | "at_least":
            choose = min if x.op == "at_most" else max
            low, high = map(choose, _limits(x.args[0]), _limits(x.args[1]))
            return low, high
    return -math.inf, math.inf


def _exp_parts(x: Node) -> tuple[Node, Node]:
    """2^n and r, with x = n ln(2) + r. The first is 0 or infinite where e^x is out of range.

    Rounding n ln(2) costs no more than rounding x has already cost.
    """
    form, (x, sign) = FORMATS[x.dtype], _signed(x)
    least, most = sorted((-form.bias * math.log(2) * sign, (form.bias + 1) * math.log(2) * sign))
    low, high = _limits(x)
    # In this order, NaN passes through.
    x = apply("at_most", x, most) if high > most else x
    x = apply("at_least", x, least) if low < least else x
    biased = x * (sign / math.log(2)) + (form.rounder + form.bias)
    n = biased - (form.rounder + form.bias)
    return apply("power_of_two", biased), n * -math.log(2) + (x if sign > 0 else -x)


def _signed(x: Node) -> tuple[Node, int]:
    """x as a node times a sign, which costs nothing once it is in a constant."""
    return (x.args[0], -1) if x.op == "negative" else (x, 1)


def _exp(x: Node) -> Node:
    power, r = _exp_parts(x)
    return power * polynomial((1, 1, *FORMATS[x.dtype].exp_series), r)


def _exp_avx512(x: Node) -> Node:
    """`scaled` overflows and underflows as it should, so x needs no limits."""
    x, sign = _signed(x)
    twos = apply("rounded", x * (sign / math.log(2)))
    return apply("scaled", polynomial(_POWER_SERIES[x.dtype], apply("fraction", twos)), twos)


def _expm1(x: Node) -> Node:
    power, r = _exp_parts(x)
    # Taylor's series, for the fitted one is accurate against e^r and not against r.
    terms = len(FORMATS[x.dtype].exp_series) + 4
    small = r * polynomial([1 / math.factorial(k + 1) for k in range(terms)], r)
    return where(power < math.inf, power * small + (power - 1), power)


def _ordinary_log(x: Node) -> Node:
    """For a finite x above 0."""
    f = apply("mantissa", x) - 1
    if x.dtype == SINGLE:
        fraction = f * polynomial((1, *_LOG_SERIES), f)
    else:
        s = f / (2 + f)
        fraction = s * polynomial(_ATANH_SERIES, s * s)
    return apply("exponent", x) * math.log(2) + fraction


def _log(x: Node) -> Node:
    value, tiny = where(x < math.inf, _ordinary_log(x), x), float(np.finfo(x.dtype).tiny)
    return where(x < tiny, where(x < 0, x.graph.constant(math.nan, x.dtype), -math.inf), value)


def _log1p(x: Node) -> Node:
    """ln(u) at the rounded u = 1 + x, and the first-order effect of that rounding."""
    u = apply("rounded", 1 + apply("rounded", x))
    # The effect is x - (u - 1) over u. But it counts only where u is near 1, and elsewhere is tiny.
    return log(u) + where(u < 2, x - (u - 1), 0.0)


def _asinh(x: Node) -> Node:
    size = abs(x)
    # Where x^2 would overflow, the fraction is 1.
    capped = apply("at_most", size, 1e18)
    return apply("copysign", _log1p(size + size * (capped / (1 + sqrt(1 + capped * capped)))), x)


def _softplus(x: Node) -> Node:
    f = exp(-abs(x))
    rest = f * polynomial((1, *_SOFTPLUS_SERIES), f) if x.dtype == SINGLE else _log1p(f)
    return apply("at_least", x, 0.0) + rest


def _erfcx(z: Node) -> tuple[Node, Node]:
    """The numerator and denominator of e^(z^2) erfc(|z|), the first with the sign of z."""
    size = apply("at_most", abs(z), _ERFC_END)
    numerator = polynomial(_ERFCX_NUMERATOR, size)
    return where(z < 0, -numerator, numerator), polynomial(_ERFCX_DENOMINATOR, size)


def _erfc(z: Node) -> Node:
    numerator, denominator = _erfcx(z)
    return exp(-(z * z)) * (numerator / denominator) + where(
        z < 0, z.graph.constant(2, z.dtype), 0.0
    )


def _erfc_gap(p: Node, z: Node, q: Node, shift: Node) -> Node:
    (a, b), (c, d) = _erfcx(z), _erfcx(z + shift)
    tails = p * exp(-(z * z)) * ((a * d - c * b) / (b * d))
    return 2 * (where(z < 0, p, 0.0) - where(z + shift < 0, q, 0.0)) + tails


def _round(x: Node) -> Node:
    whole = 2.0 ** FORMATS[x.dtype].fraction_bits
    return where(abs(x) < whole, apply("copysign", (abs(x) + whole) - whole, x), x)


def _divide(a: Node, b: Node) -> Node:
    """One division serves all the columns."""
    return a * (1 / b) if a.width > b.width else a / b


def _maximum(a: Node, b: Node) -> Node:
    """NaN if either is NaN. Against a constant, that takes one instruction."""
    a, b = (b, a) if a.op == "number" else (a, b)
    return apply("at_least", a, b) if b.op == "number" else where((a > b) | (a != a), a, b)


def _minimum(a: Node, b: Node) -> Node:
    a, b = (b, a) if a.op == "number" else (a, b)
    return apply("at_most", a, b) if b.op == "number" else where((a < b) | (a != a), a, b)


_REWRITES: dict[str, Callable[..., Node]] = {
    "log1p": _log1p,
    "asinh": _asinh,
    "sigmoid": lambda x: 1 / (1 + exp(-x)),
    "silu": lambda x: x / (1 + exp(-x)),
    "softplus": _softplus,
    "erfc": _erfc,
    "erfc_gap": _erfc_gap,
    "round": _round,
    "divide": _divide,
    "maximum": _maximum,
    "minimum": _minimum,
}
# What those are built from, by whether the processor has AVX-512.
_BASICS: dict[bool, dict[str, Callable[..., Node]]] = {
    False: {"exp": _exp, "expm1": _expm1, "log": _log},
    True: {
        "exp": _exp_avx512,
        "expm1": _expm1,
        "log": lambda x: apply("special_logs", _ordinary_log(x), x),
    },
}


def _fused(op: str, a: Node, b: Node) -> Node:
    """a + b or a - b, with a product among them as one multiply-add.

    It is decided here and not by LLVM, so that a term rounds alike in every kernel that has it.
    """
    for product, other in ((a, b), (b, a)):
        if product.op == "multiply" and product.width >= other.width and a is not b:
            left, right = product.args
            if op == "subtract":
                left, other = (left, -other) if product is a else (-left, other)
            return apply("multiply_add", left, right, other)
    return apply(op, a, b)


def _rewritten(outputs: Sequence[Node], rules: dict[str, Callable[..., Node]]) -> list[Node]:
    graph = Graph()
    new: dict[int, Node] = {}
    graph.arrays = outputs[0].graph.arrays
    for node in dependencies(outputs):
        args: tuple[Node, ...] = tuple(new[arg.index] for arg in node.args)
        if rule := rules.get(node.op):
            new[node.index] = rule(*args)
        else:
            new[node.index] = graph.node(node.op, args, node.dtype, node.width, node.data)
    return [new[node.index] for node in outputs]


def lowered(outputs: Sequence[Node], avx512: bool = False) -> list[Node]:
    """The same values, from operations that are one or two instructions each."""
    fusions: dict[str, Callable[..., Node]] = {
        "add": lambda a, b: _fused("add", a, b),
        "subtract": lambda a, b: _fused("subtract", a, b),
    }
    return _rewritten(_rewritten(_rewritten(outputs, _REWRITES), _BASICS[avx512]), fusions)
