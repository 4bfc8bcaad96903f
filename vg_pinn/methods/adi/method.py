"""Finite differences in the spot and the variance, as a pricing method for barriers.

With V(n) the value on a grid of size n, each level gives (4 V(n) - V(n / 2)) / 3, which cancels the
error of second order. Its own error is taken from its change since the level before, and a share
of what was cancelled, since the order is lower where the variance sits at 0.
"""

import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np

from vg_pinn.contracts.barrier import BARRIER, holds_vanilla, is_undecided, knocks_in
from vg_pinn.contracts.bermudan import is_bermudan
from vg_pinn.contracts.kinds import KINDS
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.methods.adi.knock_out import grid_for, knock_out_values
from vg_pinn.methods.base import ERROR, Accuracy, Method, Names, Objection, Values
from vg_pinn.methods.fourier.method import Fourier, european_option_values
from vg_pinn.methods.lattice.grouping import groups
from vg_pinn.methods.refining import refine
from vg_pinn.models.process import Supply
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.options import Options
from vg_pinn.support.progress import progress_bar

# As a share of the strike.
_PROMISE = 5e-5
# Each is twice the one two places before. The last takes a few seconds.
_SIZES = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192)
_FIRST = 3
_CHANGE_FACTOR, _CANCELLED_SHARE = 1.5, 0.2
# Multiples of a row's distance from the barrier.
_PROBES = np.array([[1.0], [0.75], [1.3]])


class Adi(Method):
    """For European puts and calls with one barrier that is watched continuously, under Heston's or
    Bates's model. A barrier is a hard cut for the lattice's Fourier transform."""

    contracts, needs = (BARRIER,), Supply.VARIANCE
    bump, higher_bump = 0.01, 0.1

    def objections(self, options: Options) -> Iterator[Objection]:
        yield from super().objections(options)
        c = options.columns
        early = (c["american"] > 0) | is_bermudan(c)
        yield Objection(early | (c["payoff"] != 0), "it takes European puts and calls only")
        yield Objection(c["monitoring"] > 0, "it takes no monitoring dates")
        yield Objection(options.pays_cash(), "it takes no cash_dividends")

    def own_greeks(self, options: Options) -> Names:
        return ("price", "delta", "gamma")

    def promise(self, options: Options) -> Floats:
        return _PROMISE * options.columns["strike"]

    def values(self, cases: Sequence[Options], names: Names, accuracy: Accuracy) -> list[Values]:
        options, c = cases[0], cases[0].columns
        # By case: the knock-out's value, delta and gamma, at strike 1.
        solved, errors = np.zeros((len(cases), 3, options.count)), np.zeros(options.count)
        allowed = self.allowed_error(options, accuracy) / c["strike"]
        undecided = np.flatnonzero(is_undecided(c))
        with progress_bar(
            "barriers", total=len(undecided), unit="row", delay=2, leave=False
        ) as bar:
            for rows in _sharing_a_grid(options, undecided):
                spots = np.array([case.columns["spot"][rows] / c["strike"][rows] for case in cases])
                ones = [case.row(rows[0]) for case in cases]
                solved[..., rows], errors[rows] = _refined(ones, spots, allowed[rows], accuracy)
                bar.update(len(rows))
        first, *others = (_values(*pair, names) for pair in zip(cases, solved, strict=True))
        vanilla = Fourier().promise(dataclasses.replace(options, contract=KINDS[VANILLA]))
        return [first | {ERROR: errors * c["strike"] + vanilla}, *others]


def _sharing_a_grid(options: Options, rows: Indices) -> list[Indices]:
    """Those of the rows that differ only in the spot, and in the unit of money."""
    if not rows.size:
        return []
    own = options.select(rows)
    c = own.columns | {k: own.columns[k] / own.columns["strike"] for k in ("barrier", "rebate")}
    keys = [np.nan_to_num(v) for k, v in c.items() if k not in ("spot", "strike")]
    group = groups([own.market.which, own.market.age, *keys], own.count)[0]
    return np.split(rows[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group))[:-1])


def _refined(
    cases: Sequence[Options], spots: Floats, allowed: Floats, accuracy: Accuracy
) -> tuple[Floats, Floats]:
    """Each case is one row, to be read at its row of `spots`. Also gives the first one's errors."""
    grid = functools.cache(functools.partial(grid_for, cases[0]))
    # Two levels can agree at one spot by chance, so spots nearer the barrier and further must too.
    barrier = cases[0].terms["barrier"] / cases[0].terms["strike"]
    probed = barrier * (spots[:, None] / barrier) ** _PROBES

    @functools.cache
    def on_grid(case: int, place: int) -> Floats:
        return knock_out_values(cases[case], grid(_SIZES[place]), probed[case])

    def extrapolated(case: int, place: int) -> Floats:
        return (4 * on_grid(case, place) - on_grid(case, place - 2)) / 3

    def at_level(level: int, rows: Indices) -> Values:
        place = _FIRST + level
        if place == len(_SIZES) or (
            level and (_SIZES[place] / _SIZES[-1]) ** 3 > accuracy.patience
        ):
            return {"price": np.full(len(rows), np.nan)}
        price, before = extrapolated(0, place)[0], extrapolated(0, place - 1)[0]
        cancelled = np.abs(price - on_grid(0, place)[0])
        errors = _CHANGE_FACTOR * np.abs(price - before) + _CANCELLED_SHARE * cancelled
        return {"price": price[0, rows], ERROR: errors.max(axis=0)[rows]}

    found, levels = refine(at_level, allowed)
    solved = np.full((len(cases), 3, len(levels)), np.nan)
    for level in np.unique(levels[levels >= 0]).tolist():
        # A difference needs no more than the size before.
        place, rows = _FIRST + level, levels == level
        base = extrapolated(0, place) - extrapolated(0, place - 1)
        for case in range(len(cases)):
            solved[case][:, rows] = (base + extrapolated(case, place - 1))[:, 0, rows]
    return solved, found[ERROR]


def _values(options: Options, solved: Floats, names: Names) -> Values:
    c, vanilla = options.columns, european_option_values(options, names)
    scales = {"price": c["strike"], "delta": 1.0, "gamma": 1 / c["strike"]}
    values = {}
    for (name, scale), knock_out in zip(scales.items(), solved, strict=True):
        if name in names:
            undecided = np.where(knocks_in(c), vanilla[name] - scale * knock_out, scale * knock_out)
            decided = np.where(holds_vanilla(c), vanilla[name], c["rebate"] * (name == "price"))
            values[name] = np.where(is_undecided(c), undecided, decided)
    most = np.where(c["rebate"] > 0, np.inf, vanilla["price"])
    return values | {"price": np.clip(values["price"], 0, most)}
