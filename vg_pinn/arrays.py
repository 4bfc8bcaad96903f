"""Functions for a model's formulas. They take whatever kind of array the model is given."""

from vg_pinn.numerics.ops import (
    Array,
    Columns,
    asinh,
    exp,
    is_finite,
    log,
    log_gamma,
    select_rows,
    sqrt,
    where,
)

__all__ = [
    "Array",
    "Columns",
    "asinh",
    "exp",
    "is_finite",
    "log",
    "log_gamma",
    "select_rows",
    "sqrt",
    "where",
]
