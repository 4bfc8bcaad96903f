"""An option chain, with every fact that its file, or its user, gives. It says what it assumes."""

import collections
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from vg_pinn.numerics.ops import Array, select_rows
from vg_pinn.tables.dates import Moment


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


@dataclass
class Chain:
    """`quotes` has `line`, `expiry`, `maturity`, `strike`, `sign`, `bid` and `ask`.

    Its `forward`, `rate`, `dividend` and `american` are NaN where unknown. `expiry` is a label.
    """

    quotes: dict[str, Array]
    spot: float | None = None
    quote_date: Moment | None = None
    has_spreads: bool = True
    from_volatilities: bool = False
    # The underlying's name, unless it is a coin or is not known.
    root: str | None = None
    dropped: collections.Counter[str] = field(default_factory=collections.Counter)
    notes: list[str] = field(default_factory=list)

    def keep(self, wanted: Array, reason: str) -> None:
        if count := int(np.sum(~wanted)):
            self.dropped[reason] += count
            self.quotes = select_rows(self.quotes, wanted)

    def copy(self) -> "Chain":
        quotes = {name: column.copy() for name, column in self.quotes.items()}
        return dataclasses.replace(
            self, quotes=quotes, dropped=self.dropped.copy(), notes=[*self.notes]
        )


def known(column: Array) -> Array:
    return column[np.isfinite(column)]
