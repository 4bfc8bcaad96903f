"""First guesses at a mixture for the log return. Stored weights depend on every number here."""

from typing import NamedTuple

import numpy as np
from scipy import special

from vg_pinn.arrays import Array, Columns
from vg_pinn.backend import tf
from vg_pinn.levy import LevyModel

# How many of its own widths a component lies from the peak, when all jumps go one way.
_LEAN = 2.5


class Guess(NamedTuple):
    """A component's mean is `centres + leans * width`, and its width `exp(log_widths) * factors`.

    Only ratios of lengths matter.
    """

    logits: Array
    log_widths: Array
    leans: Array
    centres: Array | None = None
    factors: Array | None = None


def first_guess(name: str, levy: LevyModel, tau: Array, p: Columns, components: int) -> Guess:
    rungs = np.arange(components)
    if name == "scaled" and not levy.has_jumps:
        return Guess(0.0, 0.0, 0.0)
    count = levy.jump_count(tau, p) + 1e-7
    if name == "fixed":
        return _fixed_ladder(levy, count, p, rungs)
    if bump := levy.bump(p):
        return _by_jump_count(bump, count, levy.brownian_variance(p) * tau, rungs)
    activity = levy.activity(levy.example())
    if activity == -1:
        return _poisson_clock(count, levy.skew(p), _core(levy, tau, p), rungs)
    if activity == 0 and not _diffuses(levy):
        return _gamma_clock(count, levy.skew(p), rungs)
    return _scaled_ladder(levy, count, tau, p, rungs)


def _diffuses(levy: LevyModel) -> bool:
    return bool(np.any(levy.brownian_variance(levy.example())))


def _core(levy: LevyModel, tau: Array, p: Columns) -> Array:
    """The Brownian variance, with a jump's size for the unit of length."""
    return tau * (levy.brownian_variance(p) / levy.jump_size(p) ** 2) + 1e-12


def _fixed_ladder(levy: LevyModel, count: Array, p: Columns, rungs: Array) -> Guess:
    """Widths rise on a geometric ladder. The narrowest holds the paths that have not jumped,
    and three in four lean the way the jumps do."""
    return Guess(
        tf.math.log(count / (count + 2)) * (rungs > 0).astype(float),
        np.linspace(-6.5 * levy.has_jumps, 0, len(rungs)),
        levy.skew(p) * (_LEAN * (rungs % 4 != 1)),
    )


def _scaled_ladder(levy: LevyModel, count: Array, tau: Array, p: Columns, rungs: Array) -> Guess:
    """The same ladder, from the width of the distribution's peak up to the size of a jump.

    It closes up as jumps add up to a bell, so that every component stays of use.
    """
    activity = levy.activity(p)
    # Small jumps blur the peak to count^(1 / activity) of a jump. Far finer detail moves no price.
    blur = tf.math.log(count / (1 + count)) * (2 / (tf.maximum(activity, 0.0) + 0.1))
    detail = (-12 / (1 + 0.7 * tf.nn.relu(-activity))) / (1 + 0.4 * count)
    span = (1 - 0.5 * tf.math.log(tf.exp(blur) + tf.exp(detail))) * tf.math.rsqrt(1 + count / 30)
    heights = span * np.linspace(-1, 0, len(rungs))
    # The expected number of jumps with a rung's size.
    arrivals = tf.math.log(count * span / len(rungs)) - activity * heights
    logits = tf.math.log_sigmoid(arrivals) * (rungs > 0).astype(float)

    # Jumps smaller than the shorter tail go both ways.
    skew, sizes = levy.skew(p), tf.exp(heights)
    leans = sizes / (sizes + 0.5 * (1 - skew * skew)) * (_LEAN * (rungs % 4 != 1))
    leans *= skew * tf.math.rsqrt(1 + count / 3)
    if not _diffuses(levy):
        return Guess(logits, heights, leans)
    sizes *= tf.sqrt(1 + count) * (rungs > 0).astype(float)
    return Guess(logits, 0.5 * tf.math.log(sizes * sizes + _core(levy, tau, p)), 0.0, leans * sizes)


def _gamma_clock(count: Array, skew: Array, rungs: Array) -> Guess:
    """For a density like 1 / |y|: Brownian motion, seen at some readings g of a gamma clock.

    The readings are even in g^(1 / power), from far in one tail of the clock to far in the other.
    """
    tilt = skew * skew
    power, middle = 4.5 - 1.2 * tilt, count + 1
    top = tf.math.log1p(4 * tf.math.rsqrt(middle) + 5 / middle)
    bottom = -4 * tf.math.rsqrt(count + 0.05) - 6 / (count + 0.05)
    start = tf.exp((bottom - top) / power)
    step = (1 - start) / len(rungs)
    places = start + step * (rungs + 0.8)
    log_places = tf.math.log(places)
    log_readings = top + power * log_places
    readings = tf.exp(log_readings)
    # The first component holds all that lies below the second.
    first = (rungs == 0).astype(float)
    log_shares = (tf.math.log(power * step) - log_places) * (1 - first) - tf.math.log(count) * first
    logits = count * log_readings - middle * (readings - 1) + log_shares
    # Where drift outruns diffusion, components are widened until they overlap.
    diffusion = (1 - tilt) / middle * readings
    overlap = 0.4 * tilt * tf.square(power * step * readings / places)
    widths = tf.sqrt(tf.sqrt(diffusion * diffusion + overlap * overlap + 1e-24))
    return Guess(logits, 0.0, 0.0, skew * readings, widths)


def _poisson_clock(count: Array, skew: Array, core: Array, rungs: Array) -> Guess:
    """For finitely many jumps: Brownian motion on a clock that itself jumps, by exponential steps.

    The first component holds the paths that have not jumped.
    """
    power, tilt, jumped = 2.5, skew * skew, (rungs > 0).astype(float)
    places = np.maximum(rungs, 0.5) / len(rungs)
    readings = tf.square(tf.sqrt(count + 1) + 2.7) * places**power
    gaps = readings * (power / len(rungs) / places)
    # Roughly ln(I_1(z) / (z / 2)), at z = 2 sqrt(count * reading).
    root = tf.sqrt(count * readings + 1)
    bessel = 2 * (root - 1) - 1.2 * tf.math.log(root)
    logits = (tf.math.log(count * gaps) - readings + bessel) * jumped
    variances = core + ((1 - tilt) * readings + 0.15 * tilt * gaps * gaps) * jumped
    return Guess(logits, 0.5 * tf.math.log(variances), 0.0, skew * readings * (jumped / np.sqrt(2)))


def _by_jump_count(bump: tuple[Array, Array], count: Array, core: Array, rungs: Array) -> Guess:
    """Component n holds the paths with n jumps. What is left to learn is the paths with more."""
    mean, deviation = bump
    jumps = rungs.astype(float)
    logits = tf.math.log(count) * jumps - special.gammaln(jumps + 1) - count
    variances = core + deviation * deviation * jumps + 1e-12
    return Guess(logits, 0.5 * tf.math.log(variances), 0.0, mean * jumps)
