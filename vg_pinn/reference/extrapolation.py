"""From two Bermudan options to the American."""

from collections.abc import Callable

import numpy as np

from vg_pinn.numerics.ops import Array

# In lengths over which the price bends: how far from a row chords begin, at most.
CHORD_REACH = 0.1
# Distances from a row to the chords that may bound it, as shares of the longest.
_DISTANCES = 1.6 ** -np.arange(9)[:, None]


def american_time_value(
    fine: Callable[[Array], Array],
    coarse: Callable[[Array], Array],
    x: Array,
    reach: float,
    ripple: float,
) -> Array:
    """`fine` has twice the dates. Both give a price less the payoff at each x = ln(spot / strike),
    of a rank-1 array, along their last axis. `reach` points away from exercise.

    A Bermudan's error is, to first order, in proportion to its time step. But it is exercised too
    soon, and where both are, they agree and are wrong: at a kink, by the first order of that gap.
    The time value is convex in the spot, so there it is at least any chord from further out.
    """

    def straight(x: Array) -> tuple[Array, Array]:
        rough = coarse(x)
        return 2 * fine(x) - rough, rough > ripple

    values, held = straight(x)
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
        chords = np.where(sound, first - (second - first) * np.exp(-steps), 0).max(axis=-2)
        values[..., rows] = np.maximum(
            values[..., rows], np.where(near[..., rows], chords, -np.inf)
        )
    return values
