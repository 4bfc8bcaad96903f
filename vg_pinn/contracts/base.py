"""What every kind of contract says about itself."""

from collections.abc import Iterator, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.contracts.dates import FIXINGS, Dates
from vg_pinn.contracts.keywords import Holds, Keyword, Payoff, is_among
from vg_pinn.numerics.columns import Column, FloatColumns, Floats, Indices, Mask
from vg_pinn.numerics.ops import Array, Columns

# The terms of every contract. `sign` is 1 for a put and -1 for a call, and `american` is 1 or 0.
COMMON_TERMS = ("strike", "maturity", "sign", "american")

# For a contract that watches the spot on dates, to add to its own.
DATE_KEYWORDS = {
    "monitoring": Keyword(
        "number of equally spaced dates to watch the spot on; 0, the default, is continuous",
        0.0,
        titles="monitoringdates barriermonitoring",
        needs="a barrier, an Asian or a variance swap",
        is_telling=lambda c: c["monitoring"] > 1,
    ),
    FIXINGS: Keyword(
        "dates or years, as in 0.25;0.5, in the place of monitoring or exercise_dates",
        holds=Holds.TIMES,
        titles="fixingdates observationdates",
        # A Bermudan with no barrier that has its number of dates has no use for them.
        used_by=lambda c: ~(np.isnan(c["barrier"]) & (c["exercise_dates"] > 0)),
        needs="a barrier, an Asian, a variance swap or a Bermudan that has no exercise_dates",
        # One date may be that on which a vanilla settles.
        is_telling=lambda c: c[FIXINGS] > 1,
    ),
}


class Observations(NamedTuple):
    """The `observed` dates in some time that has passed, in order within each row: the row of
    each, the spot then, and whether it is the day that has now come."""

    owner: Indices
    spot: Floats
    is_today: Mask


class Contract:
    """A kind of contract. This base stands for rows whose kinds have not been told apart yet.

    Functions take the terms together with the market's `spot`, `rate` and `dividend`. Those that
    take `Columns` are also traced for the networks' kernels and the SavedModel.
    """

    name: ClassVar[str] = "mixed"
    # As a sentence names it.
    title: ClassVar[str] = "an option"
    # Its keywords, and the words of `payoff` that choose it.
    keywords: ClassVar[Mapping[str, Keyword]] = {}
    payoffs: ClassVar[Mapping[str, Payoff]] = {}
    constraints: ClassVar[tuple[Constraint, ...]] = ()
    # Whether the way to expiry counts, so that a curve's zero rate cannot stand for the curve.
    is_path_dependent: ClassVar[bool] = False
    # Whether its price may be below 0, as a swap's.
    is_owed_either_way: ClassVar[bool] = False

    def claims(self, terms: FloatColumns) -> Mask:
        """The rows that are of this kind, by the keywords that choose one."""
        return is_among(terms["payoff"], [payoff.code for payoff in self.payoffs.values()])

    def payoff(self, terms: Columns) -> Array:
        """What it pays if it ends now, by expiry or by exercise."""
        raise NotImplementedError

    def unit(self, terms: Columns) -> Array:
        """What a promised error, or a `tolerance`, is a share of."""
        return terms["strike"]

    def time_value(self, terms: Columns, price: Array) -> Array:
        """The part of the price that is uncertain, which `rtol` is a share of."""
        return price

    def doubts(self, terms: FloatColumns, price: Floats) -> Iterator[tuple[Mask, str]]:
        """The rows of a book whose terms are valid, but seem to be in the wrong unit."""
        yield from ()

    def next_date(self, terms: FloatColumns) -> Floats:
        """The years to its next date besides those of `Options.dates`, which may be the expiry."""
        return terms["maturity"]

    def observed(
        self, terms: FloatColumns, dates: Dates, years: Column = np.inf
    ) -> tuple[Indices, Floats]:
        """When it reads the spot, after today and up to that time: each one's row and time."""
        return dates.ahead(years)

    def settled(self, terms: FloatColumns, dates: Dates) -> FloatColumns:
        """The terms that today's spot fixes. To do it twice must change nothing more."""
        return {}

    def after(self, terms: FloatColumns, years: Floats, seen: Observations) -> FloatColumns:
        """The terms that change, besides the maturity, when that time passes. `terms` are those of
        before, `settled`. A term that is new must mean by 0 that nothing has happened."""
        return {}
