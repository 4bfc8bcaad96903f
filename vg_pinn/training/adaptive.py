"""Adaptive sampling: more of a step's points go where the residual was large in earlier steps.

The sampler offers several candidates for each point. Each input is cut into bins of equal counts,
and a table for each pair of inputs learns, from the losses of the points that are trained on,

    ln(expected loss / the batch's mean) = the sum over pairs (i, j) of table_ij[bin_i, bin_j]

Candidates are drawn, without replacement, in proportion to their expected loss. No weight undoes
that, so the loss stresses those places too. The tables are weights, and are checkpointed.

Source: the density is that of residual-based adaptive distribution (Wu et al. 2023), with the
tables in the place of evaluating every candidate.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import keras, tf

# Odd, so that spots which share a parameter set are grouped among candidates as in a batch.
CANDIDATES = 3
_BINS = 6
# The tables follow the last hundred steps or so.
_LEARNING_RATE, _FORGETTING = 0.05, 0.002
# One point counts as at most this many times its expected loss.
_LARGEST_SURPRISE = 10.0


@keras.saving.register_keras_serializable("vg_pinn")
class AdaptiveChoice(keras.layers.Layer):
    """`inputs` name a batch's columns. So many successive `spots` are taken or left together."""

    def __init__(self, *, inputs: Sequence[str], spots: int, seed: int, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"dtype": "float32"})
        self.inputs, self.spots, self.seed = tuple(inputs), spots, seed
        self.pairs = np.array(list(itertools.combinations(range(len(inputs)), 2)), np.int32)
        size = len(self.pairs) * _BINS**2
        self.tables = self.add_weight((size,), "zeros", trainable=False, name="tables")
        self.built = True

    def choose(self, candidates: Columns) -> tuple[dict[str, Array], Array]:
        """The batch to train on, and the cells of the tables that each of its sets falls in."""
        cells = self._cells(candidates)
        sets = cells.shape[0]
        seed = tf.stack([candidates["step"], tf.constant(self.seed, tf.int64)])
        # The largest few of logits plus Gumbel noise are a draw without replacement.
        noise = -tf.math.log(-tf.math.log(tf.random.stateless_uniform((sets,), seed, 1e-9)))
        chosen = tf.sort(tf.math.top_k(self._logits(cells) + noise, sets // CANDIDATES).indices)
        rows = tf.reshape(chosen[:, None] * self.spots + tf.range(self.spots), [-1])
        batch = {k: v if k == "step" else tf.gather(v, rows) for k, v in candidates.items()}
        return batch, tf.gather(cells, chosen)

    def learn(self, cells: Array, losses: Array, now: Array = True) -> None:
        """A step of Poisson regression on the chosen rows' losses, if `now`."""
        losses = tf.reduce_mean(tf.reshape(tf.cast(losses, tf.float32), (-1, self.spots)), axis=1)
        expected = tf.exp(self._logits(cells))
        ratios = tf.math.divide_no_nan(losses, expected)
        surprises = tf.minimum(ratios / (tf.reduce_mean(ratios) + 1e-30), _LARGEST_SURPRISE)
        surprises -= tf.reduce_mean(surprises)
        spread = tf.broadcast_to(surprises[:, None], cells.shape)
        sums = tf.math.unsorted_segment_sum(spread, cells, self.tables.shape[0])
        rate = _LEARNING_RATE * _BINS**2 / (cells.shape[0] * len(self.pairs))
        learnt = (1 - _FORGETTING) * self.tables + rate * sums
        self.tables.assign(tf.where(now, learnt, self.tables))

    def _logits(self, cells: Array) -> Array:
        return tf.reduce_sum(tf.gather(self.tables, cells), axis=1)

    def _cells(self, candidates: Columns) -> Array:
        values = tf.stack([candidates[name][:: self.spots, 0] for name in self.inputs])
        places = np.arange(1, _BINS) * values.shape[1] // _BINS
        edges = tf.gather(tf.sort(values), places, axis=1)
        bins = tf.transpose(tf.searchsorted(edges, values))
        first, second = (tf.gather(bins, inputs, axis=1) for inputs in self.pairs.T)
        return (tf.range(len(self.pairs)) * _BINS + first) * _BINS + second

    def get_config(self) -> dict[str, Any]:
        own = {"inputs": self.inputs, "spots": self.spots, "seed": self.seed}
        return super().get_config() | own
