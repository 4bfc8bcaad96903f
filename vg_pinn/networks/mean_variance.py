"""The Lévy model nearest to Heston's or Bates's: Black-Scholes, or Merton, at the mean variance.

The American and barrier networks under stochastic volatility take that model's features and first
guess, and add the features of the variance. Stored weights depend on every number here.
"""

from vg_pinn.models import LevyModel, Process, get_model
from vg_pinn.models.heston import Heston, integrated_variance, variance_supply
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns

_DIFFUSION = Heston()
# Today's variance is told apart down to this share of the mean. With a feature that were singular
# at 0, a network could fit a solution in which the variance is absorbed there.
_LEAST_SHARE = 0.1


def nearest_levy(process: Process) -> LevyModel:
    assert isinstance(process, Heston)
    levy = process.jumps or get_model("bs")
    assert isinstance(levy, LevyModel)
    return levy


def with_mean_volatility(tau: Array, p: Columns) -> dict[str, Array]:
    """With that model's `sigma`."""
    return {**p, "sigma": ops.sqrt(integrated_variance(tau, p) / tau)}


def local_variance(c: Columns) -> Array:
    """Today's variance, which sets how thin a boundary layer is."""
    return c["v0"] + _LEAST_SHARE * ops.square(c["sigma"])


def tail_length(tau: Array, c: Columns, side: Array) -> Array:
    """Roughly that of the log return's exponential tail: below on `side` 1, and above on -1."""
    tail = c["xi"] * ops.square(c["sigma"]) * tau / variance_supply(tau, c)
    return 0.5 * tail * (1 - side * c["rho_sv"]) / (1 + 0.5 * tail)


def variance_features(tau: Array, c: Columns) -> list[Array]:
    return [
        *_DIFFUSION.features(tau, c),
        ops.log(local_variance(c) / ops.square(c["sigma"])),
        0.4 * ops.log(c["kappa"] * c["theta"] / ops.square(c["xi"]) + 0.02),
        c["xi"] - 0.8,
    ]
