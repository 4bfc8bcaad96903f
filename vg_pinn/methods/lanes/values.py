"""Numbers and memory of a routine that is being written: each operator adds an instruction.

This module is also the back end of `numerics.ops` for those numbers.
"""

import functools
import struct
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vg_pinn.kernel.elementary import lowered
from vg_pinn.kernel.graph import BOOL, DOUBLE, SINGLE, Graph, Node, apply, dependencies
from vg_pinn.kernel.instructions import SCALARS, Function

INTEGER = "int64"
_SCALARS = SCALARS | {INTEGER: "i64"}
# For integers and for floats.
_INSTRUCTIONS = {
    "+": ("add", "fadd"),
    "-": ("sub", "fsub"),
    "*": ("mul", "fmul"),
    "/": (None, "fdiv"),
    ">>": ("ashr", None),
    "shl": ("shl", None),
    "&": ("and", None),
    "|": ("or", None),
    "<": ("icmp slt", "fcmp olt"),
    "<=": ("icmp sle", "fcmp ole"),
}


def type_name(dtype: str, width: int) -> str:
    return _SCALARS[dtype] if width == 1 else f"<{width} x {_SCALARS[dtype]}>"


def _operator(symbol: str, swapped: bool = False) -> Any:
    return lambda a, b: _binary(symbol, *alike(*((b, a) if swapped else (a, b))))


