"""Puts and calls with a barrier on each side."""

from typing import ClassVar

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.contracts.barrier import Barrier, is_double
from vg_pinn.contracts.keywords import Holds, Keyword
from vg_pinn.numerics.columns import FloatColumns, Mask

DOUBLE_BARRIER = "double barrier"


def _may_be_double(terms: FloatColumns) -> Mask:
    """A type that could not be read counts: its row alone is at fault, and not `upper_barrier`."""
    return is_double(terms) | np.isnan(terms["barrier_type"])


class DoubleBarrier(Barrier):
    """It is knocked out or in when the spot falls to `barrier`, or rises to `upper_barrier`.

    Its subclasses may have one barrier or two.
    """

    name, title = DOUBLE_BARRIER, "a double barrier"
    keywords: ClassVar = {
        **Barrier.keywords,
        "upper_barrier": Keyword(
            "the higher level of a double barrier",
            holds=Holds.PRICE,
            titles="barrierupper upperbarrierlevel highbarrier",
            used_by=_may_be_double,
            needs="barrier_type='double-out' or 'double-in'",
            is_telling=lambda c: c["upper_barrier"] != 0,
            is_exclusive=True,
        ),
    }
    constraints: ClassVar[tuple[Constraint, ...]] = (
        *Barrier.constraints,
        Constraint(
            ("upper_barrier", "barrier"),
            "is no double barrier: give a finite upper_barrier that is above barrier",
            lambda c: (
                ~is_double(c) | (c["upper_barrier"] > c["barrier"]) & (c["upper_barrier"] < np.inf)
            ),
        ),
    )

    def claims(self, terms: FloatColumns) -> Mask:
        return super().claims(terms) & _may_be_double(terms)
