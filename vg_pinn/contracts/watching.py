"""What Asians, forward starts and variance swaps share: they pay at expiry, from the spot on
several dates.

Their functions take the terms as they are once `settled`. Those of `OptionOnMoves`, and `on_paths`,
take rows that have the same dates ahead.
"""

from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.contracts.base import Contract
from vg_pinn.contracts.dates import Dates, is_date_count
from vg_pinn.contracts.exercise import held_to_expiry
from vg_pinn.contracts.keywords import Holds, Keyword
from vg_pinn.numerics.columns import FloatColumns, Floats, Mask
from vg_pinn.numerics.ops import Array, Columns

# The term that is 1 once today's spot has been taken into account.
SETTLED = "is settled"
MOST_DATES = 5_000
_NEEDS = "payoff='asian', 'geometric-asian' or 'variance'"
PAST_KEYWORDS = {
    "past_fixings": Keyword(
        "number of fixings that have been taken already",
        0.0,
        needs=_NEEDS,
        is_telling=lambda c: c["past_fixings"] > 0,
        is_exclusive=True,
    ),
    "past_average": Keyword(
        "their average, or a variance swap's annualised variance so far",
        holds=Holds.PRICE,
        needs=_NEEDS,
        is_telling=lambda c: c["past_average"] > 0,
        is_exclusive=True,
    ),
}
PAST_COUNT = is_date_count("past_fixings", 0, 1_000_000)


def european_without_barrier(title: str) -> tuple[Constraint, ...]:
    return (
        held_to_expiry(title),
        Constraint(
            ("barrier",),
            f"is not offered on {title}: drop it, or price the contract from `simulate`",
            lambda c: np.isnan(c["barrier"]),
        ),
    )


class Path(NamedTuple):
    """By date and path, the `spots`; and by ex-date and path, the `drops` in ln(spot)."""

    spots: Floats
    drops: Floats


class Watching(Contract):
    is_path_dependent = True
    # Besides those of `monitoring`, the terms that rows must share to share a method's work.
    shared_terms: ClassVar[tuple[str, ...]] = ("past_fixings",)
    # A cash dividend leaves at least this share of the spot.
    least_left: ClassVar[float] = 0.0

    def faults(self, terms: FloatColumns, dates: Dates) -> Iterator[tuple[Mask, str]]:
        """Among those that meet its constraints, the rows whose terms disagree with their dates."""
        yield from ()

    def on_paths(self, terms: Columns, path: Path) -> Floats:
        """What it pays, by row and path. Each term has the shape (rows, 1)."""
        raise NotImplementedError

    def payoff(self, terms: Columns) -> Array:
        """If no date is left."""
        columns = {name: np.reshape(column, (-1, 1)) for name, column in terms.items()}
        return self.on_paths(columns, Path(np.zeros((0, 1)), np.zeros((0, 1))))[:, 0]


class Exposure(NamedTuple):
    """How an option depends on Y_k, the move of ln(spot / forward) up to date k from the last:

        payoff = exp(sum of numeraire_k Y_k) max(sign (strike - level exp(sum of weights_k Y_k)), 0)

    Of an arithmetic average, that is true to first order in the moves.
    """

    weights: Floats
    numeraire: Floats


class OptionOnMoves(Watching):
    """A put or a call of that form."""

    is_arithmetic: ClassVar[bool] = False

    def exposure(self, terms: FloatColumns, growth: Floats) -> Exposure:
        """`growth` is each date's forward over the spot, without cash dividends."""
        raise NotImplementedError

    def strike_and_level(self, terms: FloatColumns, forwards: Floats) -> tuple[Floats, Floats]:
        """Of each row, from its `forwards` to the dates."""
        raise NotImplementedError

    def unit(self, terms: Columns) -> Array:
        return terms["spot"]


def dates_before_today(dates: Dates) -> Floats:
    """How many of a row's listed fixings are."""
    return np.where(dates.is_listed, dates.total - dates.left - dates.is_today, 0.0)
