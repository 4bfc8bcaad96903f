"""Puts and calls that a barrier knocks out or in."""

import math
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.contracts.base import DATE_KEYWORDS, Contract, Observations
from vg_pinn.contracts.dates import (
    BETWEEN_FIXINGS,
    FIXING_TAKEN,
    FIXINGS,
    LISTS,
    Dates,
    is_date_count,
)
from vg_pinn.contracts.keywords import Holds, Keyword
from vg_pinn.contracts.payoffs import exercise_value
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import FloatColumns, Floats, Mask
from vg_pinn.numerics.ops import Array, Columns

BARRIER = "barrier"
# Above 0 for a barrier below the spot; and of size 1 for a knock-out, 2 for a knock-in.
BARRIER_CODES = {"down-out": 1.0, "down-in": 2.0, "up-out": -1.0, "up-in": -2.0}
DOUBLE_CODES = {"double-out": 3.0, "double-in": 4.0}
_ALL_CODES = BARRIER_CODES | DOUBLE_CODES
ON_OTHER_PAYOFFS = (
    "a barrier is offered on puts, calls, digitals and touches only: drop it, or give such a payoff"
)
_MOST_DATES = 20_000
# A barrier that is this many times beyond the spot stays hit.
_FAR = 1e15


def barrier_side(terms: Columns) -> Array:
    """1 for a barrier below the spot, and -1 for one above."""
    return ops.where(terms["barrier_type"] > 0, 1 + 0 * terms["sign"], -1.0)


def knocks_in(terms: Columns) -> Array:
    return (abs(terms["barrier_type"]) == 2) | (terms["barrier_type"] == DOUBLE_CODES["double-in"])


def is_double(terms: Columns) -> Array:
    return terms["barrier_type"] >= DOUBLE_CODES["double-out"]


def barrier_levels(terms: Columns) -> tuple[Floats, Floats]:
    """The lower and the upper, which are 0 and infinity where there is none."""
    is_below = terms["barrier_type"] > 0
    upper = np.where(is_double(terms), terms["upper_barrier"], np.inf)
    return np.where(is_below, terms["barrier"], 0), np.where(is_below, upper, terms["barrier"])


def is_beyond(terms: Columns) -> Array:
    """Whether the spot is at a barrier or through it."""
    found = barrier_side(terms) * (terms["spot"] - terms["barrier"]) <= 0
    # The networks are not given the terms that they have no use for.
    if "upper_barrier" in terms:
        found = found | (is_double(terms) & (terms["spot"] >= terms["upper_barrier"]))
    return found


def is_hit(terms: Columns) -> Array:
    """A spot that is beyond the barrier between two fixings has not hit it."""
    if BETWEEN_FIXINGS in terms:
        return is_beyond(terms) & (terms[BETWEEN_FIXINGS] == 0)
    return is_beyond(terms)


def is_undecided(terms: Columns) -> Array:
    """Whether the barrier can still change anything."""
    return ~is_hit(terms) & (terms["maturity"] > 0)


class Line(NamedTuple):
    """A payoff of so much `cash` and so many `shares` in the money, and `otherwise` out of it."""

    cash: Array
    shares: Array
    otherwise: Array


