"""The record of a formula, or its trace: a graph with a node for each operation.

Python's operators on a `Node` compute nothing, and return a new node. An operation that is already
in the graph is not added again, so a term that a formula repeats is computed once.
"""

import hashlib
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

BOOL, SINGLE, DOUBLE = "bool", "float32", "float64"
_TO_BOOL = frozenset({"less", "less_equal", "equal", "and", "or", "not"})
_COMMUTATIVE = frozenset({"add", "multiply"})
_NEUTRAL = {"add": 0, "subtract": 0, "multiply": 1, "divide": 1}
_MAX_MULTIPLIED_POWER = 64


class Graph:
    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Node] = {}
        # Weights and other constant arrays. Nodes hold their places in this list.
        self.arrays: list[Any] = []
        self._places: dict[tuple[Any, ...], int] = {}

    def node(
        self, op: str, args: tuple["Node", ...], dtype: str, width: int, data: Any = None
    ) -> "Node":
        key = (op, dtype, width, repr(data), *[arg.index for arg in args])
        if (node := self._nodes.get(key)) is None:
            node = self._nodes[key] = Node(self, len(self._nodes), op, args, dtype, width, data)
        return node

    def input(self, name: str) -> "Node":
        return self.node("input", (), DOUBLE, 1, name)

    def keep(self, array: Any, dtype: str) -> int:
        array = np.ascontiguousarray(array, dtype)
        key = (array.shape, dtype, array.tobytes())
        if key not in self._places:
            self._places[key] = len(self.arrays)
            self.arrays.append(array)
        return self._places[key]

    def constant(self, value: Any, dtype: str) -> "Node":
        """A number, or a vector with an entry for each column."""
        if isinstance(value, (float, int)):
            return self.node("number", (), dtype, 1, float(value))
        if np.size(value) == 1:
            return self.node("number", (), dtype, 1, float(np.ravel(value)[0]))
        return self.node("vector", (), dtype, np.size(value), self.keep(np.ravel(value), dtype))


class Node:
    """One operation `op` on the nodes `args`. It stands for a matrix of shape (rows, width).

    A width of 1 broadcasts. `data` is what else the operation needs: an input's name, a constant,
    the place of a weight matrix or the start of a slice.
    """

    __slots__ = ("args", "data", "dtype", "graph", "index", "op", "width")
    ops_backend = "vg_pinn.kernel.tracing"

    def __init__(
        self,
        graph: Graph,
        index: int,
        op: str,
        args: tuple["Node", ...],
        dtype: str,
        width: int,
        data: Any,
    ) -> None:
        self.graph, self.index, self.op, self.args = graph, index, op, args
        self.dtype, self.width, self.data = dtype, width, data

    @property
    def shape(self) -> tuple[None, int]:
        return None, self.width

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch on its inputs: use `where`")

    def __hash__(self) -> int:
        return id(self)

    def __array_ufunc__(self, ufunc: Any, method: str, *values: Any, **options: Any) -> Any:
        """Makes `array * node` a node."""
        if method != "__call__" or options or ufunc.__name__ not in _OPERATORS:
            return NotImplemented
        return _OPERATORS[ufunc.__name__](*as_nodes(values))

    def __add__(self, other: Any) -> "Node":
        return _arithmetic("add", self, other)

    def __sub__(self, other: Any) -> "Node":
        return _arithmetic("subtract", self, other)

    def __rsub__(self, other: Any) -> "Node":
        return apply("subtract", other, self)

    def __mul__(self, other: Any) -> "Node":
        return _arithmetic("multiply", self, other)

    def __truediv__(self, other: Any) -> "Node":
        return _arithmetic("divide", self, other)

    def __rtruediv__(self, other: Any) -> "Node":
        return apply("divide", other, self)

    def __neg__(self) -> "Node":
        return self.args[0] if self.op == "negative" else apply("negative", self)

    def __abs__(self) -> "Node":
        return apply("abs", self)

    def __pow__(self, power: Any) -> "Node":
        return _power(*as_nodes((self, power)))

    def __rpow__(self, base: Any) -> "Node":
        return _power(*as_nodes((base, self)))

    def __lt__(self, other: Any) -> "Node":
        return apply("less", self, other)

    def __le__(self, other: Any) -> "Node":
        return apply("less_equal", self, other)

    def __gt__(self, other: Any) -> "Node":
        return apply("less", other, self)

    def __ge__(self, other: Any) -> "Node":
        return apply("less_equal", other, self)

    def __eq__(self, other: Any) -> Any:
        return apply("equal", self, other)

    def __ne__(self, other: Any) -> Any:
        return ~(self == other)

    def __and__(self, other: Any) -> "Node":
        return apply("and", self, other)

    def __or__(self, other: Any) -> "Node":
        return apply("or", self, other)

    def __invert__(self) -> "Node":
        return apply("not", self)

    __radd__, __rmul__, __rand__, __ror__ = __add__, __mul__, __and__, __or__


