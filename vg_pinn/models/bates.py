"""Bates's model: Heston's, with Merton's jumps."""

from typing import ClassVar

import numpy as np

from vg_pinn.models.heston import Heston
from vg_pinn.models.merton import Merton
from vg_pinn.models.process import not_negative
from vg_pinn.numerics.ops import Array, Columns, log

_MERTON = Merton()
# Jumps of one exact size allow no bend at all; this one still lets most rows converge.
_LEAST_BEND = 0.01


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
        return super().log_characteristic(xi, x, tau, p) + np.where(p["lam"] == 0, 0, jumps)

    def ageing(self, xi: Array, tau: Array, p: Columns) -> Array:
        jumps = _MERTON.ageing(xi, tau, _jumps_alone(p))
        return super().ageing(xi, tau, p) + np.where(p["lam"] == 0, 0, jumps)

    def widest_bend(self, p: Columns) -> Array:
        """At the angle a, a jump's own transform peaks at exp((a mu_j / sigma_j)^2 / 2)."""
        return np.maximum(0.7 * p["sigma_j"] / (np.abs(p["mu_j"]) + 1e-9), _LEAST_BEND)

    def log_revival(self, xi: Array, tau: Array, p: Columns) -> Array:
        jump = np.exp(1j * xi * p["mu_j"] - 0.5 * (p["sigma_j"] * xi) ** 2)
        return p["lam"] * tau * (np.abs(jump) - jump.real)
