"""From rows to the problems that the sweep solves, each with its coarsest grid.

A grid serves a band of spots, and reaches as far beyond it as the process may go. The bands are
fixed by the model, so without cash dividends a row's price does not depend on the other rows. Rows
of one schedule and one band are one problem, unless a cash dividend, a barrier or a rebate is
another share of their strikes. Even then they share the grid, and with it the model's exponent.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vg_pinn.contracts.barrier import BARRIER, barrier_side, knocks_in
from vg_pinn.methods.lattice.grouping import groups
from vg_pinn.methods.lattice.laws import Tails
from vg_pinn.methods.lattice.records import SOLVE
from vg_pinn.methods.lattice.schedules import Schedules, schedule_keys, schedules_of
from vg_pinn.numerics.columns import Floats, Indices, Mask
from vg_pinn.options import Options

# The tolerance for which the numbers below were chosen. A quarter of it doubles points and steps.
_USUAL_TOLERANCE = 1e-5
# At level 0: cells in a scale, and the fewest and the most points, as powers of 2.
_CELLS_IN_SCALE, _LEAST_POINTS, _MOST_POINTS = 8, 7, 9
# And steps: for a premium of up to 0.1 of the strike, and the most.
_USUAL_STEPS, _MOST_STEPS = 32, 64
_LEAST_VARIANCE_STEPS = 3
_LEAST_IRREGULAR = 0.25
# As shares of the reach down and up together: a band, and the least reach on either side.
_BAND, _LEAST_REACH = 0.35, 0.1
# A spot that dividends take whole may cost this much less than the tolerance.
_RUIN_SLACK = 24
# About what rounding leaves of z.
_LEAST_SCALE = 1e-10
# In scales: how far on each side of a row the price must settle too.
_PROBE = 0.07


class Grids(NamedTuple):
    """`left` is the lowest z at expiry. `points` is the power of 2 at level 0, and `steps` the
    steps then. `scale` is the least length in z over which the price is expected to bend.
    `earned` is what exercise can earn, or less if it is regular. `drift` is z's between jumps,
    where bumps are to keep today's nodes, or else NaN. `extent` is the most that |z| ever is."""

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
    effort = 0.5 * np.round(np.log2(_USUAL_TOLERANCE / tolerance))
    of_row, some = groups([*schedule_keys(options), effort], options.count)
    schedules = schedules_of(options, of_row)
    z = _log_moneyness(options)
    grids, grid_of_row, steps = _grids(options, schedules, z, effort[some])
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


def _on_grids(
    options: Options, schedules: Schedules, z: Floats, grids: Grids, grid_of_row: Indices
) -> Problems:
    terms, of_row = options.terms, schedules.of_row
    pays = schedules.total(schedules.segments["cash"]) > 0
    own = {"per_strike": np.where(pays[of_row], 1 / terms["strike"], 0.0)}
    layers = np.ones(options.count, np.int64)
    if options.contract.name == BARRIER:
        c = options.columns
        own["barrier"] = c["sign"] * np.log(c["barrier"] / c["strike"])
        own["side"], own["rebate"] = c["sign"] * barrier_side(c), c["rebate"] / c["strike"]
        layers += knocks_in(c)
    problem, rows = groups([of_row, grid_of_row, layers, *own.values()], options.count)
    schedule, grid, solves = of_row[rows], grid_of_row[rows], np.zeros(len(rows), SOLVE)
    for name, column in own.items():
        solves[name] = column[rows]
    for name in ("sign", "american"):
        solves[name] = options.full(terms[name])[rows]
    solves["first"], solves["last"] = schedules.first[schedule], schedules.last[schedule]
    solves["probe"], solves["margin"] = _PROBE * grids.scale[grid], grids.margin[grid]
    drift = schedules.total(schedules.length * schedules.segments["drift"])
    solves["left"] = np.nan_to_num(drift[schedule] - grids.drift[grid])
    steps = schedules.total(schedules.segments["steps"])[schedule].astype(np.int64)
    anytime = schedules.segments["anytime"][solves["last"]].astype(np.int64)
    anytime |= schedules.variance is not None
    return Problems(
        schedules, grids, solves, schedule, grid, layers[rows], steps, anytime, problem, z
    )


