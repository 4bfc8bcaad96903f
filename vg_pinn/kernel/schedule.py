"""Groups a trace's operations into loops, and places in memory what passes between the loops.

A kernel works on a tile of rows at a time, one row in each vector lane. So a node is `width`
vectors, and nothing is ever shuffled between lanes. Elementwise operations of one width are fused
into one loop over the columns, a stage, inside which their results stay in registers. An operation
that needs a whole row, such as a sum or a matrix product, ends the stages that feed it.
"""

import collections
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from vg_pinn.kernel.graph import BOOL, DOUBLE, SINGLE, Node, dependencies

ITEM_BYTES = {BOOL: 4, SINGLE: 4, DOUBLE: 8}
CONSTANTS = ("number", "vector")
# Each is a stage by itself.
WHOLE = ("affine", "concat")
# These need every column of their arguments, so what uses them must wait for the next phase.
_WHOLE_ROW = (*WHOLE, "slice", "total")
_CHEAP = ("add", "subtract", "multiply", "multiply_add", "cast")
_ALIGNMENT = 64
# In operations.
_LONGEST_LOOP = 28


@dataclass
class Stage:
    """One loop of `width` iterations. `stored` are those of its nodes that later stages read."""

    is_shared: bool
    width: int
    nodes: list[Node] = field(default_factory=list)
    stored: list[Node] = field(default_factory=list)


@dataclass(frozen=True)
class Schedule:
    """`offsets` are places in the scratch memory, in bytes, by the index of a node."""

    stages: list[Stage]
    inputs: list[Node]
    outputs: list[Node]
    offsets: dict[int, int]
    scratch_bytes: int


def schedule(outputs: Sequence[Node], shared: Collection[str], lanes: int) -> Schedule:
    """Stages that depend on the `shared` inputs alone come first, and their results stay in
    place, so that a tile with the last tile's shared inputs can skip them."""
    nodes = dependencies(outputs)
    stages = _stages(nodes, shared)
    stage_of = {node.index: place for place, stage in enumerate(stages) for node in stage.nodes}
    forever = len(stages)
    last_read = dict.fromkeys((node.index for node in outputs), forever)
    for place, stage in enumerate(stages):
        for node in stage.nodes:
            for arg in map(_source, node.args):
                if stage_of.get(arg.index, place) != place:
                    crosses = stages[stage_of[arg.index]].is_shared and not stage.is_shared
                    until = forever if crosses else place
                    last_read[arg.index] = max(last_read.get(arg.index, 0), until)

    memory, offsets = _Memory(lanes), {}
    inputs = [node for node in nodes if node.op == "input"]
    for node in inputs:
        offsets[node.index] = memory.take(node)
    expiring = collections.defaultdict(list)
    for place, stage in enumerate(stages):
        stage.stored = [node for node in stage.nodes if node.index in last_read]
        for node in stage.stored:
            offsets[node.index] = memory.take(node)
            expiring[last_read[node.index]].append(node)
        for node in expiring.pop(place, ()):
            memory.give_back(node, offsets[node.index])
    for node in nodes:
        if node.op == "slice":
            step = lanes * ITEM_BYTES[node.dtype]
            offsets[node.index] = offsets[node.args[0].index] + node.data * step
    return Schedule(stages, inputs, list(outputs), offsets, memory.size)


def _source(node: Node) -> Node:
    """A slice is only a place in another node's memory."""
    return _source(node.args[0]) if node.op == "slice" else node


def _shared_nodes(nodes: Sequence[Node], shared: Collection[str]) -> dict[int, bool]:
    is_shared: dict[int, bool] = {}
    for node in nodes:
        may_be = node.op != "input" or node.data in shared
        is_shared[node.index] = may_be and all(is_shared[arg.index] for arg in node.args)
    used_is_shared: set[int] = set()
    for node in reversed(nodes):
        # Scaling or shifting a matrix as the tail reads it costs less than storing the result.
        rescales = node.op in _CHEAP and sum(arg.width > 1 for arg in node.args) == 1
        if rescales and node.index not in used_is_shared:
            is_shared[node.index] = False
        if is_shared[node.index]:
            used_is_shared.update(arg.index for arg in node.args)
    return is_shared


def _stages(nodes: Sequence[Node], shared: Collection[str]) -> list[Stage]:
    is_shared = _shared_nodes(nodes, shared)
    earliest: dict[int, int] = {}
    for node in nodes:
        earliest[node.index] = max(
            (
                earliest[arg.index] + (arg.op in _WHOLE_ROW)
                for arg in node.args
                if is_shared[arg.index] == is_shared[node.index]
            ),
            default=0,
        )
    # An elementwise node waits for its first use, so that it can stay in a register.
    latest: dict[int, int] = {}
    stages: dict[tuple[int, ...], Stage] = {}
    for node in reversed(nodes):
        hoisted, phase = is_shared[node.index], earliest[node.index]
        if node.op not in _WHOLE_ROW:
            phase = latest.get(node.index, phase)
        for arg in node.args:
            if is_shared[arg.index] == hoisted:
                latest[arg.index] = min(latest.get(arg.index, phase), phase)
        if node.op not in (*CONSTANTS, "input", "slice"):
            width = node.args[0].width if node.op == "total" else node.width
            # In a phase, columns come first, then wider loops, then the whole-node operations.
            key = (not hoisted, phase, node.index if node.op in WHOLE else -1, width)
            stages.setdefault(key, Stage(hoisted, width)).nodes.insert(0, node)
    return [part for key in sorted(stages) for part in _shortened(stages[key])]


def _shortened(stage: Stage) -> Iterator[Stage]:
    """A long loop as several, cut where the fewest values pass from one to the next.

    A short loop keeps its constants in registers, and the processor can overlap its iterations.
    """
    nodes, least = stage.nodes, _LONGEST_LOOP // 2
    last_use = {arg.index: place for place, node in enumerate(nodes) for arg in node.args}
    start = 0

    def passed(cut: int) -> int:
        return sum(last_use.get(node.index, 0) >= cut for node in nodes[start:cut])

    while stage.width > 1 and len(nodes) - start > _LONGEST_LOOP:
        cuts = range(min(start + _LONGEST_LOOP, len(nodes) - least), start + least - 1, -1)
        cut = min(cuts, key=passed)
        yield Stage(stage.is_shared, stage.width, nodes[start:cut])
        start = cut
    yield Stage(stage.is_shared, stage.width, nodes[start:])


class _Memory:
    """Reuses what is free, so that a tile's numbers stay in the nearest cache."""

    def __init__(self, lanes: int) -> None:
        self.lanes, self.size = lanes, 0
        self.gaps: list[tuple[int, int]] = []

    def _bytes(self, node: Node) -> int:
        return -(-node.width * self.lanes * ITEM_BYTES[node.dtype] // _ALIGNMENT) * _ALIGNMENT

    def take(self, node: Node) -> int:
        size = self._bytes(node)
        fitting = [gap for gap in self.gaps if gap[1] - gap[0] >= size]
        if not fitting:
            self.size += size
            return self.size - size
        start, end = min(fitting, key=lambda gap: gap[1] - gap[0])
        self.gaps.remove((start, end))
        self.gaps += [(start + size, end)] if start + size < end else []
        return start

    def give_back(self, node: Node, start: int) -> None:
        end = start + self._bytes(node)
        for gap in [gap for gap in self.gaps if gap[1] == start or gap[0] == end]:
            self.gaps.remove(gap)
            start, end = min(start, gap[0]), max(end, gap[1])
        self.gaps.append((start, end))
