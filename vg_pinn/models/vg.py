"""Variance gamma: Brownian motion with drift, run on a random clock with gamma increments.

    psi(xi) = -ln(1 - i theta nu xi + sigma^2 nu xi^2 / 2) / nu
    k(y)    = exp(-lambda |y|) / (nu |y|)

`sigma` and `theta` are the Brownian motion's volatility and drift, and `nu` is the clock's variance
in a year. lambda is `lambda_p` for up jumps and `lambda_n` for down jumps:

    lambda_p, lambda_n = sqrt(theta^2 / sigma^4 + 2 / (sigma^2 nu)) -+ theta / sigma^2

Source: Madan, Carr and Chang (1998), in the notation of Fu and Hirsa.
"""

from typing import ClassVar

import numpy as np
import scipy

from vg_pinn.constraints import Constraint, positive
from vg_pinn.models.levy import LevyModel
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Array, Columns, as_complex, asinh, log, log1p, sqrt, where


def _convexity(p: Columns) -> Array:
    return p["nu"] * (p["theta"] + 0.5 * p["sigma"] * p["sigma"])


def _tail_rates(p: Columns) -> tuple[Array, Array]:
    # The paper's lambda_n and lambda_p, in a form that does not cancel at small sigma.
    middle = sqrt(2 / p["nu"]) / p["sigma"]
    tilt = p["theta"] * sqrt(0.5 * p["nu"]) / p["sigma"]
    larger = sqrt(1 + tilt * tilt) + abs(tilt)
    ratio = where(tilt > 0, larger, 1 / larger)
    return middle * ratio, middle / ratio


class VarianceGamma(LevyModel):
    name = "vg"
    parameters = ("sigma", "nu", "theta")
    default_ranges: ClassVar = {"sigma": (0.01, 0.5), "nu": (0.1, 0.6), "theta": (-0.5, -0.1)}
    derived: ClassVar = {
        "lambda_n": lambda p: _tail_rates(p)[0],
        "lambda_p": lambda p: _tail_rates(p)[1],
    }
    constraints = (
        positive("sigma"),
        positive("nu"),
        Constraint(
            parameters,
            "must meet the martingale condition nu * (theta + sigma^2 / 2) < 1",
            lambda p: _convexity(p) < 1,
        ),
    )

    def jump_variance(self, p: Columns) -> Array:
        return p["sigma"] * p["sigma"] + p["theta"] * p["theta"] * p["nu"]

    def features(self, tau: Array, p: Columns) -> list[Array]:
        # X_tau is a difference of two gamma variables of shape tau / nu. `tilt` is half
        # the log ratio of their scales.
        shape = tau / p["nu"]
        tilt = p["theta"] * sqrt(0.5 * p["nu"]) / p["sigma"]
        return [
            0.25 * log(shape + 1e-7) + 0.5,
            log(shape + 0.3) * 0.7 - 0.5,
            0.7 * asinh(tilt) + 0.7,
            2 * tilt / sqrt(1 + tilt * tilt) + 1,
            0.5 * log(self.jump_variance(p) * (tau + p["nu"])) + 1,
        ]

    def jump_size(self, p: Columns) -> Array:
        return sqrt(self.jump_variance(p) * p["nu"])

    def skew(self, p: Columns) -> Array:
        return p["theta"] * sqrt(p["nu"] / self.jump_variance(p))

    def exponent(self, xi: Array, p: Columns) -> Array:
        inner = xi * (0.5 * p["sigma"] ** 2 * xi - as_complex(0.0, p["theta"]))
        return -log1p(p["nu"] * inner) / p["nu"]

    def drift(self, p: Columns) -> Array:
        return log1p(-_convexity(p)) / p["nu"]

    def density(self, y: Floats, p: Columns) -> Floats:
        down, up = self.tail_rates(p)
        size = np.abs(y)
        return np.exp(-size * np.where(y > 0, up, down)) / (p["nu"] * size)

    def tail_rates(self, p: Columns) -> tuple[Array, Array]:
        return _tail_rates(p)

    def split_jumps(self, epsilon: float, p: Columns) -> tuple[Floats, Floats]:
        down, up = self.tail_rates(p)
        inner = sum(scipy.special.gammainc(2, rate * epsilon) / rate**2 for rate in (down, up))
        outer = (
            scipy.special.exp1(up * epsilon)
            - scipy.special.exp1((up - 1) * epsilon)
            + scipy.special.exp1(down * epsilon)
            - scipy.special.exp1((down + 1) * epsilon)
        )
        return inner / p["nu"], outer / p["nu"]
