"""First guesses that follow a model's two tails, and its small jumps, closely.

They need `tail_rates` as a formula. Stored weights depend on every number here.
"""

import numpy as np

from vg_pinn.models import LevyModel
from vg_pinn.networks.guess import BESSEL_POWER, LEAST_COUNT, LEAST_VARIANCE, Guess
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns


def matched_guess(levy: LevyModel, tau: Array, p: Columns, components: int) -> Guess:
    if intensities := levy.side_intensities(p):
        counts = [tau * intensity + LEAST_COUNT for intensity in intensities]
        core = levy.brownian_variance(p) * tau + LEAST_VARIANCE
        return _two_ladders(counts, list(levy.tail_rates(p)), core, components)
    return _tempered_clock(levy, tau, p, np.arange(components))


# Keeps the formulas below clear of their limit at an index of 0.
_LEAST_INDEX = 5e-4
# The readings reach this many of the clock's deviations each way, and so many e-folds beyond.
_DEVIATIONS, _FOLDS_UP, _FOLDS_DOWN = 3.8, 7.0, 7.0
# Keeps the lowest reading finite at expiry.
_LEAST_SHAPE = 1e-3
# Readings are even in g^(1 / power): more evenly in g for one-sided jumps, and in ln(g) for many
# small ones.
_POWER, _POWER_BY_TILT, _POWER_BY_INDEX = 4.5, 1.2, 3.0
_PLACE_IN_CELL = 0.6
# The least variance of a component, in squared gaps to the next: then their sum does not ripple.
_OVERLAP = 0.3
# With 1 / (2 pi) added, Stirling's formula holds at 0 as well.
_STIRLING_SHIFT = 0.16
# At an index of 1/2 the mass below a small w is sqrt(pi / w) times the density: 1.1 / 2 is that.
_LOW_MASS = 1.1
# How sharply a range is extended one way only.
_SHARPNESS = 8.0


def _tempered_clock(levy: LevyModel, tau: Array, p: Columns, rungs: Array) -> Guess:
    """Brownian motion with a drift, seen at some readings g of a tempered stable clock.

    The clock has jumps like g^(-1 - index) e^-g, and the mean n. At an index of 0 that is VG, and
    at 1/2 it is NIG; the drift and the unit of length give the model's own tail rates.
    """
    down, up = levy.tail_rates(p)
    index = 0.5 * levy.activity(p) + _LEAST_INDEX + 0 * tau
    drift = (down - up) * ops.rsqrt(2 * down * up)
    tilt = drift * drift / (1 + drift * drift)
    n = 0.5 * down * up * levy.variance(p) * tau / (1 + drift * drift * (1 - index)) + LEAST_COUNT
    kappa = index / (1 - index)

    # The range of ln(g / n). With the stock as numeraire the clock's mean moves by `shift`.
    shift = (index - 1) * ops.log((up - 1) * (down + 1) / (up * down))
    top = ops.log1p((_DEVIATIONS * ops.sqrt((1 - index) * (n + 1)) + _FOLDS_UP) / n)
    top = top + ops.softplus(_SHARPNESS * shift) / _SHARPNESS
    shape = n + _LEAST_SHAPE
    depth = _DEVIATIONS * ops.sqrt((1 - index) / shape) + _FOLDS_DOWN / shape
    bottom = -ops.log1p(kappa * depth) / kappa - ops.softplus(-_SHARPNESS * shift) / _SHARPNESS
    power = _POWER - _POWER_BY_TILT * tilt + _POWER_BY_INDEX * index
    start = ops.exp((bottom - top) / power)
    step = (1 - start) / len(rungs)
    places = start + step * (rungs + _PLACE_IN_CELL)
    log_ratios, cells = top + power * ops.log(places), power * step / places

    # The saddlepoint density of ln(g), which is exact for VG and NIG, with w = n (g / n)^-kappa.
    log_w = ops.log(n) - kappa * log_ratios
    w = ops.exp(log_w)
    exponent = -n * (ops.expm1(log_ratios) + ops.expm1(-kappa * log_ratios) / kappa)
    height = (1 - index) * log_w + (index - 0.5) * ops.log(w + _STIRLING_SHIFT)
    # The first component holds all that lies below it too.
    below = (rungs == 0).astype(float) / (w + _LOW_MASS * index * ops.exp((1 - index) * log_w))
    logits = exponent + height + ops.log(cells + below)

    readings = ops.exp(log_ratios - top)
    lean = drift * ops.sqrt(n * ops.exp(top))
    overlap = _OVERLAP * ops.square(lean * cells) * readings
    log_widths = 0.5 * (log_ratios - top) + 0.25 * ops.log1p(overlap * overlap)
    return Guess(logits, log_widths, 0.0, lean * readings)


# A side's ladder ends this far above the mean in sqrt(jump lengths), which is 4.7 deviations.
_REACH = 3.3
# The share of the other side's mean that still pulls on a side's far tail.
_PULL = 0.5
_LADDER_POWER = 1.7
_LADDER_OVERLAP = 0.25


def _two_ladders(counts: list[Array], rates: list[Array], core: Array, components: int) -> Guess:
    """For finitely many exponential jumps: the paths without one, and a ladder of net moves each
    way. `counts` and `rates` are (down, up). A side's weights are in proportion to its count."""
    logits, centres, variances = [-(counts[0] + counts[1])], [0 * core], [core]
    for direction, rungs in ((-1, (components - 1) // 2), (1, components // 2)):
        if not rungs:
            continue
        (other_n, n), (other_rate, rate) = counts[::direction], rates[::direction]
        # Lengths are in this side's mean jump, and the other's is `ratio` of them.
        ratio = rate / other_rate
        end = ops.square(ops.sqrt(n + 0.1) + _REACH)
        end = end / (1 + _PULL * other_n * ratio / end)
        places = (np.arange(rungs) + 0.5) / rungs
        net = end * places**_LADDER_POWER
        gaps = net * (_LADDER_POWER / rungs / places)
        # Given the net move, the other side's jumps are `scale` times as many and as long as usual:
        # 1 at the mean, and `least` far out. Between, a normal law gives the slope.
        least = 1 / (1 + ratio)
        pull = (net - n + other_n * ratio) * ((1 + ratio) / (2 * (n + other_n * ratio * ratio) + 1))
        scale = least + (1 - least) / (ops.sqrt(1 + pull * pull) + pull)
        gross = net + other_n * ratio * scale * scale
        # This side's density is n e^(-n - gross) I_1(z) / (z / 2), with z = 2 sqrt(n gross).
        root = ops.sqrt(n * gross + 1)
        log_density = ops.log(n) - n - gross + 2 * (root - 1) - BESSEL_POWER * ops.log(root)
        # Laplace's method for the integral over the other side.
        curvature = other_n * ops.square(ratio * n) * (scale / root) ** 3
        others = -other_n * ops.square(scale - 1) - 0.5 * ops.log1p(curvature)
        logits.append(log_density + others + ops.log(gaps))
        centres.append(direction * net / rate)
        overlap = _LADDER_OVERLAP * ops.square(gaps / rate)
        variances.append(ops.sqrt(core * core + overlap * overlap))
    return Guess(ops.concat(logits), 0.5 * ops.log(ops.concat(variances)), 0.0, ops.concat(centres))
