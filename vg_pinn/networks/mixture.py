"""The fast recipe's network: an MLP that describes a mixture of lognormal distributions."""

import math
from dataclasses import dataclass
from typing import Any

from vg_pinn.arrays import Array, Columns
from vg_pinn.backend import keras, tf
from vg_pinn.networks.base import Curve, Surface
from vg_pinn.networks.describer import Describer, output_penalty, single, softmax, total
from vg_pinn.networks.guess import first_guess

_SQRT2 = math.sqrt(2)
# Normal tails hold less variance than exponential ones. Were it matched exactly, the shortfall
# would raise every price; so a common shift of the log widths, otherwise idle, trims it.
_SLACK = 1e-3
# Normally inactive. A smooth squashing would distort the widths that training finds.
_LOG_WIDTH_LIMITS = (-14.0, 5.0)


@keras.saving.register_keras_serializable("vg_pinn")
class MixtureNetwork(Describer):
    """u(x, tau): the undiscounted price at strike 1, with x = ln(forward / strike).

    The MLP reads maturity and parameters, not x. Its mixture is scaled to the model's
    variance and shifted to be a martingale, so the payoff, the boundaries, parity, the
    price bounds and convexity in strike hold for any weights.
    """

    def __init__(self, *, guess: str = "fixed", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.guess = guess

    def build(self, input_shape: Any = None) -> None:
        self.build_layers(len(self.levy.features(1.0, self.levy.example())), 3 * self.components)

    def _shape(self, tau: Array, parameters: Columns) -> tuple[Array, Array, Array, Array]:
        """The MLP's outputs; and weights, means and widths with mean 0 and the model's variance."""
        time, p = single(tau), self.single_parameters(parameters)
        outputs = self.describe(tf.concat(self.levy.features(time, p), axis=1))
        logits, leans, log_widths = tf.split(outputs, 3, axis=1)
        guess = first_guess(self.guess, self.levy, time, p, self.components)
        weights = softmax(logits + guess.logits)
        widths = tf.exp(tf.clip_by_value(log_widths + guess.log_widths, *_LOG_WIDTH_LIMITS))
        if guess.factors is not None:
            widths *= guess.factors
        means = (leans + guess.leans) * widths
        if guess.centres is not None:
            means += guess.centres
        means -= total(weights * means)
        variance = total(weights * (means * means + widths * widths))
        if self.guess != "fixed":
            variance *= tf.exp(-_SLACK * total(log_widths))
        scale = tf.sqrt(self.levy.variance(parameters) * tau / tf.cast(variance, tau.dtype))
        weights, means, widths = (tf.cast(t, tau.dtype) for t in (weights, means, widths))
        if tau.dtype != outputs.dtype:
            weights /= total(weights)
        return outputs, weights, scale * means, scale * widths

    def curve(self, tau: Array, parameters: Columns, sign: Array) -> "_MixtureCurve":
        outputs, weights, means, widths = self._shape(tau, parameters)
        growths = tf.exp(tf.minimum(means + 0.5 * widths * widths, 60.0))
        mean_growth = total(weights * growths)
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
        return lambda tau: self.curve(tau, points, sign)

    def unit_price(self, options: Columns) -> Array:
        tau, sign = options["tau"], options["sign"]
        x = options["log_moneyness"] + (options["rate"] - options["dividend"]) * tau
        cheap_sign = _out_of_the_money(x)
        parity = 0.5 * (cheap_sign - sign) * (tf.exp(x) - 1)
        return tf.exp(-options["rate"] * tau) * (self.curve(tau, options, cheap_sign)(x) + parity)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"guess": self.guess}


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
        strike_leg = total(p * tf.math.erfc(z))
        spot_leg = total(q * tf.math.erfc(z + sign / _SQRT2 * s))
        return 0.5 * sign * (strike_leg - tf.exp(x) * spot_leg)

    def weighted_sum(self, nodes: Array, weights: Array) -> Array:
        # As p phi(d) = e^x q phi(d - s), the terms through d cancel in the gradient. What is
        # left is linear in p and q, plus a vega, and costs a fraction of what autodiff would.
        own = {name: tf.cast(tensor, nodes.dtype) for name, tensor in self.own.items()}
        p, q = own["p"], own["q"]
        a, s, sign = (tf.stop_gradient(own[name]) for name in ("a", "s", "sign"))
        z = (sign / _SQRT2 / s)[:, :, None] * (nodes[:, None, :] + a[:, :, None])
        shifted = z + (sign / _SQRT2 * s)[:, :, None]
        strike_leg = p * tf.linalg.matvec(tf.math.erfc(z), weights)
        spot_leg = q * tf.linalg.matvec(tf.math.erfc(shifted), weights * tf.exp(nodes))
        vega = p * tf.linalg.matvec(tf.exp(-z * z), weights) / math.sqrt(2 * math.pi)
        sums = total(0.5 * sign * (strike_leg - spot_leg) + vega * (own["s"] - s))
        return tf.cast(sums, self.own["p"].dtype)

    def penalty(self) -> Array:
        return output_penalty(self.outputs)
