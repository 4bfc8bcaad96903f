"""Puts and calls that a barrier knocks out or in."""

import math
from typing import ClassVar

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.contracts.base import DATE_KEYWORDS, Contract
from vg_pinn.contracts.dates import is_date_count
from vg_pinn.contracts.keywords import Holds, Keyword
from vg_pinn.contracts.payoffs import exercise_value
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import FloatColumns, Mask
from vg_pinn.numerics.ops import Array, Columns

BARRIER = "barrier"
# Above 0 for a barrier below the spot; and of size 1 for a knock-out, 2 for a knock-in.
BARRIER_CODES = {"down-out": 1.0, "down-in": 2.0, "up-out": -1.0, "up-in": -2.0}
_MOST_DATES = 20_000


def barrier_side(terms: Columns) -> Array:
    """1 for a barrier below the spot, and -1 for one above."""
    return ops.where(terms["barrier_type"] > 0, 1 + 0 * terms["sign"], -1.0)


def knocks_in(terms: Columns) -> Array:
    return abs(terms["barrier_type"]) > 1


def is_hit(terms: Columns) -> Array:
    """Whether the spot is at the barrier or through it."""
    return barrier_side(terms) * (terms["spot"] - terms["barrier"]) <= 0


def is_undecided(terms: Columns) -> Array:
    """Whether the barrier can still change anything."""
    return ~is_hit(terms) & (terms["maturity"] > 0)


def holds_vanilla(terms: Columns) -> Array:
    """Once the barrier is decided: whether the holder has the put or call, and not the rebate."""
    hit, is_in = is_hit(terms), knocks_in(terms)
    return (hit & is_in) | (~hit & ~is_in)


class Barrier(Contract):
    """A knock-out dies when the spot reaches `barrier`, and pays `rebate` then. A knock-in is born
    then, and pays the rebate at expiry if it never is.

    The barrier is watched on `monitoring` equally spaced dates, or always if that is 0.
    """

    name, title = BARRIER, "a barrier"
    keywords: ClassVar = {
        "barrier": Keyword(
            "level of a barrier", math.nan, Holds.PRICE, "barrierlevel barrierprice"
        ),
        "barrier_type": Keyword(
            ", ".join(BARRIER_CODES), 0.0, Holds.WORD, "barrierkind", BARRIER_CODES
        ),
        "rebate": Keyword(
            "paid at the hit by a knock-out, or at expiry by a knock-in",
            0.0,
            Holds.PRICE,
            "barrierrebate",
            needs="a barrier",
        ),
        **DATE_KEYWORDS,
    }
    constraints = (
        Constraint(
            ("barrier",),
            "must be a finite number greater than 0, or NaN or empty for none",
            lambda c: (c["barrier"] > 0) & (c["barrier"] < math.inf),
        ),
        Constraint(
            ("barrier",),
            "needs a barrier_type: give 'down-out', 'down-in', 'up-out' or 'up-in'",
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

    def payoff(self, terms: Columns) -> Array:
        return ops.where(holds_vanilla(terms), ops.relu(exercise_value(terms)), terms["rebate"])
