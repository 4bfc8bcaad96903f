"""Fits the error bound's MLP to measured errors.

For each of its outputs, the price's error and delta's, it minimises

    the mean over usual rows of ln(b)  +  the mean over measured rows of (error / b)^n / n

with b = floor + exp(output). The minimum is at b^n = k times the local mean of error^n, where
measured rows are k times as dense as usual ones. A high power n follows the peaks of an error and
not its average. And b is tight only where options are usually priced: it is loose in the corners
that a search crowds into, where a fit would miss by most. Usual rows need no reference price.

Part of each batch is drawn from the measured rows that the fit covers worst.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vg_pinn.networks.envelope import ACTIVATION
from vg_pinn.networks.parametric import matrix_shapes, perceptron
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.numerics.ops import Array
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.training.soap import Soap

# n; and the most that one row may pull, beyond which its loss is linear in the logarithm.
_POWER, _MAX_PULL = 8, 100.0
# Measured rows count for this share of the usual ones, so that k stays finite.
_MEASURED_SHARE = 0.02
_BATCH, _USUAL_BATCH = 1024, 512
_LEARNING_RATE, _DECAY, _REFRESH_STEPS = 0.01, 0.02, 100
# The worst-covered rows are found anew for each stage, and so many are in a batch for each output.
_FIRST_STAGES, _LATER_STAGES, _STAGE_STEPS, _HARD_ROWS = 5, 3, 700, 64
# As shares of all the rows: those that are hard, and those among which a later fit looks for them.
_HARD_SHARE, _SUSPECT_SHARE = 0.005, 0.05
# Each time that the fit goes on, its rate falls by this factor, since a large move opens new gaps
# as it closes the old ones. It keeps enough of the first rate to learn a new peak.
_COOLING, _LEAST_RATE_SHARE = 0.7, 0.2
_CHUNK_ROWS = 2048


class EnvelopeFit:
    """`features` and `errors` have a row for each measured option, and `floors` one for each
    output. `usual` has the features of usual options.

    An error that is NaN has no part in the fit.
    """

    def __init__(
        self, widths: Sequence[int], features: Floats, errors: Floats, floors: Floats, usual: Floats
    ) -> None:
        self.centre, self.spread = features.mean(axis=0), features.std(axis=0) + 1e-3
        self.floors, self.usual = floors.astype(np.float32), tf.constant(usual)
        self.units = np.nanquantile(errors, 0.99, axis=0).astype(np.float32) + self.floors
        self.layers, self.random, self.share = len(widths), np.random.default_rng(0), 1.0
        shapes = matrix_shapes([features.shape[1], *widths, len(floors)])
        self.matrices = {
            name: tf.Variable(self.random.normal(0, 0.5 / shape[0] ** 0.5, shape), dtype="float32")
            for name, shape in shapes.items()
        }
        self.optimizer = Soap(_LEARNING_RATE, refresh_every=_REFRESH_STEPS, weight_decay=_DECAY)
        self.optimizer.build(list(self.matrices.values()))
        self._descend = tf.function(self._step, jit_compile=True, autograph=False)
        self._stage = tf.function(self._steps, autograph=False, reduce_retracing=True)

    def train(self, features: Floats, errors: Floats) -> None:
        steps, stages = _STAGE_STEPS, _FIRST_STAGES if self.share == 1 else _LATER_STAGES
        progress = np.arange(stages * steps) / (stages * steps)
        rates = _LEARNING_RATE * self.share * np.cos(0.5 * np.pi * progress) ** 2
        rates *= np.minimum(1, 30 * progress)
        measured = tf.constant(features), tf.constant(errors)
        suspects = np.arange(len(errors))
        if self.share < 1:
            suspects = np.unique(self._worst(features, errors, int(_SUSPECT_SHARE * len(errors))))
        count = int(_HARD_SHARE * len(errors))
        for stage in np.split(rates.astype(np.float32), stages):
            # The very worst are drawn most often.
            ranks = (count * self.random.random((steps, _HARD_ROWS)) ** 3).astype(int)
            hard = suspects[self._worst(features[suspects], errors[suspects], count)][:, ranks]
            rows = np.hstack([self.random.integers(len(errors), size=(steps, _BATCH)), *hard])
            usual_rows = self.random.integers(len(self.usual), size=(steps, _USUAL_BATCH))
            self._stage(*measured, rows, usual_rows, stage)
        self.share = max(_COOLING * self.share, _LEAST_RATE_SHARE)

    def _worst(self, features: Floats, errors: Floats, count: int) -> Indices:
        """For each output, `count` + 1 rows in order, from the one that is covered worst."""
        cover = -np.nan_to_num(errors / self.bounds(features)).T
        rows = np.argpartition(cover, count)[:, : count + 1]
        return np.take_along_axis(rows, np.argsort(np.take_along_axis(cover, rows, 1)), 1)

    def _steps(
        self, features: Array, errors: Array, rows: Array, usual_rows: Array, rates: Array
    ) -> None:
        """A loop in Python would take longer than the steps themselves."""

        def step(i: Array) -> tuple[Array]:
            batch = [tf.gather(self.usual, usual_rows[i]), tf.gather(features, rows[i])]
            self._descend(tf.concat(batch, 0), tf.gather(errors, rows[i]), rates[i])
            return (i + 1,)

        tf.while_loop(lambda i: i < _STAGE_STEPS, step, (0,), parallel_iterations=1)

    def _step(self, features: Array, errors: Array, rate: Array) -> None:
        """`features` has the usual rows first."""
        variables = list(self.matrices.values())
        with tf.GradientTape() as tape:
            weights = {name: tf.convert_to_tensor(v) for name, v in self.matrices.items()}
            inputs = (features - self.centre) / self.spread
            levels = perceptron(weights, self.layers, ACTIVATION, inputs) + np.log(self.units)
        height = tf.exp(tf.clip_by_value(levels, -40, 10))
        bounds = height + self.floors
        usual_push, push = tf.split(height / bounds, [_USUAL_BATCH, -1])
        # Below the floor a row still pulls up in full, or it could never be reached again.
        pull = tf.minimum((errors / bounds[_USUAL_BATCH:]) ** _POWER, _MAX_PULL)
        measured = tf.where(tf.math.is_nan(errors), 0.0, _MEASURED_SHARE * push - pull)
        slopes = tf.concat([usual_push / _USUAL_BATCH, measured / _BATCH], 0)
        self.optimizer.learning_rate = rate
        self.optimizer.apply(tape.gradient(levels, variables, slopes), variables)

    def levels(self, features: Floats) -> Floats:
        """The MLP's outputs."""
        weights = self.weights()
        parts = np.split(features, range(_CHUNK_ROWS, len(features), _CHUNK_ROWS))
        return np.vstack([perceptron(weights, self.layers, ACTIVATION, part) for part in parts])

    def bounds(self, features: Floats) -> Floats:
        return self.floors + np.exp(np.minimum(self.levels(features), 10))

    def weights(self) -> dict[str, Any]:
        """For features and errors as they were given."""
        weights = {name: matrix.numpy() for name, matrix in self.matrices.items()}
        first, last = weights["affine0"], weights[f"affine{self.layers}"]
        last[-1] += np.log(self.units)
        first[:-1] /= self.spread[:, None]
        first[-1] -= self.centre @ first[:-1]
        return weights
