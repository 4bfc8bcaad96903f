"""An engine for rows under cash dividends, curves or forwards."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from vg_pinn.contracts.terms import RATES, Terms
from vg_pinn.methods.lattice.chains import dated_boundaries
from vg_pinn.models import Constraint, LevyModel, Process, as_levy
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.pricing.engine import Engine
from vg_pinn.pricing.kernels import Kernels, Names

# The column that says which of the terms a row is under. Without it, all are under the first.
TERMS = "terms"
# What the tests hold the dated reference pricer to, as a share of the strike.
DATED_ERROR = 2e-5
# With what these need, a Greek of flat rates can be corrected for a curve's first forward rate.
_IN_TIME = {"theta_time": ("rho", "d_dividend"), "charm": ("delta", "gamma")}
_NO_CASH = (
    "cash dividends are offered for European and American puts and calls under a Lévy model only: "
    "give a dividend yield instead"
)


def rows_by_terms(terms: Sequence[Terms], columns: Columns) -> Iterator[tuple[Terms, Array]]:
    which = np.broadcast_to(columns.get(TERMS, 0), len(columns["sign"])).astype(int)
    rows = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    return ((own, some) for own, some in zip(terms, rows, strict=False) if some.size)


def zero_rates(terms: Sequence[Terms], columns: Columns) -> dict[str, Array]:
    """Each curve's rate at each row's maturity."""
    rates = {name: np.empty(len(columns["sign"])) for name in terms[0].curves}
    for own, rows in rows_by_terms(terms, columns):
        for name, curve in own.curves.items():
            rates[name][rows] = curve(columns["maturity"][rows])
    return rates


class TermsEngine(Engine):
    """It shares the kernels of `flat`, which still prices each row that zero rates describe."""

    def __init__(self, flat: Engine, terms: Sequence[Terms]) -> None:
        self.__dict__ |= vars(flat)
        self.flat: Engine = getattr(flat, "flat", flat)
        self.terms = terms
        requirement = "no network knows cash dividends, or a bent curve before expiry"
        self.domain = [*self.flat.domain, Constraint((), requirement, lambda c: ~self._dated(c))]
        self.validity = [
            *self.flat.validity,
            Constraint((), _NO_CASH, lambda c: ~self._refused_cash(c)),
        ]

    def under(self, process: Process) -> Engine:
        return (
            self if process is self.process else TermsEngine(self.flat.under(process), self.terms)
        )

    def terms_of(self, columns: Columns) -> Iterator[tuple[Terms, Array]]:
        return rows_by_terms(self.terms, columns)

    def _where(self, columns: Columns, test: Callable[[Terms, Columns], Array]) -> Array:
        found = np.zeros(len(columns["sign"]), dtype=bool)
        for terms, rows in self.terms_of(columns):
            if terms.dividends or terms.curves:
                found[rows] = test(terms, select_rows(columns, rows))
        return found

    def _dated(self, columns: Columns) -> Array:
        return self._where(columns, Terms.needs_grid) | self._feels_curves(columns)

    def _refused_cash(self, columns: Columns) -> Array:
        known = self.is_vanilla(columns) & isinstance(self.process, LevyModel)
        return ~known & self._where(columns, lambda terms, own: terms.pays_cash(own["maturity"]))

    def _feels_curves(self, columns: Columns) -> Array:
        sensitive = self.each_row(columns, lambda contract, _: contract.path_dependent)
        return sensitive & self._where(columns, Terms.is_bent) if sensitive.any() else sensitive

    def on_grid(self, columns: Columns) -> Array:
        return super().on_grid(columns) | self._dated(columns)

    def in_domain(self, columns: Columns) -> Array:
        return super().in_domain(columns) & ~self._dated(columns)

    def attempt(
        self,
        columns: Columns,
        rows: int,
        names: Names,
        any_american: bool,
        method: str,
        rtol: float | None,
    ) -> tuple[dict[str, Array], bool]:
        values, finite = super().attempt(
            columns, rows, self._needed(names), any_american, method, rtol
        )
        columns = {name: np.broadcast_to(column, rows) for name, column in columns.items()}
        with np.errstate(all="ignore"):
            dated = self._dated(columns)
            values[names[0]][dated] = np.nan
            return self._corrected(columns, values, names), finite and not dated.any()

    def values(
        self, columns: Columns, by_network: Array, greeks: bool | Sequence[str]
    ) -> dict[str, Array]:
        names = self.names(greeks)
        values = super().values(columns, by_network, self._needed(names)[1:])
        with np.errstate(all="ignore"):
            return self._corrected(columns, values, names)

    def _needed(self, names: Names) -> Names:
        more = [n for name in names for n in _IN_TIME.get(name, ()) if self.terms[0].curves]
        more += ["d_dividend"] * ("rho" in names and self.terms[0].on_forward)
        return tuple(dict.fromkeys((*names, *more)))

    def _corrected(
        self, columns: Columns, values: dict[str, Array], names: Names
    ) -> dict[str, Array]:
        if not _IN_TIME.keys().isdisjoint(names) and self.terms[0].curves:
            flat = ~self._dated(columns) & (columns["maturity"] > 0)
            for terms, rows in self.terms_of(columns):
                _roll_down(terms, columns, values, rows[flat[rows]])
        if self.terms[0].on_forward and "d_dividend" in values:
            # The yield is the rate, and is no input of its own.
            if "rho" in values:
                values["rho"] += values["d_dividend"]
            values["d_dividend"] *= 0
        return {name: values[name] for name in names}

    def _usual_reference(self, columns: Columns, names: Names) -> dict[str, Array]:
        dated, values = (
            self._dated(columns),
            {name: np.empty(len(columns["sign"])) for name in names},
        )
        for terms, rows in self.terms_of(columns):
            for some, is_dated in ((rows[dated[rows]], True), (rows[~dated[rows]], False)):
                if not some.size:
                    continue
                options = select_rows(columns, some)
                if is_dated:
                    found = self._by_contract(
                        options, functools.partial(_dated_values, terms, names)
                    )
                else:
                    found = super()._usual_reference(options, names)
                for name, column in found.items():
                    values[name][some] = column
        return values

    def error_bounds(self, columns: Columns, by_network: Array) -> Array:
        bounds = super().error_bounds(columns, by_network)
        is_vanilla = self.is_vanilla(columns)
        return np.where(self._dated(columns) & is_vanilla, DATED_ERROR * columns["strike"], bounds)

    def log_boundaries(self, columns: Columns, by_network: Array) -> Array:
        dated, logs = self._dated(columns), np.empty(len(by_network))
        logs[~dated] = super().log_boundaries(select_rows(columns, ~dated), by_network[~dated])
        for terms, rows in self.terms_of(columns):
            if (some := rows[dated[rows]]).size:
                logs[some] = dated_boundaries(
                    as_levy(self.process), select_rows(columns, some), terms
                )
        return logs


def _dated_values(terms: Terms, names: Names, kernels: Kernels, options: Columns) -> Columns:
    return kernels.contract.dated_values(options, terms, names)


def _roll_down(terms: Terms, columns: Columns, values: dict[str, Array], rows: Array) -> None:
    """What passes is the curve's first forward rate, and not its zero rate."""
    c, v = select_rows(columns, rows), select_rows(values, rows)
    rate, dividend = (c[name] - terms.zero_rate(name, c, 0.0) for name in RATES)
    if "theta_time" in v:
        values["theta_time"][rows] += terms.roll_down(c, v)
    if "charm" in v:
        # The spot derivative of that, for a European option. A flat American row has no gap.
        values["charm"][rows] += (rate - dividend) * c["spot"] * v["gamma"] - dividend * v["delta"]
