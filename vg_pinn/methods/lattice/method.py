"""The lattice, as a pricing method."""

import dataclasses
import threading
from collections.abc import Iterator, Sequence

import numpy as np

from vg_pinn.contracts.barrier import (
    BARRIER,
    BARRIER_CODES,
    ON_OTHER_PAYOFFS,
    Barrier,
    is_hit,
)
from vg_pinn.contracts.dates import LISTS
from vg_pinn.contracts.exercise import BERMUDAN
from vg_pinn.contracts.kinds import BARRIER_KINDS
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.methods.base import ERROR, Accuracy, Method, Names, Objection, Values, spot_unit
from vg_pinn.methods.fourier.method import european_option_values
from vg_pinn.methods.lattice.boundaries import log_boundaries
from vg_pinn.methods.lattice.horizons import longest_maturities, shortened
from vg_pinn.methods.lattice.pieces import by_pieces
from vg_pinn.methods.lattice.solving import solved
from vg_pinn.models.process import Supply
from vg_pinn.numerics.columns import Column, Floats, Indices, Mask
from vg_pinn.options import Options

# As shares of the strike: under flat rates; with cash dividends or a curve's shape; with a barrier.
_FLAT_ERROR, _DATED_ERROR, _BARRIER_ERROR = 1e-5, 2e-5, 1e-6
# Of a Bermudan that is never exercised early, which the Fourier integral prices.
_EUROPEAN_ERROR = 1e-9
# For any contract with a stochastic variance; and for these, as a share of `spot_unit`.
_OTHER_ERROR, _OF_THE_SPOT = 2e-5, {*BARRIER_KINDS} - {BARRIER}


class Lattice(Method):
    """For early exercise, cash dividends and barriers with dates, in any combination, under a model
    with independent increments or a stochastic variance."""

    contracts, needs = (VANILLA, BERMUDAN, *BARRIER_KINDS), Supply.STEP
    bump, higher_bump = 0.01, 0.1

    def objections(self, options: Options) -> Iterator[Objection]:
        yield from super().objections(options)
        if options.contract.name == VANILLA:
            early = (options.columns["american"] > 0) & options.waiting_can_cost()
            yield Objection(~(early | options.pays_cash()), "a European option needs no lattice")
        if isinstance(options.contract, Barrier):
            yield Objection(~options.contract.knows_payoff(options.columns), ON_OTHER_PAYOFFS)
            yield Objection(
                options.columns["monitoring"] == 0, "the lattice needs a barrier's dates"
            )

    def own_greeks(self, options: Options) -> Names:
        return ("price", "delta", "gamma")

    def rate_scale(self, options: Options) -> Floats:
        """With next to no volatility, an American price turns on the drift alone."""
        c = options.columns
        return super().rate_scale(options) + c["american"] * np.abs(c["rate"] - c["dividend"])

    def promise(self, options: Options) -> Floats:
        return self._usual_tolerance(options) * _scale_of_errors(options)

    def _usual_tolerance(self, options: Options) -> Floats:
        if Supply.VARIANCE in options.model.supplies or options.contract.name in _OF_THE_SPOT:
            return options.full(_OTHER_ERROR)
        if options.contract.name == VANILLA:
            return np.where(options.needs_calendar(), _DATED_ERROR, _FLAT_ERROR)
        if options.contract.name == BERMUDAN:
            return np.where(options.pays_cash(), _DATED_ERROR, _FLAT_ERROR)
        c = options.columns
        early = (c["american"] > 0) | (c["exercise_dates"] > 1)
        return np.where(early | options.dates().is_listed, _FLAT_ERROR, _BARRIER_ERROR)

    def values(self, cases: Sequence[Options], names: Names, accuracy: Accuracy) -> list[Values]:
        with np.errstate(all="ignore"):
            return self._values(cases, names, accuracy)

    def _values(self, cases: Sequence[Options], names: Names, accuracy: Accuracy) -> list[Values]:
        options = cases[0]
        if accuracy.tolerance is None:
            tolerance = self._usual_tolerance(options)
            allowed: Floats = tolerance * _scale_of_errors(options)
        else:
            tolerance, allowed = (
                options.full(accuracy.tolerance),
                self.allowed_error(options, accuracy),
            )
        found: list[Values] = [{name: np.zeros(options.count) for name in names} for _ in cases]
        found[0][ERROR] = np.zeros(options.count)
        open_rows = np.flatnonzero(~_fill_in_known(cases, found))
        if not open_rows.size:
            return found
        cases = _simplified([case.select(open_rows) for case in cases])

        def work(rows: Indices | None, stop: threading.Event) -> None:
            own = cases if rows is None else [case.select(rows) for case in cases]
            rows = open_rows if rows is None else open_rows[rows]
            values = solved(own, names, tolerance[rows], allowed[rows], accuracy.patience, stop)
            for target, source in zip(found, values, strict=True):
                for name, column in target.items():
                    column[rows] = source[name]

        by_pieces(work, cases[0], len(cases))
        return found

    def log_boundaries(self, options: Options) -> Floats:
        found = np.empty(options.count)

        def work(rows: Indices | None, stop: threading.Event) -> None:
            some = np.arange(options.count) if rows is None else rows
            found[some] = log_boundaries(own.select(some), stop)

        with np.errstate(all="ignore"):
            (own,) = _simplified([options])
            by_pieces(work, own, 64)
        return options.terms["sign"] * found


