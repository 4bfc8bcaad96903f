"""Rows that share a model, curves and dates, and so share nearly all the work of their prices.

They may differ in the spot, the strike, the kind and what has been fixed already.
"""

import abc
import functools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np

from vg_pinn.contracts.dates import CONTRACT_AGE, LISTS
from vg_pinn.contracts.watching import Exposure, OptionOnMoves, Watching
from vg_pinn.market.dividends import SAME_TIME
from vg_pinn.market.market import Market
from vg_pinn.methods.base import ERROR, Accuracy, Method, Names, Objection, Values
from vg_pinn.methods.greeks import PRICE
from vg_pinn.methods.paths.intervals import Intervals
from vg_pinn.models.process import MODEL_AGE, Supply
from vg_pinn.numerics.columns import Column, Floats, Indices, take
from vg_pinn.options import Options

_Kind = TypeVar("_Kind", bound=Watching)
_DATE_TERMS = ("maturity", CONTRACT_AGE, "monitoring", LISTS["monitoring"])
# A group with more rows times dates is split, to bound the memory.
_MOST_FORWARDS = 2**20
_MOST_LOG = 350


@dataclass(frozen=True)
class Group:
    """`terms` are the rows' settled columns, `row` is the first alone, and `dates` are the years to
    those that it watches. Groups with one `key` differ only as a group's rows may."""

    terms: dict[str, Floats]
    row: Options
    dates: Floats
    key: Hashable

    @classmethod
    def of(cls, options: Options) -> "Group":
        contract, dates = options.contract, options.dates()
        terms = {**options.columns, **contract.settled(options.columns, dates)}
        first = options if options.count == 1 else options.select(np.zeros(1, int))
        _, times = contract.observed(first.columns, dates if first is options else first.dates())
        row = options.row(0)
        return cls(terms, row, times, tuple(map(float, _shared_columns(row))))

    def contract(self, kind: type[_Kind]) -> _Kind:
        assert isinstance(self.row.contract, kind)
        return self.row.contract

    @property
    def market(self) -> Market:
        return self.row.market

    @functools.cached_property
    def model(self) -> Intervals:
        return Intervals.of(self.row.model, self.row.parameters, self.dates)

    @functools.cached_property
    def growth(self) -> Floats:
        return self.market.growth(self.dates)

    @property
    def is_in_range(self) -> bool:
        """Whether float64 can hold the squares of its forwards' growth and of its variance."""
        if not len(self.dates):
            return True
        variance = self.row.model.total_variance(self.dates[-1], self.row.parameters)
        return bool(np.abs(np.log(np.append(self.growth, variance))).max() < _MOST_LOG)

    @functools.cached_property
    def forwards(self) -> Floats:
        """By row and date. Where dividends would take the whole spot, they are merely small."""
        spot = self.terms["spot"][:, None]
        if self.market.has_cash_dividends:
            least = max(self.contract(Watching).least_left, 1e-3)
            spot = np.maximum(spot - self.market.cash_value(self.dates), least * spot)
        return spot * self.growth

    @functools.cached_property
    def exposure(self) -> Exposure:
        return self.contract(OptionOnMoves).exposure(self.terms, self.growth)

    def strike_and_level(self) -> tuple[Floats, Floats]:
        return self.contract(OptionOnMoves).strike_and_level(self.terms, self.forwards)


class GroupMethod(Method):
    """It prices a group at a time. All its Greeks are finite differences."""

    needs = Supply.STEP
    # The error that it aims for, as a share of the contract's unit.
    usual_tolerance: ClassVar[float] = 2e-5
    higher_bump = 1e-2

    @abc.abstractmethod
    def payments(self, groups: Sequence[Group], allowed: Floats) -> tuple[list[Floats], Floats]:
        """What each row expects to be paid at expiry, in each group; and the first one's errors.
        The others are the first one's rows with an input bumped. All have dates ahead."""

    def own_greeks(self, options: Options) -> Names:
        return PRICE

    def promise(self, options: Options) -> Floats:
        return self.usual_tolerance * options.contract.unit(options.columns)

    def time_scale(self, options: Options) -> Floats:
        """A sure jump of the model counts as a date."""
        events, age = (
            np.append(options.model.event_times, np.inf),
            options.columns.get(MODEL_AGE, 0),
        )
        waits = events[np.searchsorted(events[:-1], age + SAME_TIME)] - age
        return np.minimum(super().time_scale(options), waits)

    def values(self, cases: Sequence[Options], names: Names, accuracy: Accuracy) -> list[Values]:
        allowed = self.allowed_error(cases[0], accuracy)
        prices, errors = np.empty((len(cases), len(allowed))), np.zeros(len(allowed))
        for rows in _sharing(cases[0]):
            is_all = len(rows) == len(allowed)
            groups = [Group.of(case if is_all else case.select(rows)) for case in cases]
            discounts = [np.exp(-g.terms["rate"] * g.terms["maturity"]) for g in groups]
            if not groups[0].is_in_range:
                payments: list[Floats] = [np.nan * discount for discount in discounts]
            elif len(groups[0].dates):
                payments, error = self.payments(groups, allowed[rows] / discounts[0])
                errors[rows] = error * discounts[0]
            else:
                payments = [group.row.contract.payoff(group.terms) for group in groups]
            prices[:, rows] = np.multiply(payments, discounts)
        return [{"price": prices[0], ERROR: errors}, *({"price": own} for own in prices[1:])]


def no_cash(options: Options) -> Objection:
    return Objection(options.pays_cash(), "with cash_dividends before expiry, it is simulated")


def _shared_columns(options: Options) -> list[Column | Indices]:
    assert isinstance(options.contract, Watching)
    market, names = options.market, (*_DATE_TERMS, *options.contract.shared_terms)
    terms = [options.terms.get(name, 0.0) for name in names]
    flat = [market.rate, market.dividend, market.which, market.age]
    return [*terms, *flat, *options.parameters.values()]


def _sharing(options: Options) -> Iterator[Indices]:
    """The rows of each group."""
    groups = [np.arange(options.count)]
    if columns := [column for column in _shared_columns(options) if np.size(column) > 1]:
        keys = np.array(columns, float)
        order = np.lexsort(keys)
        groups = np.split(order, np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1)
    for rows in groups:
        most = _MOST_FORWARDS // max(int(take(options.terms.get("monitoring", 0.0), rows[0])), 64)
        yield from (rows[first : first + most] for first in range(0, len(rows), most))
