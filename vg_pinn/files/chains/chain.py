"""An option chain, with every fact that its file, or its user, gives. It says what it assumes."""

import collections
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vg_pinn.numerics.columns import Floats, Mask
from vg_pinn.numerics.ops import select_rows
from vg_pinn.tables.dates import Moment

# Columns by name. Most hold floats; the roots and the expiries' labels are text.
Quotes: TypeAlias = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Facts:
    """What the user supplies, overrides or chooses."""

    spot: float | None = None
    quote_date: Moment | None = None
    expiry: Moment | None = None
    rate: float | None = None
    dividend: float | None = None
    expiry_time: str | None = None
    underlying: str | None = None
    columns: Mapping[str, str] | None = None
    exercise: str | None = None


@dataclass
class Chain:
    """`quotes` has `line`, `expiry`, `maturity`, `strike`, `sign`, `bid` and `ask`.

    Its `forward`, `rate`, `dividend`, `american` and `weight` are NaN where unknown. `expiry` is a
    label.
    """

    quotes: Quotes
    spot: float | None = None
    quote_date: Moment | None = None
    has_spreads: bool = True
    from_volatilities: bool = False
    # The underlying's name, and whether its market lists no American options.
    root: str | None = None
    all_european: bool = False
    dropped: collections.Counter[str] = field(default_factory=collections.Counter)
    notes: list[str] = field(default_factory=list)

    def keep(self, wanted: Mask, reason: str) -> None:
        if count := int(np.sum(~wanted)):
            self.dropped[reason] += count
            self.quotes = select_rows(self.quotes, wanted)

    def copy(self) -> "Chain":
        quotes = {name: column.copy() for name, column in self.quotes.items()}
        return dataclasses.replace(
            self, quotes=quotes, dropped=self.dropped.copy(), notes=[*self.notes]
        )


def known(column: Floats) -> Floats:
    return column[np.isfinite(column)]
