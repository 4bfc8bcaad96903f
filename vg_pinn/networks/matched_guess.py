"""The first guess `matched`, which follows a model's two tails, and its small jumps, closely.

The log return is taken to be Brownian motion with a drift, run on a tempered stable clock g:

    X = drift g + W(g),    where g has the Lévy density const g^(-1 - index) e^-g

`index` is half the model's activity Y. At 0 this is variance gamma and at 1/2 NIG, exactly. The
drift and the unit of length are set to give the model's own tail rates, so the model must have
`tail_rates` as a formula. Each node of a midpoint rule over g is one normal component, weighted by
the saddlepoint approximation (Daniels 1954) to the clock's density. Finitely many exponential jumps
have `exponential_guess` instead.

Stored weights depend on every number here.
"""

import numpy as np

from vg_pinn.models import LevyModel
from vg_pinn.networks.exponential_guess import exponential_guess
from vg_pinn.networks.guess import LEAST_COUNT, LEAST_VARIANCE, Guess
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import Indices
from vg_pinn.numerics.ops import Array, Columns


def matched_guess(levy: LevyModel, tau: Array, p: Columns, components: int) -> Guess:
    if intensities := levy.side_intensities(p):
        counts = [tau * intensity + LEAST_COUNT for intensity in intensities]
        brownian = levy.brownian_variance(p) * tau + LEAST_VARIANCE
        return exponential_guess(counts, list(levy.tail_rates(p)), brownian, components)
    return _tempered_clock(levy, tau, p, np.arange(components))


# Keeps the formulas below clear of their limit at an index of 0.
_LEAST_INDEX = 5e-4
# The nodes reach this many of the clock's deviations each way, and so many e-folds beyond.
_DEVIATIONS, _FOLDS_UP, _FOLDS_DOWN = 3.8, 7.0, 7.0
# Keeps the lowest node finite at expiry.
_LEAST_SHAPE = 1e-3
# Nodes are even in g^(1 / power): more evenly in g for one-sided jumps, and in ln(g) for many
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


def _tempered_clock(levy: LevyModel, tau: Array, p: Columns, indices: Indices) -> Guess:
    """The clock's mean is n, and g is in units of its tail length."""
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
    step = (1 - start) / len(indices)
    places = start + step * (indices + _PLACE_IN_CELL)
    log_ratios, cells = top + power * ops.log(places), power * step / places

    # The saddlepoint density of ln(g), which is exact for VG and NIG, with w = n (g / n)^-kappa.
    log_w = ops.log(n) - kappa * log_ratios
    w = ops.exp(log_w)
    exponent = -n * (ops.expm1(log_ratios) + ops.expm1(-kappa * log_ratios) / kappa)
    height = (1 - index) * log_w + (index - 0.5) * ops.log(w + _STIRLING_SHIFT)
    # The first component holds all that lies below it too.
    below = (indices == 0).astype(float) / (w + _LOW_MASS * index * ops.exp((1 - index) * log_w))
    logits = exponent + height + ops.log(cells + below)

    nodes = ops.exp(log_ratios - top)
    slope = drift * ops.sqrt(n * ops.exp(top))
    overlap = _OVERLAP * ops.square(slope * cells) * nodes
    log_widths = 0.5 * (log_ratios - top) + 0.25 * ops.log1p(overlap * overlap)
    return Guess(logits, log_widths, 0.0, slope * nodes)
