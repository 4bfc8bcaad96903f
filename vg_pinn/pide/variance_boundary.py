"""The residual of Heston's or Bates's equation beside a barrier or an exercise boundary.

    residual = v / 2 (w_xx - w_x) + rho xi v w_xv + xi^2 v / 2 w_vv + kappa (theta - v) w_v
               - w_tau + (r - q) w_x - r w + lam E[w(x + J) - w - (e^J - 1) w_x]

w is the premium or the barrier's correction, x = ln(spot), and J a jump. The other symbols are
those of `pide.variance`. Let the spot move on that module's path too, with x' = rho sqrt(v / 2) and
x'' = its drift. Then w'' is all the derivative terms but (1 - rho^2) v / 2 w_xx. One pass of jets
through the MLP gives it at all of a parameter set's spots.
"""

import math
from typing import NamedTuple

from vg_pinn.networks.barrier import BarrierNetwork
from vg_pinn.networks.base import Profile, Weights
from vg_pinn.networks.heston_premium import (
    HestonPremiumNetwork,
    SmoothPremiumProfile,
    dual_parameters,
    lines,
)
from vg_pinn.networks.parametric import ParametricProfile
from vg_pinn.networks.premium import PremiumProfile
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.numerics.tensorflow_jets import Jet
from vg_pinn.pide.normal_jumps import gains_at, mean_after_jump
from vg_pinn.pide.variance import path, standing


class PremiumEquation(NamedTuple):
    """At the spots: the residual, the price less the payoff, and what exercise earns a year."""

    profile: Profile
    residuals: Array
    over_payoff: Array
    earned: Array


def premium_equation(
    network: HestonPremiumNetwork, weights: Weights, points: Columns
) -> PremiumEquation:
    """`x` has a column for each spot: its distance from the boundary. Rates are the put's."""
    c, has_jumps = dual_parameters(points), network.levy.has_jumps
    tau, moving = path(points, c["inflow"] - c["kappa"] * c["v0"])
    own, outputs = network.terms(weights, tau, moving)
    # The European mixture is most of the work. So no gradient passes through it: the gain is
    # expanded to first order about the boundary as it stands.
    held = own["boundary"].mapped(tf.stop_gradient)
    gains = PremiumProfile(network.exercise_terms(weights, held, tau, moving), {}, 0, outputs)
    shift, slope = own["boundary"] - held, gains.gain_slope()
    own |= lines(own, gains.gain() + slope * shift, slope + gains.gain_curvature() * shift)
    profile, drift = SmoothPremiumProfile(own, {}, 0, outputs), c["rate"] - c["dividend"]
    if has_jumps:
        drift += network.levy.drift(c | {"sigma": 0.0})
    value, terms = _local_terms(profile, c, drift, own["boundary"])
    residuals = terms - c["rate"] * value
    if has_jumps:
        after = mean_after_jump(standing(profile), standing(gains), shift.value, c)
        residuals += c["lam"] * (after - value)
    gain, gain_slope, _ = gains_at(standing(gains).own, c["x"])
    earned = c["rate"] - c["dividend"] * tf.exp(held.value + c["x"])
    over_payoff = value - gain - gain_slope * shift.value
    return PremiumEquation(standing(profile), residuals, over_payoff, tf.nn.relu(earned))


def barrier_residuals(
    network: BarrierNetwork, weights: Weights, points: Columns
) -> tuple[Profile, Array]:
    """`x` has a column for each spot: ln(spot / barrier). Values are undiscounted."""
    tau, moving = path(points, points["kappa"] * (points["theta"] - points["v0"]))
    profile = network.profile(weights, network.mixture(weights, tau, moving), tau, moving)
    _, terms = _local_terms(profile, points, points["rate"] - points["dividend"], Jet(0.0))
    return standing(profile), terms


def _local_terms(
    profile: ParametricProfile, c: Columns, drift: Array, origin: Jet
) -> tuple[Array, Array]:
    """The profile at the spots, and the equation's terms with its derivatives."""
    x, v, rho = c["x"][:, :, None], c["v0"], c["rho_sv"]
    moving = {name: jet.mapped(lambda part: part[:, None]) for name, jet in profile.own.items()}
    spot = Jet(0 * v, rho * tf.sqrt(v) / math.sqrt(2), drift - 0.5 * v) - origin
    spread = profile.with_tensors(moving, {})
    along = spread(Jet(x, *spot.mapped(lambda part: part[:, None]).parts[1:]))
    across = standing(spread)(Jet(x, tf.ones_like(v)[:, None]))
    terms = along.second[:, :, 0] + 0.5 * (1 - rho * rho) * v * across.second[:, :, 0]
    return along.value[:, :, 0], terms
