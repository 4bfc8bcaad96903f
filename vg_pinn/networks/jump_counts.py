"""A mixture with normal jumps added: one copy of it for each number of jumps."""

import dataclasses

import numpy as np

from vg_pinn.models import LevyModel
from vg_pinn.networks.mixture import MixtureCurve
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns

# Copies. The last holds the paths with more jumps, whose count has about this mean and variance.
COUNTS = 20
_LAST_MEAN, _LAST_VARIANCE = COUNTS, 1.5
# What rounding leaves of 1 less a sum.
_LEAST_SHARE = 1e-14


def with_jumps(curve: MixtureCurve, jumps: LevyModel, tau: Array, p: Columns) -> MixtureCurve:
    bump = jumps.bump(p)
    assert bump
    mean, variance, count = bump[0], ops.square(bump[1]), jumps.jump_count(tau, p)
    growth = ops.expm1(mean + 0.5 * variance)
    # With the stock as numeraire, jumps come 1 + growth times as often.
    strike_shares, spot_shares = _poisson(count), _poisson(count * (1 + growth))
    variances = [n * variance for n in range(COUNTS - 1)]
    variances.append(_LAST_MEAN * variance + _LAST_VARIANCE * mean * mean)
    means = [n * mean - count * growth for n in range(COUNTS - 1)]
    means.append(ops.log(spot_shares[-1] / strike_shares[-1]) - 0.5 * variances[-1])

    def tiled(values: Array) -> Array:
        return ops.concat([values] * COUNTS)

    def repeated(columns: list[Array]) -> Array:
        return ops.concat([column + np.zeros(curve.width) for column in columns])

    own = curve.own | {
        "p": tiled(curve.own["p"]) * repeated(strike_shares),
        "q": tiled(curve.own["q"]) * repeated(spot_shares),
        "a": tiled(curve.own["a"]) + repeated(means),
        "s": ops.sqrt(tiled(ops.square(curve.own["s"])) + repeated(variances)),
    }
    return dataclasses.replace(curve, own=own, width=curve.width * COUNTS)


def _poisson(mean: Array) -> list[Array]:
    shares = [ops.exp(-mean)]
    for n in range(1, COUNTS - 1):
        shares.append(shares[-1] * mean * (1 / n))
    return [*shares, ops.relu(1 - sum(shares)) + _LEAST_SHARE]
