"""What an American network under a stochastic variance v must make small.

Where Feller's condition fails, the variance sits near 0 for long. Exercise then pays in a layer of
variances far thinner than a network can draw: the boundary goes like ln(v). So at low variances a
point may be treated as in the obstacle problem that lies behind the boundary,

    max(residual, -g) = 0,    g = price - payoff

A residual below 0 is forgiven where g is 0, but only down to `layer` times what exercise earns.
`layer` is about 1 at v = 0, and fades as v rises, which leaves the boundary sharp:

    violation = |max(residual, min(-s max(g, 0), residual + layer earned))| + s max(-g, 0)

s is a few times 1 / tau, since a residual becomes an error over about the maturity.
"""

from vg_pinn.networks.base import Profile, Weights
from vg_pinn.networks.heston_premium import HestonPremiumNetwork, guess_columns
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.pide.variance_boundary import premium_equation

# s tau.
_STIFFNESS = 4.0
# `layer` at v = 0; and the share of the mean variance over which it falls to a quarter of that.
_FORGIVEN, _THICKNESS = 1.1, 0.2


def premium_violations(
    network: HestonPremiumNetwork, weights: Weights, points: Columns
) -> tuple[Profile, Array]:
    profile, residuals, over_payoff, earned = premium_equation(network, weights, points)
    tau = points["tau"]
    mean_variance = tf.square(guess_columns(tau, points)["sigma"])
    layer = _FORGIVEN / tf.square(1 + points["v0"] / (_THICKNESS * mean_variance))
    g = _STIFFNESS / tau * over_payoff
    residuals = tf.maximum(residuals, tf.minimum(-tf.nn.relu(g), residuals + layer * earned))
    return profile, tf.abs(residuals) + tf.nn.relu(-g)
