"""`Kernel`: a formula, traced and compiled, and ready to run on any number of rows."""

import ctypes
import functools
import struct
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from vg_pinn.errors import InputError, warn
from vg_pinn.kernel import target
from vg_pinn.kernel.codegen import pack_constants
from vg_pinn.kernel.graph import DOUBLE, Graph, Node, apply, dependencies
from vg_pinn.kernel.interpreter import interpret
from vg_pinn.kernel.machine import MachineCode, machine_code
from vg_pinn.kernel.threads import in_pieces
from vg_pinn.kernel.tracing import cast
from vg_pinn.numerics.columns import Column, Floats
from vg_pinn.numerics.ops import Columns

Formula: TypeAlias = Callable[[Columns], Columns]
_Built = TypeVar("_Built")

# Operations in a piece of a long book: a millisecond or two, which is how soon Ctrl-C is seen.
_PIECE_COST = 60_000_000
_ELEMENTWISE_COST, _TILE_ROWS = 4, 32
_ALIGNMENT = 64
_warned: set[str] = set()


def warn_once(reason: str, consequence: str) -> None:
    if consequence not in _warned:
        _warned.add(consequence)
        message = f"no pricing kernel can be built ({reason}), so {consequence}."
        warn(message, RuntimeWarning)


def address_of(array: Any) -> int:
    """Of its first item. Where the first way works, it takes a quarter of the second's time."""
    flags = array.flags
    # The top bit marks a result of `broadcast_arrays`, which warns if asked whether it is writable.
    if flags.num > 0 and flags.carray and array.size:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    return array.ctypes.data