class Barrier(Contract):
    """A knock-out dies when the spot reaches `barrier`, and pays `rebate` then. A knock-in is born
    then, and pays the rebate at expiry if it never is.

    The barrier is watched on `monitoring` equally spaced dates, or always if that is 0; or else
    on its `fixings`.
    """

    name, title = BARRIER, "a barrier"
    keywords: ClassVar = {
        "barrier": Keyword(
            "level of a barrier", math.nan, Holds.PRICE, "barrierlevel barrierprice lowerbarrier"
        ),
        "barrier_type": Keyword(", ".join(_ALL_CODES), 0.0, Holds.WORD, "barrierkind", _ALL_CODES),
        "rebate": Keyword(
            "paid at the hit by a knock-out, or at expiry by a knock-in",
            0.0,
            Holds.PRICE,
            "barrierrebate",
            needs="a barrier",
        ),
        **DATE_KEYWORDS,
    }
    constraints: ClassVar[tuple[Constraint, ...]] = (
        Constraint(
            ("barrier",),
            "must be a finite number greater than 0, or NaN or empty for none",
            lambda c: (c["barrier"] > 0) & (c["barrier"] < math.inf),
        ),
        Constraint(
            ("barrier",),
            "needs a barrier_type: give 'down-out', 'down-in', 'up-out', 'up-in' or the like",
            lambda c: c["barrier_type"] != 0,
        ),
        Constraint(
            ("rebate",),
            "must be a finite number, 0 or more",
            lambda c: (c["rebate"] >= 0) & (c["rebate"] < math.inf),
        ),
        is_date_count("monitoring", 0, _MOST_DATES),
    )
    is_path_dependent = True

    def claims(self, terms: FloatColumns) -> Mask:
        return ~np.isnan(terms["barrier"])

    def knows_payoff(self, terms: FloatColumns) -> Mask:
        """It claims a barrier on any payoff, so that one on an Asian, say, is refused."""
        return terms["payoff"] == 0

    def is_in(self, terms: Columns) -> Array:
        return knocks_in(terms)

    def line(self, terms: Columns) -> Line:
        """Of the option that is knocked out or in."""
        return Line(terms["sign"] * terms["strike"], -terms["sign"], 0.0)

    def payment(self, terms: Columns) -> Array:
        cash, shares, otherwise = self.line(terms)
        return ops.where(exercise_value(terms) > 0, cash + shares * terms["spot"], otherwise)

    def rebate(self, terms: Columns) -> Array:
        return terms["rebate"]

    def is_held(self, terms: Columns) -> Array:
        """Once the barrier is decided: whether the holder has that option, and not the rebate."""
        hit, is_in = is_hit(terms), self.is_in(terms)
        return (hit & is_in) | (~hit & ~is_in)

    def payoff(self, terms: Columns) -> Array:
        return ops.where(self.is_held(terms), self.payment(terms), self.rebate(terms))

    def payoff_delta(self, terms: Columns) -> Array:
        return self.line(terms).shares * (self.is_held(terms) & (exercise_value(terms) > 0))

    def doubts(self, terms: FloatColumns, price: Floats) -> Iterator[tuple[Mask, str]]:
        yield (
            np.abs(np.log10(terms["barrier"] / terms["spot"])) > 1,
            "a barrier is a price, not a share of the spot, but is over ten times away from it",
        )

    def settled(self, terms: FloatColumns, dates: Dates) -> FloatColumns:
        if not dates.is_listed.any():
            return {}
        return {FIXING_TAKEN: 1.0 * dates.is_listed, **_knocked(terms, is_hit(terms))}

    def after(self, terms: FloatColumns, years: Floats, seen: Observations) -> FloatColumns:
        if FIXING_TAKEN not in terms:
            return {}
        lower, upper = (level[seen.owner] for level in barrier_levels(terms))
        hit = np.zeros(len(years), dtype=bool)
        hit[seen.owner[~seen.is_today & ((seen.spot <= lower) | (seen.spot >= upper))]] = True
        return {FIXING_TAKEN: terms[FIXING_TAKEN] * (years <= 0), **_knocked(terms, hit)}


def _knocked(terms: FloatColumns, hit: Mask) -> FloatColumns:
    """A fixing that has hit the barrier is kept: it is moved so far that any spot is beyond it."""
    far = terms["spot"] * _FAR ** barrier_side(terms)
    changed = {"barrier": far, LISTS["monitoring"]: 0 * far, FIXINGS: np.nan * far}
    if is_double(terms).any():
        changed["upper_barrier"] = 2 * far
    hit = hit & (terms[LISTS["monitoring"]] > 0)
    return {name: np.where(hit, new, terms[name]) for name, new in changed.items()}
