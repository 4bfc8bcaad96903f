"""Running the pricing graph in this process, through XLA, on any number of rows."""

import functools
from typing import Any

import numpy as np

from vg_pinn.arrays import Array, Columns
from vg_pinn.backend import keras, tf
from vg_pinn.networks import Network
from vg_pinn.pricing import rules
from vg_pinn.pricing.graph import network_values

# XLA compiles once for each shape, so rows are padded to one of two tiles. Both fit in cache.
_SMALL_TILE, _TILE = 16, 1024
_TILES_PER_CALL = 64


class CompiledGraph:
    def __init__(self, network: Network, greeks: bool) -> None:
        self.inputs = (*rules.input_names(network.levy), "sign")
        self.outputs = rules.output_names(network.levy, greeks)
        # As constants, for variables are locked while a tile runs and tiles would take turns.
        weights = [(variable, tf.constant(variable.numpy())) for variable in network.weights]

        def tile_values(tile: Array) -> Array:
            options = dict(zip(self.inputs, tf.unstack(tile), strict=True))
            with keras.StatelessScope(weights):
                values = network_values(network, options, greeks)
            return tf.stack([values[name] for name in self.outputs])

        one_tile = tf.function(tile_values, jit_compile=True, autograph=False)
        spec = tf.TensorSpec((len(self.inputs), None), tf.float64)
        self._one_tile = one_tile.get_concrete_function(spec)

    @functools.cached_property
    def _many_tiles(self) -> Any:
        many = tf.function(lambda tiles: tf.map_fn(self._one_tile, tiles), autograph=False)
        spec = tf.TensorSpec((None, len(self.inputs), _TILE), tf.float64)
        return many.get_concrete_function(spec)

    def __call__(self, columns: Columns) -> dict[str, Array]:
        rows = len(columns["sign"])
        results = np.empty((len(self.outputs), rows))
        if rows <= _TILE:
            tile = self._padded(columns, 0, rows, _SMALL_TILE if rows <= _SMALL_TILE else _TILE)
            results[:] = self._one_tile(tf.constant(tile)).numpy()[:, :rows]
        else:
            for start in range(0, rows, _TILE * _TILES_PER_CALL):
                stop = min(rows, start + _TILE * _TILES_PER_CALL)
                padded = self._padded(columns, start, stop, _TILE)
                tiles = padded.reshape(len(self.inputs), -1, _TILE).swapaxes(0, 1)
                values = self._many_tiles(tf.constant(tiles)).numpy().swapaxes(0, 1)
                results[:, start:stop] = values.reshape(len(self.outputs), -1)[:, : stop - start]
        return dict(zip(self.outputs, results, strict=True))

    def _padded(self, columns: Columns, start: int, stop: int, multiple: int) -> Array:
        rows = stop - start
        padded = np.empty((len(self.inputs), rows + -rows % multiple))
        for target, name in zip(padded, self.inputs, strict=True):
            target[:rows] = columns[name][start:stop]
        padded[:, rows:] = padded[:, :1]
        return padded
