"""Finding the rows that can share some work."""

import functools
import operator
from collections.abc import Iterable

import numpy as np

from vg_pinn.numerics.columns import Column, Floats, Indices, Mask


def groups(keys: Iterable[Column | Indices | Mask], count: int) -> tuple[Indices, Indices]:
    """Each row's group, and a row of each. Groups are in order of the first key, then the next."""
    columns = [
        k for k in keys if count > 1 and isinstance(k, np.ndarray) and k.ndim and k.strides[0]
    ]
    # Equal rows mostly come together, and only one of each run needs sorting.
    changes = [key[1:] != key[:-1] for key in columns]
    columns = [key for key, own in zip(columns, changes, strict=True) if np.count_nonzero(own)]
    if not columns:
        return np.zeros(count, np.int64), np.zeros(1, np.int64)
    begins = np.concatenate([[True], functools.reduce(operator.or_, changes)])
    runs = begins.nonzero()[0]
    order = np.lexsort([key[runs] for key in reversed(columns)])
    rows = runs[order]
    is_new = functools.reduce(operator.or_, (run_starts(key[rows]) for key in columns))
    of_run = np.empty(len(runs), np.int64)
    of_run[order] = is_new.cumsum() - 1
    return of_run[begins.cumsum() - 1], rows[is_new]


def run_starts(column: Floats | Indices | Mask) -> Mask:
    """The rows that differ from the one before."""
    starts = np.empty(len(column), dtype=bool)
    starts[:1] = True
    np.not_equal(column[1:], column[:-1], out=starts[1:])
    return starts


def without_noise(column: Floats) -> Floats:
    """Rounded to 40 bits, so that sums which differ by rounding are nearly always equal."""
    return ((np.array(column).view(np.int64) + (1 << 11)) & -(1 << 12)).view(np.float64)