def _scale_of_errors(options: Options) -> Floats:
    """The strike. A call is solved in shares, so for one it is at least a tenth of the spot."""
    if options.contract.name in _OF_THE_SPOT:
        return spot_unit(options)
    terms = options.terms
    least = np.where(terms["sign"] > 0, 0, 0.1 * options.market.spot)
    return options.full(np.maximum(terms["strike"], least))


def _fill_in_known(cases: Sequence[Options], found: list[Values]) -> Mask:
    """Gives the values of the rows that need no grid, and says which they are."""
    options = cases[0]
    c, kind = options.columns, options.contract
    ended = c["maturity"] <= 0
    if isinstance(kind, Barrier):
        ended = ended | (is_hit(c) & ~kind.is_in(c))
    plain = np.zeros(options.count, dtype=bool)
    if kind.name == BERMUDAN:
        early = (options.dates("exercise_dates").first < c["maturity"]) & options.waiting_can_cost()
        plain = ~(ended | early | options.pays_cash())
    for case, values in zip(cases, found, strict=True):
        if ended.any():
            own = case.select(ended).columns
            values["price"][ended] = payoff = options.contract.payoff(own)
            if "delta" in values:
                values["delta"][ended] = (
                    kind.payoff_delta(own)
                    if isinstance(kind, Barrier)
                    else -own["sign"] * (payoff > 0)
                )
        if plain.any():
            names = tuple(name for name in values if name != ERROR)
            for key, column in european_option_values(case.select(plain), names).items():
                values[key][plain] = column
    if plain.any():
        found[0][ERROR][plain] = _EUROPEAN_ERROR * c["strike"][plain]
    return ended | plain


def _simplified(cases: list[Options]) -> list[Options]:
    """With the same values: a knock-in that is hit has no barrier, and a long option is cut."""
    options = cases[0]
    if isinstance(options.contract, Barrier) and (hit := is_hit(options.columns)).any():
        plain: dict[str, Column] = {"monitoring": 0.0, LISTS["monitoring"]: 0.0, "rebate": 0.0}
        plain |= {"barrier_type": BARRIER_CODES["down-out"], "barrier": options.terms["strike"]}
        terms = {k: np.where(hit, value, options.terms.get(k, 0.0)) for k, value in plain.items()}
        return [dataclasses.replace(case, terms={**case.terms, **terms}) for case in cases]
    if (longest := longest_maturities(options)) is not None:
        return [shortened(case, longest) for case in cases]
    return cases
