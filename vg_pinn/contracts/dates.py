"""Equally spaced dates, the last at expiry. They keep their place in the calendar as days pass."""

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import FloatColumns, Floats
from vg_pinn.numerics.ops import Array, Columns

# The term that holds the years since the dates were laid out. No user's name has a space.
CONTRACT_AGE = "contract age"
# A date that is within this share of the spacing from today has passed.
_ROUNDING = 1e-9


def date_spacing(terms: FloatColumns, count: Floats) -> Floats:
    """The years between two of the `count` dates. It is NaN in a row that has none."""
    return (terms["maturity"] + terms.get(CONTRACT_AGE, 0.0)) / np.where(count > 0, count, np.nan)


def dates_left(terms: FloatColumns, count: Floats) -> Floats:
    """How many are after today. They lie at maturity - k * spacing, for each k below that."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.ceil(terms["maturity"] / date_spacing(terms, count) - _ROUNDING))


def first_date(terms: FloatColumns, count: Floats) -> Floats:
    """The years to the next one, or to expiry in a row that has none."""
    later = np.maximum(dates_left(terms, count) - 1, 0)
    return terms["maturity"] - later * np.nan_to_num(date_spacing(terms, count))


def is_date_count(name: str, least: int, most: int) -> Constraint:
    def holds(c: Columns) -> Array:
        return (least <= c[name]) & (c[name] <= most) & (c[name] == ops.rounded(c[name]))

    return Constraint((name,), f"must be a whole number of dates, from {least} to {most:,}", holds)
