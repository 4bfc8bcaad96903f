"""Bermudan puts and calls."""

from typing import ClassVar

import numpy as np

from vg_pinn.contracts.base import DATE_KEYWORDS, Contract
from vg_pinn.contracts.dates import FIXINGS, is_date_count
from vg_pinn.contracts.exercise import BERMUDAN
from vg_pinn.contracts.keywords import Keyword
from vg_pinn.contracts.payoffs import exercise_value
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import FloatColumns, Mask
from vg_pinn.numerics.ops import Array, Columns

_MOST_DATES = 5_000


def is_bermudan(terms: FloatColumns) -> Mask:
    return ~np.isnan(terms["exercise_dates"])


class Bermudan(Contract):
    """A put or a call that may be exercised on `exercise_dates` equally spaced dates, or on
    its `fixings` and at expiry."""

    name, title = BERMUDAN, "a Bermudan option"
    keywords: ClassVar = {
        "exercise_dates": Keyword("a Bermudan's number of equally spaced dates"),
        FIXINGS: DATE_KEYWORDS[FIXINGS],
    }
    constraints = (is_date_count("exercise_dates", 1, _MOST_DATES),)
    is_path_dependent = True

    def claims(self, terms: FloatColumns) -> Mask:
        return is_bermudan(terms)

    def payoff(self, terms: Columns) -> Array:
        return ops.relu(exercise_value(terms))
