"""The residual of Heston's pricing equation: how far a network is from solving it.

    u_tau = v / 2 (u_xx - u_x) + rho xi v u_xv + xi^2 v / 2 u_vv + kappa (theta - v) u_v

u is the undiscounted price at strike 1, x = ln(forward / strike), v the variance and tau the time
to expiry. Subscripts are derivatives, and the parameters are those of `models.heston`.

The MLP never reads x. So nested tapes differentiate its mixture once for each parameter set, and
the chain rule carries that to any number of spots in closed form.

Source: Heston (1993).
"""

import math

from vg_pinn.networks.base import Weights
from vg_pinn.networks.heston import HestonNetwork
from vg_pinn.networks.mixture import SQRT2, MixtureProfile
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.pide.tangents import with_derivatives

_PARTS = "pqas"


def residuals(
    network: HestonNetwork, weights: Weights, points: Columns
) -> tuple[MixtureProfile, Array]:
    """The diffusion's profile, and its residuals. `x` has a column for each spot."""
    v, tau = points["v0"], points["tau"]
    # Along this path the second derivative at t = 0 is all of the equation's terms without x.
    speed, pull = points["xi"] * tf.sqrt(0.5 * v), points["kappa"] * (points["theta"] - v)
    profiles = []

    def along(t: Array) -> Array:
        moved = {**points, "v0": v + t * (speed + 0.5 * t * pull)}
        profiles.append(network.diffusion_profile(weights, tau - 0.5 * t * t, moved, 1.0))
        return tf.concat([profiles[0].own[name] for name in _PARTS], axis=1)

    (p, _, a, s), (p_t, q_t, a_t, s_t), (p_tt, q_tt, _, s_tt) = (
        tf.split(part, len(_PARTS), axis=1) for part in with_derivatives(along, tf.zeros_like(v), 2)
    )
    # A component is a Black-Scholes price with the log forward m = a + w and the variance 2 w.
    cross, w_t = points["rho_sv"] * tf.sqrt(2 * v), s * s_t
    m_t = a_t + w_t
    coefficients = (
        p_tt,
        q_tt + cross * q_t,
        p / s * (0.5 * v + s * s_tt + m_t * (cross + m_t)) + 2 * p_t * s_t,
        p / s * s_t * (2 * m_t - w_t + cross),
        p / s * s_t * s_t,
    )
    return profiles[0], _at_spots(points["x"], a, s, coefficients)


def _at_spots(x: Array, a: Array, s: Array, coefficients: tuple[Array, ...]) -> Array:
    """Sums each coefficient times: the strike's leg, the spot's, and phi(d) times 1, d and d^2."""
    sign, s = 2 * tf.cast(x >= 0, x.dtype) - 1, s[:, None, :]
    d, side = -(x[:, :, None] + a[:, None, :]) / s, -sign[:, :, None] / SQRT2
    density = tf.exp(-0.5 * d * d) / math.sqrt(2 * math.pi)
    bases = (
        tf.math.erfc(side * d),
        tf.math.erfc(side * (d - s)),
        density,
        density * d,
        density * d * d,
    )
    strike, spot, *rest = map(tf.linalg.matvec, bases, coefficients)
    return 0.5 * sign * (strike - tf.exp(x) * spot) + sum(rest)
