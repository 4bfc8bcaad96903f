"""Bermudan options: the European price, and a premium from the American pricer's grid."""

import functools
from collections.abc import Sequence

import numpy as np
import scipy

from vg_pinn.methods.lattice.american import band_width
from vg_pinn.methods.lattice.bermudan import Put, Window, stepped_back
from vg_pinn.methods.lattice.terms import RATES, Terms
from vg_pinn.methods.settling import Settler, distinct_cases
from vg_pinn.models import LevyModel
from vg_pinn.numerics.ops import Array, Columns, select_rows

# As a share of the strike.
_ERROR = 1e-5
# The most grid points; and times the dates, the most work: about half a minute's.
_MAX_POINTS, _MAX_WORK = 2**22, 2**31


def tolerance(options: Columns) -> Array:
    """As a share of the strike; or for a call, of a tenth of the spot, if that is more."""
    return _ERROR * np.maximum(1, 0.1 * (options["sign"] < 0) * options["spot"] / options["strike"])


def bermudan_values(
    levy: LevyModel, options: Columns, terms: Terms, names: Sequence[str], values: dict[str, Array]
) -> dict[str, Array]:
    rows = np.flatnonzero(
        terms.waiting_can_cost({**options, "american": options["exercise_dates"] - 1})
    )
    if not rows.size:
        return values
    some = select_rows(options, rows)
    cases = {
        k: some[k]
        for k in ("sign", "maturity", "rate", "dividend", "exercise_dates", *levy.parameters)
    }
    with np.errstate(all="ignore"):
        bands = some["sign"] * np.log(some["spot"] / some["strike"])
        for case, own in distinct_cases(cases):
            bands[own] /= band_width(Put.of(levy, case))
        settler = Settler(levy, functools.partial(_solve, levy, terms), bump=0.01, greek_levels=2)
        premiums = settler.values(cases | {"band": np.round(bands)}, some, tolerance(some), names)
    for name, column in (premiums | {"price": np.maximum(premiums["price"], 0)}).items():
        values[name][rows] += column
    return values


def _solve(
    levy: LevyModel, terms: Terms, case: Columns, anchor: Columns, x: Array, level: int
) -> Array | None:
    base, put, dates = Put.of(levy, anchor), Put.of(levy, case), int(case["exercise_dates"])
    if not np.isfinite(sum(base.reach)):
        return None
    window = Window.around(base, *(case["band"] + np.array([-0.5, 0.5])) * band_width(base))
    points = window.points << level + 1
    if points > _MAX_POINTS or points * dates > _MAX_WORK:
        return None
    # The grid discounts at flat rates. Exercise makes up for that, on each date from the last back.
    times = np.linspace(put.maturity, 0, dates + 1)
    accrued = terms.accrued(case, anchor, times)
    shapes = [np.exp(case[name] * times - own) for name, own in zip(RATES, accrued, strict=True)]
    legs = np.column_stack(shapes[:: int(case["sign"])]) if terms.curves else None
    held, _, european = stepped_back(put, window, points, [(put.maturity / dates, dates)], legs)
    grid = window.start + window.length / points * np.arange(points)
    spline = scipy.interpolate.CubicSpline(grid, held - european)
    value, slope, curvature = (spline(case["sign"] * x, order) for order in range(3))
    if not put.dual:
        return np.array([value, slope, curvature])
    return np.exp(x) * np.array([value, value - slope, value - 2 * slope + curvature])
