"""Rows to price: a contract, a market and a model, each held as columns."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vg_pinn.contracts.base import COMMON_TERMS, Contract
from vg_pinn.contracts.dates import BETWEEN_FIXINGS, FIXING_TAKEN, LISTS, NO_LISTS, DateLists, Dates
from vg_pinn.contracts.kinds import FEATURES, MIXED, kind_of, rows_by_kind
from vg_pinn.contracts.terms import strike_is_level
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.market.dividends import SAME_TIME
from vg_pinn.market.market import RATES, Market
from vg_pinn.models import Process
from vg_pinn.numerics.columns import Column, Floats, Indices, Mask, Rows, take

MARKET_INPUTS = ("spot", "strike", "maturity", "rate", "dividend")
_EXOTIC_TERMS = (*FEATURES, *LISTS.values())
_TERMS = (*COMMON_TERMS, *_EXOTIC_TERMS)
# A curve's shape is ignored where it cannot move a price by this share of the strike or the spot.
_NEGLIGIBLE_SHAPE = 1e-7


def input_names(model: Process) -> tuple[str, ...]:
    return (*MARKET_INPUTS, *model.parameters)


def _kept(test: Callable[["Options"], Mask]) -> Callable[["Options"], Mask]:
    """Every method asks it of the same rows, so the answer is kept, and is read-only."""

    @functools.wraps(test)
    def once(options: "Options") -> Mask:
        if (mask := options._masks.get(test.__name__)) is None:
            mask = options._masks[test.__name__] = test(options)
            mask.flags.writeable = False
        return mask

    return once


@dataclass(eq=False, slots=True)
class Options:
    """`count` rows. Each column is a float64 array of that length, or a float that all share.

    Nothing changes one: `select`, `shifted` and `ageing.aged` give new ones.
    """

    contract: Contract
    terms: Mapping[str, Column]
    market: Market
    model: Process
    parameters: Mapping[str, Column]
    count: int
    date_lists: DateLists = NO_LISTS
    _inputs: dict[str, Column] | None = field(default=None, init=False, repr=False)
    _columns: dict[str, Floats] | None = field(default=None, init=False, repr=False)
    _masks: dict[str, Mask] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(
        cls,
        model: Process,
        columns: Mapping[str, Column],
        market: Market | None = None,
        count: int | None = None,
        date_lists: DateLists = NO_LISTS,
    ) -> "Options":
        """From named columns. Without a `market`, they also give the spot and flat rates."""
        terms = {name: columns[name] for name in _TERMS if name in columns}
        for name in model.parameters:
            terms.pop(name, None)
        return cls(
            kind_of(terms),
            terms,
            market or Market(columns["spot"], columns["rate"], columns["dividend"]),
            model,
            model.own_columns(columns),
            np.size(columns["sign"]) if count is None else count,
            date_lists,
        )

    @property
    def inputs(self) -> dict[str, Column]:
        """All that a formula for flat rates reads. `rate` and `dividend` are the zero rates."""
        if self._inputs is None:
            market = self.market
            rate, dividend = market.rate, market.dividend
            if not market.is_flat:
                with np.errstate(all="ignore"):
                    rate, dividend = (market.zero_rate(k, self.terms["maturity"]) for k in RATES)
            own = {"spot": market.spot, "rate": rate, "dividend": dividend}
            self._inputs = {**self.terms, **self.parameters, **own}
        return self._inputs

    @property
    def columns(self) -> dict[str, Floats]:
        """The same, each as an array. They may be read-only views."""
        if self._columns is None:
            self._columns = {name: self.full(column) for name, column in self.inputs.items()}
            if self.date_lists and LISTS["monitoring"] in self.terms:
                dates = self.dates()
                is_due = dates.is_today & (self.terms.get(FIXING_TAKEN, 0.0) == 0)
                self._columns[BETWEEN_FIXINGS] = 1.0 * (dates.is_listed & ~is_due)
        return self._columns

    def full(self, column: Any) -> Floats:
        """A column as an array, whether or not all the rows share its value."""
        if isinstance(column, np.ndarray) and column.ndim:
            return column
        return np.ndarray(self.count, float, np.float64(column), strides=(0,))

    def select(self, rows: Mask | Indices) -> "Options":
        """Rows may repeat."""
        count = int(np.count_nonzero(rows)) if rows.dtype == bool else len(rows)
        if count == self.count and (rows.dtype == bool or count == 1):
            return self
        # Numbers choose from each column several times as fast as a mask does.
        rows = rows.nonzero()[0] if rows.dtype == bool else rows
        taken = self._taken(rows, count)
        for name, mask in self._masks.items():
            taken._masks[name] = mask[rows]
            taken._masks[name].flags.writeable = False
        if self._inputs is not None and not self.market.is_flat:
            rates = {name: take(self._inputs[name], rows) for name in RATES}
            taken._inputs = {**taken.terms, **taken.parameters, "spot": taken.market.spot, **rates}
        return taken

    def repeated(self, times: int) -> "Options":
        """Each row that many times, before the next."""
        return self.select(np.repeat(np.arange(self.count), times))

    def row(self, place: int) -> "Options":
        """That row alone, with a number for each column."""
        return self._taken(place, 1)

    def _taken(self, rows: Rows, count: int) -> "Options":
        terms, parameters = (
            {name: take(column, rows) for name, column in own.items()}
            for own in (self.terms, self.parameters)
        )
        market = self.market.select(rows)
        return Options(self.contract, terms, market, self.model, parameters, count, self.date_lists)

    def dates(self, name: str = "monitoring") -> Dates:
        """Those of "monitoring" or of "exercise_dates", whether they are counted or listed."""
        return Dates(self.columns, name, self.date_lists)

    def next_date(self) -> Floats:
        """The years to the contract's next date, which may be the expiry."""
        firsts = [self.dates(name).first for name in LISTS if name in self.terms]
        return np.minimum.reduce([self.contract.next_date(self.columns), *firsts])

    def can_exercise_within(self, years: Floats) -> Mask:
        """Whether the holder has a chance to exercise early, after today and up to that time."""
        dates = self.dates("exercise_dates")
        on_dates = (dates.left > 0) & (dates.first <= years + SAME_TIME)
        return (years > 0) & ((self.terms["american"] > 0) | on_dates)

    def strike_level(self) -> Floats:
        """The strike where that is a price of the underlying, and elsewhere the spot."""
        if "payoff" not in self.terms:
            return self.full(self.terms["strike"])
        is_level = strike_is_level(self.terms["payoff"])
        return self.full(np.where(is_level, self.terms["strike"], self.market.spot))

    def by_contract(self) -> Iterator[tuple[Mask, "Options"]]:
        """The rows of each kind of contract."""
        if self.contract is not MIXED:
            yield np.ones(self.count, dtype=bool), self
            return
        for kind, rows in rows_by_kind({k: self.full(v) for k, v in self.terms.items()}):
            own = self.select(rows)
            terms = {
                k: v for k, v in own.terms.items() if kind.name != VANILLA or k not in _EXOTIC_TERMS
            }
            yield rows, dataclasses.replace(own, contract=kind, terms=terms)

    def shifted(self, name: str, step: Column) -> "Options":
        """With `step` added to the spot, a rate or a parameter."""
        if name in self.parameters:
            moved = {**self.parameters, name: self.parameters[name] + step}
            return dataclasses.replace(self, parameters=moved)
        return dataclasses.replace(self, market=self.market.shifted(**{name: step}))

    @_kept
    def pays_cash(self) -> Mask:
        """The rows with a cash dividend in their life."""
        if not self.market.has_cash_dividends:
            return np.zeros(self.count, dtype=bool)
        maturity = self.full(self.terms["maturity"])
        return (maturity > 0) & (maturity + SAME_TIME >= self.market.next_ex_date())

    @_kept
    def waiting_can_cost(self) -> Mask:
        """The rows that it may pay to exercise early, if that is allowed, at other times than just
        before an ex-date. This is `exercise_can_pay`, for any forward rate in the option's life."""
        maturity, is_put = self.full(self.terms["maturity"]), self.terms["sign"] > 0
        (low, high), (least, most) = (self.market.forward_range(name, maturity) for name in RATES)
        earned, forgone = np.where(is_put, high, most), np.where(is_put, least, low)
        return (maturity > 0) & ((earned > 0) | (earned > forgone))

    def feels_curve(self, name: str) -> Mask:
        """The rows whose price depends on the shape of that curve, and not just its zero rate."""
        sensitive = self.full(self.terms["american"]) > 0
        if not (self.market.has_curves and (self.contract.is_path_dependent or sensitive.any())):
            return np.zeros(self.count, dtype=bool)
        maturity = self.full(self.terms["maturity"])
        low, high = self.market.forward_range(name, maturity)
        sensitive = self.contract.is_path_dependent | (sensitive & self.waiting_can_cost())
        return sensitive & ((high - low) * maturity > _NEGLIGIBLE_SHAPE / len(RATES))

    @_kept
    def needs_calendar(self) -> Mask:
        """The rows that flat rates, at the zero rates, would misprice."""
        return self.pays_cash() | self.feels_curve("rate") | self.feels_curve("dividend")
