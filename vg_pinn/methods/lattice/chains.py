"""Prices under cash dividends and curves: dated.py's, refined until they settle.

Rows that differ only in spot and strike share the work. At a given spot / strike, the price over
the strike is smooth in dividend / strike, so a few strikes are solved and the rest interpolated.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from vg_pinn.methods.lattice.dated import Dated, Holding, solve
from vg_pinn.methods.lattice.extrapolation import american_time_value
from vg_pinn.methods.lattice.terms import RATES, SAME_TIME, Terms
from vg_pinn.methods.settling import bumped_parameters
from vg_pinn.models import LevyModel
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.support.progress import progress_bar

# On the change between two refinements, as a share of the strike.
TOLERANCE = 8e-6
# Chebyshev's points from 0 to 1. Every other one gives the estimate of the error: one fewer
# would miss the kink at the strike below which a dividend is worth exercising for.
_NODES = 0.5 - 0.5 * np.cos(np.linspace(0, np.pi, 9))
# Grid points times dates, at which one solution takes about a quarter of a minute.
_MAX_WORK = 2**30
# In scales: neighbours that must settle too, and the step for delta and gamma.
_PROBES, _SPOT_STEP = np.array([0, -0.1, -0.005, 0.005, 0.1])[:, None], 0.03
# One grid serves a band of ln(spot / strike) of this width, or of this many scales.
_BAND, _BAND_SCALES = 3.2, 256
_RATE_STEP, _TIME_STEP = 1e-3, 0.01
_DEEPEST_BOUNDARY, _BOUNDARY_LEVEL = 9.6, 4


def dated_values(
    levy: LevyModel,
    options: Columns,
    terms: Terms,
    names: tuple[str, ...],
    tolerance: Array = TOLERANCE,
) -> dict[str, Array]:
    """The price and the other `names`, which are first-order or gamma. NaN where unsettled."""
    strike, x = options["strike"], np.log(options["spot"] / options["strike"])
    values = {name: np.full(len(x), np.nan) for name in names}
    allowed = np.broadcast_to(tolerance, len(x))
    with np.errstate(all="ignore"):
        for option, rows in _distinct(levy, options, terms):
            if not np.isfinite(sum(option.law.reach)):
                continue
            width = min(_BAND, max(_BAND_SCALES * option.scale, 2 * sum(option.law.reach)))
            bands = np.round(x[rows] / width)
            waiting = [rows[bands == band] for band in np.unique(bands)]
            while waiting:
                some = waiting.pop()
                chain, done = _Chain.settled(option, x[some], strike[some], allowed[some])
                if done.any():
                    for name, column in chain.values(names).items():
                        values[name][some[done]] = column[done]
                if chain.is_interpolated and (left := some[~done]).size:
                    lower = strike[left] <= np.median(np.unique(strike[left]))
                    waiting += [half for half in (left[lower], left[~lower]) if half.size]
    return values


def dated_boundaries(levy: LevyModel, options: Columns, terms: Terms) -> Array:
    """ln(critical spot / strike) today: the nearest to the strike, or infinite if there is none."""
    logs = -np.inf * options["sign"]
    with np.errstate(all="ignore"):
        for option, rows in _distinct(levy, options, terms):
            for strike in np.unique(options["strike"][rows]) if option.anytime else ():
                logs[rows[options["strike"][rows] == strike]] = _boundary(option, strike)
    return logs


def _boundary(option: Dated, strike: float) -> float:
    sign, near, far = 1 if option.is_put else -1, 0.0, min(_BAND / 2, _BAND_SCALES * option.scale)
    while near < _DEEPEST_BOUNDARY:
        low, high = sorted((-sign * near, -sign * far))
        window = option.window(low, high, strike)
        holding = solve(option, np.array([strike]), window, _BOUNDARY_LEVEL, _BOUNDARY_LEVEL - 1)
        x = -sign * np.arange(near, far, holding.spacing / 4)
        if (exercised := holding(x)[0] < -sign * np.expm1(x)).any():
            return float(x[np.argmax(exercised)])
        near, far = far, far + min(4 * (far - near), _BAND)
    return -sign * np.inf


def _distinct(levy: LevyModel, options: Columns, terms: Terms) -> Iterator[tuple[Dated, Array]]:
    names = ("sign", "american", "maturity", *RATES, *levy.parameters)
    keys = [options[name] for name in names]
    _, firsts, groups = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    members = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    with progress_bar(
        "dated reference", total=len(groups), unit="row", delay=2, leave=False
    ) as bar:
        for first, rows in zip(firsts, members, strict=False):
            row = select_rows({name: options[name] for name in names}, first)
            maturity = float(row["maturity"])
            due: dict[float, float] = {}
            for time, amount in terms.dividends:
                if time <= maturity + SAME_TIME:
                    due[min(time, maturity)] = due.get(min(time, maturity), 0.0) + amount
            rate, dividend = (terms.curves.get(name) or _flat(row[name]) for name in RATES)
            yield (
                Dated(
                    levy,
                    {name: row[name] for name in levy.parameters},
                    maturity,
                    rate,
                    dividend,
                    tuple(due.items()),
                    row["sign"] > 0,
                    row["american"] > 0,
                    bool(terms.waiting_can_cost(row)),
                ),
                rows,
            )
            bar.update(len(rows))


def _flat(rate: float) -> Callable[[Array], Array]:
    return lambda time: rate + 0 * time


@dataclass(frozen=True)
class _Chain:
    """Rows of one option. Arrays of values are at strike 1."""

    option: Dated
    x: Array
    strike: Array

    @functools.cached_property
    def is_interpolated(self) -> bool:
        return bool(self.option.dividends) and len(np.unique(self.strike)) > len(_NODES)

    @functools.cached_property
    def strikes(self) -> Array:
        """Those that are solved."""
        if self.is_interpolated:
            return 1 / np.interp(_NODES, (0, 1), (1 / self.strike.min(), 1 / self.strike.max()))
        return np.unique(self.strike) if self.option.dividends else self.strike[:1]

    def blend(self, solved: Array, rough: bool = False) -> Array:
        """From (strikes, ..., rows) to each row's own strike."""
        used = slice(None, None, 2 if rough else 1)
        strikes = self.strikes[used]
        if self.is_interpolated:
            basis = scipy.interpolate.BarycentricInterpolator(
                1 / strikes, np.eye(len(strikes)), rng=0
            )
            weights = basis(1 / self.strike)
        else:
            weights = (self.strike[:, None] == strikes) | (len(strikes) == 1)
        return np.einsum("k...r,rk->...r", solved[used], weights)

    def solver(self, option: Dated) -> Callable[[int, int], Holding]:
        """On this chain's own window, so that the grid's error cancels in a difference."""
        margin = 0.2 * self.option.scale
        window = self.option.window(self.x.min() - margin, self.x.max() + margin, self.strike.min())
        return functools.cache(functools.partial(solve, option, self.strikes, window))

    def extrapolated(
        self, solver: Callable[[int, int], Holding], x: Array, level: int, grid: int
    ) -> Array:
        """By solved strike."""
        if not self.option.anytime:
            return solver(0, grid)(x)
        flat, option = x.ravel(), self.option

        def time_value(level: int, x: Array) -> Array:
            return np.maximum(solver(level, grid)(x) - self.payoff(x), 0)

        fine, coarse = (functools.partial(time_value, k) for k in (level, level - 1))
        scale, cell = option.scale * (1 if option.is_put else -1), solver(level, grid).spacing
        values = self.payoff(flat) + american_time_value(fine, coarse, flat, scale, cell, 0.0)
        return values.reshape(-1, *x.shape)

    def payoff(self, x: Array) -> Array:
        return np.expm1(x) * (-1 if self.option.is_put else 1)

    def at_least_payoff(self, values: Array, x: Array) -> Array:
        return np.maximum(values, np.maximum(self.payoff(x), 0) if self.option.american else 0)

    @classmethod
    def settled(
        cls, option: Dated, x: Array, strike: Array, allowed: Array
    ) -> tuple["_Solved", Array]:
        """Refines the dates or the grid, whichever changes the rows more. Gives the rows done."""
        chain, probes = cls(option, x, strike), x + option.scale * _PROBES
        solver, level, grid = chain.solver(option), 1 + option.anytime, 1

        def prices(level: int, grid: int, rough: bool = False) -> Array:
            solved = chain.extrapolated(solver, probes, level, grid)
            return chain.at_least_payoff(chain.blend(solved, rough), probes)

        def change(first: Array, second: Array) -> Array:
            return np.abs(first - second).max(axis=0)

        while True:
            now = prices(level, grid)
            by_grid = change(now, prices(level, grid - 1))
            by_dates = change(now, prices(level - 1, grid))
            by_strikes = (
                change(now, prices(level, grid, rough=True)) if chain.is_interpolated else 0 * x
            )
            smooth = by_strikes <= allowed
            done = smooth & (by_grid + by_dates <= allowed)
            work = solver(level if option.anytime else 0, grid).rest.size * len(option.dates(level))
            if (
                (done == smooth).all()
                or 2 * work > _MAX_WORK
                or solver(level * option.anytime, grid).rest.size > 2**23
            ):
                return _Solved(chain, solver, level, grid), done
            if (by_grid / allowed)[smooth].max() >= (by_dates / allowed)[smooth].max():
                grid += 1
            else:
                level += 1


