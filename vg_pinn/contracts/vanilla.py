"""European and American puts and calls."""

from typing import ClassVar

import numpy as np

from vg_pinn.contracts.base import Contract
from vg_pinn.contracts.exercise import exercise_can_pay
from vg_pinn.contracts.keywords import Payoff
from vg_pinn.contracts.payoffs import exercise_value, present_values
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import FloatColumns, Mask
from vg_pinn.numerics.ops import Array, Columns

VANILLA = "vanilla"


class Vanilla(Contract):
    """Pays max(strike - spot, 0) for a put and max(spot - strike, 0) for a call: at expiry, or if
    it is American, when the holder chooses."""

    name, title = VANILLA, "a put or a call"
    payoffs: ClassVar = {VANILLA: Payoff(0.0)}

    def claims(self, terms: FloatColumns) -> Mask:
        return np.ones(len(terms["payoff"]), dtype=bool)

    def payoff(self, terms: Columns) -> Array:
        return ops.relu(exercise_value(terms))

    def time_value(self, terms: Columns, price: Array) -> Array:
        """The price less the most that the option is surely worth."""
        asset, cash = present_values(terms)
        intrinsic = ops.relu(terms["sign"] * (cash - asset))
        early = ops.maximum(intrinsic, exercise_value(terms))
        return price - ops.where(exercise_can_pay(terms), early, intrinsic)
