"""Running the pricing graph in this process, through XLA, on any number of rows."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from vg_pinn.arrays import Array, Columns
from vg_pinn.backend import keras, tf
from vg_pinn.networks import Network
from vg_pinn.pricing import rules
from vg_pinn.pricing.graph import network_values

# XLA compiles once for each shape, so rows are padded to one of two tiles. Both fit in cache.
_SMALL_TILE, _TILE = 64, 2048
_BLOCK = 32_768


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
        all_tiles = tf.function(lambda tiles: tf.map_fn(one_tile, tiles), autograph=False)
        spec = tf.TensorSpec((None, len(self.inputs), None), tf.float64)
        self._all_tiles = all_tiles.get_concrete_function(spec)

    def __call__(self, columns: Columns) -> dict[str, Array]:
        rows = len(columns["sign"])
        results = np.empty((len(self.outputs), rows))
        size = _SMALL_TILE if rows <= _TILE // 2 else _TILE

        def fill(start: int) -> None:
            count = min(_BLOCK, rows - start)
            padded = np.empty((len(self.inputs), count + -count % size))
            for target, name in zip(padded, self.inputs, strict=True):
                target[:count] = columns[name][start : start + count]
            padded[:, count:] = padded[:, :1]
            tiles = padded.reshape(len(self.inputs), -1, size).swapaxes(0, 1)
            values = self._all_tiles(tf.constant(tiles)).numpy().swapaxes(0, 1)
            results[:, start : start + count] = values.reshape(len(self.outputs), -1)[:, :count]

        if rows <= _BLOCK:
            fill(0)
        else:
            # One thread lays out a block while the other's is being priced.
            with ThreadPoolExecutor(2) as pool:
                list(pool.map(fill, range(0, rows, _BLOCK)))
        return dict(zip(self.outputs, results, strict=True))
