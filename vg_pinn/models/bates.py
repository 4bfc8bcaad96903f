"""Bates's model: Heston's stochastic variance, with Merton's jumps in the spot.

The jumps are independent of the variance, so the characteristic function is Heston's times that
of the jumps. The parameters are Heston's, and Merton's `lam`, `mu_j` and `sigma_j`.

Source: Bates (1996).
"""

from typing import ClassVar

import numpy as np

from vg_pinn.constraints import not_negative
from vg_pinn.models.heston import Heston
from vg_pinn.models.merton import Merton
from vg_pinn.numerics.ops import Array, Columns, log, where

_MERTON = Merton()


def _jumps_alone(p: Columns) -> Columns:
    return {**p, "sigma": 0.0}


class Bates(Heston):
    name = "bates"
    parameters = (*Heston.parameters, "lam", "mu_j", "sigma_j")
    default_ranges: ClassVar = Heston.default_ranges | {
        "lam": (0, 2),
        "mu_j": (-0.5, 0.5),
        "sigma_j": (0.01, 0.5),
    }
    constraints = (*Heston.constraints, not_negative("lam"), not_negative("sigma_j"))
    jumps = _MERTON

    def total_variance(self, tau: Array, p: Columns) -> Array:
        return super().total_variance(tau, p) + tau * _MERTON.jump_variance(p)

    def features(self, tau: Array, p: Columns) -> list[Array]:
        count = p["lam"] * tau
        own = [log(count + 0.2), 0.3 * count - 1, 3 * p["mu_j"], 5 * p["sigma_j"] - 1]
        return [*super().features(tau, p), *own]

    def kink(self, tau: Array, p: Columns) -> Array:
        return super().kink(tau, p) + _MERTON.kink(tau, _jumps_alone(p))

    def tail_lengths(self, tau: Array, p: Columns) -> tuple[Array, Array]:
        down, up = map(np.maximum, super().tail_lengths(tau, p), _MERTON.jump_reach(p))
        return down, up

    def log_characteristic(self, xi: Array, x: Array, tau: Array, p: Columns) -> Array:
        jumps = _MERTON.log_characteristic(xi, 0.0, tau, _jumps_alone(p))
        return super().log_characteristic(xi, x, tau, p) + where(p["lam"] == 0, 0, jumps)

    def time_derivative(self, xi: Array, tau: Array, p: Columns) -> Array:
        jumps = _MERTON.time_derivative(xi, tau, _jumps_alone(p))
        return super().time_derivative(xi, tau, p) + where(p["lam"] == 0, 0, jumps)

    def widest_bend(self, height: Array, tau: Array, p: Columns) -> Array:
        return _MERTON.widest_bend(height, tau, p)

    def log_revival(self, xi: Array, tau: Array, p: Columns) -> Array:
        return _MERTON.log_revival(xi, tau, p)
