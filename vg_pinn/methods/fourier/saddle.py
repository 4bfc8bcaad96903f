"""Where the Fourier contour crosses the imaginary axis: at a saddle of the integrand.

On that axis, at xi = i h, the integrand is real, and the logarithm of its size is

    ln E[exp(-h (x + Y))] - ln |h (1 + h)|

That is convex between the poles at h = 0 and -1, and from each pole to where the moments explode.
Its least value there is a saddle, and a contour through it sums terms that do not cancel.

Source: Lord and Kahl, Optimal Fourier inversion in semi-analytical option pricing (2007).
"""

import numpy as np

from vg_pinn.kernel.optional import evaluate
from vg_pinn.models import Process
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import FloatColumns, Floats
from vg_pinn.numerics.ops import Columns, select_rows

# A moment that explodes this close to a pole leaves no room for a contour between them.
_LEAST_ROOM = 1e-3
# Of the logarithm of the distance from the pole. They find that distance to 0.6%.
_BISECTIONS = 13


def crossing(process: Process, columns: FloatColumns) -> tuple[Floats, Floats]:
    """The height h for each row's out-of-the-money option, and the integrand's scale there."""
    x = columns["x"]
    down, up = process.moment_limits(columns["tau"], columns)
    room = np.minimum(np.where(x >= 0, down, up - 1), 1e12)
    pole, away = np.where(x >= 0, 0.0, -1.0), np.where(x >= 0, 1.0, -1.0)
    height, scale, size = _saddle(process, columns, pole, away, room)
    # For an option worth nearly its upper bound, the saddle between the poles may be better.
    if (rows := np.flatnonzero(~(size <= np.minimum(x, 0)) | (room < _LEAST_ROOM))).size:
        other_height, other_scale, other_size = _saddle(
            process, select_rows(columns, rows), pole[rows], -away[rows], np.ones(len(rows))
        )
        better = ~(size[rows] <= other_size + 1) | (room[rows] < _LEAST_ROOM)
        height[rows[better]], scale[rows[better]] = other_height[better], other_scale[better]
    return height, scale


def _saddle(
    process: Process, columns: FloatColumns, pole: Floats, direction: Floats, room: Floats
) -> tuple[Floats, Floats, Floats]:
    """The saddle within `room` of the pole, its scale, and the log of its contribution."""

    def probe(distance: Floats, gap: Floats) -> dict[str, Floats]:
        place = {"height": pole + direction * distance, "gap": direction * gap}
        return evaluate(_size_and_rise, (process,), (columns, place), process.is_traceable)

    low = np.log(np.minimum(1e-9, 0.01 * room))
    width = np.log(np.where(room < 1, 0.5, 0.95) * room) - low
    for _ in range(_BISECTIONS):
        width /= 2
        distance = np.exp(low + width)
        # An overflow lies beyond the saddle too.
        low += width * (probe(distance, 1e-4 * distance)["rise"] < 0)
    distance = np.exp(low)
    clearance = np.minimum(distance, room - distance)
    gap = 0.1 * clearance
    outward, inward = probe(distance, gap), probe(distance, -gap)
    curvature = np.fmin(np.abs(outward["rise"] + inward["rise"]), 1e6)
    scale = np.minimum(clearance, 2 * gap / np.sqrt(curvature))
    return pole + direction * distance, scale, outward["size"] + np.log(clearance)


def _size_and_rise(process: Process, c: Columns, place: Columns) -> Columns:
    """The log of the integrand's size at a height, and its rise over a gap from there."""
    height = place["height"] + place["gap"] * np.array([0.0, 1.0])
    moment = process.log_characteristic(ops.as_complex(0.0, height), c["x"], c["tau"], c).real
    here, beyond = ops.split(moment - ops.log(abs(height * (1 + height))), [1, 1])
    return {"size": here, "rise": beyond - here}
