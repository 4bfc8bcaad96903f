"""Black-Scholes: Brownian motion with the volatility `sigma`, and no jumps.

    psi(xi) = -sigma^2 xi^2 / 2

Sources: Black and Scholes (1973); Merton (1973).
"""

from typing import ClassVar

import numpy as np

from vg_pinn.constraints import positive
from vg_pinn.models.levy import LevyModel
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Array, Columns, log


class BlackScholes(LevyModel):
    name = "bs"
    parameters = ("sigma",)
    default_ranges: ClassVar = {"sigma": (0.01, 0.5)}
    constraints = (positive("sigma"),)
    has_jumps = False

    def jump_variance(self, p: Columns) -> Array:
        return 0 * p["sigma"]

    def brownian_variance(self, p: Columns) -> Array:
        return p["sigma"] * p["sigma"]

    def features(self, tau: Array, p: Columns) -> list[Array]:
        return [0.2 * log(self.variance(p) * tau + 1e-7) + 1]

    def density(self, y: Floats, p: Columns) -> Floats:
        return 0 * y * p["sigma"]

    def tail_rates(self, p: Columns) -> tuple[Array, Array]:
        unbounded = np.full_like(p["sigma"], np.inf)
        return unbounded, unbounded

    def drift(self, p: Columns) -> Array:
        return -0.5 * self.variance(p)

    def exponent(self, xi: Array, p: Columns) -> Array:
        return -0.5 * self.variance(p) * xi**2
