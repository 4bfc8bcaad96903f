"""CGMY: pure jumps, whose density is a power law with exponential tails.

    k(y)    = C exp(-G |y|) / |y|^(1 + Y) for y < 0, and the same with M for y > 0
    psi(xi) = C Gamma(-Y) [(M - i xi)^Y - M^Y + (G + i xi)^Y - G^Y]

`C` scales the rate of all jumps, `G` damps the down jumps and `M` the up jumps. `Y` sets how fast
small jumps come: 0 is variance gamma, and from 1 the paths have infinite variation.

Source: Carr, Geman, Madan and Yor (2002).
"""

from typing import ClassVar

import numpy as np

from vg_pinn.constraints import Constraint, positive
from vg_pinn.models.levy import LevyModel
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Array, Columns, exp, expm1, log, log1p, log_gamma, sqrt, where


def _sides(order: int, p: Columns) -> tuple[Array, Array]:
    """The moments of |y| over the down and the up jumps, divided by C Gamma(order - Y)."""
    return exp((p["Y"] - order) * log(p["G"])), exp((p["Y"] - order) * log(p["M"]))


def _variance(p: Columns) -> Array:
    down, up = _sides(2, p)
    return p["C"] * exp(log_gamma(2 - p["Y"])) * (down + up)


def _box_cox(logarithm: Array, power: Array) -> Array:
    """(w^power - 1) / power from ln(w), which is its limit at power 0."""
    power = where(abs(power) < 1e-30, 1e-30, power)
    return expm1(power * logarithm) / power


def _log_moment(z: Array, p: Columns) -> Array:
    """C Gamma(-Y) [(M - z)^Y - M^Y + (G + z)^Y - G^Y], without its poles at Y = 0 and 1."""
    g, m, y = p["G"], p["M"], p["Y"]
    low = y < 0.5
    total = where(low, 0, z * m ** (y - 1) * _box_cox(log(g / m), y - 1))
    for rate, shift in ((m, -z / m), (g, z / g)):
        powers = _box_cox(log1p(shift), where(low, y, y - 1))
        total = total + rate**y * where(low, 1, 1 + shift) * powers
    return p["C"] * exp(log_gamma(2 - y)) / where(low, y - 1, y) * total


class CGMY(LevyModel):
    name = "cgmy"
    parameters = ("C", "G", "M", "Y")
    default_ranges: ClassVar = {"deviation": (0.1, 0.7), "G": (2, 25), "M": (5, 100), "Y": (0, 1.7)}
    derived: ClassVar = {"deviation": lambda p: sqrt(_variance(p))}
    constraints = (
        positive("C"),
        positive("G"),
        Constraint(("M",), "must meet the martingale condition M > 1", lambda p: p["M"] > 1),
        Constraint(("Y",), "must be from 0 to below 2", lambda p: (p["Y"] >= 0) & (p["Y"] < 2)),
    )

    def from_coordinates(self, coordinates: Columns) -> dict[str, Array]:
        scale = coordinates["deviation"] ** 2 / _variance({**coordinates, "C": 1.0})
        return super().from_coordinates({**coordinates, "C": scale})

    def jump_variance(self, p: Columns) -> Array:
        return _variance(p)

    def activity(self, p: Columns) -> Array:
        return p["Y"]

    def jump_size(self, p: Columns) -> Array:
        return sqrt(sum(_sides(4, p)) / sum(_sides(2, p)))

    def skew(self, p: Columns) -> Array:
        return (p["G"] - p["M"]) / (p["G"] + p["M"])

    def features(self, tau: Array, p: Columns) -> list[Array]:
        tilt = 0.7 * log(p["G"] / p["M"]) + 0.7
        return [*self.time_features(tau, p), tilt, 2 * self.skew(p) + 1, 2 * p["Y"] - 1.7]

    def density(self, y: Floats, p: Columns) -> Floats:
        size = np.abs(y)
        return p["C"] * np.exp(-size * np.where(y > 0, p["M"], p["G"]) - (1 + p["Y"]) * log(size))

    def tail_rates(self, p: Columns) -> tuple[Array, Array]:
        return p["G"], p["M"]

    def drift(self, p: Columns) -> Array:
        return -_log_moment(1.0, p)

    def exponent(self, xi: Array, p: Columns) -> Array:
        return _log_moment(1j * xi, p)