def _grids(
    options: Options, schedules: Schedules, z: Floats, effort: Floats
) -> tuple[Grids, Indices, Floats]:
    """The grids; each row's grid; and each schedule's steps at level 0."""
    table, laws, length = schedules.segments, schedules.laws, schedules.length
    times = np.stack(
        [schedules.total(length * (table["period"] == k)) for k in range(len(laws))], 1
    )
    variance = sum(law.variance * time for law, time in zip(laws, times.T, strict=True))
    state = schedules.variance
    variance += state.total if state else 0
    deviation, travel = np.sqrt(variance), schedules.mean[schedules.last]
    # A drift away from the boundary squeezes the time value into a layer.
    is_squeezed = (travel > 0) & (table["anytime"][schedules.last] > 0)
    scale = np.minimum(deviation, np.where(is_squeezed, variance / (2 * travel), np.inf))
    scale = np.maximum(scale, _LEAST_SCALE)
    earned = schedules.total(
        length * (np.maximum(table["rate"], 0) - np.minimum(table["dividend"], 0))
    )
    # Exercise converges less regularly where a step smooths the boundary, and with ex-dates.
    power = np.fmax.reduce([law.smoothing(16 / deviation) for law in laws])
    ex_dates = schedules.total(1.0 * (table["cash"] > 0))
    pays = ex_dates > 0
    least = _LEAST_IRREGULAR * (1 + pays)
    earned *= 1 if state else np.fmax(np.fmin(2 * power - 0.8, 1), least)
    steps = np.maximum(
        _USUAL_STEPS * (10 * earned * 4**effort) ** (2 / 3), 0.5 * np.abs(travel) / scale
    )
    # Each ex-date begins exercise anew.
    steps += np.minimum(ex_dates, steps / 3)
    steps = np.clip(steps, _LEAST_VARIANCE_STEPS if state else 2, _MOST_STEPS)

    tails = Tails.of(laws, times, np.maximum(deviation, _LEAST_SCALE), state)
    chance = _USUAL_TOLERANCE * 4**-effort
    reach = np.maximum(tails.reach(chance), _LEAST_SCALE * 10)
    width = np.where(pays, 1, _BAND) * reach.sum(axis=1)
    # Where the mean takes a row by expiry. The grid follows the mean too.
    ends = z + schedules.mean[schedules.today]
    band = np.round(ends / width[schedules.of_row])
    grid_of_row, rows = groups([schedules.of_row, band], options.count)
    own = schedules.of_row[rows]
    low, high = ((band[rows] + half) * width[own] for half in (-0.5, 0.5))
    if pays.any():
        # The strikes then shape the grid in any case, so it need only span the rows.
        lowest = high - _most(high[grid_of_row] - ends, grid_of_row)
        highest = low + _most(ends - low[grid_of_row], grid_of_row)
        low, high = np.where(pays[own], lowest, low), np.where(pays[own], highest, high)
    reach, chance, beyond = reach[own], chance[own], 0 * low
    if options.contract.name == BARRIER:
        reach, beyond = _barrier_reach(options, grid_of_row, tails, own, chance, high - travel[own])
    reach = np.maximum(reach, _LEAST_REACH * reach.sum(axis=1, keepdims=True))
    left, right = low - reach[:, 0], high + reach[:, 1]
    if state:
        # The grid does not follow the variance's part of the mean.
        left -= 0.5 * state.total[own]
    margin = np.zeros(len(rows))
    if pays.any():
        sign = laws[0].sign
        cash = table["cash"] * np.exp(sign[schedules.owner] * schedules.mean)
        paid = schedules.total(cash)[own] * _most(1 / options.columns["strike"], grid_of_row)
        # Dividends may take the whole spot. A put's grid stops where what is left is worth too
        # little, for its chance; a call's, where the option is.
        log_ruin = tails.log_chance_of_fall(low - np.log(2 * paid), own)
        # That bound is the looser, the further out it is.
        log_ruin -= np.log1p(-2 * log_ruin)
        lowest = np.minimum(np.log(chance / _RUIN_SLACK) - log_ruin, np.log(paid)) + np.minimum(
            travel[own], 0
        )
        highest = beyond + np.maximum(travel[own], 0)
        is_put, is_call = ((paid > 0) & (sign[own] * side > 0) for side in (1, -1))
        is_ruined = is_put & ~(np.exp(left) - paid > np.exp(lowest))
        clear = (
            highest
            + np.log1p(paid)
            + tails.reach(np.minimum(chance / _RUIN_SLACK * np.exp(-log_ruin), 1), own)[:, 0]
        )
        left = np.where(is_put, _extended(left, paid, lowest), left)
        right = np.where(is_ruined, np.maximum(right, clear), right)
        highest += reach.sum(axis=1)
        is_ruined = is_call & ~(np.exp(-right) - paid > np.exp(-highest))
        right = np.where(is_call, -_extended(-right, paid, -highest), right)
        margin = np.where(is_ruined, reach[:, 1], 0)
    cells = np.log2((right - left) * _CELLS_IN_SCALE / scale[own])
    points = np.round(np.minimum(cells, _MOST_POINTS) + np.minimum(effort[own], 3) + 0.01)
    points = np.fmax(points, _LEAST_POINTS).astype(np.int64)
    drift = np.where(scale < deviation / 2, schedules.total(length * table["drift"]), np.nan)
    extent = np.maximum(-left, right) + np.abs(travel[own])
    return (
        Grids(
            left,
            right - left,
            margin,
            points,
            steps[own],
            scale[own],
            earned[own],
            drift[own],
            extent,
            state.places()[own] if state else 0 * own,
        ),
        grid_of_row,
        steps,
    )


def _extended(end: Floats, paid: Floats, least: Floats) -> Floats:
    """An end in ln(spot), moved down by the dividends, but no further than `least`."""
    return np.minimum(end, np.fmax(end + np.log1p(-paid * np.exp(-end)), least))


def _barrier_reach(
    options: Options, grid: Indices, tails: Tails, own: Indices, chance: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """The reach of each grid, and the highest z of its barriers if that is above 0.

    A path that leaves the grid may miss a whole payoff. In a call's units a rebate grows with z.
    """
    c = options.columns
    rebate = _most(np.where(c["sign"] < 0, c["rebate"] / c["strike"], 0), grid)
    reach = tails.reach(chance / 10, own)
    beyond = _most(c["sign"] * np.log(c["barrier"] / c["strike"]), grid)
    for _ in range(4 if rebate.any() else 0):
        right = np.maximum(high, beyond + reach[:, 0]) + reach[:, 1]
        loss = 10 + rebate * np.exp(np.minimum(right, 25))
        reach = tails.reach(chance / loss, own)
    return reach, beyond


def _most(column: Floats, group: Indices) -> Floats:
    """In each group, or 0 if that is more."""
    most = np.zeros(group.max() + 1)
    np.maximum.at(most, group, column)
    return most
