"""Writes a schedule as LLVM IR: the shared stages, the others, and `run`, which calls them.

    int64 run(int64 *table, int64 start, int64 stop)

`run` computes the rows from `start` to `stop`, a tile at a time, and returns 0 if every result is
finite. A tile is as many rows as there are vector lanes. The table holds the addresses of the
scratch memory and of the constants, then each input's address and stride in bytes, then each
output's address.
"""

import contextlib
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from vg_pinn.kernel.graph import DOUBLE, Node
from vg_pinn.kernel.instructions import Function
from vg_pinn.kernel.schedule import ITEM_BYTES, WHOLE, Schedule, Stage
from vg_pinn.kernel.target import Target
from vg_pinn.kernel.tiles import tile_functions
from vg_pinn.numerics.columns import Floats

# Without the last two, LLVM would split 512-bit vectors in half on some processors.
ATTRIBUTES = 'nounwind noinline "prefer-vector-width"="512" "min-legal-vector-width"="512"'
# In x86's control register. Results too small to be normal are very slow on some processors.
_FLUSH_TO_ZERO = 1 << 15


def pack_constants(arrays: Sequence[Floats]) -> tuple[Floats, list[int]]:
    """The arrays as bytes, one after another, and where each starts."""
    pieces = [array.tobytes().ljust(-(-array.nbytes // 8) * 8, b"\0") for array in arrays]
    starts = np.cumsum([0, *map(len, pieces)]).tolist()
    return np.frombuffer(b"".join(pieces) + bytes(8), np.float64).copy(), starts


def module_text(
    plan: Schedule, inputs: Sequence[str], shared: Collection[str], target: Target
) -> str:
    return _Module(plan, target).text(inputs, shared)


class _Module:
    def __init__(self, plan: Schedule, target: Target) -> None:
        self.plan, self.target, self.lanes = plan, target, target.lanes
        self.starts = pack_constants(plan.outputs[0].graph.arrays)[1]
        self.declarations: set[str] = set()
        # The counter of the half of the tile that a stage is on, if it takes halves.
        self.half: str | None = None

    def text(self, inputs: Sequence[str], shared: Collection[str]) -> str:
        parts = tile_functions(self.lanes)
        # LLVM takes a millisecond or two over each function, so the stages share two.
        for name, is_shared in (("shared", True), ("own", False)):
            f = Function(self.lanes, self.declarations)
            for stage in self.plan.stages:
                if stage.is_shared == is_shared:
                    self._stage(f, stage)
            head = f"define internal void @{name}(ptr noalias %s, ptr noalias %c) #0 {{"
            parts += [head, *f.lines, "ret void\n}"]
        parts += ["define i64 @run(ptr %table, i64 %start, i64 %stop) #0 {"]
        parts += [*self._run(inputs, shared), "}", f"attributes #0 = {{ {ATTRIBUTES} }}"]
        return "\n".join([*parts, *sorted(self.declarations)])

    def _stage(self, f: Function, stage: Stage) -> None:
        """A loop in float64 takes half a tile at a time, as a whole one overflows the registers."""
        is_loop = stage.width > 1 and stage.nodes[0].op not in WHOLE
        doubles = sum(node.dtype == DOUBLE for node in stage.nodes)
        parts = 2 if is_loop and 2 * doubles > len(stage.nodes) else 1
        f.lanes, write = self.lanes // parts, {"affine": self._affine, "concat": self._concat}
        with _loop(f, parts) as (self.half, _):
            write.get(stage.nodes[0].op, self._elementwise)(f, stage)

    def _run(self, inputs: Sequence[str], shared: Collection[str]) -> list[str]:
        f, plan = Function(self.lanes, self.declarations), self.plan
        f.do("%s = load ptr, ptr %table")
        f.do(f"%c = load ptr, ptr {f.address('%table', 8)}")
        if self.target.is_x86:
            self.declarations |= {f"declare void @llvm.x86.sse.{k}mxcsr(ptr)" for k in ("st", "ld")}
            f.do("%theirs = alloca i32\n%ours = alloca i32")
            f.do("call void @llvm.x86.sse.stmxcsr(ptr %theirs)")
            flushing = f.value(f"or i32 {f.value('load i32, ptr %theirs')}, {_FLUSH_TO_ZERO}")
            f.do(f"store i32 {flushing}, ptr %ours\ncall void @llvm.x86.sse.ldmxcsr(ptr %ours)")
        f.do("br label %tile\ntile:")
        f.do("%row = phi i64 [%start, %entry], [%next, %row_part]")
        f.do("%failed = phi i1 [false, %entry], [%failing, %row_part]")
        f.do(f"%left = sub i64 %stop, %row\n%more = icmp sgt i64 %left, {self.lanes}")
        f.do(f"%count = select i1 %more, i64 {self.lanes}, i64 %left")

        def move(how: str, node: Node, entry: int) -> str:
            places = f.address("%s", plan.offsets[node.index]), f.address("%table", 8 * entry)
            return f.value(
                f"call i1 @{how}(ptr {places[0]}, ptr {places[1]}, i64 %row, i64 %count)"
            )

        changed = f.value("icmp eq i64 %row, %start")
        for node in plan.inputs:
            differs = move("fetch", node, 2 + 2 * inputs.index(node.data))
            if node.data in shared:
                changed = f.value(f"or i1 {changed}, {differs}")
        f.do(f"br i1 {changed}, label %shared_part, label %row_part")
        f.do("shared_part:\ncall void @shared(ptr %s, ptr %c)\nbr label %row_part")
        f.do("row_part:\ncall void @own(ptr %s, ptr %c)")
        failed = "%failed"
        for place, node in enumerate(plan.outputs, 2 + 2 * len(inputs)):
            assert node.dtype == DOUBLE
            failed = f.value(f"or i1 {failed}, {move('deliver', node, place)}")
        f.do(f"%failing = or i1 {failed}, false\n%next = add i64 %row, {self.lanes}")
        f.do("br i1 %more, label %tile, label %done\ndone:")
        if self.target.is_x86:
            f.do("call void @llvm.x86.sse.ldmxcsr(ptr %theirs)")
        f.do(f"ret i64 {f.value('zext i1 %failing to i64')}")
        return f.lines

    def _place(self, f: Function, node: Node, column: str | None, first: int = 0) -> str:
        step = self.lanes * ITEM_BYTES[node.dtype]
        offset = self.plan.offsets[node.index] + first * step
        start = f.address("%s", 0, self.half, f.lanes * ITEM_BYTES[node.dtype])
        return f.address(start, offset, column if node.width > 1 else None, step)

    def _read(self, f: Function, node: Node, column: str | None) -> str:
        if node.op == "number":
            return f.number(node.data, node.dtype)
        if node.op == "vector":
            place = f.address("%c", self.starts[node.data], column, ITEM_BYTES[node.dtype])
            return f.broadcast(place, node.dtype)
        return f.load(self._place(f, node, column), node.dtype)

    def _elementwise(self, f: Function, stage: Stage) -> None:
        values: dict[int, str] = {}
        totals = [node for node in stage.nodes if node.op == "total"]
        stored = {node.index for node in stage.stored}
        with _loop(f, stage.width, [(f.vector(n.dtype), "zeroinitializer") for n in totals]) as (
            column,
            sums,
        ):
            for node in stage.nodes:
                for arg in node.args:
                    if arg.index not in values:
                        values[arg.index] = self._read(f, arg, column)
                args = [values[arg.index] for arg in node.args]
                if node.op == "total":
                    place = next(i for i, other in enumerate(totals) if other is node)
                    sums[place] = f.value(f"fadd {f.vector(node.dtype)} {sums[place]}, {args[0]}")
                    continue
                values[node.index] = f.elementwise(node, args)
                if node.index in stored:
                    f.store(values[node.index], self._place(f, node, column), node.dtype)
        for node, value in zip(totals, sums, strict=True):
            f.store(value, self._place(f, node, None), node.dtype)

    def _concat(self, f: Function, stage: Stage) -> None:
        node, first = stage.nodes[0], 0
        for part in node.args:
            with _loop(f, part.width) as (column, _):
                f.store(
                    self._read(f, part, column), self._place(f, node, column, first), node.dtype
                )
            first += part.width

    def _affine(self, f: Function, stage: Stage) -> None:
        """A loop over the inputs, with as many outputs' sums as the registers hold."""
        node = stage.nodes[0]
        source, dtype, size = node.args[0], node.dtype, ITEM_BYTES[node.dtype]
        each = 8 * self.lanes * size // self.target.vector_bits
        most = max(1, (self.target.registers - each - 2) // each)
        blocks = -(-node.width // most)
        small, larger = divmod(node.width, blocks)
        done = 0
        for block, repeats in ((small + 1, larger), (small, blocks - larger)):
            if not repeats:
                continue
            with _loop(f, repeats) as (iteration, _):
                weights = f.address(
                    "%c", self.starts[node.data] + done * size, iteration, block * size
                )
                row_bytes = node.width * size
                biases = [
                    f.broadcast(f.address(weights, source.width * row_bytes + k * size), dtype)
                    for k in range(block)
                ]
                with _loop(f, source.width, [(f.vector(dtype), b) for b in biases]) as (i, sums):
                    x, row = self._read(f, source, i), f.address(weights, 0, i, row_bytes)
                    for k in range(block):
                        weight = f.broadcast(f.address(row, k * size), dtype)
                        sums[k] = f.intrinsic("fmuladd", dtype, x, weight, sums[k])
                step = self.lanes * size
                offset = self.plan.offsets[node.index] + done * step
                first = f.address("%s", offset, iteration, block * step)
                for k, value in enumerate(sums):
                    f.store(value, f.address(first, k * step), dtype)
            done += block * repeats


@contextlib.contextmanager
def _loop(
    f: Function, iterations: int, carried: Sequence[tuple[str, str]] = ()
) -> Iterator[tuple[str | None, list[str]]]:
    """Yields the counter, and the carried values, which the body replaces with their next ones.

    `carried` holds their types and first values. A single iteration has no counter.
    """
    if iterations == 1:
        yield None, [first for _, first in carried]
        return
    before, body, end, after, counter, following = (f.name() for _ in range(6))
    f.do(f"br label {before}\n{before[1:]}:\nbr label {body}\n{body[1:]}:")
    f.do(f"{counter} = phi i64 [0, {before}], [{following}, {end}]")
    names, place = [f.name() for _ in carried], len(f.lines)
    values = list(names)
    yield counter, values
    f.lines[place:place] = [
        f"{name} = phi {kind} [{first}, {before}], [{value}, {end}]"
        for name, (kind, first), value in zip(names, carried, values, strict=True)
    ]
    f.do(f"br label {end}\n{end[1:]}:\n{following} = add nuw nsw i64 {counter}, 1")
    more = f.value(f"icmp ne i64 {following}, {iterations}")
    f.do(f"br i1 {more}, label {body}, label {after}\n{after[1:]}:")