_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
}


def as_nodes(values: Iterable[Any]) -> list[Node]:
    """Plain numbers and arrays take the type of the nodes beside them."""
    values = list(values)
    nodes = [value for value in values if isinstance(value, Node)]
    graph, dtype = nodes[0].graph, nodes[0].dtype
    for node in nodes:
        if node.dtype != dtype:
            raise TypeError(f"a formula mixes {' and '.join(sorted({n.dtype for n in nodes}))}")
    if len(nodes) == len(values):
        return nodes
    for place, value in enumerate(values):
        if isinstance(value, complex):
            raise TypeError("a formula mixes a real column with a complex number: use `as_complex`")
        if not isinstance(value, Node):
            values[place] = graph.constant(value, dtype)
    return values


def is_number(node: Node, value: float) -> bool:
    return node.op == "number" and node.data == value


def joint_width(nodes: Iterable[Node]) -> int:
    width = 1
    for node in nodes:
        if node.width != width and node.width != 1:
            if width != 1:
                raise TypeError(f"a formula mixes the widths {sorted((width, node.width))}")
            width = node.width
    return width


def apply(op: str, *values: Any, data: Any = None) -> Node:
    """An elementwise operation."""
    args = as_nodes(values)
    if args[0].dtype == BOOL and op not in ("and", "or", "not"):
        raise TypeError(f"a formula takes {op} of a condition: use `where`")
    if op in _COMMUTATIVE and args[0].op == "number" and args[1].op != "number":
        args.reverse()
    neutral = _NEUTRAL.get(op)
    if neutral is not None and is_number(args[1], neutral):
        return args[0]
    dtype = BOOL if op in _TO_BOOL else args[0].dtype
    return args[0].graph.node(op, tuple(args), dtype, joint_width(args), data)


def _arithmetic(op: str, node: Node, other: Any) -> Node:
    """Another back end's value, such as a complex number, has the operator that is wanted."""
    if getattr(other, "ops_backend", Node.ops_backend) != Node.ops_backend:
        return NotImplemented
    return apply(op, node, other)


def _power(base: Node, power: Node) -> Node:
    if power.op != "number" or (2 * power.data) % 1 or abs(power.data) > _MAX_MULTIPLIED_POWER:
        return apply("exp", power * apply("log", base))
    whole, half = divmod(abs(power.data), 1)
    result = apply("sqrt", base) if half else base.graph.constant(1, base.dtype)
    for _ in range(int(whole)):
        result = result * base
    return 1 / result if power.data < 0 else result


def dependencies(outputs: Iterable[Node]) -> list[Node]:
    """The nodes that the outputs need, each after its arguments."""
    found: dict[int, Node] = {}
    waiting = list(outputs)
    while waiting:
        if (node := waiting.pop()).index not in found:
            found[node.index] = node
            waiting += node.args
    return [found[index] for index in sorted(found)]


def fingerprint(outputs: list[Node]) -> str:
    """A hash of the formula. The values of its arrays do not count: code reads them from memory."""
    lines = [
        (n.index, n.op, [arg.index for arg in n.args], n.dtype, n.width, n.data)
        for n in dependencies(outputs)
    ]
    return hashlib.sha256(repr((lines, [n.index for n in outputs])).encode()).hexdigest()
