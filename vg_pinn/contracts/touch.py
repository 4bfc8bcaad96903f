"""One-touches and no-touches."""

from typing import ClassVar

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.contracts.barrier import Line, knocks_in
from vg_pinn.contracts.double_barrier import DoubleBarrier
from vg_pinn.contracts.exercise import held_to_expiry
from vg_pinn.contracts.keywords import Holds, Keyword, Payoff, Strike
from vg_pinn.numerics.columns import FloatColumns, Mask
from vg_pinn.numerics.ops import Array, Columns

TOUCH = "touch"
_CODE, _AT_HIT = 20.0, 1.0


class Touch(DoubleBarrier):
    """Pays 1 at expiry if an "-in" barrier was hit, or an "-out" barrier was not.

    A one-touch that is `paid_at` the hit is a knock-out whose rebate is that 1.
    """

    name, title = TOUCH, "a touch"
    payoffs: ClassVar = {TOUCH: Payoff(_CODE, Strike.NONE, has_kind=False)}
    keywords: ClassVar = {
        **DoubleBarrier.keywords,
        "paid_at": Keyword(
            "when a one-touch pays: expiry, the default, or hit",
            0.0,
            Holds.WORD,
            "payat",
            {"expiry": 0.0, "hit": _AT_HIT},
            needs="payoff='touch'",
            # A knock-out pays its rebate at the hit, and a knock-in at expiry.
            is_telling=lambda c: (c["rebate"] > 0) & (knocks_in(c) == (c["paid_at"] == _AT_HIT)),
        ),
    }
    constraints: ClassVar[tuple[Constraint, ...]] = (
        Constraint(
            (), "a touch needs a barrier: give its level", lambda c: ~np.isnan(c["barrier"])
        ),
        *DoubleBarrier.constraints,
        held_to_expiry(title),
        Constraint(
            (),
            "paid_at='hit' is for a one-touch: give a barrier_type that ends in '-in', or drop it",
            lambda c: knocks_in(c) | (c["paid_at"] != _AT_HIT),
        ),
    )

    def claims(self, terms: FloatColumns) -> Mask:
        return terms["payoff"] == _CODE

    def is_in(self, terms: Columns) -> Array:
        return knocks_in(terms) & (terms["paid_at"] != _AT_HIT)

    knows_payoff = claims

    def line(self, terms: Columns) -> Line:
        amount = np.where(terms["paid_at"] == _AT_HIT, terms["rebate"], 1.0)
        return Line(amount, 0 * amount, amount)

    def rebate(self, terms: Columns) -> Array:
        return np.where(terms["paid_at"] == _AT_HIT, 1.0, terms["rebate"])

    def unit(self, terms: Columns) -> Array:
        return np.ones_like(terms["strike"])
