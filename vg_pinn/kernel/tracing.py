"""The back end of `numerics.ops` for nodes: running a formula on it records the formula."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from vg_pinn.kernel.graph import DOUBLE, SINGLE, Node, apply, as_nodes, joint_width
from vg_pinn.numerics.ops import Array, Columns, Path

exp, expm1, log, log1p, sqrt, asinh, erfc, sigmoid, maximum, minimum, erfc_gap = (
    functools.partial(apply, name)
    for name in [
        "exp",
        "expm1",
        "log",
        "log1p",
        "sqrt",
        "asinh",
        "erfc",
        "sigmoid",
        "maximum",
        "minimum",
        "erfc_gap",
    ]
)
# B_2k / (2k (2k - 1)), the terms of Stirling's series; and how far its argument is shifted up.
_STIRLING, _STIRLING_SHIFT = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360), 8
_LONG_POLYNOMIAL = 10


def rsqrt(x: Node) -> Node:
    return 1 / sqrt(x)


def silu(x: Node) -> Node:
    return apply("silu", x)


def softplus(x: Node) -> Node:
    return apply("softplus", x)


def rounded(x: Node) -> Node:
    return apply("round", x)


def relu(x: Node) -> Node:
    return maximum(0.0, x)


def is_finite(x: Node) -> Node:
    return abs(x) < math.inf


def where(condition: Array, chosen: Array, other: Array) -> Node:
    if not isinstance(chosen, Node) and not isinstance(other, Node):
        # As in TensorFlow, where two plain numbers give float32 too.
        chosen = condition.graph.constant(chosen, SINGLE)
    branches = as_nodes((chosen, other))
    graph = branches[0].graph
    if not isinstance(condition, Node):
        condition = graph.constant(condition, SINGLE) > 0
    args = (condition, *branches)
    return graph.node("where", args, branches[0].dtype, joint_width(args))


def as_complex(real: Array, imag: Array) -> Array:
    from vg_pinn.kernel.complex_numbers import Complex

    return Complex(real, imag)


def cast(x: Node, dtype: str) -> Node:
    return x if x.dtype == dtype else x.graph.node("cast", (x,), dtype, x.width)


def single(x: Node) -> Node:
    return cast(x, SINGLE)


def cast_like(x: Array, other: Node) -> Array:
    return cast(x, other.dtype) if isinstance(x, Node) else np.asarray(x, other.dtype)


def spread(x: Node, width: int) -> Node:
    """A column, repeated."""
    return x if x.width == width else x.graph.node("spread", (x,), x.dtype, width)


def total(x: Node) -> Node:
    return x if x.width == 1 else x.graph.node("total", (x,), x.dtype, 1)


def affine(x: Node, kernel: Array, bias: Array) -> Node:
    matrix = np.vstack([kernel, np.broadcast_to(bias, kernel.shape[1])])
    return x.graph.node("affine", (x,), x.dtype, kernel.shape[1], x.graph.keep(matrix, x.dtype))


def concat(parts: Sequence[Array]) -> Node:
    nodes = as_nodes(parts)
    if len(nodes) == 1:
        return nodes[0]
    return nodes[0].graph.node("concat", tuple(nodes), nodes[0].dtype, sum(n.width for n in nodes))


def split(x: Node, widths: Sequence[int]) -> list[Node]:
    starts = itertools.accumulate(widths, initial=0)
    return [
        x if width == x.width else x.graph.node("slice", (x,), x.dtype, width, start)
        for start, width in zip(starts, widths, strict=False)
    ]


def log_gamma(argument: Node) -> Node:
    """Stirling's series, in operations that can be differentiated. Below 0, by reflection."""
    x = cast(argument, DOUBLE)
    positive = where(x < 0, 1 - x, x)
    small = positive < _STIRLING_SHIFT
    base = where(small, positive, 1.0)
    rising = math.prod((base + k for k in range(1, _STIRLING_SHIFT)), start=base)
    y = where(small, positive + _STIRLING_SHIFT, positive)
    series = polynomial(_STIRLING, 1 / (y * y)) / y
    value = (y - 0.5) * log(y) - y + 0.5 * math.log(2 * math.pi) + series
    value -= log(where(small, rising, 1.0))
    angle = math.pi * where(x < 0, abs(x - apply("round", x)), 0.5)
    sine = angle * polynomial([(-1) ** k / math.factorial(2 * k + 1) for k in range(11)], angle**2)
    reflected = where(x < 0, math.log(math.pi) - log(sine) - value, value)
    return cast(where(x == math.inf, x, reflected), argument.dtype)


def polynomial(coefficients: Sequence[float], x: Node) -> Node:
    """From the constant term up. A long one is split into its odd and its even powers, which the
    processor works on side by side."""
    if len(coefficients) >= _LONG_POLYNOMIAL:
        return polynomial(coefficients[1::2], x * x) * x + polynomial(coefficients[::2], x * x)
    value: Array = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = x * value + coefficient
    return value


def derivatives(
    function: Callable[[Columns], Array], inputs: Columns, paths: Sequence[Path]
) -> dict[Path, Array]:
    from vg_pinn.kernel.derivatives import gradient

    values: dict[Path, Array] = {(): function(inputs)}
    steps = sorted({path[: n + 1] for path in paths for n in range(len(path))}, key=_by_order)
    for stem, group in itertools.groupby(steps, key=lambda path: path[:-1]):
        wanted = list(group)
        slopes = gradient(values[stem], [inputs[path[-1]] for path in wanted])
        values |= dict(zip(wanted, slopes, strict=True))
    return values


def _by_order(path: Path) -> tuple[int, Path]:
    return len(path), path
