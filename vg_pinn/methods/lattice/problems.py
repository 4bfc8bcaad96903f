"""From rows to the problems that the sweep solves.

Rows of one schedule and one grid are one problem, unless a cash dividend, a barrier or a rebate is
another share of their strikes. Even then they share the grid, and with it the model's exponent.
"""

from dataclasses import dataclass

import numpy as np

from vg_pinn.contracts.barrier import Barrier, barrier_side, is_double
from vg_pinn.methods.lattice.grids import USUAL_TOLERANCE, Grids, grids_of
from vg_pinn.methods.lattice.grouping import groups
from vg_pinn.methods.lattice.records import SOLVE
from vg_pinn.methods.lattice.schedules import (
    Schedules,
    ends_in_exercise,
    schedule_keys,
    schedules_of,
)
from vg_pinn.numerics.columns import Floats, Indices, Mask
from vg_pinn.options import Options

# In scales: how far on each side of a row the price must settle too.
_PROBE = 0.07


@dataclass(frozen=True)
class Problems:
    """Each has a record in `solves`, which lacks only its level."""

    schedules: Schedules
    grids: Grids
    solves: np.ndarray
    schedule: Indices
    grid: Indices
    layers: Indices
    # Steps at level 0, and whether more of them can change the price.
    steps: Indices
    anytime: Indices
    # For each row: its problem, and its z.
    of_row: Indices
    z: Floats

    def is_chain(self) -> Mask:
        """The rows whose problems differ between strikes only by the dividends' share of them."""
        return ((self.solves["per_strike"] > 0) & (self.solves["side"] == 0))[self.of_row]


def problems_of(options: Options, tolerance: Floats) -> Problems:
    """`tolerance` is a share of the strike, for each row."""
    effort = 0.5 * np.rint(np.log2(USUAL_TOLERANCE / tolerance))
    of_row, some = groups([*schedule_keys(options), effort], options.count)
    schedules = schedules_of(options, of_row)
    z = _log_moneyness(options)
    grids, grid_of_row, steps = grids_of(options, schedules, z, effort[some])
    schedules.divide(steps)
    return _on_grids(options, schedules, z, grids, grid_of_row)


def problems_like(base: Problems, options: Options, rows: Indices) -> Problems:
    """For options that are those `rows` of the base with an input bumped, on the same grids."""
    keys = [base.schedules.of_row[rows], *schedule_keys(options)]
    of_row, some = groups(keys, options.count)
    schedules, grid_of_row = schedules_of(options, of_row), base.grid[base.of_row[rows]]
    schedules.divide(base.grids.steps[grid_of_row[some]])
    return _on_grids(options, schedules, _log_moneyness(options), base.grids, grid_of_row)


def _log_moneyness(options: Options) -> Floats:
    terms = options.terms
    return options.full(terms["sign"] * np.log(options.market.spot / terms["strike"]))


def _barrier_fields(kind: Barrier, options: Options) -> dict[str, Floats]:
    c = options.columns
    upper = np.where(is_double(c), c["upper_barrier"], c["strike"])
    fields = {
        "barrier": c["sign"] * np.log(c["barrier"] / c["strike"]),
        "side": c["sign"] * barrier_side(c),
        "far_barrier": c["sign"] * np.log(upper / c["strike"]),
        "far_side": -1.0 * is_double(c),
        "rebate": kind.rebate(c) / c["strike"],
    }
    if not ends_in_exercise(options):
        cash, shares, otherwise = kind.line(c)
        cash, is_put = (cash - otherwise) / c["strike"], c["sign"] > 0
        fields["flat"] = otherwise / c["strike"]
        fields["level"], fields["slope"] = np.where(is_put, [cash, shares], [shares, cash])
    return fields


def _on_grids(
    options: Options, schedules: Schedules, z: Floats, grids: Grids, grid_of_row: Indices
) -> Problems:
    terms, of_row = options.terms, schedules.of_row
    pays = schedules.total(schedules.segments["cash"]) > 0
    own = {"per_strike": np.where(pays[of_row], 1 / terms["strike"], 0.0)}
    layers = np.ones(options.count, np.int64)
    if isinstance(options.contract, Barrier):
        own |= _barrier_fields(options.contract, options)
        layers += options.contract.is_in(options.columns)
    problem, rows = groups([of_row, grid_of_row, layers, *own.values()], options.count)
    schedule, grid, solves = of_row[rows], grid_of_row[rows], np.zeros(len(rows), SOLVE)
    for name, column in own.items():
        solves[name] = column[rows]
    for name in ("sign", "american"):
        solves[name] = options.full(terms[name])[rows]
    solves["first"], solves["last"] = schedules.first[schedule], schedules.last[schedule]
    solves["probe"], solves["margin"] = _PROBE * grids.scale[grid], grids.margin[grid]
    drift = schedules.total(schedules.length * schedules.segments["drift"])
    solves["left"] = np.where(np.isnan(grids.drift[grid]), 0, drift[schedule] - grids.drift[grid])
    steps = schedules.total(schedules.segments["steps"])[schedule].astype(np.int64)
    anytime = schedules.segments["anytime"][solves["last"]].astype(np.int64)
    anytime |= schedules.variance is not None
    return Problems(
        schedules, grids, solves, schedule, grid, layers[rows], steps, anytime, problem, z
    )
