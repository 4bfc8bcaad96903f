"""A knock-out under Heston's or Bates's model, by alternating directions on a grid in S and v.

With r the rate, q the yield, and jumps J that come at the rate lam and have the mean 1 + k,

    V_tau = (v S^2 / 2) V_SS + (r - q - lam k) S V_S - (r + lam) V        A1
          + (xi^2 v / 2) V_vv + kappa (theta - v) V_v                     A2
          + rho xi v S V_Sv + lam E[V(S J)]                               A0

The first node in S is on the barrier, where V is the rebate, as it is beyond. V is a straight line
past the last. Each step takes A0 explicitly and the other two implicitly in turn, by the modified
Craig-Sneyd scheme with weight 1 / 3 (in 't Hout and Welfert 2009). It is of second order in S, v
and time. Steps are short at expiry, which damps the jump of the payoff at the barrier.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from vg_pinn.methods.variance_grid import differences, generator
from vg_pinn.models.variance_process import VarianceProcess
from vg_pinn.numerics.columns import Floats

_IMPLICIT = 1 / 3


class Jumps(NamedTuple):
    """ln J is normal."""

    rate: float
    mean: float
    deviation: float

    @property
    def growth(self) -> float:
        return float(np.exp(self.mean + 0.5 * self.deviation**2)) if self.rate else 1.0


def stepped_back(
    values: Floats,
    spots: Floats,
    variances: Floats,
    process: VarianceProcess,
    jumps: Jumps,
    steps: Floats,
) -> Floats:
    """Today's values from those at expiry, by variance and by spot.

    `steps` has a row for each step from expiry back: its years, its rate and its yield.
    """
    in_variance, coupling = map(_as_matrix, generator(process, variances))
    slope, curvature = (weights.T * spots**n for n, weights in enumerate(differences(spots), 1))
    slope[:, 0] = 0
    diffusion = 0.5 * variances[:, None] * curvature[:, None]
    is_alive = np.arange(len(spots)) > 0
    after_jump = jumps.rate * (jump_weights(spots, jumps).T * is_alive) if jumps.rate else None

    def explicit_part(values: Floats) -> Floats:
        mixed = coupling @ _applied(slope, values)
        return mixed if after_jump is None else mixed + values @ after_jump

    for years, rate, dividend in steps:
        in_spot = diffusion + (rate - dividend - jumps.rate * (jumps.growth - 1)) * slope[:, None]
        in_spot[1] -= (rate + jumps.rate) * is_alive
        in_spot_implicitly = _tridiagonal_solver(-_IMPLICIT * years * in_spot)
        inverse = np.linalg.inv(np.eye(len(variances)) - _IMPLICIT * years * in_variance)
        # Both stages are written for the change in the values.
        first = years * (explicit_part(values) + _applied(in_spot, values) + in_variance @ values)
        change = inverse @ in_spot_implicitly(first)
        implicit_parts = _applied(in_spot, change) + in_variance @ change
        second = first + years * (0.5 * explicit_part(change) + (0.5 - _IMPLICIT) * implicit_parts)
        values = values + inverse @ in_spot_implicitly(second)
    return values


def _applied(weights: Floats, values: Floats) -> Floats:
    """Along the spots, with the weights of the node below, itself and above on the first axis."""
    result = weights[1] * values
    result[:, 1:] += weights[0][..., 1:] * values[:, :-1]
    result[:, :-1] += weights[2][..., :-1] * values[:, 1:]
    return result


def _tridiagonal_solver(weights: Floats) -> Callable[[Floats], Floats]:
    """Of (1 + weights) x = b, for all the variances as one long system."""
    below, own, above = weights.reshape(3, -1)
    factors = scipy.linalg.lapack.dgttrf(below[1:], 1 + own, above[:-1])[:5]
    return lambda right: scipy.linalg.lapack.dgttrs(*factors, right.ravel())[0].reshape(right.shape)


def _as_matrix(weights: Floats) -> Floats:
    below, own, above = weights.T
    matrix = np.diag(below[1:], -1) + np.diag(own) + np.diag(above[:-1], 1)
    matrix[0, 2] = below[0]
    return matrix


def jump_weights(spots: Floats, jumps: Jumps) -> Floats:
    """Row i gives E[V(S_i J)] from the nodes, where V is straight between them.

    Such a V is a sum of calls, or of puts for an upper barrier, and Black's formula gives theirs.
    """
    side, deviation = np.sign(spots[1] - spots[0]), max(jumps.deviation, 1e-9)
    d = (np.log(spots[:, None] / spots) + jumps.mean) / deviation
    normal = scipy.special.ndtr
    options = spots[:, None] * jumps.growth * normal(side * (d + deviation)) - spots * normal(
        side * d
    )
    # The last segment goes on for ever.
    options[:, -1] = 0
    shares = -np.diff(options) / np.diff(spots)
    return -np.diff(shares, prepend=1, append=0)
