"""Kou's jump diffusion: Brownian motion, and jumps whose sizes are exponential on each side.

    k(y)    = lam p_up eta_up exp(-eta_up y) for y > 0
              lam (1 - p_up) eta_down exp(eta_down y) for y < 0
    psi(xi) = -sigma^2 xi^2 / 2
              + i xi lam (p_up / (eta_up - i xi) - (1 - p_up) / (eta_down + i xi))

`sigma` is the Brownian volatility. There are `lam` jumps a year, a share `p_up` of them up. Their
mean sizes are 1 / `eta_up` and 1 / `eta_down`.

Source: Kou (2002).
"""

from typing import ClassVar

import numpy as np

from vg_pinn.constraints import Constraint, not_negative, positive
from vg_pinn.models.levy import LevyModel
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Array, Columns, log, sqrt


def _sides(order: int, p: Columns) -> tuple[Array, Array]:
    """The moments of |y| over the down and the up jumps, divided by lam order!."""
    return (1 - p["p_up"]) / p["eta_down"] ** order, p["p_up"] / p["eta_up"] ** order


def _log_moment(z: Array, p: Columns) -> Array:
    jump = p["p_up"] / (p["eta_up"] - z) - (1 - p["p_up"]) / (p["eta_down"] + z)
    return z * (0.5 * p["sigma"] ** 2 * z + p["lam"] * jump)


class Kou(LevyModel):
    name = "kou"
    parameters = ("sigma", "lam", "p_up", "eta_up", "eta_down")
    default_ranges: ClassVar = {
        "sigma": (0.1, 0.5),
        "lam": (0, 2),
        "p_up": (0, 1),
        "eta_up": (3, 15),
        "eta_down": (3, 15),
    }
    # With five parameters, few points would reach a corner.
    face_share = 0.15
    constraints = (
        positive("sigma"),
        not_negative("lam"),
        Constraint(("p_up",), "must be from 0 to 1", lambda p: (p["p_up"] >= 0) & (p["p_up"] <= 1)),
        Constraint(
            ("eta_up",), "must meet the martingale condition eta_up > 1", lambda p: p["eta_up"] > 1
        ),
        positive("eta_down"),
    )

    def jump_variance(self, p: Columns) -> Array:
        return 2 * p["lam"] * sum(_sides(2, p))

    def brownian_variance(self, p: Columns) -> Array:
        return p["sigma"] * p["sigma"]

    def activity(self, p: Columns) -> Array:
        return -1.0

    def jump_size(self, p: Columns) -> Array:
        return sqrt(2 * sum(_sides(4, p)) / sum(_sides(2, p)))

    def skew(self, p: Columns) -> Array:
        down, up = _sides(3, p)
        return (up - down) / (up + down)

    def side_intensities(self, p: Columns) -> tuple[Array, Array]:
        return p["lam"] * (1 - p["p_up"]), p["lam"] * p["p_up"]

    def features(self, tau: Array, p: Columns) -> list[Array]:
        size = self.jump_size(p)
        return [
            0.7 * log(self.jump_count(tau, p) + 0.1),
            0.7 * log(p["lam"] * tau + 0.1),
            0.35 * log(self.brownian_variance(p) * tau / (size * size) + 1e-4) + 0.3,
            1.5 * log(size) + 2.3,
            log(p["eta_up"] / p["eta_down"]),
            3 * p["p_up"] - 1.5,
            0.5 * log((p["p_up"] + 0.02) / (1.02 - p["p_up"])),
            self.skew(p),
        ]

    def density(self, y: Floats, p: Columns) -> Floats:
        rate = np.where(y > 0, p["eta_up"], p["eta_down"])
        share = np.where(y > 0, p["p_up"], 1 - p["p_up"])
        return p["lam"] * share * rate * np.exp(-np.abs(y) * rate)

    def tail_rates(self, p: Columns) -> tuple[Array, Array]:
        return p["eta_down"], p["eta_up"]

    def drift(self, p: Columns) -> Array:
        return -_log_moment(1.0, p)

    def exponent(self, xi: Array, p: Columns) -> Array:
        return _log_moment(1j * xi, p)
