"""Normal inverse Gaussian: Brownian motion with drift, run on an inverse Gaussian clock.

    psi(xi) = delta (sqrt(alpha^2 - beta^2) - sqrt(alpha^2 - (beta + i xi)^2))
    k(y)    = delta alpha exp(beta y) K_1(alpha |y|) / (pi |y|)

`alpha` sets how fast the tails fall, `beta` their asymmetry, and `delta` the scale. K_1 is the
modified Bessel function of the second kind.

Source: Barndorff-Nielsen (1997).
"""

from typing import ClassVar

import numpy as np
import scipy

from vg_pinn.constraints import Constraint, positive
from vg_pinn.models.levy import LevyModel
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Array, Columns, sqrt


def _gamma(p: Columns) -> Array:
    return sqrt((p["alpha"] - p["beta"]) * (p["alpha"] + p["beta"]))


def _log_moment(z: Array, p: Columns) -> Array:
    """delta (gamma - sqrt(alpha^2 - (beta + z)^2)), in a form that does not cancel."""
    root = sqrt(p["alpha"] - p["beta"] - z) * sqrt(p["alpha"] + p["beta"] + z)
    return p["delta"] * z * (2 * p["beta"] + z) / (_gamma(p) + root)


class NormalInverseGaussian(LevyModel):
    name = "nig"
    parameters = ("alpha", "beta", "delta")
    default_ranges: ClassVar = {"alpha": (5, 20), "beta/alpha": (-2 / 3, 2 / 3), "delta": (0.1, 3)}
    derived: ClassVar = {
        "beta/alpha": lambda p: p["beta"] / p["alpha"],
        "lambda_n": lambda p: p["alpha"] + p["beta"],
        "lambda_p": lambda p: p["alpha"] - p["beta"],
    }
    constraints = (
        positive("alpha"),
        positive("delta"),
        Constraint(
            ("alpha", "beta"),
            "must meet the martingale condition -alpha < beta < alpha - 1",
            lambda p: (p["beta"] > -p["alpha"]) & (p["beta"] < p["alpha"] - 1),
        ),
    )

    def from_coordinates(self, coordinates: Columns) -> dict[str, Array]:
        beta = coordinates["beta/alpha"] * coordinates["alpha"]
        return super().from_coordinates({**coordinates, "beta": beta})

    def jump_variance(self, p: Columns) -> Array:
        return p["delta"] * p["alpha"] ** 2 / _gamma(p) ** 3

    def activity(self, p: Columns) -> Array:
        return 1.0

    def jump_size(self, p: Columns) -> Array:
        return p["alpha"] / _gamma(p) ** 2

    def skew(self, p: Columns) -> Array:
        return p["beta"] / p["alpha"]

    def features(self, tau: Array, p: Columns) -> list[Array]:
        return [*self.time_features(tau, p), 2 * p["beta"] / _gamma(p)]

    def density(self, y: Floats, p: Columns) -> Floats:
        size = p["alpha"] * np.abs(y)
        bessel = scipy.special.k1e(size) * np.exp(p["beta"] * y - size)
        return p["delta"] * p["alpha"] ** 2 / np.pi * bessel / size

    def tail_rates(self, p: Columns) -> tuple[Array, Array]:
        return self.quantity("lambda_n", p), self.quantity("lambda_p", p)

    def drift(self, p: Columns) -> Array:
        return -_log_moment(1.0, p)

    def exponent(self, xi: Array, p: Columns) -> Array:
        return _log_moment(1j * xi, p)
