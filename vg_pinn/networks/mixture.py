"""The fast recipe's network: an MLP that describes a mixture of lognormal distributions."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from vg_pinn.arrays import Array, Columns
from vg_pinn.backend import keras, tf
from vg_pinn.networks.base import Curve, Network, Surface

_SQRT2 = math.sqrt(2)
# The outputs have directions that change no price; the penalty keeps them from wandering.
_OUTPUT_PENALTY = 1e-8
_LADDER_SPAN = 6.5
_LEAN = 2.5
# Normally inactive. A smooth squashing would distort the widths that training finds.
_LOG_WIDTH_LIMITS = (-14.0, 5.0)


@keras.saving.register_keras_serializable("vg_pinn")
class MixtureNetwork(Network):
    """u(x, tau): the undiscounted price at strike 1, with x = ln(forward / strike).

    The MLP reads maturity and parameters, not x. Its mixture is scaled to the model's
    variance and shifted to be a martingale, so the payoff, the boundaries, parity, the
    price bounds and convexity in strike hold for any weights.
    """

    def __init__(self, *, components: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.components = components

    def build(self, input_shape: Any = None) -> None:
        example = {name: high for name, (_, high) in self.levy.default_ranges.items()}
        sizes = [len(self.levy.features(1.0, example)), *[self.width] * self.depth]
        # The last row of each matrix is its bias, so that SOAP preconditions both together.
        matrices = [
            np.vstack([self.seeded_initializer(i)((size, self.width)), np.zeros(self.width)])
            for i, size in enumerate(sizes[:-1])
        ]
        matrices.append(np.zeros((self.width + 1, 3 * self.components)))
        self.matrices = [
            self.add_weight(matrix.shape, keras.initializers.Constant(matrix), name=f"affine{i}")
            for i, matrix in enumerate(matrices)
        ]

    def _outputs(self, tau: Array, parameters: Columns) -> Array:
        parameters = {name: _single(parameters[name]) for name in self.levy.parameters}
        hidden = tf.concat(self.levy.features(_single(tau), parameters), axis=1)
        for i, matrix in enumerate(map(tf.convert_to_tensor, self.matrices)):
            hidden = hidden @ matrix[:-1] + matrix[-1]
            if i < self.depth:
                hidden = self.activation(hidden)
        return hidden

    def _shape(self, outputs: Array, tau: Array, parameters: Columns) -> tuple[Array, Array, Array]:
        """The weights, means and widths of a mixture with mean 0 and the model's variance."""
        logits, offsets, log_widths = tf.split(outputs, 3, axis=1)
        # The outputs correct a first guess. Its widths rise on a geometric ladder, the narrowest
        # holds the paths that have not jumped, and three in four lean the way the jumps do.
        rungs = np.arange(self.components)
        jumps = _single(self.levy.jump_count(tau, parameters)) + 1e-7
        logits += tf.math.log(jumps / (jumps + 2)) * (rungs > 0).astype(float)
        offsets += _single(self.levy.skew(parameters)) * (_LEAN * (rungs % 4 != 1))
        log_widths += np.linspace(-_LADDER_SPAN * self.levy.has_jumps, 0, self.components)
        weights = tf.nn.softmax(logits)
        widths = tf.exp(tf.clip_by_value(log_widths, *_LOG_WIDTH_LIMITS))
        means = offsets * widths
        means -= _total(weights * means)
        variance = _total(weights * (means * means + widths * widths))
        scale = tf.sqrt(self.levy.variance(parameters) * tau / tf.cast(variance, tau.dtype))
        weights, means, widths = (tf.cast(t, tau.dtype) for t in (weights, means, widths))
        if tau.dtype != outputs.dtype:
            weights /= _total(weights)
        return weights, scale * means, scale * widths

    def _curve(self, tau: Array, parameters: Columns, sign: Array) -> "_MixtureCurve":
        outputs = self._outputs(tau, parameters)
        weights, means, widths = self._shape(outputs, tau, parameters)
        growths = tf.exp(tf.minimum(means + 0.5 * widths * widths, 60.0))
        mean_growth = _total(weights * growths)
        own = {
            "p": weights,
            "q": weights * growths / mean_growth,
            "a": means - tf.math.log(mean_growth),
            "s": widths,
            "sign": sign,
        }
        return _MixtureCurve(own, {}, self.components, outputs)

    def surface(self, points: Columns, training: bool = False) -> Surface:
        sign = _out_of_the_money(points["x"])
        return lambda tau: self._curve(tau, points, sign)

    def unit_price(self, options: Columns) -> Array:
        tau, sign = options["tau"], options["sign"]
        x = options["log_moneyness"] + (options["rate"] - options["dividend"]) * tau
        cheap_sign = _out_of_the_money(x)
        parity = 0.5 * (cheap_sign - sign) * tf.math.expm1(x)
        return tf.exp(-options["rate"] * tau) * (self._curve(tau, options, cheap_sign)(x) + parity)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"components": self.components}


def _single(values: Array) -> Array:
    """The mixture's shape is found in float32, which is several times faster.

    x never passes through that part, so prices are smooth in spot and strike to full precision.
    """
    return tf.cast(values, tf.float32)


def _total(values: Array) -> Array:
    if values.dtype == tf.float64:
        # XLA would fuse a plain sum with the erfc and exp before it, and then not vectorise them.
        return values @ tf.ones((values.shape[1], 1), values.dtype)
    return tf.reduce_sum(values, axis=1, keepdims=True)


def _out_of_the_money(x: Array) -> Array:
    """1 where the put is the cheaper option, -1 where the call is. Parity would lose its digits."""
    return 2 * tf.cast(x >= 0, x.dtype) - 1


@dataclass(frozen=True)
class _MixtureCurve(Curve):
    """sign * sum [p N(sign d) - e^x q N(sign (d - s))], with d = -(x + a) / s.

    p, a and s are the weights, means and widths, and q = p exp(a + s^2 / 2).
    """

    outputs: Array

    def __call__(self, x: Array) -> Array:
        p, q, a, s, sign = (self.own[name] for name in ("p", "q", "a", "s", "sign"))
        z = sign / _SQRT2 * (x + a) / s
        strike_leg = _total(p * tf.math.erfc(z))
        spot_leg = _total(q * tf.math.erfc(z + sign / _SQRT2 * s))
        return 0.5 * sign * (strike_leg - tf.exp(x) * spot_leg)

    def weighted_sum(self, nodes: Array, weights: Array) -> Array:
        # As p phi(d) = e^x q phi(d - s), the terms through d cancel in the gradient. What is
        # left is linear in p and q, plus a vega, and costs a fraction of what autodiff would.
        p, q = self.own["p"], self.own["q"]
        a, s, sign = (tf.stop_gradient(self.own[name]) for name in ("a", "s", "sign"))
        z = (sign / _SQRT2 / s)[:, :, None] * (nodes[:, None, :] + a[:, :, None])
        shifted = z + (sign / _SQRT2 * s)[:, :, None]
        strike_leg = p * tf.linalg.matvec(tf.math.erfc(z), weights)
        spot_leg = q * tf.linalg.matvec(tf.math.erfc(shifted), weights * tf.exp(nodes))
        vega = p * tf.linalg.matvec(tf.exp(-z * z), weights) / math.sqrt(2 * math.pi)
        return _total(0.5 * sign * (strike_leg - spot_leg) + vega * (self.own["s"] - s))

    def penalty(self) -> Array:
        return _OUTPUT_PENALTY * tf.reduce_mean(tf.square(self.outputs))
