"""The residual of Heston's pricing equation: how far a network is from solving it.

    u_tau = v / 2 (u_xx - u_x) + rho xi v u_xv + xi^2 v / 2 u_vv + kappa (theta - v) u_v

u is the undiscounted price at strike 1, x = ln(forward / strike), v the variance and tau the time
to expiry. Subscripts are derivatives, and the parameters are those of `models.heston`.

The MLP never reads x. So jets differentiate its mixture once for each parameter set, and
the chain rule carries that to any number of spots in closed form.

Source: Heston (1993).
"""

import dataclasses
import math
from typing import TypeVar

from vg_pinn.networks.base import Weights
from vg_pinn.networks.heston import HestonNetwork
from vg_pinn.networks.mixture import SQRT2, MixtureProfile
from vg_pinn.networks.parametric import ParametricProfile
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.numerics.tensorflow_jets import Jet

_Profile = TypeVar("_Profile", bound=ParametricProfile)


def path(points: Columns, variance_drift: Array) -> tuple[Jet, dict[str, Jet]]:
    """The maturity and the columns, moving so that a second derivative at t = 0 is all of the
    equation's terms without x:  v' = xi sqrt(v / 2),  v'' = its drift,  tau'' = -1."""
    v, tau = points["v0"], points["tau"]
    moving = {name: Jet(column) for name, column in points.items()}
    moving["v0"] = Jet(v, points["xi"] * tf.sqrt(0.5 * v), variance_drift)
    return Jet(tau, None, -tf.ones_like(tau)), moving


def standing(profile: _Profile) -> _Profile:
    """A profile of jets, at t = 0."""
    own = {name: jet.value for name, jet in profile.own.items()}
    return dataclasses.replace(profile, own=own, outputs=profile.outputs.value)


def european_residuals(
    network: HestonNetwork, weights: Weights, points: Columns
) -> tuple[MixtureProfile, Array]:
    """The diffusion's profile, and its residuals. `x` has a column for each spot."""
    v = points["v0"]
    tau, moving = path(points, points["kappa"] * (points["theta"] - v))
    profile = network.diffusion_profile(weights, tau, moving, Jet(1.0))
    (p, p_t, p_tt), (_, q_t, q_tt), (a, a_t, _), (s, s_t, s_tt) = (
        profile.own[name].parts for name in "pqas"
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
    return standing(profile), _at_spots(points["x"], a, s, coefficients)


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
