"""The American network: an exercise boundary, and the early-exercise premium beyond it."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from vg_pinn.arrays import Array, Columns
from vg_pinn.backend import keras, tf
from vg_pinn.networks.base import Curve, Surface
from vg_pinn.networks.describer import Describer, output_penalty, single, softmax, total
from vg_pinn.networks.mixture import MixtureNetwork

_SQRT2 = math.sqrt(2)
_LADDER_SPAN = 4.0
_SLOPE = 2.5
# Normally inactive.
_OUTPUT_LIMIT, _LEAST_SLOPE = 12.0, -5.0


@keras.saving.register_keras_serializable("vg_pinn")
class PremiumNetwork(Describer):
    """An American put's price less the European's, at strike 1 and x above the boundary.

    The MLP gives the boundary, and a mixture of normal flanks that falls from 1 there to 0.
    That is scaled to meet the payoff at the boundary, so the price is continuous for any weights.
    A call is the put of the dual model, with spot and strike swapped, and rate and dividend too.
    """

    def __init__(self, *, european: MixtureNetwork, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.european = european
        self.european.trainable = False

    def build(self, input_shape: Any = None) -> None:
        if not self.european.built:
            self.european.build(None)
        one = tf.ones((1, 1))
        example = {name: value * one for name, value in self.levy.example().items()}
        features = self._features(one, example | dict.fromkeys(("rate", "dividend", "sign"), one))
        self.build_layers(features.shape[1], 3 * self.components + 1)

    def _features(self, tau: Array, c: Columns) -> Array:
        rate, dividend, variance = c["rate"], c["dividend"], self.levy.variance(c)
        log_rate, log_dividend = tf.math.log(rate + 1e-4), tf.math.log(dividend + 1e-3)
        carry = (rate - dividend) * tf.math.rsqrt(variance)
        features = tf.concat(
            [
                *self.levy.features(tau, c),
                0.3 * tf.math.log(tau + 1e-4) + 0.3,
                0.7 * tau - 0.7,
                0.5 * tf.math.log(variance) + 1.2,
                0.6 * log_rate + 2,
                0.6 * log_dividend + 2,
                20 * rate - 1,
                20 * dividend - 1,
                tf.asinh(3 * carry * tf.sqrt(tau + 1e-4)),
                tf.asinh(
                    (rate - dividend) / (rate + dividend + 1e-4) / tf.sqrt(variance * (tau + 1e-3))
                ),
            ],
            axis=1,
        )
        # Puts and calls each have a first layer of their own.
        is_put = 0.5 + 0.5 * c["sign"]
        return tf.concat([is_put * features, (1 - is_put) * features, c["sign"]], axis=1)

    def _boundary(self, output: Array, tau: Array, c: Columns) -> Array:
        """ln(critical spot). It lies below both 0 and ln(rate / dividend), by a learned depth."""
        rate, dividend, variance = c["rate"], c["dividend"], self.levy.variance(c)
        # Brownian motion's depth: two deviations at first, and in the end the perpetual put's.
        pull = tf.sqrt(4 * tf.square(rate - dividend) + 2 * variance * rate + 1e-10)
        depth = 1 / (0.5 * tf.math.rsqrt(variance * tau) + 1 / tf.math.log1p(variance / pull))
        depth *= tf.exp(output)
        # max(ratio, 1), rounded off, so that Greeks hold at equal rates and at no dividend.
        ratio = dividend / (rate + 1e-9)
        ceiling = 0.5 * (ratio + 1 + tf.sqrt(tf.square(ratio - 1) + 0.25 * depth * depth))
        return -(tf.math.log(ceiling) + depth)

    def _curve(self, tau: Array, columns: Columns) -> "PremiumCurve":
        """`columns` hold the rates of the put that the row is, or is dual to."""
        names = ("rate", "dividend", "sign", *self.levy.parameters)
        time, c = single(tau), {name: single(columns[name]) for name in names}
        outputs = self.describe(self._features(time, c))
        clipped = tf.clip_by_value(outputs, -_OUTPUT_LIMIT, _OUTPUT_LIMIT)
        logits, slopes, log_lengths, depth = tf.split(clipped, [*[self.components] * 3, 1], 1)
        rungs = np.linspace(-1, 0, self.components)
        reach = self.levy.variance(c) * time + tf.square(0.5 * (c["rate"] - c["dividend"]) * time)
        if self.levy.has_jumps:
            reach += 0.5 * self.levy.jump_size(c) ** 2
        shape = {
            "weights": softmax(logits + 5 * rungs),
            "slopes": tf.maximum(_SLOPE + slopes, _LEAST_SLOPE),
            "decays": 0.5 * tf.math.rsqrt(reach) * tf.exp(-log_lengths - _LADDER_SPAN * rungs),
            "boundary": self._boundary(depth, time, c),
        }
        own = {name: tf.cast(tensor, tau.dtype) for name, tensor in shape.items()}
        if tau.dtype != outputs.dtype:
            own["weights"] /= total(own["weights"])
        own |= self._exercise_terms(own["boundary"], tau, columns)
        return PremiumCurve(own, {}, self.european.components, outputs)

    def _exercise_terms(self, boundary: Array, tau: Array, columns: Columns) -> dict[str, Array]:
        """What the gain from exercise needs of the European network."""
        mixture = self.european.curve(tau, columns, columns["sign"]).own
        p, q, a, s = (mixture[name] for name in "pqas")
        is_put = columns["sign"] > 0
        p, q, a = tf.where(is_put, p, q), tf.where(is_put, q, p), tf.where(is_put, a, -a - s * s)
        interest, payout = columns["rate"] * tau, columns["dividend"] * tau
        return {
            "interest": -tf.math.expm1(-interest),
            "payout": -tf.math.expm1(-payout) * tf.exp(boundary),
            "p": p * tf.exp(-interest),
            "q": q * tf.exp(boundary - payout),
            "a": a + (boundary + interest - payout),
            "s": s,
        }

    def surface(self, points: Columns, training: bool = False) -> Surface:
        return lambda tau: self._curve(tau, points)

    def _put_curve(self, options: Columns) -> "PremiumCurve":
        is_put, rate, dividend = options["sign"] > 0, options["rate"], options["dividend"]
        rates = {
            "rate": tf.where(is_put, rate, dividend),
            "dividend": tf.where(is_put, dividend, rate),
        }
        return self._curve(options["tau"], {**options, **rates})

    def unit_price(self, options: Columns) -> Array:
        """The premium for holding on. It fades past the boundary, so that the payoff wins there."""
        curve, sign, moneyness = self._put_curve(options), options["sign"], options["log_moneyness"]
        x = sign * moneyness - curve.origin
        inside = tf.where(x < 0, x, tf.zeros_like(x))
        return tf.nn.relu(curve(x - inside)) * tf.exp(inside + 0.5 * (1 - sign) * moneyness)

    def log_boundary(self, options: Columns) -> Array:
        """ln(critical spot / strike), from the columns of `unit_price`."""
        return options["sign"] * self._put_curve(options).origin

    def get_config(self) -> dict[str, Any]:
        european = keras.saving.serialize_keras_object(self.european)
        return super().get_config() | {"european": european}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        european = keras.saving.deserialize_keras_object(config["european"])
        return cls(**config | {"european": european})


@dataclass(frozen=True)
class PremiumCurve(Curve):
    """gain(0) * sum weights exp(-z (z + slopes)), with z = decays x, for x >= 0.

    Below the boundary the premium is the gain from exercise, the payoff less the European put.
    By parity, gain(x) = interest - payout e^x - call(x).
    """

    outputs: Array

    @property
    def origin(self) -> Array:
        return self.own["boundary"]

    def _gain_at_boundary(self) -> tuple[Array, Array]:
        """Its value and its slope."""
        own = self.own
        z = own["a"] / (-_SQRT2 * own["s"])
        slope = -own["payout"] - 0.5 * total(own["q"] * tf.math.erfc(z - own["s"] / _SQRT2))
        return own["interest"] + slope + 0.5 * total(own["p"] * tf.math.erfc(z)), slope

    def __call__(self, x: Array) -> Array:
        fall = _flank(x, self.own["decays"], self.own["slopes"])
        return self._gain_at_boundary()[0] * total(self.own["weights"] * fall)

    def kink(self) -> Array:
        """The jump in the price's slope at the boundary."""
        gain, slope = self._gain_at_boundary()
        return -gain * total(self.own["weights"] * self.own["slopes"] * self.own["decays"]) - slope

    def weighted_sum(self, nodes: Array, weights: Array) -> Array:
        """The first third of the nodes lies below the boundary, and the others above."""
        own = {name: tf.cast(tensor, nodes.dtype) for name, tensor in self.own.items()}
        below = nodes.shape[1] // 3
        above = tf.maximum(nodes[:, None, below:], 0)
        fall = _flank(above, own["decays"][:, :, None], own["slopes"][:, :, None])
        held = total(own["weights"] * tf.linalg.matvec(fall, weights[:, below:]))
        # The held nodes count as one more node, at the boundary.
        x = tf.concat([tf.minimum(nodes[:, :below], 0), tf.zeros_like(held)], axis=1)
        weights = tf.concat([weights[:, :below], held / total(own["weights"])], axis=1)
        # The terms through z cancel in the gradient, as in the European mixture.
        a, s = (tf.stop_gradient(own[name])[:, None, :] for name in "as")
        z = (x[:, :, None] + a) / (-_SQRT2 * s)
        spot_leg = tf.linalg.matvec(tf.math.erfc(z - s / _SQRT2), 0.5 * own["q"])
        strike_leg = tf.linalg.matvec(tf.math.erfc(z), 0.5 * tf.stop_gradient(own["p"]))
        gains = own["interest"] - tf.exp(x) * (own["payout"] + spot_leg) + strike_leg
        return tf.cast(total(weights * gains), self.origin.dtype)

    def penalty(self) -> Array:
        return output_penalty(self.outputs)


def _flank(x: Array, decays: Array, slopes: Array) -> Array:
    """A normal density's flank, scaled to start at 1. A steep one is nearly exponential."""
    z = decays * x
    return tf.exp(-tf.minimum(z * (z + slopes), 60))
