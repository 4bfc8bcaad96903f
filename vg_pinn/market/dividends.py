"""Cash dividends, as (time, amount) pairs. At each time the spot drops by the amount."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from vg_pinn.errors import InputError

Dividends: TypeAlias = tuple[tuple[float, float], ...]
# An ex-date on the day of expiry counts, however the two were rounded.
SAME_TIME = 1e-9


def dividend_schedule(pairs: Any) -> Dividends:
    """From a user's (time, amount) pairs. Those up to today have been paid."""
    problem = f"cash_dividends is {str(pairs)[:80]}: give (time, amount) pairs of numbers"
    try:
        table = np.asarray(list(pairs.items()) if isinstance(pairs, Mapping) else pairs)
    except ValueError:
        raise InputError(f"{problem}.") from None
    if pairs is None or not table.size:
        return ()
    if table.dtype.kind not in "fiu" or table.shape[1:] != (2,):
        raise InputError(f"{problem}, such as [(0.25, 1.5)], with times in years.")
    if not (np.isfinite(table).all() and (table[:, 1] >= 0).all()):
        raise InputError(f"{problem} that are finite, with amounts of 0 or more.")
    table = table[(table > 0).all(axis=1)]
    times, which = np.unique(table[:, 0].astype(float), return_inverse=True)
    return tuple(zip(times.tolist(), np.bincount(which, table[:, 1]).tolist(), strict=True))
