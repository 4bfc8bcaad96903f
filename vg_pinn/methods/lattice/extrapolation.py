"""From two Bermudan options to the American."""

from collections.abc import Callable

import numpy as np

from vg_pinn.numerics.ops import Array

# Chords begin at most this many scales from a row, and end this many cells short of the strike.
_REACH, _CLEAR_CELLS = 0.1, 2
# Distances from a row to the chords that may bound it, as shares of the longest.
_DISTANCES = 1.6 ** -np.arange(9)[:, None]


def american_time_value(
    fine: Callable[[Array], Array],
    coarse: Callable[[Array], Array],
    x: Array,
    scale: float,
    cell: float,
    ripple: float,
) -> Array:
    """`fine` has twice the dates. Both give a price less the payoff at each x = ln(spot / strike),
    of a rank-1 array, along their last axis. `scale` is the length over which the price bends,
    negative for a call, and `cell` is the coarse grid's.

    A Bermudan's error is, to first order, in proportion to its time step. But it is exercised too
    soon, and where both are, they agree and are wrong: at a kink, by the first order of that gap.
    The time value is convex in the spot, so there it is at least any chord from further out.
    """

    def straight(x: Array) -> tuple[Array, Array]:
        rough = coarse(x)
        return 2 * fine(x) - rough, rough > ripple

    values, held = straight(x)
    reach = _REACH * scale
    near = ~held & (coarse(x + reach) > ripple)
    if (rows := np.flatnonzero(near.reshape(-1, len(x)).any(axis=0))).size:
        steps = reach * _DISTANCES
        (first, sound), (second, _) = (
            (
                part.reshape(*part.shape[:-1], len(steps), -1)
                for part in straight((x[rows] + k * steps).ravel())
            )
            for k in (1, 2)
        )
        # Interpolation across the payoff's own kink is not convex.
        sound = sound & (np.sign(scale) * (x[rows] + 2 * steps) < -_CLEAR_CELLS * cell)
        chords = np.where(sound, first - (second - first) * np.exp(-steps), 0).max(axis=-2)
        values[..., rows] = np.maximum(
            values[..., rows], np.where(near[..., rows], chords, -np.inf)
        )
    return values
