"""Fits the error bound's MLP to measured errors.

For each of its outputs, the price's error and delta's, it minimises the mean over the rows of

    ln(b) + (error / b)^n / n,    b = floor + exp(output)

The minimum is at b^n = the local mean of error^n, so a high power n follows the peaks of an error
and not its average. Part of each batch is drawn from the rows that the fit covers worst.
"""

from typing import Any

import numpy as np

from vg_pinn.networks.envelope import ACTIVATION, LAYERS
from vg_pinn.networks.parametric import matrix_shapes, perceptron
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.numerics.ops import Array
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.training.soap import Soap

# n; and the most that one row may pull, beyond which its loss is linear in the logarithm.
_POWER, _MAX_PULL = 4, 100.0
_STEPS, _BATCH, _LEARNING_RATE, _DECAY = 3000, 1024, 0.01, 0.02
# The worst-covered rows are found anew so many times. They are this share of all the rows, and so
# many of them are in a batch for each output.
_STAGES, _HARD_SHARE, _HARD_ROWS = 5, 0.005, 32
# Each time that the fit goes on, its rate falls by this factor, since a large move opens new gaps
# as it closes the old ones. It takes this share of the first fit's steps.
_COOLING, _LATER_STEPS = 0.6, 1 / 3
_CHUNK_ROWS = 32_768


class EnvelopeFit:
    """`features` and `errors` have a row for each option, and `floors` one for each output.

    An error that is NaN has no part in the fit.
    """

    def __init__(self, width: int, features: Floats, errors: Floats, floors: Floats) -> None:
        self.centre, self.spread = features.mean(axis=0), features.std(axis=0) + 1e-3
        self.floors = floors.astype(np.float32)
        self.units = np.nanquantile(errors, 0.99, axis=0).astype(np.float32) + self.floors
        self.random, self.share = np.random.default_rng(0), 1.0
        shapes = matrix_shapes([features.shape[1], *[width] * LAYERS, len(floors)])
        self.matrices = {
            name: tf.Variable(self.random.normal(0, 0.5 / shape[0] ** 0.5, shape), dtype="float32")
            for name, shape in shapes.items()
        }
        self.optimizer = Soap(_LEARNING_RATE, weight_decay=_DECAY)
        self.optimizer.build(list(self.matrices.values()))
        self._descend = tf.function(self._step, jit_compile=True, autograph=False)
        self._levels = tf.function(self._outputs, jit_compile=True, autograph=False)

    def train(self, features: Floats, errors: Floats) -> None:
        steps = round(_STEPS * (1 if self.share == 1 else _LATER_STEPS) / _STAGES)
        progress = np.arange(_STAGES * steps) / (_STAGES * steps)
        rates = _LEARNING_RATE * self.share * np.cos(0.5 * np.pi * progress) ** 2
        rates *= np.minimum(1, 30 * progress)
        for stage in np.split(rates.astype(np.float32), _STAGES):
            excess = np.nan_to_num(errors / self.bounds(features))
            hard = [self._hardest(column, steps) for column in excess.T]
            rows = np.hstack([self.random.integers(len(errors), size=(steps, _BATCH)), *hard])
            for batch, rate in zip(rows, stage, strict=True):
                self._descend(features[batch], errors[batch], np.asarray(rate))
        self.share *= _COOLING

    def _hardest(self, excess: Floats, steps: int) -> Indices:
        count = int(_HARD_SHARE * len(excess)) + 1
        worst = np.argpartition(-excess, count - 1)[:count]
        # The very worst are drawn most often.
        ranks = (count * self.random.random((steps, _HARD_ROWS)) ** 3).astype(int)
        return worst[np.argsort(-excess[worst])][ranks]

    def _outputs(self, features: Array) -> Array:
        weights = {name: tf.convert_to_tensor(v) for name, v in self.matrices.items()}
        inputs = (features - self.centre) / self.spread
        return perceptron(weights, LAYERS, ACTIVATION, inputs) + np.log(self.units)

    def _step(self, features: Array, errors: Array, rate: Array) -> None:
        variables = list(self.matrices.values())
        with tf.GradientTape() as tape:
            levels = self._outputs(features)
        height = tf.exp(tf.clip_by_value(levels, -40, 10))
        pull = tf.minimum((errors / (height + self.floors)) ** _POWER, _MAX_PULL)
        # Below the floor a row still pulls up in full, or it could never be reached again.
        slopes = (height / (height + self.floors) - pull) / _BATCH
        slopes = tf.where(tf.math.is_nan(errors), 0.0, slopes)
        self.optimizer.learning_rate = rate
        self.optimizer.apply(tape.gradient(levels, variables, slopes), variables)

    def levels(self, features: Floats) -> Floats:
        """The MLP's outputs."""
        # XLA compiles once for each shape.
        size = min(_CHUNK_ROWS, 1 << max(len(features), 4096).bit_length())
        parts = np.split(features, range(size, len(features), size))
        parts[-1] = np.pad(parts[-1], ((0, size - len(parts[-1])), (0, 0)))
        return np.vstack([self._levels(part) for part in parts])[: len(features)]

    def bounds(self, features: Floats) -> Floats:
        return self.floors + np.exp(np.minimum(self.levels(features), 10))

    def weights(self) -> dict[str, Any]:
        """For features and errors as they were given."""
        weights = {name: matrix.numpy() for name, matrix in self.matrices.items()}
        first, last = weights["affine0"], weights[f"affine{LAYERS}"]
        last[-1] += np.log(self.units)
        first[:-1] /= self.spread[:, None]
        first[-1] -= self.centre @ first[:-1]
        return weights
