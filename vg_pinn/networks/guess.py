"""First guesses at the mixture of normal distributions that stands for a Lévy model's log return.

A guess only has to be near, as the MLP corrects it. It is chosen by the kind of jumps, and uses no
prices:

    no jumps                   one normal distribution, which is exact
    normal jump sizes          one component for each number of jumps: Merton's (1976) series
    finitely many jumps        Brownian motion on a clock that jumps by exponential steps
    a density like 1 / |y|     Brownian motion on a gamma clock, as in variance gamma
    any other                  widths on a geometric grid, from the density's peak's to a jump's

A clock is a random time change g. Given g the log return is normal, so a quadrature rule over g is
a normal mixture, with a component for each node. Below, `count` is the expected number of jumps of
the usual size, and `skew` runs from -1 if all are down to 1 if all are up.

Stored weights depend on every number here. Where a constant has no formula, it was tuned on short
training runs, and its comment says what it trades off.
"""

import math
from typing import NamedTuple

import numpy as np

from vg_pinn.models import LevyModel
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import Indices
from vg_pinn.numerics.ops import Array, Columns

# Keep logarithms finite with no jumps, and with no diffusion.
LEAST_COUNT, LEAST_VARIANCE = 1e-7, 1e-12
# How many of its own widths a component lies from the peak, when all jumps go one way.
_OFFSET = 2.5


class Guess(NamedTuple):
    """A component's mean is `centres + offsets * width`, and its width `exp(log_widths) * factors`.

    Only ratios of lengths matter.
    """

    logits: Array
    log_widths: Array
    offsets: Array
    centres: Array | None = None
    factors: Array | None = None


def first_guess(name: str, levy: LevyModel, tau: Array, p: Columns, components: int) -> Guess:
    indices = np.arange(components)
    if name != "fixed" and not levy.has_jumps:
        return Guess(0.0, 0.0, 0.0)
    count = levy.jump_count(tau, p) + LEAST_COUNT
    if name == "fixed":
        return _fixed_grid(levy, count, p, indices)
    if jump := levy.bump(p):
        return _by_jump_count(jump, count, levy.brownian_variance(p) * tau, indices)
    activity = levy.activity(levy.example())
    if activity == -1:
        return _poisson_clock(count, levy.skew(p), _brownian(levy, tau, p), indices)
    if activity == 0 and not _diffuses(levy):
        return _gamma_clock(count, levy.skew(p), indices)
    return _scaled_grid(levy, count, tau, p, indices)


def _diffuses(levy: LevyModel) -> bool:
    return bool(np.any(levy.brownian_variance(levy.example())))


def _brownian(levy: LevyModel, tau: Array, p: Columns) -> Array:
    """The Brownian variance, with a jump's size for the unit of length."""
    return tau * (levy.brownian_variance(p) / levy.jump_size(p) ** 2) + LEAST_VARIANCE


def _jumped(indices: Indices) -> Array:
    """0 for the first component, which holds the paths that have not jumped, and 1 for the rest."""
    return (indices > 0).astype(float)


def _offsets(indices: Indices) -> Array:
    """Three components in four are offset as the jumps go. The fourth fits the shorter tail."""
    return _OFFSET * (indices % 4 != 1)


# The narrowest width is e^-6.5, or 1 / 665, of the widest: about a day's against five years'.
_FIXED_SPAN = 6.5
# The count at which a component has half the weight of the first.
_HALF_WEIGHT_COUNT = 2


def _fixed_grid(levy: LevyModel, count: Array, p: Columns, indices: Indices) -> Guess:
    """Widths rise on a geometric grid."""
    return Guess(
        ops.log(count / (count + _HALF_WEIGHT_COUNT)) * _jumped(indices),
        np.linspace(-_FIXED_SPAN * levy.has_jumps, 0, len(indices)),
        levy.skew(p) * _offsets(indices),
    )


# Keeps 1 / activity finite at 0.
_LEAST_ACTIVITY = 0.1
# ln(variance) of the finest detail that moves a price, against a jump's. It is coarser when small
# jumps are rare (negative activity), and as jumps add up.
_FINEST_DETAIL, _COARSER_IF_RARE, _COARSER_BY_COUNT = -12, 0.7, 0.4
# Counts at which the law becomes normal: in its kurtosis, and in its skew.
_NORMAL_COUNT, _SYMMETRY_COUNT = 30, 3


def _scaled_grid(levy: LevyModel, count: Array, tau: Array, p: Columns, indices: Indices) -> Guess:
    """The same grid, from the width of the distribution's peak up to the size of a jump.

    It narrows as the sum of jumps becomes normal, so that every component stays of use.
    """
    activity = levy.activity(p) + 0 * count
    # Small jumps blur the peak to count^(1 / activity) of a jump. This is the log of its square.
    blur = ops.log(count / (1 + count)) * (2 / (ops.maximum(activity, 0.0) + _LEAST_ACTIVITY))
    detail = _FINEST_DETAIL / (1 + _COARSER_IF_RARE * ops.relu(-activity))
    detail = detail / (1 + _COARSER_BY_COUNT * count)
    span = (1 - 0.5 * ops.log(ops.exp(blur) + ops.exp(detail))) * ops.rsqrt(
        1 + count / _NORMAL_COUNT
    )
    heights = span * np.linspace(-1, 0, len(indices))
    # The log of the expected number n of jumps of that size. Its weight is n / (1 + n).
    arrivals = ops.log(count * span / len(indices)) - activity * heights
    logits = -ops.softplus(-arrivals) * _jumped(indices)

    # Jumps smaller than the shorter tail, which is about (1 - skew^2) / 2 long, go both ways.
    skew, sizes = levy.skew(p), ops.exp(heights)
    offsets = sizes / (sizes + 0.5 * (1 - skew * skew)) * _offsets(indices)
    offsets = offsets * (skew * ops.rsqrt(1 + count / _SYMMETRY_COUNT))
    if not _diffuses(levy):
        return Guess(logits, heights, offsets)
    sizes = sizes * (ops.sqrt(1 + count) * _jumped(indices))
    return Guess(
        logits, 0.5 * ops.log(sizes * sizes + _brownian(levy, tau, p)), 0.0, offsets * sizes
    )


