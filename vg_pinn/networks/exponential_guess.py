"""The matched first guess for finitely many exponential jumps, as in Kou's model.

One component holds the paths without a jump. The others sit on two grids of net moves, one down and
one up, and are weighted by the density of the net move there. That is the convolution of the two
sides' sums. A Poisson sum of unit exponentials, with n of them expected, has at t > 0 the density

    f(t) = n exp(-n - t) I_1(z) / (z / 2),    z = 2 sqrt(n t)

where I_1 is the modified Bessel function. Stored weights depend on every number here.
"""

import numpy as np

from vg_pinn.networks.guess import Guess
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array

# Sums of exponential jumps are nearly normal in their square root, with a variance of 1/2. A
# grid ends this far above the mean there; and the integral over the other side goes so far.
_REACH, _OTHER_REACH = 3.5, 3.0
# The share of the other side's mean that still pulls on a side's far tail.
_PULL = 0.4
# The least variance of a component, in squared gaps to the next: then their sum does not ripple.
_OVERLAP = 0.28
_NODES = 10
# Sharpening may take away about this share of the variance at most.
_MOST_SHARPENING = 0.5
# In powers of 1 / sqrt(1 + z^2), from the first: a least-squares fit, good to 5e-04.
_DEBYE_SERIES = (0.10034, 0.45021, -1.87216, 1.84721, -0.6068)
# Keeps the logarithm of a density finite far out in a tail.
_LOWEST = -60.0


def exponential_guess(
    counts: list[Array], rates: list[Array], brownian: Array, components: int
) -> Guess:
    """`counts` and `rates` are (down, up), and `brownian` is the Brownian variance."""
    logits, centres, variances = [-(counts[0] + counts[1])], [0 * brownian], [brownian]
    for direction, points in ((-1, (components - 1) // 2), (1, components // 2)):
        if points:
            (other_n, n), (other_rate, rate) = counts[::direction], rates[::direction]
            # With the stock as numeraire, jumps up are more and longer, by about this factor.
            growth = 1 + (direction > 0) / rate
            side = _one_side(n, other_n, rate / other_rate, brownian * rate * rate, growth, points)
            logits.append(side[0])
            centres.append(direction * side[1] / rate)
            variances.append(side[2] / (rate * rate))
    return Guess(ops.concat(logits), 0.5 * ops.log(ops.concat(variances)), 0.0, ops.concat(centres))


def _one_side(
    n: Array, other_n: Array, ratio: Array, brownian: Array, growth: Array, points: int
) -> list[Array]:
    """Logits, centres and variances. Lengths are in this side's mean jump, of which there are `n`;
    the other side has `other_n`, each `ratio` long."""
    end = ops.square(growth * ops.sqrt(n + 0.1) + _REACH)
    end = end / (1 + _PULL * other_n * ratio / end)
    places = (np.arange(points) + 0.5) / points
    net, gaps = end * places**2, end * (2 * places / points)
    log_density = _log_net_density(net, n, other_n, ratio)
    variances = ops.sqrt(brownian * brownian + ops.square(_OVERLAP * gaps * gaps))
    # Euler and Maclaurin's correction to the midpoint rule, at the grid's start.
    logits = log_density + ops.log(gaps) + np.log(1 - (np.arange(points) == 0) / 12)
    if points < 3:
        return [logits, net, variances]

    def slope(values: Array) -> Array:
        differences = ops.single(np.gradient(np.eye(points), places**2, axis=1, edge_order=2))
        return ops.affine(values, differences, np.zeros(points, np.float32)) / end

    # Overlapping blurs the density f by (excess f)'' / 2, so the weights are sharpened by as much.
    # Dividing by `kept` makes that exact for a normal density.
    excess, rise = variances - brownian, slope(log_density)
    taken = excess * slope(rise)
    kept = 1 + taken * ops.rsqrt(1 + ops.square(taken / _MOST_SHARPENING))
    blur = (
        ops.log(kept)
        + (excess * rise * rise + 2 * slope(excess) * rise + slope(slope(excess))) / kept
    )
    return [logits - 0.5 * blur, net, variances]


def _log_net_density(net: Array, n: Array, other_n: Array, ratio: Array) -> Array:
    """Of this side's sum less the other's: with no jump there, and by Gauss's rule with some."""
    # Given the net move, the other side's jumps are about `scale` times as many and as long as
    # usual: 1 at the mean, and `least` far out. Between, a normal law gives the slope.
    least = 1 / (1 + ratio)
    pull = (net - n + other_n * ratio) * ((1 + ratio) / (2 * (n + other_n * ratio * ratio) + 1))
    scale = least + (1 - least) / (ops.sqrt(1 + pull * pull) + pull)
    # The other side's sum is root^2. This side's density narrows its range, unless that is flat.
    middle = scale * ops.sqrt(other_n + 0.1)
    reach = _OTHER_REACH * ops.rsqrt(1 + ratio * (net + 1) / (net + n + 1))
    low = ops.softplus(4 * (middle - reach)) / 4 * (middle / (middle + 0.3)) ** 4
    length = middle + reach - low

    def repeated(values: Array) -> Array:
        return ops.concat([values] * _NODES)

    nodes, weights = (
        np.repeat(v / 2, ops.width(net)) for v in np.polynomial.legendre.leggauss(_NODES)
    )
    root = repeated(low) + repeated(length) * (nodes + 0.5)
    others = root * root
    terms = _log_sum_density(repeated(net) + ratio * others, n) + _log_sum_density(others, other_n)
    pieces = ops.split(2 * weights * root * ops.exp(terms), [ops.width(net)] * _NODES)
    density = ops.exp(_log_sum_density(net, n) - other_n) + other_n * length * sum(pieces)
    return ops.log(n) + ops.log(density + np.exp(_LOWEST))


def _log_sum_density(total: Array, n: Array) -> Array:
    """ln(density / n) of a Poisson sum of unit exponentials: e^(-n - total) I_1(z) / (z / 2), with
    z^2 = 4 n total. Debye's expansion gives I_1."""
    root = ops.sqrt(1 + 4 * n * total)
    correction: Array = 0.0
    for coefficient in _DEBYE_SERIES[::-1]:
        correction = (correction + coefficient) / root
    return root - n - total + correction - 0.5 * ops.log((np.pi / 2) * root * ops.square(1 + root))
