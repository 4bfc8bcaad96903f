"""exp, expm1 and log as arithmetic, so that they run on whole vectors.

Each reduces its argument to a short interval, and takes a polynomial there:

    exp(x) = 2^n P(r)            x = n ln(2) + r, with |r| <= ln(2) / 2
    log(x) = n ln(2) + f Q(f)    x = 2^n (1 + f), with 1 + f from sqrt(1/2) to sqrt(2)

n is a whole number. The coefficients of P and Q are minimax fits in relative error, by Lawson's
iteration. In float64 the logarithm takes the series of atanh instead. AVX-512 has instructions for
the reduction of exp and for the special values of log.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vg_pinn.kernel.graph import DOUBLE, SINGLE, Node, apply
from vg_pinn.kernel.tracing import polynomial, where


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
# fmt: on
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


# By whether the processor has AVX-512.
EXPONENTIALS: dict[bool, dict[str, Callable[..., Node]]] = {
    False: {"exp": _exp, "expm1": _expm1, "log": _log},
    True: {
        "exp": _exp_avx512,
        "expm1": _expm1,
        "log": lambda x: apply("special_logs", _ordinary_log(x), x),
    },
}
