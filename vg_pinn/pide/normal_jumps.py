"""The mean of an American premium after one normal jump, for Bates's equation.

Above the exercise boundary a tail is a line times a Gaussian, whose integral against the jump's
density has a closed form. So has a step's over the whole line. Below the boundary, what is left is
the gain from exercise less the steps. Each value of that takes hundreds of Black-Scholes prices, so
a set's spots share a few knots, between which it is a cubic with the knots' values and slopes. That
is integrated exactly too.
"""

import math

import numpy as np

from vg_pinn.networks.heston_premium import ERFC_SLOPE
from vg_pinn.networks.mixture import SQRT2
from vg_pinn.networks.premium import PremiumProfile
from vg_pinn.numerics.ops import Array, Columns, single, total
from vg_pinn.numerics.tensorflow_import import tf

# As shares of a jump's longest fall, which is so many deviations beyond its mean. They crowd at the
# boundary, where the gain bends most.
_KNOTS, _DEVIATIONS = np.linspace(0, 1, 7) ** 2, 4.5
_ROOT_2PI = math.sqrt(2 * math.pi)


def mean_after_jump(
    premium: PremiumProfile, gains: PremiumProfile, shift: Array, c: Columns
) -> Array:
    """At each distance `x` above the boundary, which lies `shift` above that of `gains`."""
    landing, deviation = c["x"] + c["mu_j"], c["sigma_j"]
    knots = -(tf.nn.relu(-c["mu_j"]) + _DEVIATIONS * deviation) * _KNOTS
    gain, slope, curvature = gains_at(gains.own, knots)
    by_value, by_slope = _hermite_weights(knots, landing, deviation)
    steps, steepness, centres = (
        premium.own[name][:, None] for name in ("steps", "steepness", "centres")
    )
    z = steepness * knots[:, :, None] - centres
    values = gain + slope * shift - tf.reduce_sum(steps * tf.math.erfc(z), 2)
    slopes = slope + curvature * shift
    slopes += ERFC_SLOPE * tf.reduce_sum(steps * steepness * tf.exp(-z * z), 2)
    below = tf.linalg.matvec(by_value, values) + tf.linalg.matvec(by_slope, slopes)
    landing, deviation = landing[:, :, None], deviation[:, :, None]
    z = (steepness * landing - centres) * tf.math.rsqrt(1 + 2 * tf.square(steepness * deviation))
    blurred_steps = tf.reduce_sum(steps * tf.math.erfc(z), 2)
    return below + blurred_steps + _above(premium.own, landing, deviation)


def _above(own: Columns, landing: Array, deviation: Array) -> Array:
    heights, gradients, decays, slopes = (
        own[name][:, None] for name in ("heights", "gradients", "decays", "slopes")
    )
    # The product of the two Gaussians is a third, narrower by `narrowing`.
    blur, z = tf.square(decays * deviation), decays * landing
    narrowing = tf.math.rsqrt(1 + 2 * blur)
    exponent = (0.5 * blur * slopes * slopes - z * (z + slopes)) * narrowing * narrowing
    place = (landing / deviation - decays * slopes * deviation) * narrowing
    mass = 0.5 * tf.exp(exponent) * tf.math.erfc(-place / SQRT2)
    edge = tf.exp(-0.5 * tf.square(landing / deviation)) / _ROOT_2PI
    moment = deviation * narrowing * (place * mass + edge)
    return total(narrowing * (heights * mass + gradients * moment))[:, :, 0]


def gains_at(own: Columns, knots: Array) -> tuple[Array, Array, Array]:
    """The gain from exercise and its first two derivatives, so far from the boundary."""
    a, s = own["a"][:, None], own["s"][:, None]
    z = (knots[:, :, None] + a) * (-1 / SQRT2 / s)
    shifted, growth = z - s / SQRT2, tf.exp(knots)
    strike_leg = tf.linalg.matvec(tf.math.erfc(z), 0.5 * own["p"])
    slope = -growth * (own["payout"] + tf.linalg.matvec(tf.math.erfc(shifted), 0.5 * own["q"]))
    density = tf.linalg.matvec(tf.exp(-z * z), own["p"] / own["s"]) / _ROOT_2PI
    return own["interest"] + strike_leg + slope, slope, slope - density


def _hermite_weights(knots: Array, landing: Array, deviation: Array) -> tuple[Array, Array]:
    """Of each knot's value and slope, for each spot. Float32 would lose the moments."""
    knots, landing, deviation = (tf.cast(v, tf.float64) for v in (knots, landing, deviation))
    z = (landing[:, :, None] - knots[:, None]) / deviation[:, :, None]
    beyond, density = 0.5 * tf.math.erfc(z / SQRT2), tf.exp(-0.5 * z * z) / _ROOT_2PI
    # The moments of t, which runs from 0 to 1 down each interval.
    gaps = (knots[:, 1:] - knots[:, :-1])[:, None]
    spread = -deviation[:, :, None] / gaps
    mean, end = -z[..., :-1] * spread, spread * density[..., 1:]
    m0 = beyond[..., :-1] - beyond[..., 1:]
    m1 = mean * m0 + spread * density[..., :-1] - end
    m2 = mean * m1 + spread * spread * m0 - end
    m3 = mean * m2 + 2 * spread * spread * m1 - end

    def at_knots(upper: Array, lower: Array) -> Array:
        none = tf.zeros_like(upper[..., :1])
        return single(tf.concat([upper, none], 2) + tf.concat([none, lower], 2))

    step = 3 * m2 - 2 * m3
    return at_knots(m0 - step, step), at_knots(gaps * (m1 - 2 * m2 + m3), gaps * (m3 - m2))
