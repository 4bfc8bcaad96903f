"""Turning a formula into a TensorFlow function, by way of the kernel's trace of it.

The time to export, load and warm up a SavedModel grows with its operations. A trace has several
times fewer than gradient tapes would make: it holds each repeated term once, and only the
derivatives that are needed. Weights become constants.

A node is a tensor of shape (width, rows). So a column broadcasts along contiguous memory, which
TensorFlow does in vectors.
"""

from collections.abc import Sequence

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.kernel.graph import BOOL, DOUBLE, Graph, Node, dependencies
from vg_pinn.kernel.interpreter import interpret
from vg_pinn.kernel.runner import Formula
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.serving.functions import FunctionWriter

_UNARY = ("abs", "asinh", "erfc", "exp", "expm1", "log", "log1p", "round", "sigmoid", "sqrt")
# By the trace's name: TensorFlow's, and that of its result.
_ELEMENTWISE = {name: (name.capitalize(), "y") for name in _UNARY} | {
    "negative": ("Neg", "y"),
    "softplus": ("Softplus", "activations"),
    "add": ("AddV2", "z"),
    "subtract": ("Sub", "z"),
    "multiply": ("Mul", "z"),
    "divide": ("RealDiv", "z"),
    "maximum": ("Maximum", "z"),
    "minimum": ("Minimum", "z"),
    "less": ("Less", "z"),
    "less_equal": ("LessEqual", "z"),
    "equal": ("Equal", "z"),
    "where": ("SelectV2", "output"),
}


def on_tensors(formula: Formula, columns: Columns) -> dict[str, Array]:
    """A formula's results, from float64 tensors in a graph. All have the shape (rows,)."""
    graph = Graph()
    try:
        results = formula({name: graph.input(name) for name in columns})
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError):
        # A user's model may call TensorFlow itself, and then cannot be traced.
        results = formula({name: column[:, None] for name, column in columns.items()})
        return {name: column[:, 0] for name, column in results.items()}
    tensors = _Translation(list(columns), list(results.values())).call(list(columns.values()))
    for tensor in tensors:
        tensor.set_shape((None,))
    return dict(zip(results, tensors, strict=True))


class _Translation(FunctionWriter):
    def __init__(self, inputs: Sequence[str], outputs: Sequence[Node]) -> None:
        super().__init__()
        self.arguments = {name: self.argument() for name in inputs}
        self.rows = self.add("Shape", self.arguments[inputs[0]], T=DOUBLE)
        # The tensors of the nodes that depend on an input. The others are worked out now.
        self.varying: dict[int, str] = {}
        for node in dependencies(outputs):
            if node.op == "input" or any(arg.index in self.varying for arg in node.args):
                self.varying[node.index] = self._operation(node)
        for node in outputs:
            flat = self.add("Reshape", self._in_every_row(node), self.rows, T=node.dtype)
            self.give(flat, node.dtype)

    def _operation(self, node: Node) -> str:
        add, constant, dtype = self.add, self.constant, node.dtype
        match node.op:
            case "input":
                return add("Reshape", self.arguments[node.data], constant([1, -1]), T=dtype)
            case "concat":
                parts = [self._in_every_row(part) for part in node.args]
                return add("ConcatV2", *parts, constant(0), N=len(parts), T=dtype)
        args = [self._tensor(arg) for arg in node.args]

        def apply(op: str, *tensors: str) -> str:
            name, result = _ELEMENTWISE[op]
            return add(name, *tensors, result=result, T=node.args[-1].dtype)

        match node.op:
            case "cast":
                return add("Cast", *args, result="y", SrcT=node.args[0].dtype, DstT=dtype)
            case "and" | "or":
                return add(f"Logical{node.op.capitalize()}", *args, result="z")
            case "not":
                # TensorFlow would rewrite a LogicalNot of a < b as a >= b, which is wrong for NaN.
                return apply("equal", *args, constant(False, BOOL))
            case "spread":
                return self._broadcast(args[0], node)
            case "slice":
                start, size = constant([node.data, 0]), constant([node.width, -1])
                return add("Slice", *args, start, size, T=dtype, Index="int32")
            case "total":
                return add("Sum", *args, constant(0), T=dtype, keep_dims=True)
            case "affine":
                kernel, bias = np.hsplit(node.graph.arrays[node.data].T, [-1])
                product = add("MatMul", constant(kernel, dtype), *args, result="product", T=dtype)
                return apply("add", product, constant(bias, dtype)) if bias.any() else product
            case "silu":
                return apply("multiply", *args, apply("sigmoid", *args))
            case "erfc_gap":
                p, z, q, shift = args
                far = apply("multiply", q, apply("erfc", apply("add", z, shift)))
                return apply("subtract", apply("multiply", p, apply("erfc", z)), far)
        return apply(node.op, *args)

    def _tensor(self, node: Node) -> str:
        """A constant is a scalar, or has the shape (width, 1)."""
        if node.index in self.varying:
            return self.varying[node.index]
        (value,) = interpret([node], {}, 1)
        return self.constant(value.T if node.width > 1 else value[0, 0], node.dtype)

    def _in_every_row(self, node: Node) -> str:
        return self.varying.get(node.index) or self._broadcast(self._tensor(node), node)

    def _broadcast(self, tensor: str, node: Node) -> str:
        parts = self.constant([node.width]), self.rows
        shape = self.add("ConcatV2", *parts, self.constant(0), N=2, T="int32")
        return self.add("BroadcastTo", tensor, shape, T=node.dtype)
