"""A period in which the barrier is watched on equally spaced dates, with a problem in each lane.

From each date back to the one before, the value is multiplied in Fourier space by the exact step,
and then cut off at the barrier:

    V = P(exp(spacing G) V) + income

G is the generator and P cuts a function off at y = 0.

Source: Feng and Linetsky (2008), who make the cut by a Hilbert transform.
"""

import numpy as np

from vg_pinn.methods.lanes.fft import Complex
from vg_pinn.methods.lanes.routine import BackEnd, routine
from vg_pinn.methods.wiener_hopf.half_line import keep_living_part, projection_arguments
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import Complexes, Floats
from vg_pinn.numerics.ops import Array


def watched_on_dates(
    step: Complexes, dates: Floats, start: Complexes, income: Complexes
) -> Complexes:
    """By problem and point: V after that many steps. Like counts should be side by side."""
    own, (problems, points) = routine(_steps), start.shape
    found, projection = np.empty_like(start), projection_arguments(own, points)
    lanes = {name: own.empty(points, 2) for name in ("held", "step", "income", "work")}
    counts = own.empty(1)
    for first in range(0, problems, own.lanes):
        # Spare lanes repeat the last problem.
        some = np.minimum(first + np.arange(own.lanes), problems - 1)
        for name, given in (("held", start), ("step", step), ("income", income)):
            lanes[name][:] = given[some].view(float).T.reshape(points, 2, own.lanes)
        counts[0] = dates[some]
        own(**lanes, dates=counts, most=int(counts.max()), **projection)
        found[some] = (lanes["held"][:, 0] + 1j * lanes["held"][:, 1]).T
    return found


def _steps(
    m: BackEnd,
    held: Array,
    step: Array,
    income: Array,
    work: Array,
    dates: Array,
    most: Array,
    points: Array,
    table: Array,
    kept: Array,
) -> None:
    for date in m.loop(0, most):
        for j in m.each(0, points):
            (Complex.at(held, j) * Complex.at(step, j)).store(work, j)
        keep_living_part(m, work, points, table, kept)
        is_due = m.double(date) < dates[0]
        for j in m.each(0, 2 * points):
            held[j] = ops.where(is_due, work[j] + income[j], held[j])
