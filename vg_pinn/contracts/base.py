"""What every kind of contract says about itself."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.contracts.dates import first_date
from vg_pinn.numerics.columns import FloatColumns, Floats, Mask
from vg_pinn.numerics.ops import Array, Columns

# The terms of every contract. `sign` is 1 for a put and -1 for a call, and `american` is 1 or 0.
COMMON_TERMS = ("strike", "maturity", "sign", "american")


class Contract:
    """A kind of contract. This base stands for rows whose kinds have not been told apart yet.

    Functions take the terms together with the market's `spot`, `rate` and `dividend`. Those that
    take `Columns` are also traced for the networks' kernels and the SavedModel.
    """

    name: ClassVar[str] = "mixed"
    # As a sentence names it.
    title: ClassVar[str] = "an option"
    # Its own keywords, each with the value that a row of another kind has.
    keywords: ClassVar[Mapping[str, float]] = {}
    # For the keywords that are words, each word's code.
    words: ClassVar[Mapping[str, Mapping[str, float]]] = {}
    constraints: ClassVar[tuple[Constraint, ...]] = ()
    # Whether the way to expiry counts, so that a curve's zero rate cannot stand for the curve.
    is_path_dependent: ClassVar[bool] = False

    def claims(self, terms: FloatColumns) -> Mask:
        """The rows that are of this kind."""
        return np.ones(len(terms["sign"]), dtype=bool)

    def payoff(self, terms: Columns) -> Array:
        """What it pays if it ends now, by expiry or by exercise."""
        raise NotImplementedError

    def unit(self, terms: Columns) -> Array:
        """What a promised error, or a `tolerance`, is a share of."""
        return terms["strike"]

    def time_value(self, terms: Columns, price: Array) -> Array:
        """The part of the price that is uncertain, which `rtol` is a share of."""
        return price

    def next_date(self, terms: FloatColumns) -> Floats:
        """The years to its next date, which may be the expiry."""
        return terms["maturity"]

    def can_exercise_within(self, terms: FloatColumns, years: Floats) -> Mask:
        """Whether the holder has a chance to exercise early, after today and up to that time."""
        on_dates = np.isfinite(terms.get("exercise_dates", np.nan))
        if np.any(on_dates):
            on_dates = on_dates & (first_date(terms, terms["exercise_dates"]) <= years + 1e-9)
        return (years > 0) & ((terms["american"] > 0) | on_dates)
