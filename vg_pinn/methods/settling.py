"""Refining a solution until it settles, and its Greeks, for contracts that need a grid."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from vg_pinn.models import LevyModel, Process
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.support.progress import progress_bar

# From a case, the case whose grid to use, each x = ln(spot / strike) and a level: the value at
# strike 1 and its first two derivatives in x. Or None, if that level would be too much work.
Solver = Callable[[Columns, Columns, Array, int], Array | None]

# From one level to the next, in tolerances. Two values could agree by chance, so the change before
# must be small too.
_SETTLED_CHANGE, _EARLIER_CHANGE = 0.3, 3.0
_MARKET_GREEKS = {"theta_time": "maturity", "rho": "rate", "d_dividend": "dividend"}


@dataclass(frozen=True)
class Settler:
    """`bump` is a Greek's step, as a share of its input; Greeks take `greek_levels` more levels."""

    levy: LevyModel
    solve: Solver
    bump: float
    greek_levels: int
    # At this level, a row is taken as it stands.
    last_level: float = math.inf
    only_last: bool = False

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
        for case, rows in distinct_cases(cases):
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
        rows, level = np.arange(len(x)), max(math.ceil(self.last_level), 0) if self.only_last else 0
        before, earlier = np.full(len(x), np.nan), np.full(len(x), np.nan)
        while rows.size and (found := self.solve(case, case, x[rows], level)) is not None:
            change = np.abs(found[0] - before) / tolerance[rows]
            done = (change <= _SETTLED_CHANGE) & (earlier <= _EARLIER_CHANGE) | (
                level >= self.last_level
            )
            if done.any():
                yield level, rows[done], found[:, done]
            rows, before, earlier, level = rows[~done], found[0, ~done], change[~done], level + 1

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


def distinct_cases(cases: Columns, label: str = "reference") -> Iterator[tuple[Columns, Array]]:
    """Each distinct row of the columns, with the rows that are equal to it."""
    keys, groups = np.unique(list(cases.values()), axis=1, return_inverse=True)
    rows = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    with progress_bar(label, total=len(groups), unit="row", delay=2, leave=False) as bar:
        for key, some in zip(keys.T, rows, strict=False):
            yield dict(zip(cases, key, strict=True)), some
            bar.update(len(some))


def bumped_parameters(
    process: Process, p: Columns, name: str, share: Array = 0.01
) -> tuple[list[Columns], Array]:
    """That share down and up, and the gap. At the edge of what is valid, it is one-sided."""
    sides: list[Columns] = []
    for step in np.multiply.outer((-1, 1), share * process.step(name, p)):
        moved = {**p, name: p[name] + step}
        valid = np.all([rule.holds(moved) for rule in process.constraints], axis=0)
        sides.append({**p, name: np.where(valid, moved[name], p[name])[()]})
    return sides, sides[1][name] - sides[0][name]
