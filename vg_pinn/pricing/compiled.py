"""Running a graph in this process, on any number of rows."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias

import numpy as np

from vg_pinn.arrays import Array, Columns
from vg_pinn.backend import keras, tf
from vg_pinn.networks import Network
from vg_pinn.pricing import rules

# XLA takes seconds to compile each shape. So it gets a tile for each case where it gains most: a
# few prices, a call that will be repeated, and a long book. Other calls run as a plain graph.
_FEW, _REPEATED, _TILE, _LONG = 8, 256, 8192, 16_384
_MAX_THREADS = 8

Graph: TypeAlias = Callable[[Any, Columns], Columns]


class CompiledGraph:
    """`graph` maps the network and rank-1 columns to values, of which `outputs` are wanted.

    When each of the `shareable` inputs is the same in all rows, the graph gets them as columns of
    one row, and what depends on them alone is computed once.
    """

    def __init__(
        self, network: Network, graph: Graph, outputs: Sequence[str], shareable: Sequence[str] = ()
    ) -> None:
        self.inputs = (*rules.input_names(network.levy), "sign")
        self.network, self.graph, self.outputs, self.shareable = network, graph, outputs, shareable
        self._functions: dict[tuple[bool, bool], Callable[[Array], Array]] = {}

    def _function(self, shared: bool, xla: bool) -> Callable[[Array], Array]:
        if (shared, xla) in self._functions:
            return self._functions[shared, xla]
        # As constants, for variables are locked while a tile runs and tiles would take turns.
        weights = [(variable, variable.numpy()) for variable in self.network.weights]

        def tile_values(tile: Array) -> list[Array]:
            options = dict(zip(self.inputs, tf.unstack(tile), strict=True))
            options |= {name: options[name][:1] for name in self.shareable if shared}
            with keras.StatelessScope(weights):
                values = self.graph(self.network, options)
            return [values[name] for name in self.outputs]

        spec = tf.TensorSpec((len(self.inputs), None), tf.float64)
        traced = tf.function(tile_values, jit_compile=xla, autograph=False).get_concrete_function(
            spec
        )
        return self._functions.setdefault((shared, xla), _direct(traced) if xla else traced)

    def __call__(self, columns: Columns, repeated: bool = False) -> dict[str, Array]:
        rows, sources = len(columns["sign"]), [columns[name] for name in self.inputs]
        results = np.empty((len(self.outputs), rows))
        shared = bool(rows and self.shareable) and all(
            _is_constant(columns[k]) for k in self.shareable
        )
        tiles = {_FEW: shared and rows <= _FEW, _TILE: rows > _LONG, _REPEATED: repeated}
        size = next((tile for tile, suits in tiles.items() if suits), max(rows, 1))
        function = self._function(shared, xla=any(tiles.values()))

        def fill(start: int) -> None:
            count = min(size, rows - start)
            tile = np.empty((len(sources), size))
            for index, source in enumerate(sources):
                tile[index, :count] = source[start : start + count]
            tile[:, count:] = tile[:, :1]
            for result, values in zip(results, function(tf.constant(tile)), strict=True):
                result[start : start + count] = np.asarray(values)[:count]

        if rows > _LONG:
            with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
                list(pool.map(fill, range(0, rows, size)))
        else:
            for start in range(0, rows, size):
                fill(start)
        return dict(zip(self.outputs, results, strict=True))


def _direct(traced: Any) -> Callable[[Array], Array]:
    """Calls it as one operation. Matching its arguments would be half the cost of one option.

    These modules are internal to TensorFlow, whose version is pinned.
    """
    from tensorflow.python.eager import context, execute

    outputs = len(traced.outputs)
    assert not traced.captured_inputs
    return lambda tile: execute.execute(traced.name, outputs, [tile], None, context.context())


def _is_constant(column: Array) -> bool:
    if column.size == 1 or not column.strides[0]:
        return True
    return bool(column[0] == column[-1] and (column == column[0]).all())
