"""The back end that writes a routine in LLVM IR. `eager.Eager` says what each method means."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vg_pinn.kernel.codegen import ATTRIBUTES
from vg_pinn.kernel.graph import BOOL, DOUBLE
from vg_pinn.kernel.instructions import Function
from vg_pinn.methods.lanes.values import INTEGER, Memory, Run, Value, alike, constant, traced, where


class Writer:
    is_compiled = True

    def __init__(self, dtype: str, lanes: int, span: int) -> None:
        self.dtype, self.lanes, self.span = dtype, lanes, span
        self._declarations: set[str] = set()
        self._code = Function(lanes, self._declarations)
        self._names: dict[Callable[..., None], str] = {}
        self._functions: list[str] = []

    def module_text(self, body: Callable[..., None], arguments: Mapping[str, Any]) -> str:
        """With `run(table, _, _)`, where the table has each integer, and each array's address."""
        code, given = self._code, dict[str, Any]()
        table = Memory(code, "%table", np.dtype(INTEGER), 1, 8)
        for place, (name, example) in enumerate(arguments.items()):
            given[name] = table[place]
            if isinstance(example, np.ndarray):
                address = code.value(f"inttoptr {given[name]} to ptr")
                width = self.lanes if example.ndim > 1 else 1
                given[name] = Memory(code, address, example.dtype, width, width * example.itemsize)
        body(self, **given)
        head = "define i64 @run(ptr %table, i64 %start, i64 %stop) #0 {"
        tail = ["ret i64 0\n}", f"attributes #0 = {{ {ATTRIBUTES} }}", *sorted(self._declarations)]
        return "\n".join([*self._functions, head, *code.lines, *tail])

    def call(self, function: Callable[..., None], *args: Any) -> None:
        items = [self._number(a) if isinstance(a, int) else a for a in args]
        if function not in self._names:
            self._names[function] = name = f"@{function.__name__}{len(self._names)}"
            caller, self._code = self._code, Function(self.lanes, self._declarations)
            own = [replace(a, code=self._code, name=f"%a{k}") for k, a in enumerate(items)]
            function(self, *(replace(a, factors=()) if isinstance(a, Value) else a for a in own))
            head = f"define internal void {name}({', '.join(map(str, own))}) #0 {{"
            self._functions += [head, *self._code.lines, "ret void\n}"]
            self._code = caller
        self._code.do(f"call void {self._names[function]}({', '.join(map(str, items))})")

    def loop(self, start: Any, stop: Any, step: Any = 1) -> Iterator[Value]:
        code = self._code
        before, test, body, end, after, counter, following = (code.name() for _ in range(7))
        code.do(f"br label {before}\n{before[1:]}:\nbr label {test}\n{test[1:]}:")
        code.do(f"{counter} = phi i64 [{self._number(start).name}, {before}], [{following}, {end}]")
        index = Value(code, counter, INTEGER, 1)
        code.do(f"br {index < stop}, label {body}, label {after}\n{body[1:]}:")
        yield index
        code.do(f"br label {end}\n{end[1:]}:")
        code.do(f"{following} = add nsw i64 {counter}, {self._number(step).name}")
        code.do(f"br label {test}\n{after[1:]}:")

    each = loop

    def nodes(self, count: Any) -> Iterator[Value | Run]:
        for first in self.loop(0, count, self.span):
            yield Run(first, self.span) if self.span > 1 else first

    def vector(self, x: Value) -> Value:
        return x.spread(self.lanes * self.span)

    def vectors(self, array: Memory) -> Memory:
        return replace(array, width=array.width * self.span, stride=array.stride * self.span)

    def when(self, condition: Value) -> Iterator[None]:
        code = self._code
        body, after = code.name(), code.name()
        code.do(f"br {self.any(condition)}, label {body}, label {after}\n{body[1:]}:")
        yield
        code.do(f"br label {after}\n{after[1:]}:")

    def any(self, condition: Value) -> Value:
        if condition.width == 1:
            return condition
        bits = self._code.value(f"bitcast {condition} to i{condition.width}")
        return condition.result(f"icmp ne i{condition.width} {bits}, 0", BOOL, 1)

    def real(self, x: Value | Run) -> Value:
        return x.cast(self.dtype)

    def double(self, x: Value | Run) -> Value:
        return x.cast(DOUBLE)

    def floor(self, x: Value, low: Any, high: Any) -> Value:
        x, low, high = alike(x, low, high)
        x = where(x > low, x, low)
        return where(x < high, x, high).cast(INTEGER)

    def formula(self, function: Callable[..., list[Any]], *args: Value) -> list[Value]:
        fills_avx512 = self.lanes * np.dtype(self.dtype).itemsize == 64 and args[0].width > 1
        return traced(function, *args, avx512=fills_avx512)

    def lane_sum(self, x: Value) -> Value:
        while x.width > 1:
            half = x.width // 2
            orders = (", ".join(f"i32 {k + first}" for k in range(half)) for first in (0, half))
            low, high = (
                x.result(f"shufflevector {x}, {x}, <{half} x i32> <{order}>", width=half)
                if half > 1
                else self.lane(x, self._number(first))
                for first, order in enumerate(orders)
            )
            x = low + high
        return x

    def lane_numbers(self) -> Value:
        numbers = ", ".join(f"i64 {lane}" for lane in range(self.lanes))
        return Value(self._code, f"<{numbers}>", INTEGER, self.lanes)

    def lane(self, item: Any, lane: Any) -> Any:
        if isinstance(item, Memory):
            return replace(item.moved(lane, item.dtype.itemsize), width=1)
        return item.result(f"extractelement {item}, {self._number(lane)}", width=1)

    def transposed(self, rows: list[Value]) -> list[Value]:
        rows, count = list(rows), len(rows)
        # Each round swaps the blocks off the diagonal, of twice the size of the last.
        for size in (1 << k for k in range(count.bit_length() - 1)):
            for i in (i for i in range(count) if not i & size):
                rows[i], rows[i + size] = self.swapped(rows[i], rows[i + size], size)
        return rows

    def add_at(self, array: Memory, index: Value, number: Value) -> None:
        array[index] = array[index] + number

    def swapped(self, a: Value, b: Value, size: int) -> list[Value]:
        count = a.width
        lanes = [(k & ~size) + count * bool(k & size) for k in range(count)]
        return [_shuffled(a, b, [lane + shift for lane in lanes]) for shift in (0, size)]

    def successive(self, array: Memory, first: Value, count: int) -> list[Value]:
        if self.span == 1:
            first = self.lane(first, 0) if first.width > 1 else first
            return [array[first + k] for k in range(count)]
        # A short vector is loaded for each index, and they are transposed. That is several times
        # as quick as the processor's own gather.
        parts = [array[Run(self.lane(first, lane), count)] for lane in range(first.width)]
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [_shuffled(a, b, range(2 * a.width)) for a, b in pairs]
        (whole,) = parts
        return [_shuffled(whole, whole, range(k, whole.width, count)) for k in range(count)]

    def _number(self, number: Any) -> Value:
        return number if isinstance(number, Value) else constant(self._code, number, INTEGER)


def _shuffled(a: Value, b: Value, lanes: Sequence[int]) -> Value:
    """Those lanes of a and then b."""
    order = f"<{len(lanes)} x i32> <{', '.join(f'i32 {lane}' for lane in lanes)}>"
    return a.result(f"shufflevector {a}, {b}, {order}", width=len(lanes))
