"""Digitals."""

from typing import ClassVar

from vg_pinn.contracts.base import Contract
from vg_pinn.contracts.keywords import Payoff
from vg_pinn.contracts.payoffs import exercise_value, present_values
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns

DIGITAL = "digital"
CASH, ASSET = 1.0, 2.0
PAYOFF_CODES = {VANILLA: 0.0, "cash": CASH, "asset": ASSET}


def sure_payment(terms: Columns) -> Array:
    """Today's value of a digital that is certain to pay."""
    asset, cash = present_values(terms)
    return ops.where(terms["payoff"] == CASH, cash / terms["strike"], asset)


class Digital(Contract):
    """Pays 1 (`payoff="cash"`) or the spot (`"asset"`) if the option ends in the money."""

    name, title = DIGITAL, "a digital"
    payoffs: ClassVar = {"cash": Payoff(CASH), "asset": Payoff(ASSET)}

    def payoff(self, terms: Columns) -> Array:
        payment = ops.where(terms["payoff"] == CASH, 1.0, terms["spot"])
        return ops.where(exercise_value(terms) > 0, payment, 0.0)

    def unit(self, terms: Columns) -> Array:
        return ops.where(terms["payoff"] == CASH, 1.0, terms["strike"])

    def time_value(self, terms: Columns, price: Array) -> Array:
        """How far the price is from nothing, or from a sure payment."""
        return ops.minimum(price, sure_payment(terms) - price)
