"""Gaussian rules on one panel of jump sizes, placed for each row."""

import functools
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from vg_pinn.models import LevyModel
from vg_pinn.numerics.ops import Array, Columns

# The powers 2 - activity that `_jacobi` interpolates between.
_MAX_POWER, _DEGREE = 3.0, 14


class Panel(NamedTuple):
    """`variance` is that of the jumps too small for a node, which count as diffusion."""

    jumps: Array
    weights: Array
    variance: Array = 0.0


@functools.cache
def _legendre(nodes: int) -> tuple[Array, Array]:
    return scipy.special.roots_sh_legendre(nodes)


@functools.cache
def _jacobi_series(nodes: int) -> Array:
    def rule(place: float) -> Array:
        power = 0.5 * _MAX_POWER * (place + 1)
        roots, weights = scipy.special.roots_jacobi(nodes, 0, power)
        return np.concatenate([(roots + 1) / 2, weights / 2 / (roots + 1) ** power])

    places = chebyshev.chebpts1(_DEGREE + 1)
    return chebyshev.chebfit(places, np.array([rule(place) for place in places]), _DEGREE)


def _jacobi(nodes: int, power: Array) -> list[Array]:
    """Roots t and widths w on (0, 1), exact for t^power times a polynomial. Each row has its own
    power, so the rule is interpolated in it."""
    basis = chebyshev.chebvander(2 * np.ravel(power) / _MAX_POWER - 1, _DEGREE)
    # Not a matrix product: BLAS's threads would spin against TensorFlow's.
    return np.hsplit(np.einsum("rk,kn->rn", basis, _jacobi_series(nodes)), 2)


def _stretched(t: Array, length: Array, scale: Array) -> tuple[Array, Array]:
    """Maps (0, 1) to (0, length), evenly within `scale` and geometrically beyond; and the slope."""
    span = np.log1p(length / scale)
    offsets = scale * np.expm1(span * t)
    return offsets, (offsets + scale) * span


def onward(
    levy: LevyModel, p: Columns, side: Array, start: Array, length: Array, scale: Array, nodes: int
) -> Panel:
    """Gauss-Legendre for the jumps to one `side`, of sizes from `start` to `start + length`."""
    roots, widths = _legendre(nodes)
    offsets, slopes = _stretched(roots, length, scale)
    jumps = side * (start + offsets)
    return Panel(jumps, widths * slopes * levy.density(jumps, p))


def from_zero(
    levy: LevyModel, p: Columns, side: Array, length: Array, scale: Array, nodes: int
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


def across_bump(
    mean: Array, deviation: Array, mass: Array, start: Array, end: Array, nodes: int
) -> Panel:
    """Gauss-Legendre for a normal density, between two values of `bump_share`."""
    roots, widths = _legendre(nodes)
    z = scipy.special.ndtri(np.clip(start + (end - start) * roots, 1e-12, 1 - 1e-12))
    weights = mass * np.abs(end - start) * widths * 2 * np.exp(-1.5 * z * z)
    return Panel(mean + 2 * deviation * z, weights)


def bump_share(mean: Array, deviation: Array, y: Array) -> Array:
    """The distribution function of a bump twice as wide, in which the true one fades smoothly."""
    return scipy.special.ndtr((y - mean) / (2 * deviation + 1e-100))
