"""Gaussian quadrature over one interval of jump sizes, a panel, placed anew for each row.

    integral over the panel of f(y) k(y) dy = sum_j weights_j f(jumps_j)

k is the Lévy density. Away from 0 the rule is Gauss-Legendre, stretched to put more nodes at the
near end. At 0 the density is singular, like |y|^(-1 - Y) for the activity Y, while f vanishes like
y^2. There it is Gauss-Radau for the weight y^(1 - Y), with its fixed node at 0.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from vg_pinn.models import LevyModel
from vg_pinn.numerics.columns import Column, Floats
from vg_pinn.numerics.ops import Columns

# The powers 2 - activity that `_jacobi` interpolates between.
_MAX_POWER, _DEGREE = 3.0, 14


class Panel(NamedTuple):
    """`variance` is that of the jumps too small for a node, which count as diffusion."""

    jumps: Floats
    weights: Floats
    variance: Column = 0.0


@functools.cache
def _legendre(nodes: int) -> tuple[Floats, Floats]:
    return scipy.special.roots_sh_legendre(nodes)


@functools.cache
def _jacobi_series(nodes: int) -> Floats:
    def rule(place: float) -> Floats:
        power = 0.5 * _MAX_POWER * (place + 1)
        roots, weights = scipy.special.roots_jacobi(nodes, 0, power)
        return np.concatenate([(roots + 1) / 2, weights / 2 / (roots + 1) ** power])

    places = chebyshev.chebpts1(_DEGREE + 1)
    return chebyshev.chebfit(places, np.array([rule(place) for place in places]), _DEGREE)


def _jacobi(nodes: int, power: Floats) -> list[Floats]:
    """Roots t and widths w on (0, 1), exact for t^power times a polynomial. Each row has its own
    power, so the rule is interpolated in it."""
    basis = chebyshev.chebvander(2 * np.ravel(power) / _MAX_POWER - 1, _DEGREE)
    # Not a matrix product: BLAS's threads would spin against TensorFlow's.
    return np.hsplit(np.einsum("rk,kn->rn", basis, _jacobi_series(nodes)), 2)


def _stretched(t: Column, length: Floats, scale: Column) -> tuple[Floats, Floats]:
    """Maps (0, 1) to (0, length), evenly within `scale` and geometrically beyond; and the slope."""
    span = np.log1p(length / scale)
    offsets = scale * np.expm1(span * t)
    return offsets, (offsets + scale) * span


def away_from_zero(
    levy: LevyModel,
    p: Columns,
    side: Column,
    start: Floats,
    length: Floats,
    scale: Column,
    nodes: int,
) -> Panel:
    """Gauss-Legendre for the jumps to one `side`, of sizes from `start` to `start + length`."""
    roots, widths = _legendre(nodes)
    offsets, slopes = _stretched(roots, length, scale)
    jumps = side * (start + offsets)
    return Panel(jumps, widths * slopes * levy.density(jumps, p))


def from_zero(
    levy: LevyModel, p: Columns, side: Column, length: Floats, scale: Column, nodes: int
) -> Panel:
    """Gauss-Radau for the weight y^2 k(y), which is like y^(1 - activity) near 0.

    Its fixed node is y = 0, where the integrand over y^2 is half the second derivative.
    """
    power = 2 - levy.activity(p)
    roots, widths = _jacobi(nodes, power)
    sizes, slopes = _stretched(roots, length, scale)
    tiny = 1e-9
    weight_at_zero = 1 / power - np.sum(widths * roots ** (power - 1), axis=1, keepdims=True)
    y, slope = _stretched(tiny, length, scale)
    limit = y * y * levy.density(side * y, p) * slope / tiny ** (power - 1)
    jumps = side * sizes
    return Panel(jumps, widths * slopes * levy.density(jumps, p), weight_at_zero * limit)


def across_normal(
    mean: Floats, deviation: Floats, mass: Floats, start: Column, end: Column, nodes: int
) -> Panel:
    """Gauss-Legendre for a normal density, between two values of `normal_share`."""
    roots, widths = _legendre(nodes)
    z = scipy.special.ndtri(np.clip(start + (end - start) * roots, 1e-12, 1 - 1e-12))
    weights = mass * np.abs(end - start) * widths * 2 * np.exp(-1.5 * z * z)
    return Panel(mean + 2 * deviation * z, weights)


def normal_share(mean: Floats, deviation: Floats, y: Floats) -> Floats:
    """The distribution function of a normal law twice as wide, in which the true one is smooth."""
    return scipy.special.ndtr((y - mean) / (2 * deviation + 1e-100))
