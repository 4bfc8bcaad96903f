"""The prices of many scenarios that differ in the spot alone, from a ladder of spots.

A sweep of the lattice gives an option's price at every spot, but reading each has a cost. So each
put or call is priced at some rungs, evenly spaced in ln(spot), and a scenario is read from the six
nearest, by Lagrange's polynomial. Their fourth differences estimate the error.
Where that is too large, as beside a kink, the scenario is left to be priced by itself.
"""

import numpy as np

from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.risk_analysis.positions import Positions

# The most that the estimated error may be, as a share of the strike.
_TOLERANCE = 2e-5
# The rungs of a reading; and its error at a kink, as a share of a fourth difference among them.
_WIDTH, _ROUGHNESS = 6, 0.35
# The counts of rungs to choose from, and how many are wanted in a standard deviation to expiry.
_COUNTS, _RUNGS_A_DEVIATION = np.array([8, 12, 18, 28, 42, 64, 96]), 24.0


def ladder_prices(
    positions: Positions, returns: Floats, which: Indices, years: float, rate: float
) -> Floats:
    """By position and scenario; NaN in the cells that are left. Position i has `returns[which[i]]`.

    The last column is today's price.
    """
    options, logs = positions.options, np.log1p(returns)
    c, low, high = options.columns, logs.min(axis=1), logs.max(axis=1)
    with np.errstate(all="ignore"):
        deviation = np.sqrt(options.model.total_variance(np.maximum(c["maturity"] - years, 0), c))
        wanted = _RUNGS_A_DEVIATION * (high - low)[which] / deviation
    counts = _COUNTS[np.minimum(np.searchsorted(_COUNTS, wanted), len(_COUNTS) - 1)]
    fits = (high > low)[which] & (2 * counts < returns.shape[1])
    for kind, own in options.by_contract():
        fits[kind] &= own.contract.name == VANILLA
    prices = np.full((options.count, returns.shape[1] + 1), np.nan)
    groups = [
        (np.flatnonzero(fits & (which == name) & (counts == count)), name, count)
        for name, count in np.unique(np.column_stack([which, counts])[fits], axis=0).tolist()
    ]
    if not groups:
        return prices
    # Today's price is found with the rungs, so that a grid's error cancels in the profit.
    cells = np.concatenate([np.repeat(rows, count + 1) for rows, _, count in groups])
    rungs = np.concatenate(
        [
            np.tile([*np.linspace(low[name], high[name], count), np.nan], len(rows))
            for rows, name, count in groups
        ]
    )
    is_rung = np.isfinite(rungs)
    moves = {"years": years * is_rung if years else 0.0, "rate": rate * is_rung if rate else 0.0}
    found = positions.prices(cells, np.expm1(np.nan_to_num(rungs)), **moves)
    ends = np.cumsum([len(rows) * (count + 1) for rows, _, count in groups])
    for (rows, name, count), own_prices in zip(groups, np.split(found, ends), strict=False):
        ladder = own_prices.reshape(len(rows), count + 1)
        heights = (logs[name] - low[name]) / (high[name] - low[name]) * (count - 1)
        fourths = np.abs(np.diff(ladder[:, :-1], 4, axis=1))
        errors = _ROUGHNESS * np.maximum(fourths[:, :-1], fourths[:, 1:])
        is_smooth = errors <= _TOLERANCE * c["strike"][rows, None]
        first = np.clip(heights.astype(int) - _WIDTH // 2 + 1, 0, count - _WIDTH)
        read = ladder[:, :-1] @ _weights(heights, first, count)
        prices[rows, :-1] = np.where(is_smooth[:, first], read, np.nan)
        prices[rows, -1] = ladder[:, -1]
    return prices


def _weights(heights: Floats, first: Indices, count: int) -> Floats:
    """Of each rung in each height, for the polynomial through the rungs from its `first` on."""
    places = np.arange(_WIDTH)
    weights, offsets = np.zeros((count, len(heights))), heights - first - places[:, None]
    for k in range(_WIDTH):
        scale = np.prod(k - places[places != k])
        weights[first + k, np.arange(len(heights))] = offsets[places != k].prod(axis=0) / scale
    return weights
