"""Reading `fixings` from Python: one list of times for all the rows, or a list for each row."""

from typing import Any

import numpy as np

from vg_pinn.contracts.dates import DateLists, checked_fixings
from vg_pinn.contracts.kinds import is_blank
from vg_pinn.errors import InputError
from vg_pinn.numerics.columns import Column, Floats

_REMEDY = "give times in years, as in [0.25, 0.5], or such a list for each row"


def read_fixings(given: Any) -> tuple[DateLists, Column, dict[str, list[int]]]:
    """The lists; each row's number among them; and by message, the rows whose list is bad.

    A row without fixings has None, NaN or an empty list. NaN may fill up the rows of a table.
    """
    if isinstance(given, str | bytes | dict | set):
        raise InputError(f"fixings is {str(given)[:80]}: {_REMEDY}.")
    items = given if isinstance(given, list | tuple) else np.atleast_1d(given)
    is_table = isinstance(items, np.ndarray) and items.dtype != object
    if is_table and np.ndim(items) > 2:
        raise InputError(f"fixings has {np.ndim(items)} axes: {_REMEDY}.")
    is_shared = np.ndim(items) == 1 if is_table else not any(map(_is_list, items))
    lists: list[Floats] = []
    bad: dict[str, list[int]] = {}
    for row, item in enumerate([items] if is_shared else items):
        times, problem = _one_list(item)
        lists.append(times)
        if problem:
            bad.setdefault(problem, []).append(row)
    found, codes = DateLists.of(lists)
    return found, float(codes[0]) if is_shared else codes, bad


def _is_list(item: Any) -> bool:
    return hasattr(item, "__len__") and not isinstance(item, str | bytes)


def _one_list(item: Any) -> tuple[Floats, str]:
    nothing = np.zeros(0)
    try:
        times = np.atleast_1d(item if _is_list(item) or not is_blank(item) else nothing)
        if times.dtype == object:
            times = np.array([np.nan if is_blank(time) else time for time in times])
    except ValueError:
        times = np.array([None])
    if times.ndim > 1 or times.dtype.kind not in "fiu":
        return nothing, f"fixings={str(item)[:80]} is no list of numbers: {_REMEDY}"
    times = times[~np.isnan(times)].astype(float)
    problem = checked_fixings(times)
    return nothing if problem else times, problem
