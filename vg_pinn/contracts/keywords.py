"""How a contract declares its keywords and its payoffs. Python, books and flags all follow that."""

import enum
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from vg_pinn.numerics.columns import Column, FloatColumns, Mask


class Holds(enum.Enum):
    """What a keyword's value is, which tells a book how to read its cells."""

    NUMBER = "a plain number"
    PRICE = "an amount of money"
    WORD = "one of its words"
    TIME = "years from today, or in a book a date"
    TIMES = "a list of those"


@dataclass(frozen=True)
class Keyword:
    """`payoff`, `barrier`, `barrier_type` and `exercise_dates` choose a row's kind. Any other
    keyword is a detail, which is read only in the rows that use it: those of the kinds that declare
    it. So a book's column of that title may mean something else, as may a model's parameter.
    """

    # For its flag.
    help: str
    # In a row that does not give it, or does not use it.
    default: float = math.nan
    holds: Holds = Holds.NUMBER
    # A book's other titles for it, in lower case, without spaces between their words.
    titles: str = ""
    words: Mapping[str, float] = field(default_factory=dict)
    # If not all the rows of its kinds use it: those that do, by the keywords that choose.
    used_by: Callable[[FloatColumns], Mask] | None = None
    # What it goes with, to end the sentence "it is given without ...".
    needs: str = ""
    # For a book's rows that give it and do not use it: those where that looks like a mistake, and
    # not like a column that means something else. A list of times is given as their number.
    is_telling: Callable[[FloatColumns], Mask] | None = None
    # Whether such a row is bad, once other rows read the column or it has another term of the kind.
    is_exclusive: bool = False


class Strike(enum.Enum):
    LEVEL = "a price of the underlying"
    SHARE = "a number above 0 that is no price"
    NUMBER = "any number, for the contract to constrain"
    # It need not be given, and the term is 1.
    NONE = "nothing"


@dataclass(frozen=True)
class Payoff:
    """A word of `payoff`. Its `code` is the term's value, and is no other payoff's."""

    code: float
    strike: Strike = Strike.LEVEL
    # Whether it is a put or a call.
    has_kind: bool = True


def is_among(column: Column, codes: Sequence[float]) -> Mask:
    """As `np.isin`, which takes several times as long for one row."""
    return np.asarray(np.equal.outer(codes, column).any(axis=0))
