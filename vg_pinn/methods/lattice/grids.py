"""The coarsest grid of each problem, which is level 0: its points and its steps."""

from typing import NamedTuple

import numpy as np

from vg_pinn.methods.lattice.laws import Tails
from vg_pinn.methods.lattice.schedules import Schedules
from vg_pinn.methods.lattice.windows import windows_of
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.options import Options

# The tolerance for which the numbers below were chosen. A quarter of it doubles the points.
USUAL_TOLERANCE = 1e-5
# Cells in a scale; and the fewest and the most points, as powers of 2.
_CELLS_IN_SCALE, LEAST_POINTS, _MOST_POINTS = 8, 7, 9
# Steps: for a premium of up to 0.1 of the strike, and the most.
_USUAL_STEPS, _MOST_STEPS = 32, 64
_LEAST_VARIANCE_STEPS = 3
# Weights on what exercise can earn: for few jumps; and for many small ones, with ex-dates.
_LEAST_IRREGULAR, _MOST_IRREGULAR = 0.25, 1.3
# About what rounding leaves of z.
_LEAST_SCALE = 1e-10


class Grids(NamedTuple):
    """`left` is the lowest z at expiry, and `points` is a power of 2. `scale` is the least length
    in z over which the price is expected to bend. `earned` is what exercise can earn, weighted by
    how irregularly it converges. `drift` is z's between jumps, where bumps are to keep today's
    nodes, or else NaN. `extent` is the most that |z| ever is."""

    left: Floats
    length: Floats
    margin: Floats
    points: Indices
    steps: Floats
    scale: Floats
    earned: Floats
    drift: Floats
    extent: Floats
    # With a variance, `Variance.places`.
    variance_places: Indices


def grids_of(
    options: Options, schedules: Schedules, z: Floats, effort: Floats
) -> tuple[Grids, Indices, Floats]:
    """The grids; each row's grid; and each schedule's steps. A schedule's `effort` is how often its
    tolerance is a quarter of the usual one."""
    table, laws, state = schedules.segments, schedules.laws, schedules.variance
    times = [schedules.total(schedules.length * (table["period"] == k)) for k in range(len(laws))]
    parts = [law.variance * time for law, time in zip(laws, times, strict=True)]
    variance = sum(parts) + (state.total if state else 0.0)
    deviation, travel = np.sqrt(variance), schedules.mean[schedules.last]
    # A drift away from the boundary squeezes the time value into a layer.
    is_squeezed = (travel > 0) & (table["anytime"][schedules.last] > 0)
    scale = np.minimum(deviation, np.where(is_squeezed, variance / (2 * travel), np.inf))
    scale = np.maximum(scale, _LEAST_SCALE)
    drift = schedules.total(schedules.length * table["drift"])
    earned, steps = _steps(schedules, deviation, np.abs(travel) / scale, effort)

    tails = Tails.of(laws, np.array(times).T, np.maximum(deviation, _LEAST_SCALE), state)
    chance = USUAL_TOLERANCE * 4**-effort
    own, left, right, margin, of_row = windows_of(options, schedules, z, tails, chance)
    cells = np.log2((right - left) * _CELLS_IN_SCALE / scale[own])
    points = np.rint(np.minimum(cells, _MOST_POINTS) + np.minimum(effort[own], 3) + 0.01)
    grids = Grids(
        left=left,
        length=right - left,
        margin=margin,
        points=np.fmax(points, LEAST_POINTS).astype(np.int64),
        steps=steps[own],
        scale=scale[own],
        earned=earned[own],
        drift=np.where(scale < deviation / 2, drift, np.nan)[own],
        extent=np.maximum(-left, right) + np.abs(travel[own]),
        variance_places=state.places()[own] if state else 0 * own,
    )
    return grids, of_row, steps


def _steps(
    schedules: Schedules, deviation: Floats, scales_crossed: Floats, effort: Floats
) -> tuple[Floats, Floats]:
    """`Grids.earned` and the steps, for each schedule."""
    table, has_variance = schedules.segments, schedules.variance is not None
    gain = np.maximum(table["rate"], 0) - np.minimum(table["dividend"], 0)
    earned = schedules.total(schedules.length * gain)
    ex_dates = schedules.total(1.0 * (table["cash"] > 0))
    if not has_variance:
        # Exercise converges less regularly where a step smooths the boundary, and with ex-dates.
        power = np.fmax.reduce([law.smoothing(16 / deviation) for law in schedules.laws])
        least = _LEAST_IRREGULAR * (1 + (ex_dates > 0))
        most = np.where((ex_dates > 0) & (power < 1.9), _MOST_IRREGULAR, 1)
        earned *= np.fmax(np.fmin(2.5 * power - 1.1, most), least)
    steps = np.maximum(_USUAL_STEPS * (10 * earned * 4**effort) ** (2 / 3), scales_crossed / 2)
    # Each ex-date begins exercise anew.
    steps += np.minimum(ex_dates, steps / 3)
    least_steps = _LEAST_VARIANCE_STEPS if has_variance else 2
    return earned, np.minimum(np.maximum(steps, least_steps), _MOST_STEPS)
