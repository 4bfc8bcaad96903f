"""Merton's jump diffusion: Brownian motion, and jumps in ln(spot) whose sizes are normal.

    psi(xi) = -sigma^2 xi^2 / 2 + lam (exp(i mu_j xi - sigma_j^2 xi^2 / 2) - 1)

`sigma` is the Brownian volatility. There are `lam` jumps a year, of mean `mu_j` and standard
deviation `sigma_j`.

Source: Merton (1976).
"""

from typing import ClassVar

import numpy as np

from vg_pinn.constraints import not_negative, positive
from vg_pinn.models.levy import LevyModel
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Array, Columns, expm1, log, sqrt

# The least angle of a Fourier contour. Jumps of one exact size would allow none at all, but with
# this one most rows still converge.
_LEAST_BEND = 0.01


class Merton(LevyModel):
    name = "merton"
    parameters = ("sigma", "lam", "mu_j", "sigma_j")
    default_ranges: ClassVar = {
        "sigma": (0.1, 0.5),
        "lam": (0, 1),
        "mu_j": (-0.5, 0.5),
        "sigma_j": (0.01, 0.5),
    }
    constraints = (positive("sigma"), not_negative("lam"), not_negative("sigma_j"))

    def jump_variance(self, p: Columns) -> Array:
        return p["lam"] * (p["mu_j"] * p["mu_j"] + p["sigma_j"] * p["sigma_j"])

    def brownian_variance(self, p: Columns) -> Array:
        return p["sigma"] * p["sigma"]

    def activity(self, p: Columns) -> Array:
        return -1.0

    def jump_size(self, p: Columns) -> Array:
        return sqrt(p["mu_j"] * p["mu_j"] + p["sigma_j"] * p["sigma_j"] + 1e-6)

    def jump_count(self, tau: Array, p: Columns) -> Array:
        return p["lam"] * tau

    def skew(self, p: Columns) -> Array:
        return p["mu_j"] / self.jump_size(p)

    def bump(self, p: Columns) -> tuple[Array, Array]:
        return p["mu_j"], p["sigma_j"]

    def features(self, tau: Array, p: Columns) -> list[Array]:
        count = self.jump_count(tau, p)
        core = 0.3 * log(self.brownian_variance(p) * tau + 1e-5) + 1
        return [log(count + 0.2), 0.5 * count - 1, core, 3 * p["mu_j"], 5 * p["sigma_j"] - 1]

    def density(self, y: Floats, p: Columns) -> Floats:
        z = (y - p["mu_j"]) / p["sigma_j"]
        return p["lam"] * np.exp(-0.5 * z * z) / (np.sqrt(2 * np.pi) * p["sigma_j"])

    def tail_rates(self, p: Columns) -> tuple[Array, Array]:
        unbounded = np.full_like(p["sigma"], np.inf)
        return unbounded, unbounded

    def drift(self, p: Columns) -> Array:
        growth = expm1(p["mu_j"] + 0.5 * p["sigma_j"] ** 2)
        return -0.5 * self.brownian_variance(p) - p["lam"] * growth

    def exponent(self, xi: Array, p: Columns) -> Array:
        jump = expm1(1j * xi * p["mu_j"] - 0.5 * (p["sigma_j"] * xi) ** 2)
        return -0.5 * self.brownian_variance(p) * xi**2 + p["lam"] * jump

    def widest_bend(self, height: Array, tau: Array, p: Columns) -> Array:
        """At the angle a, a jump's transform grows by up to exp((a mean / sigma_j)^2 / 2)."""
        mean = p["mu_j"] - height * p["sigma_j"] ** 2
        count = p["lam"] * tau * np.exp(-0.5 * height * (p["mu_j"] + mean))
        allowed = np.fmin(0.7, np.sqrt(np.log1p(1 / count)))
        return np.maximum(allowed * p["sigma_j"] / (np.abs(mean) + 1e-9), _LEAST_BEND)

    def log_revival(self, xi: Array, tau: Array, p: Columns) -> Array:
        jump = np.exp(1j * xi * p["mu_j"] - 0.5 * (p["sigma_j"] * xi) ** 2)
        return np.where(p["lam"] * tau > 0, p["lam"] * tau * (np.abs(jump) - jump.real), 0)