@dataclass(frozen=True, eq=False)
class Value:
    """One number, or if `width` is above 1, one for each lane.

    A product remembers its `factors`, so that a sum with it is one multiply-add. That is decided
    here and not by LLVM, so that a formula rounds alike wherever it is written.
    """

    code: Function
    name: str
    dtype: str
    width: int
    factors: tuple["Value", ...] = ()

    ops_backend = __name__
    __array_ufunc__ = None

    __add__, __radd__ = _operator("+"), _operator("+", True)
    __sub__, __rsub__ = _operator("-"), _operator("-", True)
    __mul__, __rmul__ = _operator("*"), _operator("*", True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", True)
    __lt__, __gt__ = _operator("<"), _operator("<", True)
    __le__, __ge__ = _operator("<="), _operator("<=", True)
    __and__, __or__ = _operator("&"), _operator("|")
    __rshift__, __lshift__ = _operator(">>"), _operator("shl")

    def __str__(self) -> str:
        return f"{type_name(self.dtype, self.width)} {self.name}"

    def __bool__(self) -> bool:
        raise TypeError("a routine cannot branch in Python: use `where` or `when`")

    def __neg__(self) -> "Value":
        return 0 - self if self.dtype == INTEGER else self.result(f"fneg {self}")

    def __invert__(self) -> "Value":
        return self.result(f"xor {self}, {'true' if self.width == 1 else 'splat (i1 true)'}")

    def __abs__(self) -> "Value":
        return intrinsic("fabs", self)

    def result(self, instruction: str, dtype: str | None = None, width: int = 0) -> "Value":
        return Value(
            self.code, self.code.value(instruction), dtype or self.dtype, width or self.width
        )

    def cast(self, dtype: str) -> "Value":
        if dtype == self.dtype:
            return self
        if self.width > 1 and INTEGER in (self.dtype, dtype) and self.dtype != BOOL:
            # Before AVX-512, only 32-bit integers convert in vectors. An index has no more bits.
            first, then = ("fptosi", "sext") if dtype == INTEGER else ("trunc", "sitofp")
            short = f"<{self.width} x i32>"
            middle = self.code.value(f"{first} {self} to {short}")
            return self.result(f"{then} {short} {middle} to {type_name(dtype, self.width)}", dtype)
        if self.dtype == BOOL:
            how = "zext" if dtype == INTEGER else "uitofp"
        elif INTEGER in (self.dtype, dtype):
            how = "fptosi" if dtype == INTEGER else "sitofp"
        else:
            how = "fpext" if dtype == DOUBLE else "fptrunc"
        return self.result(f"{how} {self} to {type_name(dtype, self.width)}", dtype)

    def spread(self, width: int) -> "Value":
        if self.width == width:
            return self
        kind = type_name(self.dtype, width)
        first = self.result(f"insertelement {kind} poison, {self}, i64 0", width=width)
        return first.result(f"shufflevector {first}, {first}, <{width} x i32> zeroinitializer")


@dataclass(frozen=True)
class Run:
    """So many successive indices from `first`, whose items are loaded and stored as one vector."""

    first: Value
    width: int

    def __add__(self, offset: int) -> "Run":
        return Run(self.first + offset, self.width)

    def __sub__(self, offset: int) -> "Run":
        return self + -offset

    def cast(self, dtype: str) -> Value:
        offsets = ", ".join(f"{_SCALARS[dtype]} {k}.0" for k in range(self.width))
        return self.first.cast(dtype) + Value(self.first.code, f"<{offsets}>", dtype, self.width)


def constant(code: Function, number: float, dtype: str) -> Value:
    if dtype == INTEGER:
        return Value(code, str(int(number)), dtype, 1)
    # LLVM writes a float32 as the bits of the equal float64.
    return Value(code, f"0x{struct.pack('>d', np.dtype(dtype).type(number)).hex()}", dtype, 1)


def alike(*items: Any) -> list[Value]:
    """In one type and width. Integers become floats, but two kinds of float may not be mixed."""
    values = [item for item in items if isinstance(item, Value)]
    floats = {value.dtype for value in values} & {SINGLE, DOUBLE}
    assert len(floats) <= 1, "float32 meets float64"
    plain = DOUBLE if any(isinstance(item, float) for item in items) else values[0].dtype
    dtype, width = min(floats, default=plain), max(value.width for value in values)
    return [
        (v.cast(dtype) if isinstance(v, Value) else constant(values[0].code, v, dtype)).spread(
            width
        )
        for v in items
    ]


def _binary(symbol: str, a: Value, b: Value) -> Value:
    is_float = a.dtype in (SINGLE, DOUBLE)
    if symbol in "+-" and b.factors:
        return intrinsic(
            "fmuladd", b.factors[0] if symbol == "+" else -b.factors[0], b.factors[1], a
        )
    if symbol in "+-" and a.factors:
        return intrinsic("fmuladd", *a.factors, b if symbol == "+" else -b)
    how = _INSTRUCTIONS[symbol][is_float]
    value = a.result(f"{how} {a}, {b.name}", BOOL if "<" in symbol else None)
    return replace(value, factors=(a, b)) if symbol == "*" and is_float else value


def intrinsic(name: str, *args: Value) -> Value:
    first = args[0]
    kind, vector = type_name(first.dtype, first.width), f"v{first.width}" * (first.width > 1)
    callee = f"{kind} @llvm.{name}.{vector}f{first.dtype[-2:]}"
    first.code.declarations.add(f"declare {callee}({', '.join([kind] * len(args))})")
    return first.result(f"call {callee}({', '.join(map(str, args))})")


def where(condition: Value, chosen: Any, other: Any) -> Value:
    if not isinstance(chosen, Value) and not isinstance(other, Value):
        chosen = constant(condition.code, chosen, DOUBLE if isinstance(chosen, float) else INTEGER)
    a, b = alike(chosen, other)
    a, b = (value.spread(max(value.width, condition.width)) for value in (a, b))
    return a.result(f"select {condition}, {a}, {b}")


def maximum(a: Any, b: Any) -> Value:
    """If either is NaN, the first."""
    a, b = alike(a, b)
    return where(a < b, b, a)


def minimum(a: Any, b: Any) -> Value:
    a, b = alike(a, b)
    return where(b < a, b, a)


def traced(formula: Callable[..., list[Node]], *args: Value, avx512: bool = False) -> list[Value]:
    """The row kernel's arithmetic for an elementwise formula of those numbers."""
    graph, args = Graph(), tuple(alike(*args))
    x, inputs = args[0], [graph.node("input", (), a.dtype, 1, k) for k, a in enumerate(args)]
    results = lowered(formula(*inputs), avx512)
    code, kind = x.code, type_name(x.dtype, x.width)
    code.lanes = x.width
    names: dict[int, str] = {}
    for node in dependencies(results):
        if node.op == "input":
            names[node.index] = code.value(f"bitcast {args[node.data]} to {code.vector(x.dtype)}")
        elif node.op == "number":
            names[node.index] = code.number(node.data, node.dtype)
        else:
            names[node.index] = code.elementwise(node, [names[arg.index] for arg in node.args])
    return [x.result(f"bitcast {code.vector(x.dtype)} {names[r.index]} to {kind}") for r in results]


def _elementary(op: str, x: Value) -> Value:
    return traced(lambda node: [apply(op, node)], x)[0]


exp, log, log1p = (functools.partial(_elementary, op) for op in ("exp", "log", "log1p"))
expm1 = functools.partial(_elementary, "expm1")
sqrt, rounded = (functools.partial(intrinsic, name) for name in ("sqrt", "rint"))


@dataclass(frozen=True)
class Memory:
    """An array, indexed as NumPy's are: by a number or a `Run`, by `[start:]`, or by a field.

    An item has `width` numbers and begins every `stride` bytes. Nothing checks an index.
    """

    code: Function
    name: str
    dtype: np.dtype[Any]
    width: int
    stride: int

    def __str__(self) -> str:
        return f"ptr {self.name}"

    def moved(self, index: Any, stride: int) -> "Memory":
        offset = index if isinstance(index, Value) else f"i64 {index}"
        return replace(
            self, name=self.code.value(f"getelementptr [{stride} x i8], {self}, {offset}")
        )

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return self.moved(index.start, self.stride)
        if isinstance(index, Run):
            return replace(self, width=index.width)[index.first]
        if isinstance(index, str):
            assert self.dtype.fields
            field, offset = self.dtype.fields[index][:2]
            return replace(self.moved(offset, 1), dtype=field)
        place = self.moved(index, self.stride)
        if self.dtype.fields:
            return Record(self, index)
        dtype = self.dtype.name
        if isinstance(index, Value) and index.width > 1:
            assert self.width == 1
            return self._gathered(place.name, index.width)
        name = self.code.value(f"load {type_name(dtype, self.width)}, {place}, align 4")
        return Value(self.code, name, dtype, self.width)

    def __setitem__(self, index: Any, item: Any) -> None:
        if isinstance(index, Run):
            replace(self, width=index.width)[index.first] = item
            return
        dtype = self.dtype.name
        value = item.cast(dtype) if isinstance(item, Value) else constant(self.code, item, dtype)
        self.code.do(f"store {value.spread(self.width)}, {self.moved(index, self.stride)}, align 4")

    def _gathered(self, places: str, width: int) -> Value:
        code, dtype = self.code, self.dtype.name
        kind = type_name(dtype, width)
        found = Value(code, "poison", dtype, width)
        for lane in range(width):
            place = code.value(f"extractelement <{width} x ptr> {places}, i64 {lane}")
            item = code.value(f"load {_SCALARS[dtype]}, ptr {place}")
            found = found.result(
                f"insertelement {kind} {found.name}, {_SCALARS[dtype]} {item}, i64 {lane}"
            )
        return found


@dataclass(frozen=True)
class Record:
    """One row of a structured array, or one for each lane. A field is read when it is named."""

    table: Memory
    index: Any

    def __getitem__(self, field: str) -> Value:
        return self.table[field][self.index]
