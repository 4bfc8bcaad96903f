"""One barrier option's grids, and its value on them.

The nodes in y, the distance from the barrier in ln(spot), are even in

    asinh(y / a) + asinh((y - y of the strike) / b)

so they crowd at the barrier and at the strike. A grid of size n has 3 n of them, n in the variance
and n steps. A knock-in is its vanilla less a knock-out that pays the vanilla less the rebate.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy

from vg_pinn.contracts.barrier import barrier_side, knocks_in
from vg_pinn.market.market import RATES
from vg_pinn.methods.adi.scheme import Jumps, jump_weights, stepped_back
from vg_pinn.methods.variance_grid import span
from vg_pinn.models.piecewise import EventJump
from vg_pinn.models.process import MODEL_AGE
from vg_pinn.models.variance_process import VariancePath
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import select_rows
from vg_pinn.options import Options

# a and b, in standard deviations.
_AT_BARRIER, _AT_STRIKE = 0.05, 0.4
# How far the grid reaches beyond the strike: in standard deviations, and in lengths of the tail.
_DEVIATIONS, _TAILS = 5, 10
# The grid's top variance is passed with a chance of about exp of minus this.
_FOLDS = 9


class Grid(NamedTuple):
    """`spots` are over the strike, and begin at the barrier."""

    spots: Floats
    variances: Floats
    steps: int


def grid_for(option: Options, size: int) -> Grid:
    """For one row."""
    c, model = select_rows(option.columns, 0), option.model
    side, maturity = float(barrier_side(c)), c["maturity"]
    deviation = np.sqrt(model.total_variance(maturity, c))
    travel = abs(c["rate"] - c["dividend"]) * maturity
    strike = side * np.log(c["strike"] / c["barrier"])
    reach = _DEVIATIONS * deviation + _TAILS * max(model.tail_lengths(maturity, c)) + travel
    a, b = _AT_BARRIER * deviation, _AT_STRIKE * deviation + travel

    def even(y: Floats) -> Floats:
        return np.arcsinh(y / a) + np.arcsinh((y - max(strike, 0)) / b)

    y = a * np.sinh(np.linspace(0, np.arcsinh((max(strike, 0) + min(reach, 30)) / a), 1000))
    y = np.union1d(y, np.clip(max(strike, 0) + b * np.sinh(np.linspace(-8, 8, 999)), 0, y[-1]))
    first, last = even(y[[0, -1]])
    goals = np.linspace(first, last, 3 * size + 1)
    y = np.interp(goals, even(y), y)
    y -= (even(y) - goals) / (1 / np.hypot(y, a) + 1 / np.hypot(y - max(strike, 0), b))
    path = VariancePath.of(model, maturity, c)
    low, top = span(path, _FOLDS)
    variances = low * np.sinh(np.linspace(0, np.arcsinh(top / low), size + 1))
    # Jumps are explicit, so no step may hold many.
    periods = zip(model.levy_periods(c), path.times, strict=True)
    steps = size * int(1 + sum(p.get("lam", 0) * time for (_, _, p), time in periods) / 8)
    return Grid(c["barrier"] / c["strike"] * np.exp(side * y), variances, steps)


def knock_out_values(option: Options, grid: Grid, spots: Floats) -> Floats:
    """At those spots, for strike 1: the value, its delta and its gamma. For a knock-in they are of
    the knock-out that it lacks."""
    c = select_rows(option.columns, 0)
    rebate, is_in = c["rebate"] / c["strike"], knocks_in(c)
    payoff = _averaged_payoff(grid.spots, c["sign"]) - rebate * is_in
    payoff[0] = 0 if is_in else rebate
    values, model = np.tile(payoff, (len(grid.variances), 1)), option.model
    laws = list(zip(model.levy_periods(c), model.variance_periods(c), strict=True))
    ends = np.clip([0, *(end - c.get(MODEL_AGE, 0.0) for (end, _, _), _ in laws)], 0, c["maturity"])
    for period in np.flatnonzero(np.diff(ends) > 0)[::-1]:
        (_, levy, p), process = laws[period]
        steps = _steps(option, grid.steps, *ends[period : period + 2])
        if isinstance(levy, EventJump):
            move = p["sigma"] * np.sqrt(steps[:, 0].sum())
            values[:, 1:] = values @ jump_weights(grid.spots, Jumps(1, -0.5 * move**2, move))[1:].T
        else:
            jumps = Jumps(float(p["lam"]), float(p["mu_j"]), float(p["sigma_j"]))
            values = stepped_back(values, grid.spots, grid.variances, process, jumps, steps)
    today = scipy.interpolate.CubicSpline(grid.variances, values)(c["v0"])
    order = np.argsort(grid.spots)
    spline = scipy.interpolate.CubicSpline(grid.spots[order], today[order])
    inside = np.clip(spots, *grid.spots[order[[0, -1]]])
    value, delta, gamma = (spline(inside, n) for n in range(3))
    return np.array([value + delta * (spots - inside), delta, gamma * (spots == inside)])


def _averaged_payoff(spots: Floats, sign: float) -> Floats:
    """At the node nearest to the strike it is a mean, which keeps the error of second order
    wherever the kink falls (Pooley, Vetzal and Forsyth 2003)."""
    half_width = np.abs(np.gradient(spots)) / 2
    gain = sign * (1 - spots)
    return np.where(
        np.abs(gain) < half_width, (gain + half_width) ** 2 / (4 * half_width), gain.clip(0)
    )


def _steps(option: Options, count: int, start: float, end: float) -> Floats:
    """From `end` back to `start`: each one's years, and its mean rate and yield, on the model's
    clock. They are a whole number of quarters of the `count`, so that each size halves them all."""
    c = select_rows(option.columns, 0)
    first, last = np.sqrt(1 - np.array([end, start]) / c["maturity"])
    own = int(np.ceil(4 * (last - first))) * count // 4
    times = c["maturity"] * (1 - np.linspace(first, last, own + 1) ** 2)
    years = -np.diff(times)
    market = dataclasses.replace(option.market, age=option.market.age + times[1:])
    speed = option.model.clock.mean_speed(c.get(MODEL_AGE, 0.0) + times[1:], years)
    return np.column_stack([speed * years, *(market.zero_rate(k, years) / speed for k in RATES)])
