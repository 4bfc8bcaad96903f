"""The SOAP optimizer: Adam, run in the eigenbasis of Shampoo's preconditioner.

For a weight matrix with the gradient G, it keeps moving averages M of G, L of G G' and R of G' G.
With the eigenvectors Q_L and Q_R of the last two, refreshed every few steps:

    V    = the moving average of (Q_L' G Q_R)^2, entry by entry
    step = -learning_rate Q_L [(Q_L' M Q_R) / sqrt(V)] Q_R'

Source: Vyas et al. 2024, arXiv:2409.11321.
"""

import math
from typing import Any

from vg_pinn.numerics.ops import Array
from vg_pinn.numerics.tensorflow_import import keras, tf


def _as_matrix(variable: Any) -> tuple[int, int]:
    return math.prod(variable.shape[:-1]), math.prod(variable.shape[-1:])


@keras.saving.register_keras_serializable("vg_pinn")
class Soap(keras.optimizers.Optimizer):
    """A weight that is no matrix counts as one, whose columns are its last axis.

    With `spike_limit`, a gradient is cut to that many times the recent ones' root mean square.
    """

    def __init__(
        self,
        learning_rate: Any = 1e-3,
        beta_1: float = 0.95,
        beta_2: float = 0.99,
        refresh_every: int = 20,
        epsilon: float = 1e-15,
        spike_limit: float | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(learning_rate=learning_rate, **kwargs)
        self.beta_1, self.beta_2 = beta_1, beta_2
        self.refresh_every, self.epsilon = refresh_every, epsilon
        self.spike_limit = spike_limit

    def build(self, variables: list[Any]) -> None:
        if self.built:
            return
        super().build(variables)

        def square_pairs(name: str, initializer: str) -> list[list[Any]]:
            return [
                [
                    self.add_variable((n, n), initializer, v.dtype, name=f"{v.name}_{name}{axis}")
                    for axis, n in enumerate(_as_matrix(v))
                ]
                for v in variables
            ]

        def matrices(name: str) -> list[Any]:
            return [
                self.add_variable(_as_matrix(v), "zeros", v.dtype, name=f"{v.name}_{name}")
                for v in variables
            ]

        self._momenta, self._powers = matrices("momentum"), matrices("power")
        self._factors = square_pairs("factor", "zeros")
        self._bases = square_pairs("basis", "identity")

    def update_step(self, gradient: Array, variable: Any, learning_rate: Array) -> None:
        index = self._get_variable_index(variable)
        factors, bases = self._factors[index], self._bases[index]
        gradient = tf.reshape(gradient, _as_matrix(variable))
        if self.spike_limit:
            gradient = self._without_spike(gradient, factors[0])
        outer_products = (
            tf.matmul(gradient, gradient, transpose_b=True),
            tf.matmul(gradient, gradient, transpose_a=True),
        )
        for factor, product in zip(factors, outer_products, strict=True):
            factor.assign(self.beta_2 * factor + (1 - self.beta_2) * product)
        left, right, second_moment = tf.cond(
            self.iterations % self.refresh_every == 0,
            lambda: self._refreshed(index),
            lambda: [tf.convert_to_tensor(v) for v in (*bases, self._powers[index])],
        )

        def rotated(matrix: Array) -> Array:
            return tf.matmul(left, matrix, transpose_a=True) @ right

        momentum = self.beta_1 * self._momenta[index] + (1 - self.beta_1) * gradient
        second_moment = self.beta_2 * second_moment + (1 - self.beta_2) * tf.square(
            rotated(gradient)
        )
        self._momenta[index].assign(momentum)
        self._powers[index].assign(second_moment)
        step = tf.cast(self.iterations + 1, gradient.dtype)
        rate = (
            tf.cast(learning_rate, step.dtype)
            * tf.sqrt(1 - self.beta_2**step)
            / (1 - self.beta_1**step)
        )
        direction = rotated(momentum) / (tf.sqrt(second_moment) + self.epsilon)
        # No gradient exceeds its root mean square by more. Beyond it, the ratio is rounding error.
        limit = (1 - self.beta_2) ** -0.5
        direction = tf.clip_by_value(direction, -limit, limit)
        change = rate * tf.matmul(left @ direction, right, transpose_b=True)
        self.assign_sub(variable, tf.reshape(change, variable.shape))

    def _without_spike(self, gradient: Array, factor: Array) -> Array:
        """The factor's trace is a moving average of the squared norm, once that has warmed up."""
        usual = tf.linalg.trace(factor) + self.epsilon**2
        excess = tf.sqrt(tf.reduce_sum(tf.square(gradient)) / usual) / self.spike_limit
        is_warm = self.iterations > round(1 / (1 - self.beta_2))
        return gradient / tf.where(is_warm, tf.maximum(excess, 1.0), 1.0)

    def _refreshed(self, index: int) -> list[Array]:
        """New bases, and the second moments carried into them."""
        bases, overlaps = [], []
        for factor, basis in zip(self._factors[index], self._bases[index], strict=True):
            # eigh raises on NaN; a diverged run should end on its loss instead.
            finite = tf.where(tf.math.is_finite(factor), factor, 0.0)
            bases.append(tf.cast(tf.linalg.eigh(tf.cast(finite, tf.float64))[1], factor.dtype))
            overlaps.append(tf.square(tf.matmul(bases[-1], basis, transpose_a=True)))
            basis.assign(bases[-1])
        second_moment = tf.matmul(overlaps[0] @ self._powers[index], overlaps[1], transpose_b=True)
        return [*bases, second_moment]

    def get_config(self) -> dict[str, Any]:
        names = ("beta_1", "beta_2", "refresh_every", "epsilon", "spike_limit")
        return super().get_config() | {name: getattr(self, name) for name in names}
