"""Builds one function in LLVM IR, and has the instructions for each elementwise operation."""

import itertools
import re
import struct

import numpy as np

from vg_pinn.kernel.exponentials import FORMATS
from vg_pinn.kernel.graph import BOOL, DOUBLE, SINGLE, Node
from vg_pinn.kernel.schedule import ITEM_BYTES

SCALARS = {BOOL: "i1", SINGLE: "float", DOUBLE: "double"}
_BINARY = {
    "add": "fadd",
    "subtract": "fsub",
    "multiply": "fmul",
    "divide": "fdiv",
    "less": "fcmp olt",
    "less_equal": "fcmp ole",
    "equal": "fcmp oeq",
    "and": "and",
    "or": "or",
}
_INTRINSICS = {"multiply_add": "fmuladd", "sqrt": "sqrt", "abs": "fabs", "copysign": "copysign"}
# By operation: the instruction, and its arguments after the vectors. `fraction` is x - floor(x),
# and `scaled` is a 2^floor(x). `special_logs` corrects a logarithm by a table, whose digits answer
# for the kinds of argument: NaN for one below 0, -inf for 0 and inf for inf.
_AVX512 = {
    "fraction": ("reduce", "i32 9, {kind} poison"),
    "scaled": ("scalef", "{kind} poison"),
    "special_logs": ("fixupimm", "{words} splat ({word} u0x03530422), i32 0"),
}
# From one type to another.
_CASTS = {(SINGLE, DOUBLE): "fpext", (DOUBLE, SINGLE): "fptrunc"}