class Kernel:
    """`formula` maps named columns of shape (rows, 1) to others, and mixes no rows.

    What depends on the `shared` inputs alone is computed once for as long as they stay the same
    from row to row. A row's result never depends on the other rows, to the last bit.
    Raises TypeError if the formula cannot be traced.
    """

    def __init__(self, formula: Formula, inputs: Sequence[str], shared: Sequence[str] = ()) -> None:
        graph, self.inputs = Graph(), tuple(inputs)
        results = formula({name: graph.input(name) for name in inputs})
        self.outputs = tuple(results)
        # `rounded` gives even a constant or an input a place of its own.
        self._nodes = [apply("rounded", cast(node, DOUBLE)) for node in results.values()]
        self._piece = _TILE_ROWS * max(1, _PIECE_COST // _cost(self._nodes) // _TILE_ROWS)
        self._code = _built(self._nodes, self.inputs, tuple(shared))
        self._constants = pack_constants(graph.arrays)[0]
        self._idle: list[_Workspace] = []

    @property
    def is_compiled(self) -> bool:
        return self._code is not None

    def __call__(self, columns: Mapping[str, Column], rows: int) -> tuple[dict[str, Floats], bool]:
        """The outputs, and whether all are finite. An input is a float, or a float64 array."""
        sources = [columns[name] for name in self.inputs]
        for source in sources:
            if type(source) is np.ndarray:
                # The code trusts what it is told of memory.
                assert source.dtype == np.float64
                assert source.shape == (rows,)
        results = [np.empty(rows) for _ in self.outputs]
        run = functools.partial(self._interpret, sources, results)
        if self._code:
            # Asking an array for its address is slow, so all the pieces share the answers.
            places = [
                (address_of(s), s.strides[0]) if type(s) is np.ndarray else s for s in sources
            ]
            run = functools.partial(self._run, places, list(map(address_of, results)))
        if rows > self._piece:
            failed = in_pieces(run, rows, self._piece)
        else:
            failed = bool(rows and run(0, rows))
        return dict(zip(self.outputs, results, strict=True)), not failed

    def one_row(self, numbers: Sequence[float]) -> Sequence[float] | None:
        """One row's outputs, from its inputs in order, without arrays. None if the caller must
        use `__call__`: there is no compiled code, or a result is not finite."""
        if self._code is None:
            return None
        space = self._workspace()
        try:
            space.numbers_in.pack_into(space.numbers, 0, *numbers)
        except struct.error:  # An integer beyond float64.
            return None
        failed = self._code.run(space.row_table_address, 0, 1)
        results = space.numbers_out.unpack_from(space.numbers, space.numbers_in.size)
        self._idle.append(space)
        return None if failed else results

    def _workspace(self) -> "_Workspace":
        """One that no other thread has: `pop` and `append` are atomic."""
        try:
            return self._idle.pop()
        except IndexError:
            assert self._code
            return _Workspace(self._code, self._constants, len(self.inputs), len(self.outputs))

    def _run(self, sources: Sequence[Any], results: Sequence[int], start: int, stop: int) -> int:
        """A source is a number, or an array's address and stride. A result is an address."""
        assert self._code
        space = self._workspace()
        entries = space.row_entries[: 2 + 2 * len(sources)]
        for place, source in enumerate(sources):
            if type(source) is tuple:
                entries[2 + 2 * place : 4 + 2 * place] = source
            else:
                space.numbers[place] = source
        space.entries.pack_into(space.table, 0, *entries, *results)
        failed = self._code.run(space.table_address, start, stop)
        self._idle.append(space)
        return failed

    def _interpret(
        self, sources: Sequence[Column], results: Sequence[Floats], start: int, stop: int
    ) -> int:
        columns = {
            name: source[start:stop, None] if type(source) is np.ndarray and source.ndim else source
            for name, source in zip(self.inputs, sources, strict=True)
        }
        values = interpret([node.args[0] for node in self._nodes], columns, stop - start)
        for result, value in zip(results, values, strict=True):
            result[start:stop] = value[:, 0]
        return not np.isfinite(values).all()


class _Workspace:
    """One call's memory. `row_table` is ready for a row whose inputs and outputs are `numbers`."""

    def __init__(self, code: MachineCode, constants: Floats, inputs: int, outputs: int) -> None:
        self.scratch = np.zeros(code.scratch_bytes + _ALIGNMENT, np.uint8)
        # NumPy's types do not say that an array is a buffer, which `struct` needs.
        self.numbers: Any = np.zeros(inputs + outputs)
        self.numbers_in, self.numbers_out = (struct.Struct(f"{n}d") for n in (inputs, outputs))
        aligned = -(-self.scratch.ctypes.data // _ALIGNMENT) * _ALIGNMENT
        places = [self.numbers.ctypes.data + 8 * k for k in range(inputs + outputs)]
        with_strides = [entry for place in places[:inputs] for entry in (place, 0)]
        self.row_entries = [aligned, constants.ctypes.data, *with_strides, *places[inputs:]]
        self.entries = struct.Struct(f"{len(self.row_entries)}q")
        self.row_table = np.array(self.row_entries, np.int64)
        self.table: Any = self.row_table.copy()
        self.row_table_address = self.row_table.ctypes.data
        self.table_address = self.table.ctypes.data


def _cost(outputs: Sequence[Node]) -> int:
    return sum(
        node.width * (node.args[0].width if node.op == "affine" else _ELEMENTWISE_COST)
        for node in dependencies(outputs)
    )


def _built(outputs: list[Node], inputs: Sequence[str], shared: Sequence[str]) -> MachineCode | None:
    name = target.chosen_name()
    if name == "numpy":
        return None
    return unless_broken(lambda: machine_code(outputs, inputs, shared, name))


def unless_broken(build: Callable[[], _Built]) -> _Built | None:
    """None, with a warning, if LLVM cannot be used."""
    try:
        return build()
    except InputError:
        raise
    except (ImportError, OSError, RuntimeError) as error:
        reason = repr(error).splitlines()[0][:200]
        warn_once(reason, "NumPy prices instead, many times more slowly: reinstall llvmlite")
        return None
