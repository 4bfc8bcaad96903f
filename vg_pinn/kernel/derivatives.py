"""Reverse-mode automatic differentiation of a traced formula, which gives the Greeks.

The adjoint g(a) of a node a is the derivative of the output in a. It is 1 at the output, and the
chain rule carries it back through the graph:

    g(a) = sum, over the nodes y that use a, of g(y) dy/da

The adjoints are themselves nodes of the same graph, so a second pass gives second derivatives.

Source: Griewank and Walther, Evaluating Derivatives (2008).
"""

import collections
import functools
import math
import operator
from collections.abc import Callable, Sequence

from vg_pinn.kernel.graph import BOOL, Node, dependencies
from vg_pinn.kernel.tracing import (
    affine,
    cast,
    concat,
    erfc,
    exp,
    rsqrt,
    sigmoid,
    split,
    spread,
    total,
    where,
)

# The slope of erf at 0.
_ERF_SLOPE = 2 / math.sqrt(math.pi)

# From a node's adjoint g, the node y and its arguments a, to each g dy/da; None where that is 0.
_RULES: dict[str, Callable[..., Sequence[Node | None]]] = {
    "add": lambda g, y, a, b: (g, g),
    "subtract": lambda g, y, a, b: (g, -g),
    "multiply": lambda g, y, a, b: (g * b, g * a),
    "divide": lambda g, y, a, b: (g / b, -(g / b) * y),
    "negative": lambda g, y, a: (-g,),
    "abs": lambda g, y, a: (where(a > 0, g, where(a < 0, -g, 0.0)),),
    "maximum": lambda g, y, a, b: (where(a >= b, g, 0.0), where(a >= b, 0.0, g)),
    "minimum": lambda g, y, a, b: (where(a <= b, g, 0.0), where(a <= b, 0.0, g)),
    "where": lambda g, y, c, a, b: (None, where(c, g, 0.0), where(c, 0.0, g)),
    "round": lambda g, y, a: (None,),
    "sqrt": lambda g, y, a: (0.5 * g / y,),
    "exp": lambda g, y, a: (g * y,),
    "expm1": lambda g, y, a: (g * exp(a),),
    "log": lambda g, y, a: (g / a,),
    "log1p": lambda g, y, a: (g / (1 + a),),
    "asinh": lambda g, y, a: (g * rsqrt(1 + a * a),),
    "sigmoid": lambda g, y, a: (g * (y - y * y),),
    "silu": lambda g, y, a: (g * (y + sigmoid(a) * (1 - y)),),
    "softplus": lambda g, y, a: (g * sigmoid(a),),
    "erfc": lambda g, y, a: (-_ERF_SLOPE * g * exp(-(a * a)),),
    # The two legs' slopes in z cancel.
    "erfc_gap": lambda g, y, p, z, q, shift: (
        g * erfc(z),
        None,
        -g * erfc(z + shift),
        _ERF_SLOPE * g * (p * exp(-(z * z))),
    ),
    "cast": lambda g, y, a: (cast(g, a.dtype),),
    "spread": lambda g, y, a: (g,),
    "total": lambda g, y, a: (g,),
    "affine": lambda g, y, a: (affine(g, y.graph.arrays[y.data][:-1].T, 0.0),),
    "concat": lambda g, y, *parts: split(g, [part.width for part in parts]),
}


def gradient(output: Node, inputs: Sequence[Node]) -> list[Node]:
    """The derivative of a column in each of the inputs."""
    nodes, dependent = dependencies([output]), {node.index for node in inputs}
    for node in nodes:
        if node.dtype != BOOL and any(arg.index in dependent for arg in node.args):
            dependent.add(node.index)
    # By node, and then by the first column and the width that they apply to.
    terms: dict[int, dict[tuple[int, int], list[Node]]] = collections.defaultdict(dict)
    terms[output.index][0, 1] = [output.graph.constant(1, output.dtype)]
    for node in reversed(nodes):
        if not node.args or node.index not in dependent or node.index not in terms:
            continue
        adjoint = _adjoint(node, terms[node.index])
        if node.op == "slice":
            terms[node.args[0].index].setdefault((node.data, node.width), []).append(adjoint)
            continue
        for arg, term in zip(node.args, _RULES[node.op](adjoint, node, *node.args), strict=True):
            if term is not None and arg.index in dependent:
                term = total(term) if arg.width == 1 else spread(term, arg.width)
                terms[arg.index].setdefault((0, arg.width), []).append(term)
    return [_adjoint(node, terms[node.index]) for node in inputs]


def _adjoint(node: Node, terms: dict[tuple[int, int], list[Node]]) -> Node:
    """A node's adjoint: the sum of its terms. Those of adjacent slices are joined, not padded."""
    zero = node.graph.constant(0, node.dtype)
    adjoint, waiting = zero, sorted(terms)
    while waiting:
        parts, end = [], 0
        for start, width in list(waiting):
            if start >= end:
                parts += [spread(zero, start - end)] if start > end else []
                parts.append(functools.reduce(operator.add, terms[start, width]))
                waiting.remove((start, width))
                end = start + width
        parts += [spread(zero, node.width - end)] if end < node.width else []
        adjoint = adjoint + concat(parts)
    return adjoint
