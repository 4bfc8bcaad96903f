"""A contract's dates. They keep their place in the calendar as days pass.

A keyword such as `monitoring` gives their number, and they are equally spaced, the last at expiry.
Or `fixings` lists them. The keyword's term is then the length of that list.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import Column, FloatColumns, Floats, Indices, Mask
from vg_pinn.numerics.ops import Array, Columns

# The term that holds the years since the dates were laid out. No user's name has a space.
CONTRACT_AGE = "contract age"
# As a term, it is the time of a row's last fixing, or NaN.
FIXINGS = "fixings"
# For each keyword that counts dates, the term that says which of the `DateLists` stands for it.
LISTS = {name: f"{name} list" for name in ("monitoring", "exercise_dates")}
# A column that is 1 in a row that lists its `monitoring`, and has no fixing to take today;
# and the term that is 1 once today's has been taken.
BETWEEN_FIXINGS, FIXING_TAKEN = "between fixings", "fixing taken"
MOST_FIXINGS = 20_000
# A date that is within this share of the spacing from today has passed; a fixing, this many years.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class DateLists:
    """Lists of increasing times, in years from the day that the rows were given.

    List k is `times[ends[k - 1] : ends[k]]`. List 0 is empty, and is that of a row without fixings.
    """

    times: Floats
    ends: Indices

    @classmethod
    def of(cls, lists: Sequence[Floats]) -> tuple["DateLists", Floats]:
        """Also gives the number of each of them. Equal lists have one number."""
        numbers = {b"": 0}
        codes = [numbers.setdefault(np.sort(own).tobytes(), len(numbers)) for own in lists]
        ends = np.cumsum([len(key) // 8 for key in numbers])
        return cls(np.frombuffer(b"".join(numbers)), ends), np.array(codes, float)

    def __bool__(self) -> bool:
        return bool(self.times.size)

    def lengths(self, codes: Column) -> Floats:
        return 1.0 * np.diff(self.ends, prepend=0)[np.asarray(codes, int)]

    def last(self, codes: Column) -> Floats:
        return np.append(np.nan, self.times)[self.ends[np.asarray(codes, int)]]

    def first_after(self, codes: Indices, time: Floats) -> Indices:
        """The place in `times` of each list's first that is later; or else of the list's end."""
        return np.searchsorted(self._keys, codes + 1j * np.nan_to_num(time), "right")

    @functools.cached_property
    def _keys(self) -> Array:
        """Complex numbers sort by their real part first."""
        return np.repeat(np.arange(len(self.ends)), np.diff(self.ends, prepend=0)) + 1j * self.times


NO_LISTS = DateLists.of([])[0]


class Dates:
    """Those that one keyword stands for, in each of some valid rows. Times are in years from today.

    `total` counts them all, and `left` those after today. Both are 0 in a row that has none.
    """

    def __init__(self, terms: FloatColumns, name: str, lists: DateLists) -> None:
        self._maturity, self._lists = terms["maturity"], lists
        nothing = np.zeros(len(self._maturity))
        self._age = terms.get(CONTRACT_AGE, nothing)
        self.total: Floats = np.nan_to_num(terms.get(name, nothing))
        codes = terms.get(LISTS[name], nothing).astype(np.int64)
        self.is_listed: Mask = codes > 0
        with np.errstate(all="ignore"):
            # It is NaN in a row that has no dates, or lists them.
            self.spacing: Floats = (self._maturity + self._age) / np.where(
                (self.total > 0) & ~self.is_listed, self.total, np.nan
            )
            left = np.nan_to_num(np.ceil(self._maturity / self.spacing - _ROUNDING))
        self._next: Indices = codes
        if self.is_listed.any():
            self._next = lists.first_after(codes, self._age + _ROUNDING)
            left = np.where(self.is_listed, lists.ends[codes] - self._next, left)
        self.left: Indices = left.astype(np.int64)

    @property
    def first(self) -> Floats:
        """The next one; or the expiry, in a row that has none left."""
        rows = np.flatnonzero(self.left)
        first = np.array(self._maturity)
        first[rows] = self._times(rows, 0)
        return first

    @property
    def is_today(self) -> Mask:
        """The rows in which one is today. The day that equal ones were laid out is none of them."""
        rows = np.flatnonzero(self.total > self.left)
        found = np.zeros(len(self.left), dtype=bool)
        found[rows] = self._times(rows, -1) >= -_ROUNDING
        return found

    def ahead(self, years: Column = np.inf) -> tuple[Indices, Floats]:
        """Those after today and up to that time, in order: the row of each, and its time."""
        counts = self.left
        if np.any(np.isfinite(years)):
            with np.errstate(all="ignore"):
                beyond = np.ceil((self._maturity - years) / self.spacing - _ROUNDING)
            counts = self.left - np.clip(np.nan_to_num(beyond), 0, self.left).astype(np.int64)
            if (rows := self.is_listed & (self.left > 0)).any():
                codes = np.searchsorted(self._lists.ends, self._next, "right")
                stops = self._lists.first_after(codes, self._age + years + _ROUNDING)
                counts = np.where(rows, stops - self._next, counts)
        owner = np.repeat(np.arange(len(counts)), counts)
        return owner, self._times(
            owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        )

    def _times(self, rows: Indices, turn: Indices | int) -> Floats:
        """Turn 0 is the next date."""
        times = self._maturity[rows] - (self.left[rows] - 1 - turn) * self.spacing[rows]
        if (listed := self.is_listed[rows]).any():
            own = self._lists.times[(self._next[rows] + turn)[listed]] - self._age[rows[listed]]
            times[listed] = np.minimum(own, self._maturity[rows[listed]])
        return times


def is_date_count(name: str, least: int, most: int) -> Constraint:
    def holds(c: Columns) -> Array:
        return (least <= c[name]) & (c[name] <= most) & (c[name] == ops.rounded(c[name]))

    return Constraint((name,), f"must be a whole number of dates, from {least} to {most:,}", holds)


def checked_fixings(times: Floats) -> str:
    """What is wrong with one list, if anything."""
    if len(times) > MOST_FIXINGS:
        return f"fixings has {len(times):,} dates: give at most {MOST_FIXINGS:,}"
    if not np.isfinite(times).all():
        return "fixings must be finite times, in years"
    if (twice := np.diff(ordered := np.sort(times)) <= 2 * _ROUNDING).any():
        return f"fixings has the time {ordered[1:][twice][0]:.6g} twice: give each date once"
    return ""


# For rows among which some have fixings.
FIXINGS_CONSTRAINTS = (
    Constraint(
        (FIXINGS, "maturity"),
        "has a date after expiry: give none beyond the maturity, and any times in years",
        lambda c: ~(c[FIXINGS] > c["maturity"] + c.get(CONTRACT_AGE, 0.0) + _ROUNDING),
    ),
    Constraint(
        ("monitoring",),
        "and fixings both give its dates: drop one",
        lambda c: np.isnan(c[FIXINGS]) | (sum(c[term] for term in LISTS.values()) > 0),
    ),
)