# Nodes are even in g^(1 / power). One-sided jumps need them more even in g itself.
_GAMMA_POWER, _GAMMA_POWER_BY_TILT = 4.5, 1.2
# The nodes reach this many of the clock's deviations each way. At small counts its tails are
# exponential, and they reach so many e-folds up and down.
_CLOCK_DEVIATIONS, _FOLDS_UP, _FOLDS_DOWN = 4, 5, 6
# Keeps the lowest node finite at expiry.
_LEAST_SHAPE = 0.05
# Where in its cell a node lies.
_PLACE_IN_CELL = 0.8
# The least variance of a component, in squared gaps to the next: then their sum does not ripple.
_GAMMA_OVERLAP = 0.4


def _gamma_clock(count: Array, skew: Array, indices: Indices) -> Guess:
    """For a density like 1 / |y|: Brownian motion, at some nodes g of a gamma clock.

    The clock has the shape `count`, and g is in units of count + 1.
    """
    tilt = skew * skew
    power, middle = _GAMMA_POWER - _GAMMA_POWER_BY_TILT * tilt, count + 1
    top = ops.log1p(_CLOCK_DEVIATIONS * ops.rsqrt(middle) + _FOLDS_UP / middle)
    shape = count + _LEAST_SHAPE
    bottom = -_CLOCK_DEVIATIONS * ops.rsqrt(shape) - _FOLDS_DOWN / shape
    start = ops.exp((bottom - top) / power)
    step = (1 - start) / len(indices)
    places = start + step * (indices + _PLACE_IN_CELL)
    log_places = ops.log(places)
    log_nodes = top + power * log_places
    nodes = ops.exp(log_nodes)
    # A cell's share is dg / g. The first component holds all that lies below the second.
    first = 1 - _jumped(indices)
    log_shares = (ops.log(power * step) - log_places) * (1 - first) - ops.log(count) * first
    # The gamma density: g^count e^(-middle g) dg / g.
    logits = count * log_nodes - middle * (nodes - 1) + log_shares
    # Where drift outruns diffusion, components are widened until they overlap.
    diffusion = (1 - tilt) / middle * nodes
    overlap = _GAMMA_OVERLAP * tilt * ops.square(power * step * nodes / places)
    widths = ops.sqrt(ops.sqrt(diffusion * diffusion + overlap * overlap + LEAST_VARIANCE**2))
    return Guess(logits, 0.0, 0.0, skew * nodes, widths)


# Nodes are even in g^(1 / 2.5), and end 2.7 above the mean in sqrt(g): nearly four deviations.
_POISSON_POWER, _POISSON_REACH = 2.5, 2.7
# I_1(z) / (z / 2) falls behind e^z like z^-1.5; this power fits better at the z that matter.
_BESSEL_POWER = 1.2
# As _GAMMA_OVERLAP. It is less, for the Brownian part overlaps components too.
_POISSON_OVERLAP = 0.15


def _poisson_clock(count: Array, skew: Array, brownian: Array, indices: Indices) -> Guess:
    """For finitely many jumps: Brownian motion on a clock that itself jumps, by exponential steps.

    The clock's density is count e^(-count - g) I_1(z) / (z / 2), with z = 2 sqrt(count g).
    """
    tilt, jumped = skew * skew, _jumped(indices)
    places = np.maximum(indices, 0.5) / len(indices)
    nodes = ops.square(ops.sqrt(count + 1) + _POISSON_REACH) * places**_POISSON_POWER
    gaps = nodes * (_POISSON_POWER / len(indices) / places)
    root = ops.sqrt(count * nodes + 1)
    log_bessel = 2 * (root - 1) - _BESSEL_POWER * ops.log(root)
    logits = (ops.log(count * gaps) - nodes + log_bessel) * jumped
    variances = brownian + ((1 - tilt) * nodes + _POISSON_OVERLAP * tilt * gaps * gaps) * jumped
    return Guess(logits, 0.5 * ops.log(variances), 0.0, skew * nodes * (jumped / np.sqrt(2)))


def _by_jump_count(
    jump: tuple[Array, Array], count: Array, brownian: Array, indices: Indices
) -> Guess:
    """Component n holds the paths with n jumps. What is left to learn is the paths with more."""
    mean, deviation = jump
    jumps = indices.astype(float)
    log_factorials = np.array([math.lgamma(n + 1) for n in jumps])
    logits = ops.log(count) * jumps - log_factorials - count
    variances = brownian + deviation * deviation * jumps + LEAST_VARIANCE
    return Guess(logits, 0.5 * ops.log(variances), 0.0, mean * jumps)
