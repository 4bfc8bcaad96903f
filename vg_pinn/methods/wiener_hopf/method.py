"""Transforms on the half line, as a pricing method for barriers."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from vg_pinn.contracts.barrier import BARRIER, Barrier, is_undecided, knocks_in
from vg_pinn.contracts.bermudan import is_bermudan
from vg_pinn.contracts.digital import ASSET, CASH
from vg_pinn.errors import AccuracyWarning, warn
from vg_pinn.methods.base import ERROR, Accuracy, Method, Names, Objection, Values, rounding_error
from vg_pinn.methods.fourier.digital import digital_values
from vg_pinn.methods.fourier.method import Fourier, european_option_values
from vg_pinn.methods.wiener_hopf.problems import distance, distinct_problems, payoff_terms
from vg_pinn.methods.wiener_hopf.refinement import Spots
from vg_pinn.models.process import Supply
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.options import Options

# As shares of the strike.
DISCRETE_ERROR, CONTINUOUS_ERROR, _DECIDED_ERROR = 1e-6, 5e-5, 1e-9
# What refining cannot see: the error of the exact part, and that of the last level's damping.
_UNSEEN_ERROR = 1e-8
_FOURIER = Fourier()


class WienerHopf(Method):
    """For European puts and calls with one barrier, under a Lévy model. If its parameters change
    with time, only for one that is watched continuously."""

    contracts, needs = (BARRIER,), Supply.STEP
    higher_bump = 0.1

    def objections(self, options: Options) -> Iterator[Objection]:
        c = options.columns
        early = (c["american"] > 0) | is_bermudan(c)
        yield Objection(early | (c["payoff"] != 0), "it takes European puts and calls only")
        yield from super().objections(options)
        yield Objection(options.dates().is_listed, "it takes no fixings")
        yield Objection(Supply.VARIANCE in options.model.supplies, "it takes no second state")
        if Supply.EXPONENT not in options.model.supplies:
            yield Objection(c["monitoring"] > 0, "it takes no dates under a term structure")
        yield Objection(options.pays_cash(), "it takes no cash_dividends")

    def own_greeks(self, options: Options) -> Names:
        return ("price", "delta", "gamma")

    def promise(self, options: Options) -> Floats:
        c = options.columns
        share = np.where(c["monitoring"] > 0, DISCRETE_ERROR, CONTINUOUS_ERROR)
        return share * c["strike"]

    def spot_scale(self, options: Options) -> Floats:
        """A bump must not span the barrier."""
        return np.fmin(super().spot_scale(options), np.fmax(np.abs(distance(options)), 1e-12))

    def values(self, cases: Sequence[Options], names: Names, accuracy: Accuracy) -> list[Values]:
        first = cases[0]
        c = first.columns
        found: list[Values] = [{name: np.empty(first.count) for name in names} for _ in cases]
        with np.errstate(all="ignore"):
            error = (_DECIDED_ERROR * c["strike"] + rounding_error(c)) * (c["maturity"] > 0)
            found[0][ERROR], allowed = error, self.allowed_error(first, accuracy) / c["strike"]
            kinds = np.where(is_undecided(c), 1 + (c["monitoring"] > 0), 0)
            for kind in np.unique(kinds).tolist():
                rows = np.flatnonzero(kinds == kind)
                some = [case.select(rows) for case in cases]
                if kind:
                    solved = _undecided(some, names, allowed[rows], accuracy.patience)
                else:
                    solved = [_once_decided(case, names) for case in some]
                for values, own in zip(found, solved, strict=True):
                    for name, column in own.items():
                        values[name][rows] = column
        return found


def _once_decided(options: Options, names: Names) -> Values:
    c, vanilla = options.columns, european_option_values(options, names)
    is_held = Barrier().is_held(c)
    return {k: np.where(is_held, vanilla[k], c["rebate"] * (k == "price")) for k in names}


def _undecided(
    cases: list[Options], names: Names, allowed: Floats, patience: float
) -> list[Values]:
    """Either all the rows have dates, or none has. `allowed` is a share of the strike."""
    problems, which = distinct_problems(cases)
    c, has_slopes = cases[0].columns, len(names) > 1
    base, *bumped = (
        Spots(own, which, distance(case), patience)
        for own, case in zip(problems, cases, strict=True)
    )
    unseen = _UNSEEN_ERROR + rounding_error(c) / c["strike"]
    value, error, levels = base.refined_values(np.maximum(allowed - unseen, _UNSEEN_ERROR))
    # A bump's effect is taken on one grid, whose error then cancels. That is a level finer than
    # the price's; or for a bump in the spot, the level of delta and gamma.
    best, bump_levels = value[None], [base.next_levels(levels)] * 2
    if has_slopes:
        deviation = np.sqrt(cases[0].model.total_variance(c["maturity"], c))
        slopes, bump_levels[1], settled = base.refined_slopes(levels, deviation)
        if (rough := np.flatnonzero(~settled & np.isfinite(value))).size:
            warn(
                f"delta or gamma does not settle for {len(rough):,} of the barriers, the first at "
                f"spot={c['spot'][rough[0]]:.10g}, and is only a rough value there: the price has "
                "cusps where the model's drift just reaches the barrier. Take differences of "
                "prices over the move in the spot that you hedge.",
                AccuracyWarning,
            )
        best = np.vstack([best, slopes])
    unbumped = functools.cache(lambda kind: base.at_levels(bump_levels[kind], len(best)))
    solved = [best]
    for own in bumped:
        kind = int((own.y != base.y).any())
        solved.append(best + (own.at_levels(bump_levels[kind], len(best)) - unbumped(kind)))
    found = [_with_exact_part(*pair, names) for pair in zip(cases, solved, strict=True)]
    return [found[0] | {ERROR: (error + unseen) * c["strike"]}, *found[1:]]


def _with_exact_part(options: Options, effects: Floats, names: Names) -> Values:
    """Adds F, the vanillas and the digitals that the grid left out."""
    c = options.columns
    payoff, is_in = payoff_terms(c), knocks_in(c)
    side, effects = payoff["side"], c["strike"] * effects
    out = {"price": effects[0]}
    if len(names) > 1:
        out["delta"] = side * effects[1] / c["spot"]
        out["gamma"] = (effects[2] - side * effects[1]) / c["spot"] ** 2

    def two_legs(price: Callable[[Options, Names], Values], rows: Indices, **terms: Any) -> Values:
        """By leg and row. Each of the `terms` has a column for each leg."""
        both = options.select(np.tile(rows, 2))
        own = {k: np.concatenate([options.full(leg)[rows] for leg in v]) for k, v in terms.items()}
        found = price(dataclasses.replace(both, terms={**both.terms, **own}), names)
        return {name: found[name].reshape(2, -1) for name in names}

    # The option's own vanilla, and the one that gains away from the barrier.
    vanillas = two_legs(european_option_values, np.arange(options.count), sign=(c["sign"], -side))
    vanilla = {name: legs[0] for name, legs in vanillas.items()}
    for name in names:
        out[name] += np.where(payoff["kinked"] > 0, vanillas[name][1], 0)
    # The digitals that pay on the living side.
    asset = side * payoff["straight"]
    amounts = np.array([asset, -asset * c["strike"] - c["rebate"]])
    if (rows := np.flatnonzero(amounts.any(axis=0))).size:
        terms = {"sign": [-side] * 2, "strike": [c["barrier"]] * 2, "payoff": (ASSET, CASH)}
        digitals = two_legs(functools.partial(digital_values, _FOURIER), rows, **terms)
        for name in names:
            out[name][rows] += np.sum(amounts[:, rows] * digitals[name], axis=0)
    values = {k: np.where(is_in, vanilla[k] - out[k], out[k]) for k in names}
    values["price"] += c["strike"] * payoff["at_hit"]
    most = np.where(c["rebate"] > 0, np.inf, vanilla["price"])
    return values | {"price": np.clip(values["price"], 0, most)}
