"""Bermudan puts and calls."""

import math
from typing import ClassVar

import numpy as np

from vg_pinn.contracts.base import Contract
from vg_pinn.contracts.dates import first_date, is_date_count
from vg_pinn.contracts.exercise import BERMUDAN
from vg_pinn.contracts.payoffs import exercise_value
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import FloatColumns, Floats, Mask
from vg_pinn.numerics.ops import Array, Columns

_MOST_DATES = 5_000


def is_bermudan(terms: FloatColumns) -> Mask:
    return ~np.isnan(terms["exercise_dates"])


class Bermudan(Contract):
    """A put or a call that may be exercised on `exercise_dates` equally spaced dates."""

    name, title = BERMUDAN, "a Bermudan option"
    keywords: ClassVar = {"exercise_dates": math.nan}
    constraints = (is_date_count("exercise_dates", 1, _MOST_DATES),)
    is_path_dependent = True

    def claims(self, terms: FloatColumns) -> Mask:
        return is_bermudan(terms)

    def payoff(self, terms: Columns) -> Array:
        return ops.relu(exercise_value(terms))

    def next_date(self, terms: FloatColumns) -> Floats:
        return first_date(terms, terms["exercise_dates"])
