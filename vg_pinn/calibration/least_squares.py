"""Levenberg and Marquardt's method in a unit cube, from many starts at once.

With r the residuals and J their Jacobian, each step d solves

    (J'J + damping * mean(diag(J'J)) * I) d = -J'r

The damping falls after a step that gains what it should, and rises after one that does not (Nielsen
1999). An input that presses on a face of the cube is left out of the step.

A fit's residuals take a tenth of a millisecond. SciPy's own steps take several times that, and go
from one start at a time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vg_pinn.numerics.columns import Floats, Indices, Mask

# From points (starts, inputs): residuals (starts, rows), and Jacobians (starts, rows, inputs).
Residuals = Callable[[Floats], tuple[Floats, Floats]]

# Damping, in units of the mean curvature: the least; and that under which a step is Newton's.
_LEAST_DAMPING, _UNDAMPED = 1e-12, 1e-5
_LEAST_STEP = 1e-7
# After this many steps, a start is given up unless its own model of the cost sees it win.
_PATIENCE = 3


class Minimum(NamedTuple):
    cost: float
    point: Floats
    residuals: Floats
    jacobian: Floats


def minimise(
    function: Residuals, starts: Floats, tolerance: float, steps: int, damping: float
) -> Minimum:
    """It ends where no step would lower the sum of squares by `tolerance` of itself.

    A residual that is not finite is answered with a shorter step. The cost is infinite if every
    start has one.
    """
    points = np.clip(starts, 0, 1)
    residuals, jacobians = function(points)
    costs, dampings = _costs(residuals, jacobians), np.full(len(points), damping)
    curvatures = jacobians.transpose(0, 2, 1) @ jacobians
    growths, going = np.full(len(points), 2.0), np.flatnonzero(np.isfinite(costs))
    for turn in range(steps):
        if not going.size:
            break
        slopes = (residuals[:, None] @ jacobians)[going, 0]
        state = points[going], slopes, curvatures[going]
        moves, gains = _steps(*state, dampings[going])
        hopes = _steps(*state, np.minimum(dampings[going], _UNDAMPED), clipped=False)[1]
        alive = (hopes > tolerance * costs[going]) & (np.abs(moves).max(axis=1) > _LEAST_STEP)
        if turn >= _PATIENCE:
            alive &= (costs[going] - hopes < (1 - tolerance) * costs.min()) & _are_apart(
                points, costs, going
            )
        going, moves, gains = going[alive], moves[alive], gains[alive]
        if not going.size:
            break
        trial = function(points[going] + moves)
        found = _costs(*trial)
        better, ratio = found < costs[going], (costs[going] - found) / np.maximum(gains, 1e-300)
        rows = going[better]
        points[rows], costs[rows] = points[rows] + moves[better], found[better]
        residuals[rows], jacobians[rows] = trial[0][better], (taken := trial[1][better])
        curvatures[rows] = taken.transpose(0, 2, 1) @ taken
        # Nielsen's rule.
        easing = np.maximum(0.1, 1 - (2 * np.clip(ratio, 0, 1) - 1) ** 3)
        dampings[going] = np.maximum(
            dampings[going] * np.where(better, easing, growths[going]), _LEAST_DAMPING
        )
        growths[going] = np.where(better, 3.0, 2 * growths[going])
    best = int(np.argmin(costs))
    return Minimum(float(costs[best]), points[best], residuals[best], jacobians[best])


def _costs(residuals: Floats, jacobians: Floats) -> Floats:
    costs = np.square(residuals).sum(axis=1)
    return np.where(np.isfinite(costs + jacobians.sum(axis=(1, 2))), costs, np.inf)


def _are_apart(points: Floats, costs: Floats, going: Indices) -> Mask:
    """Whether each start is still clear of every better one."""
    near = np.abs(points[going, None] - points).max(axis=2) < 0.05
    return ~(near & (costs < costs[going, None])).any(axis=1)


def _steps(
    points: Floats, slopes: Floats, curvatures: Floats, dampings: Floats, clipped: bool = True
) -> tuple[Floats, Floats]:
    """Each start's move, and what it should gain. An input that presses on a face stays there."""
    free = ~(((points <= 0) & (slopes > 0)) | ((points >= 1) & (slopes < 0)))
    slopes = slopes * free
    curvatures = curvatures * (free[:, None] & free[:, :, None])
    ridges = dampings * curvatures.trace(axis1=1, axis2=2) / points.shape[1] + 1e-30
    damped = curvatures + ridges[:, None, None] * np.eye(points.shape[1])
    moves = -np.linalg.solve(damped, slopes[:, :, None])[:, :, 0]
    if clipped:
        moves = np.clip(points + moves, 0, 1) - points
    return moves, -(moves * (2 * slopes + (curvatures @ moves[:, :, None])[:, :, 0])).sum(axis=1)
