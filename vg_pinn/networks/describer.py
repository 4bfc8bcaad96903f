"""What the fast recipe's networks share: an MLP that describes a curve, and never reads x."""

import abc
from typing import Any

import numpy as np

from vg_pinn.arrays import Array, Columns
from vg_pinn.backend import keras, tf
from vg_pinn.networks.base import Network

# The outputs have directions that change no price; the penalty keeps them from wandering.
_OUTPUT_PENALTY = 1e-10


class Describer(Network, abc.ABC):
    """Its outputs start at zero, and correct a first guess at a curve's `components`."""

    def __init__(self, *, components: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.components = components

    def build_layers(self, inputs: int, outputs: int) -> None:
        sizes = [inputs, *[self.width] * self.depth]
        # The last row of each matrix is its bias, so that SOAP preconditions both together.
        matrices = [
            np.vstack([self.seeded_initializer(i)((size, self.width)), np.zeros(self.width)])
            for i, size in enumerate(sizes[:-1])
        ]
        matrices.append(np.zeros((self.width + 1, outputs)))
        self.matrices = [
            self.add_weight(matrix.shape, keras.initializers.Constant(matrix), name=f"affine{i}")
            for i, matrix in enumerate(matrices)
        ]

    @property
    def named_weights(self) -> dict[str, Any]:
        return {matrix.name: matrix for matrix in self.matrices}

    def describe(self, features: Array) -> Array:
        hidden = features
        for i, matrix in enumerate(map(tf.convert_to_tensor, self.matrices)):
            kernel, bias = tf.split(matrix, [matrix.shape[0] - 1, 1])
            hidden = tf.nn.bias_add(hidden @ kernel, tf.reshape(bias, [-1]))
            if i < self.depth:
                hidden = self.activation(hidden)
        return hidden

    def single_parameters(self, columns: Columns) -> dict[str, Array]:
        return {name: single(columns[name]) for name in self.levy.parameters}

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"components": self.components}


def single(values: Array) -> Array:
    """A curve's shape is found in float32, which is several times faster.

    x never passes through that part, so prices are smooth in spot and strike to full precision.
    """
    return tf.cast(values, tf.float32)


def total(values: Array) -> Array:
    # XLA would fuse a plain sum with the erfc and exp before it, and then not vectorise them.
    return values @ tf.ones((values.shape[1], 1), values.dtype)


def softmax(logits: Array) -> Array:
    """A row's largest logit is never far from 0, so it need not be found and taken off."""
    odds = tf.exp(tf.clip_by_value(logits, -60, 60))
    return odds * (1 / total(odds))


def output_penalty(outputs: Array) -> Array:
    return _OUTPUT_PENALTY * tf.reduce_mean(tf.square(outputs))