@dataclass(frozen=True)
class _Solved:
    chain: _Chain
    solver: Callable[[int, int], Holding]
    level: int
    grid: int

    @property
    def is_interpolated(self) -> bool:
        return self.chain.is_interpolated

    def prices(self, x: Array, option: Dated | None = None) -> Array:
        chain = self.chain
        solver = chain.solver(option) if option else self.solver
        return chain.at_least_payoff(
            chain.blend(chain.extrapolated(solver, x, self.level, self.grid)), x
        )

    def values(self, names: tuple[str, ...]) -> dict[str, Array]:
        chain, option = self.chain, self.chain.option
        spot, h = chain.strike * np.exp(chain.x), _SPOT_STEP * option.scale
        x = chain.x + np.log1p(h * np.array([[-1], [0], [1]]))
        down, price, up = chain.strike * self.prices(x)
        values = {
            "price": price,
            "delta": (up - down) / (2 * h * spot),
            "gamma": np.maximum(up - 2 * price + down, 0) / (h * spot) ** 2,
        }
        for name in names:
            if name not in values:
                sides, gap = _bumped(option, name)
                below, above = (self.prices(chain.x, side) for side in sides)
                values[name] = chain.strike * (above - below) / gap
        return {name: values[name] for name in names}


def _bumped(option: Dated, greek: str) -> tuple[list[Dated], float]:
    """Two options whose difference, over the gap, is the Greek."""
    if greek == "theta_time":
        h = _TIME_STEP * min(time for time, _ in (*option.dividends, (option.maturity, 0)))
        return [_later(option, k * h) for k in (-1, 1)], 2 * h
    if greek in ("rho", "d_dividend"):
        name = "rate" if greek == "rho" else "dividend"
        curve = getattr(option, name)
        sides: list[Columns] = [
            {name: lambda time, k=k: curve(time) + k * _RATE_STEP} for k in (-1, 1)
        ]
        return [dataclasses.replace(option, **side) for side in sides], 2 * _RATE_STEP
    parameters, gap = bumped_parameters(option.levy, option.parameters, greek.removeprefix("d_"))
    return [dataclasses.replace(option, parameters=p) for p in parameters], gap


def _later(option: Dated, wait: float) -> Dated:
    """Ex-dates and forward rates keep their place in the calendar."""

    def rolled(curve: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda t: (curve(t + wait) * (t + wait) - curve(wait) * wait) / np.maximum(t, 1e-300)

    return dataclasses.replace(
        option,
        maturity=option.maturity - wait,
        rate=rolled(option.rate),
        dividend=rolled(option.dividend),
        dividends=tuple((time - wait, amount) for time, amount in option.dividends),
    )
