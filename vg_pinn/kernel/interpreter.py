"""Evaluating a trace with NumPy, where no kernel can be built."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from vg_pinn.kernel.graph import Node, dependencies
from vg_pinn.numerics import numpy_backend, ops
from vg_pinn.numerics.columns import Column, Floats

_FUNCTIONS: dict[str, Callable[..., Column]] = {
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "erfc_gap": ops.erfc_gap,
}


def interpret(outputs: Sequence[Node], columns: Mapping[str, Column], rows: int) -> list[Floats]:
    """The outputs' values. Inputs and outputs have the shape (rows, 1)."""
    nodes = dependencies(outputs)
    last_uses = {arg.index: node.index for node in nodes for arg in node.args}
    last_uses |= dict.fromkeys((node.index for node in outputs), -1)
    values: dict[int, Floats] = {}
    with np.errstate(all="ignore"):
        for node in nodes:
            value = _value(node, columns, *(values[arg.index] for arg in node.args))
            values[node.index] = np.broadcast_to(np.asarray(value, node.dtype), (rows, node.width))
            for arg in node.args:
                if last_uses[arg.index] == node.index:
                    values.pop(arg.index, None)
    return [values[node.index] for node in outputs]


def _value(node: Node, columns: Mapping[str, Column], *args: Floats) -> Column:
    match node.op:
        case "input":
            return columns[node.data]
        case "number":
            return node.data
        case "vector":
            return node.graph.arrays[node.data]
        case "cast" | "spread":
            return args[0]
        case "slice":
            return args[0][:, node.data : node.data + node.width]
        case "concat":
            return np.hstack(args)
        case "affine":
            matrix = node.graph.arrays[node.data]
            # Not BLAS, whose rounding depends on the number of rows.
            return np.einsum("ri,io->ro", args[0], matrix[:-1]) + matrix[-1]
    function = _FUNCTIONS.get(node.op) or getattr(numpy_backend, node.op, None)
    return (function or getattr(np, node.op))(*args)
