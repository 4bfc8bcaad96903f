"""Adds Merton's jumps to a normal mixture, exactly. That turns Heston's network into Bates's.

Given n jumps, a normal component stays normal. So the mixture is copied for each n, with

    share p Poisson(n; lam tau),    mean a + n mu_j - lam tau g,    variance s^2 + n sigma_j^2

p, a and s are the component's own, and g = exp(mu_j + sigma_j^2 / 2) - 1 is a jump's mean return.

Source: Merton (1976).
"""

import dataclasses

from vg_pinn.models import LevyModel
from vg_pinn.networks.mixture import MixtureProfile
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns

# Copies. The last holds the paths with more jumps, whose count has about this mean and variance.
COUNTS = 20
_LAST_MEAN, _LAST_VARIANCE = COUNTS, 1.5
# What rounding leaves of 1 less a sum.
_LEAST_SHARE = 1e-14


def with_jumps(profile: MixtureProfile, jumps: LevyModel, tau: Array, p: Columns) -> MixtureProfile:
    jump = jumps.bump(p)
    assert jump
    mean, variance, count = jump[0], ops.square(jump[1]), jumps.jump_count(tau, p)
    growth = ops.expm1(mean + 0.5 * variance)
    # With the stock as numeraire, jumps come 1 + growth times as often.
    strike_shares, spot_shares = _poisson(count), _poisson(count * (1 + growth))
    variances = [n * variance for n in range(COUNTS - 1)]
    variances.append(_LAST_MEAN * variance + _LAST_VARIANCE * mean * mean)
    means = [n * mean - count * growth for n in range(COUNTS - 1)]
    means.append(ops.log(spot_shares[-1] / strike_shares[-1]) - 0.5 * variances[-1])

    def tiled(values: Array) -> Array:
        return ops.tile(values, COUNTS)

    def repeated(columns: list[Array]) -> Array:
        return ops.repeat(columns, profile.width)

    own = profile.own | {
        "p": tiled(profile.own["p"]) * repeated(strike_shares),
        "q": tiled(profile.own["q"]) * repeated(spot_shares),
        "a": tiled(profile.own["a"]) + repeated(means),
        "s": ops.sqrt(tiled(ops.square(profile.own["s"])) + repeated(variances)),
    }
    return dataclasses.replace(profile, own=own, width=profile.width * COUNTS)


def _poisson(mean: Array) -> list[Array]:
    shares = [ops.exp(-mean)]
    for n in range(1, COUNTS - 1):
        shares.append(shares[-1] * mean * (1 / n))
    return [*shares, ops.relu(1 - sum(shares)) + _LEAST_SHARE]
