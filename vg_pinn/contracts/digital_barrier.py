"""Digitals that a barrier knocks out or in."""

from typing import ClassVar

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.contracts.barrier import Line
from vg_pinn.contracts.digital import ASSET, CASH, Digital
from vg_pinn.contracts.double_barrier import DoubleBarrier
from vg_pinn.contracts.exercise import held_to_expiry
from vg_pinn.numerics.columns import FloatColumns, Mask
from vg_pinn.numerics.ops import Array, Columns

DIGITAL_BARRIER = "digital barrier"
_DIGITAL = Digital()


class DigitalBarrier(DoubleBarrier):
    """A cash or an asset digital, with one barrier or two."""

    name, title = DIGITAL_BARRIER, "a digital with a barrier"
    constraints: ClassVar[tuple[Constraint, ...]] = (
        *DoubleBarrier.constraints,
        held_to_expiry(title),
    )

    def claims(self, terms: FloatColumns) -> Mask:
        return ~np.isnan(terms["barrier"]) & _DIGITAL.claims(terms)

    knows_payoff = claims

    def line(self, terms: Columns) -> Line:
        return Line(1.0 * (terms["payoff"] == CASH), 1.0 * (terms["payoff"] == ASSET), 0.0)

    def unit(self, terms: Columns) -> Array:
        return _DIGITAL.unit(terms)
