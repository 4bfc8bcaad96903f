"""Rewrites the elementary functions as arithmetic, so that they run on whole vectors.

LLVM's own versions would be one library call for each number. Those here are built from exp and
log, which `exponentials` then rewrites in turn, and from polynomials. The least plain is

    erfc(z) = exp(-z^2) A(z) / B(z)    for z >= 0, and 2 - erfc(-z) below 0

The polynomials' coefficients are minimax fits in relative error, by Lawson's iteration.
"""

from collections.abc import Callable, Sequence

from vg_pinn.kernel.exponentials import EXPONENTIALS, FORMATS
from vg_pinn.kernel.graph import SINGLE, Graph, Node, apply, dependencies
from vg_pinn.kernel.tracing import exp, log, polynomial, sqrt, where

# fmt: off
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
    return _rewritten(_rewritten(_rewritten(outputs, _REWRITES), EXPONENTIALS[avx512]), fusions)
