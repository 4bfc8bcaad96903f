"""The jump integral's sum, sum_j weights_j profile(nodes_j), for each kind of price profile.

Training uses only its first derivatives in the profile's tensors, which allows shortcuts.
"""

import functools
import math

from vg_pinn.networks.barrier import BarrierProfile
from vg_pinn.networks.base import Profile
from vg_pinn.networks.mixture import SQRT2, MixtureProfile
from vg_pinn.networks.premium import TAIL_TERMS, PremiumProfile, gaussian_tail
from vg_pinn.numerics.ops import Array, total
from vg_pinn.numerics.tensorflow_import import tf


def values_at(profile: Profile, nodes: Array) -> Array:
    """Each row's profile at each of its nodes."""
    own = {name: tensor[:, None, :] for name, tensor in profile.own.items()}
    return tf.reshape(profile.with_tensors(own, profile.shared)(nodes[:, :, None]), tf.shape(nodes))


@functools.singledispatch
def weighted_sum(profile: Profile, nodes: Array, weights: Array) -> Array:
    return tf.reduce_sum(weights * values_at(profile, nodes), axis=1, keepdims=True)


@weighted_sum.register
def _of_mixture(profile: MixtureProfile, nodes: Array, weights: Array) -> Array:
    # As p phi(d) = e^x q phi(d - s), the terms through d cancel in the gradient. What is
    # left is linear in p and q, plus a vega, and costs a fraction of what autodiff would.
    own = {name: tf.cast(tensor, nodes.dtype) for name, tensor in profile.own.items()}
    p, q = own["p"], own["q"]
    a, s, sign = (tf.stop_gradient(own[name]) for name in ("a", "s", "sign"))
    z = (sign / SQRT2 / s)[:, :, None] * (nodes[:, None, :] + a[:, :, None])
    shifted = z + (sign / SQRT2 * s)[:, :, None]
    strike_leg = p * tf.linalg.matvec(tf.math.erfc(z), weights)
    spot_leg = q * tf.linalg.matvec(tf.math.erfc(shifted), weights * tf.exp(nodes))
    vega = p * tf.linalg.matvec(tf.exp(-z * z), weights) / math.sqrt(2 * math.pi)
    sums = total(0.5 * sign * (strike_leg - spot_leg) + vega * (own["s"] - s))
    return tf.cast(sums, profile.own["p"].dtype)


@weighted_sum.register
def _of_premium(profile: PremiumProfile, nodes: Array, weights: Array) -> Array:
    """The first third of the nodes lies below the boundary, and the others above."""
    below = nodes.shape[1] // 3
    rises = (
        profile.own["rises"] if "rises" in profile.own else gain_rises(profile, nodes[:, :below])
    )
    decays, slopes, shares = (tf.cast(profile.own[k], nodes.dtype) for k in TAIL_TERMS)
    fall = gaussian_tail(
        tf.maximum(nodes[:, None, below:], 0), decays[:, :, None], slopes[:, :, None]
    )
    held = total(shares * tf.linalg.matvec(fall, weights[:, below:])) / total(shares)
    sums = tf.cast(profile.gain(), nodes.dtype) * (held + total(weights[:, :below]))
    sums += total(weights[:, :below] * tf.cast(rises, nodes.dtype))
    return tf.cast(sums, profile.origin.dtype)


def gain_rises(profile: PremiumProfile, nodes: Array) -> Array:
    """The gain from exercise at nodes below the boundary, less that at the boundary."""
    own = {name: tf.cast(tensor, nodes.dtype) for name, tensor in profile.own.items()}
    x = tf.concat([tf.minimum(nodes, 0), tf.zeros_like(nodes[:, :1])], axis=1)
    # The terms through z cancel in the gradient, as in the European mixture.
    a, s = (tf.stop_gradient(own[name])[:, None, :] for name in "as")
    z = (x[:, :, None] + a) / (-SQRT2 * s)
    spot_leg = tf.linalg.matvec(tf.math.erfc(z - s / SQRT2), 0.5 * own["q"])
    strike_leg = tf.linalg.matvec(tf.math.erfc(z), 0.5 * tf.stop_gradient(own["p"]))
    gains = strike_leg - tf.exp(x) * (own["payout"] + spot_leg)
    return tf.cast(gains[:, :-1] - gains[:, -1:], profile.origin.dtype)


@weighted_sum.register
def _of_barrier(profile: BarrierProfile, nodes: Array, weights: Array) -> Array:
    """The first half of the nodes lies beyond the barrier."""
    own, beyond = profile.own, nodes.shape[1] // 2
    centres, slopes = (tf.cast(own[k], nodes.dtype)[:, :, None] for k in ("centres", "slopes"))
    terms = tf.sigmoid(centres - slopes * nodes[:, None, beyond:])
    sums = total(
        tf.cast(own["heights"], nodes.dtype) * tf.linalg.matvec(terms, weights[:, beyond:])
    )
    sums += total(weights[:, :beyond] * tf.cast(own["beyond"], nodes.dtype))
    return tf.cast(sums, own["heights"].dtype)
