"""Where each grid begins and ends, in z at expiry.

A grid serves a band of spots, and reaches as far beyond it as the process and the dividends may
take them. The bands are fixed by the model, so without cash dividends a row's price does not depend
on the other rows.
"""

from typing import NamedTuple

import numpy as np

from vg_pinn.contracts.barrier import Barrier, is_double
from vg_pinn.methods.lattice.grouping import groups
from vg_pinn.methods.lattice.laws import Tails
from vg_pinn.methods.lattice.schedules import Schedules
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.options import Options

# As shares of the reach down and up together: a band, and the least reach on either side.
_BAND, _LEAST_SHARE = 0.35, 0.1
# Ten times what rounding leaves of z.
_LEAST_REACH = 1e-9
# A spot that dividends take whole may cost this much less than the tolerance.
_RUIN_SLACK = 24


class Windows(NamedTuple):
    """Each has a `schedule`. An ex-date may not read its `margin`, at the lowest spots."""

    schedule: Indices
    left: Floats
    right: Floats
    margin: Floats
    of_row: Indices


def windows_of(
    options: Options, schedules: Schedules, z: Floats, tails: Tails, chance: Floats
) -> Windows:
    """`chance` is that of leaving the grid, for each schedule."""
    pays = schedules.total(schedules.segments["cash"]) > 0
    reach = np.maximum(tails.reach(chance), _LEAST_REACH)
    width = np.where(pays, 1, _BAND) * reach.sum(axis=1)
    # Where the mean takes a row by expiry. The grid follows the mean too.
    ends = z + schedules.mean[schedules.today]
    band = np.rint(ends / width[schedules.of_row])
    of_row, rows = groups([schedules.of_row, band], options.count)
    own = schedules.of_row[rows]
    low, high = ((band[rows] + half) * width[own] for half in (-0.5, 0.5))
    if pays.any():
        # The strikes then shape the grid in any case, so it need only span the rows.
        lowest = high - _most(high[of_row] - ends, of_row)
        highest = low + _most(ends - low[of_row], of_row)
        low, high = np.where(pays[own], lowest, low), np.where(pays[own], highest, high)
    reach, chance, beyond = reach[own], chance[own], 0 * low
    if isinstance(options.contract, Barrier):
        today = high - schedules.mean[schedules.last[own]]
        reach, beyond = _barrier_reach(options, of_row, tails, own, chance, today)
    reach = np.maximum(reach, _LEAST_SHARE * reach.sum(axis=1, keepdims=True))
    # The grid does not follow the variance's part of the mean.
    lag = 0.5 * schedules.variance.total[own] if schedules.variance else 0.0
    windows = Windows(own, low - reach[:, 0] - lag, high + reach[:, 1], 0 * low, of_row)
    if not pays.any():
        return windows
    return _after_dividends(options, schedules, windows, tails, chance, low, reach, beyond)


def _after_dividends(
    options: Options,
    schedules: Schedules,
    windows: Windows,
    tails: Tails,
    chance: Floats,
    low: Floats,
    reach: Floats,
    beyond: Floats,
) -> Windows:
    """Dividends may take the whole spot. A put's grid then stops where what is left of the spot is
    worth too little, for its chance; and a call's, where the option is."""
    own, left, right, _, of_row = windows
    sign, travel = schedules.laws[0].sign, schedules.mean[schedules.last[own]]
    cash = schedules.segments["cash"] * np.exp(sign[schedules.owner] * schedules.mean)
    paid = schedules.total(cash)[own] * _most(1 / options.columns["strike"], of_row)
    is_put, is_call = ((paid > 0) & (sign[own] * side > 0) for side in (1, -1))
    worthless = beyond + np.maximum(travel, 0)

    log_ruin = tails.log_chance_of_fall(low - np.log(2 * paid), own)
    # That bound is the looser, the further out it is.
    log_ruin -= np.log1p(-2 * log_ruin)
    log_loss = np.log(chance / _RUIN_SLACK) - log_ruin
    lowest = np.minimum(log_loss, np.log(paid)) + np.minimum(travel, 0)
    # A ruined spot reads the left end, which is joined to the right. So that must be flat.
    flat = worthless + np.log1p(paid) + tails.reach(np.exp(np.minimum(log_loss, 0)), own)[:, 0]
    is_ruined = is_put & ~(np.exp(left) - paid > np.exp(lowest))
    right = np.where(is_ruined, np.maximum(right, flat), right)
    left = np.where(is_put, _extended(left, paid, lowest), left)

    # A call's left end is never flat, so a ruined spot reads a reach inside the right one.
    highest = worthless + reach.sum(axis=1)
    is_ruined = is_call & ~(np.exp(-right) - paid > np.exp(-highest))
    right = np.where(is_call, -_extended(-right, paid, -highest), right)
    return Windows(own, left, right, np.where(is_ruined, reach[:, 1], 0), of_row)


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
    highest = np.where(is_double(c) & (c["sign"] > 0), c["upper_barrier"], c["barrier"])
    beyond = _most(c["sign"] * np.log(highest / c["strike"]), grid)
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
