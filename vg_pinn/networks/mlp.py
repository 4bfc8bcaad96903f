"""The paper's network: a plain multi-layer perceptron from raw inputs to the put's price."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from vg_pinn.arrays import Array, Columns
from vg_pinn.backend import keras, tf
from vg_pinn.networks.base import Curve, Network, Surface
from vg_pinn.paper import STRIKE

# Keras's defaults for BatchNormalization.
_MOMENTUM = 0.99
_EPSILON = 1e-3


@keras.saving.register_keras_serializable("vg_pinn")
class PaperMLP(Network):
    """w(x, tau, parameters, r, q): the put at strike 200, with x = ln(spot).

    Batch statistics and dropout masks are fixed beforehand, in `surface`. Otherwise rows
    would be coupled, a tape would not give each row's derivative, and a sample's
    derivatives, nodes and conditions would each see a different function.
    """

    def __init__(self, *, batch_norm: bool = False, dropout: float = 0.0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.batch_norm, self.dropout = batch_norm, dropout
        self.fixed_inputs = (*self.levy.parameters, "rate", "dividend")

    def build(self, input_shape: Any = None) -> None:
        sizes = [2 + len(self.fixed_inputs), *[self.width] * self.depth, 1]
        self.kernels = [
            self.add_weight((sizes[i], sizes[i + 1]), self.seeded_initializer(i), name=f"kernel{i}")
            for i in range(self.depth + 1)
        ]
        self.biases = [
            self.add_weight((size,), "zeros", name=f"bias{i}") for i, size in enumerate(sizes[1:])
        ]

        def per_unit(name: str, initializer: str, trainable: bool) -> list[Any]:
            return [
                self.add_weight((self.width,), initializer, trainable=trainable, name=f"{name}{i}")
                for i in range(self.depth if self.batch_norm else 0)
            ]

        self.gains = per_unit("gain", "ones", trainable=True)
        self.moving_means = per_unit("moving_mean", "zeros", trainable=False)
        self.moving_variances = per_unit("moving_variance", "ones", trainable=False)

    def surface(self, points: Columns, training: bool = False) -> Surface:
        fixed = [points[name] for name in self.fixed_inputs]
        # A copy, so that tapes which watch x and tau hold the batch statistics constant.
        hidden = tf.stop_gradient(tf.concat([points["x"], points["tau"], *fixed], axis=1))
        masks: dict[str, Array] = {}
        shared: dict[str, Array] = {}
        for i in range(self.depth + 1):
            kernel, bias = (tf.cast(v[i], hidden.dtype) for v in (self.kernels, self.biases))
            if self.dropout and training and i < self.depth:
                masks[f"mask{i}"] = self._mask(i, points)
            if self.batch_norm and i < self.depth:
                mean, variance = self._moments(i, hidden, kernel, training)
                gain = tf.cast(self.gains[i], hidden.dtype) * tf.math.rsqrt(variance + _EPSILON)
                kernel, bias = kernel * gain, bias - mean * gain
                if training:
                    hidden = self.activation(hidden @ kernel + bias) * masks.get(f"mask{i}", 1.0)
            shared |= {f"kernel{i}": kernel, f"bias{i}": bias}
        first_kernel, first_bias = shared.pop("kernel0"), shared.pop("bias0")
        shared["slope"] = first_kernel[0]

        def curve(tau: Array) -> Curve:
            # All of a row's nodes share this part of the first layer.
            offset = tf.concat([tau, *fixed], axis=1) @ first_kernel[1:] + first_bias
            own = masks | {"offset": offset}
            return _MLPCurve(own, shared, self.width, self.depth, self.activation)

        return curve

    def _moments(self, i: int, hidden: Array, kernel: Array, training: bool) -> list[Array]:
        averages = self.moving_means[i], self.moving_variances[i]
        if not training:
            return [tf.cast(average, kernel.dtype) for average in averages]
        moments = list(tf.nn.moments(hidden @ kernel, axes=0))
        for average, moment in zip(averages, moments, strict=True):
            average.assign(_MOMENTUM * average + (1 - _MOMENTUM) * moment)
        return moments

    def _mask(self, i: int, points: Columns) -> Array:
        # Seeded by the step, so that a resumed run draws the same masks.
        seed = tf.stack([points["step"], tf.constant(self.seed * 1009 + i, tf.int64)])
        noise = tf.random.stateless_uniform((tf.shape(points["x"])[0], self.width), seed)
        return tf.cast(noise >= self.dropout, points["x"].dtype) / (1 - self.dropout)

    def unit_price(self, options: Columns) -> Array:
        tau, moneyness = options["tau"], options["log_moneyness"]
        x = moneyness + math.log(STRIKE)
        put = self.surface({**options, "x": x})(tau)(x) / STRIKE
        forward = tf.exp(moneyness - options["dividend"] * tau) - tf.exp(-options["rate"] * tau)
        return put + 0.5 * (1 - options["sign"]) * forward

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"batch_norm": self.batch_norm, "dropout": self.dropout}


@dataclass(frozen=True)
class _MLPCurve(Curve):
    depth: int
    activation: Callable[[Array], Array]

    def __call__(self, x: Array) -> Array:
        columns = x.shape[1] or tf.shape(x)[1]
        by_row = (-1, columns, self.width)
        hidden = x[:, :, None] * self.shared["slope"] + self.own["offset"][:, None, :]
        for i in range(self.depth):
            hidden = self.activation(hidden)
            if f"mask{i}" in self.own:
                hidden = tf.reshape(hidden, by_row) * self.own[f"mask{i}"][:, None, :]
            hidden = tf.reshape(hidden, (-1, self.width)) @ self.shared[f"kernel{i + 1}"]
            hidden += self.shared[f"bias{i + 1}"]
        return tf.reshape(hidden, (-1, columns))

    def weighted_sum(self, nodes: Array, weights: Array) -> Array:
        return tf.reduce_sum(weights * self(nodes), axis=1, keepdims=True)
