"""Cash dividends, as (time, amount) pairs. At each time the spot drops by the amount."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from vg_pinn.errors import InputError

Dividends: TypeAlias = tuple[tuple[float, float], ...]
# An ex-date on the day of expiry counts, however the two were rounded.
SAME_TIME = 1e-9


def dividend_schedule(pairs: Any) -> Dividends:
    """From a user's (time, amount) pairs. Those up to today have been paid."""

    def problem(rest: str) -> InputError:
        return InputError(
            f"cash_dividends is {str(pairs)[:80]}: give (time, amount) pairs of numbers{rest}."
        )

    try:
        table = np.asarray(list(pairs.items()) if isinstance(pairs, Mapping) else pairs)
    except ValueError:
        raise problem("") from None
    if pairs is None or not table.size:
        return ()
    if table.dtype.kind not in "fiu" or table.shape[1:] != (2,):
        raise problem(", such as [(0.25, 1.5)], with times in years")
    due: dict[float, float] = {}
    for time, amount in table.astype(float).tolist():
        if not (math.isfinite(time) and 0 <= amount < math.inf):
            raise problem(" that are finite, with amounts of 0 or more")
        if time > 0 and amount > 0:
            due[time] = due.get(time, 0.0) + amount
    return tuple(sorted(due.items()))
