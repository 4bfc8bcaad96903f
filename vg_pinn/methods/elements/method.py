"""Finite elements, as a pricing method."""

from collections.abc import Iterator, Sequence

import numpy as np

from vg_pinn.contracts.barrier import BARRIER, ON_OTHER_PAYOFFS, Barrier, barrier_levels, is_hit
from vg_pinn.contracts.bermudan import is_bermudan
from vg_pinn.contracts.digital import DIGITAL
from vg_pinn.contracts.digital_barrier import DIGITAL_BARRIER
from vg_pinn.contracts.kinds import BARRIER_KINDS
from vg_pinn.contracts.payoffs import exercise_value
from vg_pinn.contracts.touch import TOUCH
from vg_pinn.methods.base import ERROR, Accuracy, Method, Names, Objection, Values, spot_unit
from vg_pinn.methods.elements.levels import solved
from vg_pinn.methods.elements.problem import Problem
from vg_pinn.methods.fourier.digital import digital_values
from vg_pinn.methods.fourier.method import Fourier, european_option_values
from vg_pinn.methods.lattice.grouping import groups
from vg_pinn.models.process import Supply
from vg_pinn.numerics.columns import Floats, Indices, Mask
from vg_pinn.options import Options
from vg_pinn.support.progress import progress_bar

# As a share of the spot, or of a fixed payment.
_PROMISE = 2e-5
_OWN = ("price", "delta", "gamma")
# What the Fourier integral's price may be out by, as a share of the unit.
_EXACT_ERROR = 1e-8


class Elements(Method):
    """For any barrier, with early exercise and cash dividends, under any model. It solves one
    option at a time, for all its spots, so the other methods go first where they can."""

    contracts = (*BARRIER_KINDS, DIGITAL)
    needs = Supply.STEP
    bump, higher_bump = 0.01, 0.1

    def objections(self, options: Options) -> Iterator[Objection]:
        yield from super().objections(options)
        c = options.columns
        early = (c["american"] > 0) | is_bermudan(c)
        if options.contract.name == DIGITAL:
            text = "a digital is offered with European exercise only: give exercise='european'"
            yield Objection(early, text)
            yield Objection(~options.pays_cash(), "a digital needs no grid without cash dividends")
        if isinstance(options.contract, Barrier):
            yield Objection(~options.contract.knows_payoff(c), ON_OTHER_PAYOFFS)
        if options.contract.name == BARRIER:
            yield Objection(c["monitoring"] > 0, "one barrier with dates is for the lattice")
            if Supply.VARIANCE not in options.model.supplies:
                yield Objection(
                    ~(early | options.pays_cash()), "it is for Wiener and Hopf's method"
                )

    def own_greeks(self, options: Options) -> Names:
        return _OWN

    def promise(self, options: Options) -> Floats:
        return _PROMISE * spot_unit(options)

    def spot_scale(self, options: Options) -> Floats:
        """A bump must not span a barrier."""
        scale = super().spot_scale(options)
        if isinstance(options.contract, Barrier):
            scale = np.fmin(
                scale,
                np.fmax(
                    np.abs(np.log(options.columns["spot"] / barrier_levels(options.columns))).min(
                        axis=0
                    ),
                    1e-12,
                ),
            )
        return scale

    def values(self, cases: Sequence[Options], names: Names, accuracy: Accuracy) -> list[Values]:
        options, kind, c = cases[0], cases[0].contract, cases[0].columns
        # By case: the price, its delta and its gamma.
        found, errors = np.zeros((len(cases), 3, options.count)), np.zeros(options.count)
        allowed = self.allowed_error(options, accuracy)
        decided, is_open = np.ones(options.count, dtype=bool), c["maturity"] > 0
        if isinstance(kind, Barrier):
            decided = is_hit(c)
            is_open &= kind.is_in(c) | ~decided
        if not is_open.all():
            ended = options.select(~is_open).columns
            found[:, 0, ~is_open] = kind.payoff(ended)
            if isinstance(kind, Barrier):
                found[:, 1, ~is_open] = kind.payoff_delta(ended)
        rows = np.flatnonzero(is_open)
        bar = progress_bar("barriers", total=len(rows), unit="row", delay=2, leave=False)
        with bar, np.errstate(all="ignore"):
            for some in _sharing_a_grid(options, rows, decided):
                own = [case.select(some) for case in cases]
                found[:, :, some], errors[some] = _solved(
                    own, decided[some[0]], allowed[some], accuracy
                )
                bar.update(len(some))
        first, *others = ({k: own[_OWN.index(k)] for k in names} for own in found)
        return [first | {ERROR: errors}, *others]


def _sharing_a_grid(options: Options, rows: Indices, decided: Mask) -> list[Indices]:
    """Those of the rows that differ only in the spot."""
    if not rows.size:
        return []
    own = options.select(rows)
    keys = [np.nan_to_num(column) for name, column in own.columns.items() if name != "spot"]
    group = groups([own.market.which, own.market.age, decided[rows], *keys], own.count)[0]
    return np.split(rows[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group))[:-1])


def _solved(
    cases: Sequence[Options], decided: bool, allowed: Floats, accuracy: Accuracy
) -> tuple[Floats, Floats]:
    """For rows that share a grid. Also gives the first case's errors."""
    problems, c = [Problem.of(case.row(0), decided) for case in cases], cases[0].columns
    base, unit = problems[0], cases[0].contract.unit(c)
    values: Floats = np.zeros((len(cases), 3, len(allowed)))
    errors = _EXACT_ERROR * unit
    if not (decided and base.is_simple):
        spots = np.array([case.columns["spot"] for case in cases])
        # A path that leaves the mesh may miss all of that.
        most = np.maximum(unit, cases[0].contract.unit(c | {"strike": c["spot"]})) + base.rebate
        values, errors = solved(problems, spots, allowed, most, accuracy.patience)
    if base.is_simple and (decided or base.is_in):
        values += [_plain_values(case) for case in cases]
    if base.is_american and not base.is_in:
        for case, own in zip(cases, values, strict=True):
            payoff = exercise_value(case.columns)
            own[:] = np.where(own[0] <= payoff, [payoff, -case.columns["sign"], 0 * payoff], own)
    values[:, 0] = np.maximum(values[:, 0], 0)
    return values, errors


def _plain_values(options: Options) -> Floats:
    """Of the European option that a knock-in may become, without cash dividends."""
    c, name = options.columns, options.contract.name
    if name == TOUCH:
        return np.array([np.exp(-c["rate"] * c["maturity"]), 0 * c["spot"], 0 * c["spot"]])
    if name == DIGITAL_BARRIER:
        return np.array([*digital_values(Fourier(), options, _OWN).values()])
    return np.array([*european_option_values(options, _OWN).values()])