class Function:
    """Collects lines. Its values are vectors of `lanes` rows."""

    def __init__(self, lanes: int, declarations: set[str]) -> None:
        self.lanes, self.declarations = lanes, declarations
        self.lines: list[str] = ["entry:"]
        self._names = (f"%v{number}" for number in itertools.count())

    def name(self) -> str:
        return next(self._names)

    def do(self, line: str) -> None:
        self.lines.append(line)

    def value(self, expression: str) -> str:
        name = self.name()
        self.do(f"{name} = {expression}")
        return name

    def vector(self, dtype: str) -> str:
        return f"<{self.lanes} x {SCALARS[dtype]}>"

    def number(self, value: float, dtype: str) -> str:
        if dtype == BOOL:
            return f"splat (i1 {'true' if value else 'false'})"
        # LLVM writes a float32 as the bits of the equal float64.
        with np.errstate(over="ignore"):
            bits = struct.pack(">d", np.dtype(dtype).type(value))
        return f"splat ({SCALARS[dtype]} 0x{bits.hex()})"

    def address(self, base: str, offset: int, index: str | None = None, step: int = 0) -> str:
        """base + offset + index * step"""
        if index:
            base = self.value(f"getelementptr [{step} x i8], ptr {base}, i64 {index}")
        return self.value(f"getelementptr i8, ptr {base}, i64 {offset}")

    def load(self, address: str, dtype: str) -> str:
        if dtype != BOOL:
            return self.value(f"load {self.vector(dtype)}, ptr {address}, align 32")
        words = self.value(f"load <{self.lanes} x i32>, ptr {address}, align 32")
        return self.value(f"icmp slt <{self.lanes} x i32> {words}, zeroinitializer")

    def store(self, value: str, address: str, dtype: str) -> None:
        kind = self.vector(dtype)
        if dtype == BOOL:
            value = self.value(f"sext {kind} {value} to <{self.lanes} x i32>")
            kind = f"<{self.lanes} x i32>"
        self.do(f"store {kind} {value}, ptr {address}, align 32")

    def broadcast(self, address: str, dtype: str) -> str:
        kind, scalar = self.vector(dtype), SCALARS[dtype]
        item = self.value(f"load {scalar}, ptr {address}")
        first = self.value(f"insertelement {kind} poison, {scalar} {item}, i64 0")
        mask = f"<{self.lanes} x i32> zeroinitializer"
        return self.value(f"shufflevector {kind} {first}, {kind} poison, {mask}")

    def intrinsic(self, name: str, dtype: str, *args: str) -> str:
        kind = self.vector(dtype)
        callee = f"{kind} @llvm.{name}.v{self.lanes}f{8 * ITEM_BYTES[dtype]}"
        self.declarations.add(f"declare {callee}({', '.join([kind] * len(args))})")
        return self.value(f"call {callee}({', '.join(f'{kind} {arg}' for arg in args)})")

    def elementwise(self, node: Node, args: list[str]) -> str:
        op, dtype = node.op, node.args[-1].dtype
        kind, mask = self.vector(dtype), self.vector(BOOL)
        if op in _BINARY:
            return self.value(f"{_BINARY[op]} {kind} {args[0]}, {args[1]}")
        if op in _INTRINSICS:
            return self.intrinsic(_INTRINSICS[op], dtype, *args)
        if op in _AVX512:
            return self._avx512(op, dtype, args)
        match op:
            # `rounded` only keeps a product out of a multiply-add.
            case "spread" | "rounded":
                return args[0]
            case "negative":
                return self.value(f"fneg {kind} {args[0]}")
            case "not":
                return self.value(f"xor {mask} {args[0]}, {self.number(1, BOOL)}")
            case "where":
                return self.value(f"select {mask} {args[0]}, {kind} {args[1]}, {kind} {args[2]}")
            case "at_most" | "at_least":
                order = "ogt" if op == "at_most" else "olt"
                beyond = self.value(f"fcmp {order} {kind} {args[0]}, {args[1]}")
                return self.value(f"select {mask} {beyond}, {kind} {args[1]}, {kind} {args[0]}")
            case "cast":
                how = _CASTS.get((dtype, node.dtype), "uitofp")
                return self.value(f"{how} {kind} {args[0]} to {self.vector(node.dtype)}")
        return self._on_bits(op, dtype, args[0])

    def _avx512(self, op: str, dtype: str, args: list[str]) -> str:
        """These instructions take one register, so the lanes are split among several."""
        count, word = 64 // ITEM_BYTES[dtype], f"i{8 * ITEM_BYTES[dtype]}"
        whole, kind = self.vector(dtype), f"<{count} x {SCALARS[dtype]}>"
        name, rest = _AVX512[op]
        callee = f"{kind} @llvm.x86.avx512.mask.{name}.p{SCALARS[dtype][0].replace('f', 's')}.512"
        # The last two: in every lane, and rounding as usual.
        rest = (
            rest.format(kind=kind, word=word, words=f"<{count} x {word}>") + f", i{count} -1, i32 4"
        )
        types = re.findall(r"(?:^|, )(<.*?>|\w+)", rest)
        self.declarations.add(f"declare {callee}({', '.join([kind] * len(args) + types)})")

        def shuffled(of: str, a: str, b: str, places: range) -> str:
            order = f"<{len(places)} x i32> <{', '.join(f'i32 {k}' for k in places)}>"
            return self.value(f"shufflevector {of} {a}, {of} {b}, {order}")

        parts = []
        for first in range(0, self.lanes, count):
            own = [f"{kind} {shuffled(whole, a, a, range(first, first + count))}" for a in args]
            parts.append(self.value(f"call {callee}({', '.join(own)}, {rest})"))
        while len(parts) > 1:
            of, count = f"<{count} x {SCALARS[dtype]}>", 2 * count
            parts = [
                shuffled(of, a, b, range(count))
                for a, b in zip(parts[::2], parts[1::2], strict=True)
            ]
        return parts[0]

    def _on_bits(self, op: str, dtype: str, x: str) -> str:
        """`power_of_two` moves the lowest bits into the exponent. `exponent` and `mantissa` are
        n and m in x = 2^n m, with m from sqrt(1/2) to sqrt(2)."""
        kind, word = self.vector(dtype), f"i{8 * ITEM_BYTES[dtype]}"
        words, shift = f"<{self.lanes} x {word}>", FORMATS[dtype].fraction_bits

        def step(how: str, bits: str, operand: int) -> str:
            return self.value(f"{how} {words} {bits}, splat ({word} {operand})")

        def as_word(value: float) -> int:
            return int(np.array(value, dtype).view(f"i{ITEM_BYTES[dtype]}"))

        bits = self.value(f"bitcast {kind} {x} to {words}")
        if op == "power_of_two":
            return self.value(f"bitcast {words} {step('shl', bits, shift)} to {kind}")
        bits = step("sub", bits, as_word(0.5**0.5))
        if op == "mantissa":
            bits = step("add", step("and", bits, (1 << shift) - 1), as_word(0.5**0.5))
            return self.value(f"bitcast {words} {bits} to {kind}")
        assert op == "exponent", op
        rounder = FORMATS[dtype].rounder
        bits = step("add", step("ashr", bits, shift), as_word(rounder))
        offset = self.value(f"bitcast {words} {bits} to {kind}")
        return self.value(f"fsub {kind} {offset}, {self.number(rounder, dtype)}")
