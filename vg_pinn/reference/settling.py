"""Refining a solution until it settles, and its Greeks, for contracts that need a grid."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from vg_pinn.models import LevyModel, Process
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.reference.american import bumped_parameters
from vg_pinn.support.progress import progress_bar

# From a case, the case whose grid to use, each x = ln(spot / strike) and a level: the value at
# strike 1 and its first two derivatives in x. Or None, if that level would be too much work.
Solver = Callable[[Columns, Columns, Array, int], Array | None]

# One value could agree by chance. So its neighbours must too, this many deviations away, and the
# change before may be only so many times the tolerance.
_NEIGHBOURS, _EARLIER_CHANGE = 0.02, 16
_MARKET_GREEKS = {"theta_time": "maturity", "rho": "rate", "d_dividend": "dividend"}


@dataclass(frozen=True)
class Settler:
    """`bump` is a Greek's step, as a share of its input; Greeks take `greek_levels` more levels."""

    levy: LevyModel
    solve: Solver
    bump: float
    greek_levels: int

    def values(
        self, cases: Columns, options: Columns, tolerance: Array, names: Sequence[str]
    ) -> dict[str, Array]:
        """The price and the named Greeks; NaN where they do not settle within `tolerance` of the
        strike. Rows whose `cases` are equal share their solutions."""
        spot, strike = options["spot"], options["strike"]
        x, values = (
            np.log(spot / strike),
            {k: np.full(len(spot), np.nan) for k in (*names, "delta", "gamma")},
        )
        for case, rows in _distinct(cases):
            for level, some, found in self._settled(case, x[rows], tolerance[rows]):
                some = rows[some]
                values["price"][some] = found[0]
                if len(names) > 1:
                    for name, column in self._greeks(case, x[some], level, found, names).items():
                        values[name][some] = column
        values["delta"], values["gamma"] = values["delta"] / spot, values["gamma"] / spot / spot
        return {name: strike * values[name] for name in names}

    def _settled(
        self, case: Columns, x: Array, tolerance: Array
    ) -> Iterator[tuple[int, Array, Array]]:
        reach = _NEIGHBOURS * min(np.sqrt(self.levy.variance(case) * case["maturity"]), 1)
        rows, level = np.arange(len(x)), 0
        before, earlier = np.full((3, len(x)), np.nan), np.full(len(x), np.nan)
        while rows.size and (found := self.solve(case, case, x[rows], level)) is not None:
            gaps = np.abs(found - before)
            change = (
                gaps[0] + np.minimum(reach * gaps[1], 8 * tolerance[rows] * 0.05 + 4 * gaps[0])
            ) / tolerance[rows]
            done = (change <= 0.5) & (earlier <= _EARLIER_CHANGE)
            if done.any():
                yield level, rows[done], found[:, done]
            rows, before, earlier, level = rows[~done], found[:, ~done], change[~done], level + 1

    def _greeks(
        self, case: Columns, x: Array, level: int, found: Array, names: Sequence[str]
    ) -> dict[str, Array]:
        for _ in range(self.greek_levels):
            if (finer := self.solve(case, case, x, level + 1)) is not None:
                found, level = finer, level + 1
        values = {"delta": found[1], "gamma": found[2] - found[1]}
        for name in names:
            if name not in ("price", *values):
                sides, gap = bumped_inputs(self.levy, case, name, self.bump)
                down, up = (self.solve(side, case, x, level) for side in sides)
                values[name] = np.nan if down is None or up is None else (up[0] - down[0]) / gap
        return values


def bumped_inputs(
    process: Process, case: Columns, greek: str, share: float
) -> tuple[list[Columns], Array]:
    """Two cases whose difference, over the gap, is the Greek."""
    if greek not in _MARKET_GREEKS:
        return bumped_parameters(process, case, greek.removeprefix("d_"), share)
    name, maturity = _MARKET_GREEKS[greek], case["maturity"]
    # Calendar time runs against the maturity. A rate moves the forward by a share of a deviation.
    deviation = np.sqrt(process.total_variance(maturity, case))
    step = (
        -share * maturity if name == "maturity" else share * np.minimum(deviation / maturity, 0.1)
    )
    return [{**case, name: case[name] + side * step} for side in (-1, 1)], 2 * np.abs(step)


def _distinct(cases: Columns) -> Iterator[tuple[Columns, Array]]:
    keys, groups = np.unique(list(cases.values()), axis=1, return_inverse=True)
    rows = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    with progress_bar("reference", total=len(groups), unit="row", delay=2, leave=False) as bar:
        for key, some in zip(keys.T, rows, strict=False):
            yield dict(zip(cases, key, strict=True)), some
            bar.update(len(some))
