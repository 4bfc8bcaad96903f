"""The lattice, as a pricing method."""

import dataclasses
import threading
from collections.abc import Iterator, Sequence

import numpy as np

from vg_pinn.contracts.barrier import BARRIER, BARRIER_CODES, holds_vanilla, is_hit
from vg_pinn.contracts.bermudan import is_bermudan
from vg_pinn.contracts.exercise import BERMUDAN
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.methods.base import ERROR, Accuracy, Method, Names, Objection, Values
from vg_pinn.methods.fourier.method import european_option_values
from vg_pinn.methods.lattice.boundaries import log_boundaries
from vg_pinn.methods.lattice.horizons import longest_maturities, shortened
from vg_pinn.methods.lattice.pieces import by_pieces
from vg_pinn.methods.lattice.solving import solved
from vg_pinn.models.process import Supply
from vg_pinn.numerics.columns import Floats, Indices, Mask
from vg_pinn.options import Options

# As shares of the strike: under flat rates; with cash dividends or a curve's shape; with a barrier.
_FLAT_ERROR, _DATED_ERROR, _BARRIER_ERROR = 1e-5, 2e-5, 1e-6
# Of a Bermudan that is never exercised early, which the Fourier integral prices.
_EUROPEAN_ERROR = 1e-9
# And for any contract, with a stochastic variance.
_VARIANCE_ERROR = 2e-5


class Lattice(Method):
    """For early exercise, cash dividends and barriers with dates, in any combination, under a model
    with independent increments or a stochastic variance."""

    contracts, needs = (VANILLA, BERMUDAN, BARRIER), Supply.STEP
    bump, higher_bump = 0.01, 0.1

    def objections(self, options: Options) -> Iterator[Objection]:
        yield from super().objections(options)
        if options.contract.name == VANILLA:
            early = (options.columns["american"] > 0) & options.waiting_can_cost()
            yield Objection(~(early | options.pays_cash()), "a European option needs no lattice")
        if options.contract.name == BARRIER:
            c, remedy = options.columns, ", or a number of dates as monitoring"
            text = "a barrier is offered on puts and calls only: drop it, or give payoff='vanilla'"
            yield Objection(c["payoff"] != 0, text)
            yield Objection(options.dates().is_listed, "a barrier is not offered with fixings")
            always, start = c["monitoring"] == 0, "a barrier that is watched continuously is"
            text = f"{start} offered on European puts and calls only: give exercise='european'"
            yield Objection(always & ((c["american"] > 0) | is_bermudan(c)), text + remedy)
            text = f"{start} not offered with cash_dividends before expiry: give a dividend yield"
            yield Objection(always & options.pays_cash(), text + remedy)
            yield Objection(always, f"{start} not for the lattice, which needs its dates")

    def own_greeks(self, options: Options) -> Names:
        return ("price", "delta", "gamma")

    def rate_scale(self, options: Options) -> Floats:
        """With next to no volatility, an American price turns on the drift alone."""
        c = options.columns
        return super().rate_scale(options) + c["american"] * np.abs(c["rate"] - c["dividend"])

    def promise(self, options: Options) -> Floats:
        return self._usual_tolerance(options) * _scale_of_errors(options)

    def _usual_tolerance(self, options: Options) -> Floats:
        if Supply.VARIANCE in options.model.supplies:
            return options.full(_VARIANCE_ERROR)
        if options.contract.name == VANILLA:
            return np.where(options.needs_calendar(), _DATED_ERROR, _FLAT_ERROR)
        if options.contract.name == BERMUDAN:
            return np.where(options.pays_cash(), _DATED_ERROR, _FLAT_ERROR)
        c = options.columns
        return np.where(
            (c["american"] > 0) | (c["exercise_dates"] > 1), _FLAT_ERROR, _BARRIER_ERROR
        )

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
    terms = options.terms
    least = np.where(terms["sign"] > 0, 0, 0.1 * options.market.spot)
    return options.full(np.maximum(terms["strike"], least))


def _fill_in_known(cases: Sequence[Options], found: list[Values]) -> Mask:
    """Gives the values of the rows that need no grid, and says which they are."""
    options = cases[0]
    c, name = options.columns, options.contract.name
    ended = c["maturity"] <= 0
    if name == BARRIER:
        ended = ended | (is_hit(c) & ~holds_vanilla(c))
    plain = np.zeros(options.count, dtype=bool)
    if name == BERMUDAN:
        early = (options.dates("exercise_dates").first < c["maturity"]) & options.waiting_can_cost()
        plain = ~(ended | early | options.pays_cash())
    for case, values in zip(cases, found, strict=True):
        if ended.any():
            own = case.select(ended).columns
            values["price"][ended] = payoff = options.contract.payoff(own)
            if "delta" in values:
                is_held = holds_vanilla(own) if name == BARRIER else True
                values["delta"][ended] = np.where(is_held & (payoff > 0), -own["sign"], 0)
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
    if options.contract.name == BARRIER and (hit := is_hit(options.columns)).any():
        plain = {"monitoring": 0.0, "barrier_type": BARRIER_CODES["down-out"], "rebate": 0.0}
        terms = {name: np.where(hit, value, options.terms[name]) for name, value in plain.items()}
        return [dataclasses.replace(case, terms={**case.terms, **terms}) for case in cases]
    if (longest := longest_maturities(options)) is not None:
        return [shortened(case, longest) for case in cases]
    return cases
