"""sum_j weights_j curve(nodes_j), for each kind of curve.

Only its first derivatives in the curve's tensors are used, which allows shortcuts.
"""

import functools
import math

from vg_pinn.networks.base import Curve
from vg_pinn.networks.knock import KnockCurve
from vg_pinn.networks.mixture import SQRT2, MixtureCurve
from vg_pinn.networks.premium import FLANK_TERMS, PremiumCurve, flank
from vg_pinn.numerics.ops import Array, total
from vg_pinn.numerics.tensorflow_import import tf


def values_at(curve: Curve, nodes: Array) -> Array:
    """Each row's curve at each of its nodes."""
    own = {name: tensor[:, None, :] for name, tensor in curve.own.items()}
    return tf.reshape(curve.with_tensors(own, curve.shared)(nodes[:, :, None]), tf.shape(nodes))


@functools.singledispatch
def weighted_sum(curve: Curve, nodes: Array, weights: Array) -> Array:
    return tf.reduce_sum(weights * values_at(curve, nodes), axis=1, keepdims=True)


@weighted_sum.register
def _of_mixture(curve: MixtureCurve, nodes: Array, weights: Array) -> Array:
    # As p phi(d) = e^x q phi(d - s), the terms through d cancel in the gradient. What is
    # left is linear in p and q, plus a vega, and costs a fraction of what autodiff would.
    own = {name: tf.cast(tensor, nodes.dtype) for name, tensor in curve.own.items()}
    p, q = own["p"], own["q"]
    a, s, sign = (tf.stop_gradient(own[name]) for name in ("a", "s", "sign"))
    z = (sign / SQRT2 / s)[:, :, None] * (nodes[:, None, :] + a[:, :, None])
    shifted = z + (sign / SQRT2 * s)[:, :, None]
    strike_leg = p * tf.linalg.matvec(tf.math.erfc(z), weights)
    spot_leg = q * tf.linalg.matvec(tf.math.erfc(shifted), weights * tf.exp(nodes))
    vega = p * tf.linalg.matvec(tf.exp(-z * z), weights) / math.sqrt(2 * math.pi)
    sums = total(0.5 * sign * (strike_leg - spot_leg) + vega * (own["s"] - s))
    return tf.cast(sums, curve.own["p"].dtype)


@weighted_sum.register
def _of_premium(curve: PremiumCurve, nodes: Array, weights: Array) -> Array:
    """The first third of the nodes lies below the boundary, and the others above."""
    below = nodes.shape[1] // 3
    rises = curve.own["rises"] if "rises" in curve.own else gain_rises(curve, nodes[:, :below])
    decays, slopes, shares = (tf.cast(curve.own[k], nodes.dtype) for k in FLANK_TERMS)
    fall = flank(tf.maximum(nodes[:, None, below:], 0), decays[:, :, None], slopes[:, :, None])
    held = total(shares * tf.linalg.matvec(fall, weights[:, below:])) / total(shares)
    sums = tf.cast(curve.gain(), nodes.dtype) * (held + total(weights[:, :below]))
    sums += total(weights[:, :below] * tf.cast(rises, nodes.dtype))
    return tf.cast(sums, curve.origin.dtype)


def gain_rises(curve: PremiumCurve, nodes: Array) -> Array:
    """The gain from exercise at nodes below the boundary, less that at the boundary."""
    own = {name: tf.cast(tensor, nodes.dtype) for name, tensor in curve.own.items()}
    x = tf.concat([tf.minimum(nodes, 0), tf.zeros_like(nodes[:, :1])], axis=1)
    # The terms through z cancel in the gradient, as in the European mixture.
    a, s = (tf.stop_gradient(own[name])[:, None, :] for name in "as")
    z = (x[:, :, None] + a) / (-SQRT2 * s)
    spot_leg = tf.linalg.matvec(tf.math.erfc(z - s / SQRT2), 0.5 * own["q"])
    strike_leg = tf.linalg.matvec(tf.math.erfc(z), 0.5 * tf.stop_gradient(own["p"]))
    gains = strike_leg - tf.exp(x) * (own["payout"] + spot_leg)
    return tf.cast(gains[:, :-1] - gains[:, -1:], curve.origin.dtype)


@weighted_sum.register
def _of_knock(curve: KnockCurve, nodes: Array, weights: Array) -> Array:
    """The first half of the nodes lies beyond the barrier."""
    own, beyond = curve.own, nodes.shape[1] // 2
    centres, slopes = (tf.cast(own[k], nodes.dtype)[:, :, None] for k in ("centres", "slopes"))
    flanks = tf.sigmoid(centres - slopes * nodes[:, None, beyond:])
    sums = total(
        tf.cast(own["heights"], nodes.dtype) * tf.linalg.matvec(flanks, weights[:, beyond:])
    )
    sums += total(weights[:, :beyond] * tf.cast(own["beyond"], nodes.dtype))
    return tf.cast(sums, own["heights"].dtype)
