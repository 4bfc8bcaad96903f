"""What pricing gives: values, and for each row its method and the reason for that."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vg_pinn.methods.base import Names, Objection, Values
from vg_pinn.numerics.columns import FloatColumns, Floats, Indices, Mask, Rows

# A row's method, by its code. A row without a price has none, and shares and cash are exact.
METHOD_NAMES = ("", "network", "reference", "exact")
UNPRICED, NETWORK, REFERENCE, EXACT = range(4)


class Reason(NamedTuple):
    """Of some rows. `inputs` are their values of what it is about. It is put into words only if
    someone asks, as a long book may have many."""

    rows: Indices
    text: str
    inputs: FloatColumns

    def message(self, place: int) -> str:
        values = ", ".join(f"{name}={column[place]:.10g}" for name, column in self.inputs.items())
        return f"{values} {self.text}".lstrip()

    def messages(self) -> list[str]:
        return [self.message(place) for place in range(len(self.rows))]


def first_reasons(
    objections: Iterable[Objection], columns: FloatColumns, rows: Indices
) -> Iterator[Reason]:
    """Each row's first objection. `rows` are the numbers by which the columns' rows are known."""
    left = np.ones(len(rows), dtype=bool)
    for objection in objections:
        if (own := left & objection.rows).any():
            yield Reason(rows[own], objection.text, {k: columns[k][own] for k in objection.names})
            if not (left := left & ~own).any():
                return


@dataclass(slots=True)
class Valuation:
    """`values` are NaN in a row that has a `failure`. `remarks` are about rows that have a price:
    why they left the network, or that they miss their tolerance."""

    values: Values
    failures: list[Reason] = field(default_factory=list)
    remarks: list[Reason] = field(default_factory=list)
    # None if the network priced every row.
    codes: NDArray[np.uint8] | None = None

    @classmethod
    def blank(cls, names: Names, count: int) -> "Valuation":
        return cls({name: np.full(count, np.nan) for name in names})

    @property
    def methods(self) -> NDArray[np.uint8]:
        if self.codes is None:
            self.codes = np.full(len(self.values["price"]), NETWORK, np.uint8)
        return self.codes

    def set(self, rows: Rows, values: FloatColumns, method: int | NDArray[np.uint8]) -> None:
        self.methods[rows] = method
        for name, column in self.values.items():
            column[rows] = values[name]

    def fail(self, reasons: Iterable[Reason]) -> None:
        for reason in reasons:
            self.failures.append(reason)
            self.methods[reason.rows] = UNPRICED
            for column in self.values.values():
                column[reason.rows] = np.nan

    def include(self, rows: Mask | Indices, part: "Valuation") -> None:
        """Takes in the valuation of those rows."""
        self.set(rows, part.values, part.methods)
        places = np.flatnonzero(rows) if rows.dtype == bool else np.asarray(rows, np.intp)
        for own, theirs in ((self.failures, part.failures), (self.remarks, part.remarks)):
            own += [reason._replace(rows=places[reason.rows]) for reason in theirs]

    def first_failure(self) -> tuple[int, str]:
        """The first row that breaks the most basic rule, and its message."""
        reason = self.failures[0]
        return int(reason.rows[0]), reason.message(0)

    def reasons(self) -> NDArray[np.object_]:
        """A string for each row, empty if the network priced it. The last one given stands."""
        texts = np.full(len(self.values["price"]), "", dtype=object)
        for reason in (*self.remarks, *self.failures):
            texts[reason.rows] = reason.messages() if reason.inputs else reason.text
        return texts


class PricedRows(dict[str, Any]):
    """The result of `Pricer.value`: a dictionary of four arrays, which are also its attributes."""

    @property
    def price(self) -> Floats:
        return self["price"]

    @property
    def error(self) -> Floats:
        return self["error"]

    @property
    def method(self) -> NDArray[np.str_]:
        return self["method"]

    @property
    def reason(self) -> NDArray[np.object_]:
        return self["reason"]
