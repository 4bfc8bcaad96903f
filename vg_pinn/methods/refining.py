"""The loop that refines a grid until each row's error is small enough.

A solver offers levels 0, 1, 2 and so on, each finer than the last. With V(n) the price at level n,
the error at that level is taken to be

    max(|V(n) - V(n - 1)| / 0.3, |V(n - 1) - V(n - 2)| / 3)

The second term is there because two levels can agree by chance. A solver that measures its error
in another way gives it with its values.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from vg_pinn.methods.base import ERROR, Values
from vg_pinn.numerics.columns import Floats, Indices

# From a level and some rows, their values; NaN in a row for which that level is too much work.
Solver: TypeAlias = Callable[[int, Indices], Values]

_LAST_CHANGE, _EARLIER_CHANGE = 0.3, 3.0


def refine(solve: Solver, allowed: Floats) -> tuple[Values, Indices]:
    """Each row's values with their ERROR, and the level that they are from.

    A row stops at the first level whose error is within `allowed`, or else at the last that could
    be solved. One that was never solved has NaN, and the level -1.
    """
    count = len(allowed)
    values: Values = {"price": np.full(count, np.nan), ERROR: np.full(count, np.inf)}
    levels, changes = np.full(count, -1), np.full(count, np.inf)
    rows, level = np.arange(count), 0
    while rows.size:
        found = solve(level, rows)
        solved = np.isfinite(found["price"])
        if not solved.all():
            rows, found = rows[solved], {name: column[solved] for name, column in found.items()}
        if ERROR not in found:
            change = np.nan_to_num(np.abs(found["price"] - values["price"][rows]), nan=np.inf)
            found = found | {
                ERROR: np.maximum(change / _LAST_CHANGE, changes[rows] / _EARLIER_CHANGE)
            }
            changes[rows] = change
        for name, column in found.items():
            if name not in values:
                values[name] = np.full(count, np.nan)
            values[name][rows] = column
        levels[rows] = level
        rows, level = rows[~(found[ERROR] <= allowed[rows])], level + 1
    return values, levels
