"""The tables that Python gives the compiled sweep, and the one that it gets back.

Every option is a put at strike 1, in z = ln(spot / strike). A call is the put under the dual model,
in z = ln(strike / spot), with the rates swapped, and is worth the spot times that put.

Records are moved by `take` and `put`, which are thirty times as quick as indexing by an array.
"""

import numpy as np


def _record(integers: str, floats: str) -> np.dtype[np.void]:
    fields = [(name, np.int64) for name in integers.split()]
    return np.dtype(fields + [(name, np.float64) for name in floats.split()])


# The time between two dates, going back from expiry, and the events on its earlier date. Its years
# and its yearly rates are on the model's clock.
#   steps, period      its steps at level 0, and which of the model's periods it is in
#   start, width       where it lies on `schedules.graded`'s scale, which is for `horizon` years
#   rate, dividend     the forward rates
#   drift, jump_mean   the yearly moves of z: between jumps, and on average by them
#   anytime            1 if exercise can pay all through it
#   exercise           if the date allows exercise, the years to the next that does; or else 0
#   watched            1 if the barrier is watched on the date
#   cash               the dividend that goes ex on the date
SEGMENT = _record(
    "steps period",
    "start width horizon rate dividend drift jump_mean anytime exercise watched cash",
)

# One problem on one grid.
#   points, layers     of its values
#   first, last        its segments
#   doublings, steps   how often their steps are doubled, and how many there are then
#   exponents          where its table of the characteristic exponent starts
#   reads              `first_reads[reads + segment]` is the first row to read after a segment
#   repeats            1 if it has the grid and the steps of the one before, whose multipliers fit
#                      in memory
#   block, lane        where today's variance is
#   nodes              where its records of VARIANCE_NODE start, period by period
#   left, spacing      the grid at expiry
#   margin             how far inside the lowest spot of the grid an ex-date may read
#   probe              how far beside each row the price is read too
#   sign, american     1 for a put and -1 for a call; 1 if exercise is allowed at any time
#   per_strike         1 / strike
#   barrier, side      its z; and 1 if the option lives above that, or -1 if below
#   far_barrier        the z of a second barrier; and `far_side` is -1 if there is one, or else 0
#   rebate             over the strike
#   flat, level, slope a digital or a touch pays flat, and level + slope exp(z) more where z < 0
SOLVE = _record(
    "points layers first last doublings steps exponents reads repeats block lane nodes",
    "left spacing margin probe sign american per_strike barrier side far_barrier far_side rebate "
    "flat level slope",
)

# A node in the variance, and the weights of `variance_grid.generator` there.
VARIANCE_NODE = _record("", "variance below own above coupled_below coupled_own coupled_above")

# What is found for a row: the value, its derivatives in z, the values at the two probes, an
# estimate of the error of interpolation, and 1 if it is best to exercise now, or 2 if at the
# probes too. `blending` is the error of interpolation between strikes.
READING = _record("", "value slope curvature below above roughness exercised blending")
PROBED = ("below", "value", "above")
