"""Which column, or which flag, supplies each input of a book."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.errors import InputError
from vg_pinn.market.columns import (
    COMMON_NAMES,
    OTHER,
    PRICE,
    RATIO,
    TIME,
    Column,
    Mapped,
    ask_for_unit,
    find_column,
    ranked,
    with_headers,
)
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.support.words import flag
from vg_pinn.tables.cells import is_missing, shown
from vg_pinn.tables.dates import looks_like_date
from vg_pinn.tables.headers import words_of
from vg_pinn.tables.numbers import is_number

DATES = ("expiry", "quote_date")
_DEFAULTS = {"kind": "put", "exercise": EUROPEAN}
WORDS = tuple(_DEFAULTS)
# A column that holds one of these words contradicts the default.
_TELLTALES = {"kind": {"call", "calls", "c", "ce"}, "exercise": {AMERICAN}}
_COMPANIONS = {"kind": {"put", "puts", "p", "pe", ""}, "exercise": {EUROPEAN, ""}}
_BOOK_NAMES = {"spot": "underlyingprice underlyingvalue underlyinglast"}
# As good as the input's own name. Any other title gives way to a flag.
_SYNONYMS = ("expiration", "expirydate", "expirationdate", "maturitydate")
# No listed option runs longer, in years.
LONGEST_BARE_MATURITY = 50


def measure_of(role: str) -> str:
    return {"spot": PRICE, "strike": PRICE, "maturity": TIME}.get(
        role, OTHER if role in (*DATES, *WORDS) else RATIO
    )


@functools.cache
def _names(numbers: tuple[str, ...]) -> dict[str, tuple[str, int]]:
    """Under Black-Scholes alone is a column of volatilities the model's sigma."""
    volatility = {"sigma": "sigma volatility vol"} if numbers[5:] == ("sigma",) else {}
    own = {"".join(words_of(name)): (name, 0) for name in numbers}
    return (
        ranked(COMMON_NAMES, _BOOK_NAMES, volatility)
        | own
        | dict.fromkeys(_SYNONYMS, ("expiry", 0))
    )


def header_score(numbers: tuple[str, ...], cells: Sequence[str]) -> int:
    found = (find_column(cell, 0, _names(numbers)) for cell in cells if not is_number(cell))
    # A kind column holds "c" and "p", and a row's text may be any letter.
    return len({c.role for c in found if c and (c.rank == 0 or len(c.title.strip()) > 1)})


class Fitted(Protocol):
    """A calibration's inputs: `constants` as text, and `curves` that depend on the maturity."""

    @property
    def constants(self) -> Mapping[str, str]: ...

    @property
    def curves(self) -> Columns: ...

    def at(self, name: str, maturity: Array) -> Array: ...


@dataclass
class Layout:
    """`constants` supply missing columns and empty cells."""

    header: Sequence[str]
    constants: dict[str, str]
    columns: dict[str, Column] = field(default_factory=dict)
    defaulted: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    by_maturity: dict[str, Callable[[Array], Array]] = field(default_factory=dict)

    @classmethod
    def find(
        cls,
        numbers: tuple[str, ...],
        header: Sequence[str],
        sample: Callable[[int], Sequence[str]],
        flags: Mapping[str, str],
        mapped: Mapped,
        fitted: Fitted | None = None,
    ) -> "Layout":
        """`sample` gives a column's first cells."""
        layout = cls(header, dict(flags))
        layout._choose(mapped.among(header, functools.partial(find_column, names=_names(numbers))))
        layout._question_maturity(sample)
        if fitted:
            layout._complete(fitted)
        layout._settle_maturity()
        layout._require([name for name in numbers if name != "maturity"])
        for name, column in layout.columns.items():
            column.check_unit(measure_of(name))
            if name in layout.constants:
                layout.notes.append(
                    f"the book has a {name} column, so {flag(name)} only fills gaps."
                )
            elif column.rank > 0 or column.divisor != 1:
                layout.notes.append(f"reading column {shown(column.title)} as {column}.")
        layout.defaulted = [name for name in _DEFAULTS if not layout.has(name)]
        layout.constants |= {name: _DEFAULTS[name] for name in layout.defaulted}
        if "kind" in layout.defaulted and header:
            layout.notes.append("there is no kind column and no --kind: pricing puts.")
        return layout

    def has(self, name: str) -> bool:
        return name in self.columns or name in self.constants or name in self.by_maturity

    def _choose(self, found: Sequence[Column]) -> None:
        """A column with the input's very name comes first, then a flag, then a likely column."""

        def standing(column: Column) -> tuple[bool, bool]:
            return column.rank > 0, bool(column.unit)

        for column in sorted(found, key=standing):
            role, first = column.role, self.columns.get(column.role)
            rivals = ("maturity", "expiry") if role in ("maturity", "expiry") else (role,)
            if column.rank > 0 and (given := [name for name in rivals if name in self.constants]):
                self.notes.append(
                    f"column {shown(column.title)} is not used, as {flag(given[0])} is given: "
                    f"to use it, give --column {f'{role}={column.title.strip()}'!r}."
                )
            elif not first:
                self.columns[role] = column
            # The same maturity may well be given in two units.
            elif standing(first) == standing(column) and not (role == "maturity" and first.unit):
                raise InputError(
                    f"columns {first.place + 1} and {column.place + 1} are both {role}: rename "
                    f"one, or choose with --column {role}=HEADER."
                )
        # Dates come before a column that is not simply the maturity in years.
        maturity = self.columns.get("maturity")
        is_derived = maturity and (
            maturity.rank > 0 or (maturity.rank == 0 and maturity.divisor != 1)
        )
        if is_derived and self.has("expiry") and self.has("quote_date"):
            del self.columns["maturity"]

    def _question_maturity(self, sample: Callable[[int], Sequence[str]]) -> None:
        if not (column := self.columns.get("maturity")):
            return
        cells = [cell for cell in sample(column.place) if not is_missing(cell)]
        if "expiry" not in self.columns and 2 * sum(map(looks_like_date, cells)) > len(cells):
            self.columns["expiry"] = Column(
                "expiry", self.columns.pop("maturity").place, column.title
            )
            return
        whole = [cell.strip().removesuffix(".0") for cell in cells]
        if column.unit or not whole or not all(len(w) < 5 and w.isdecimal() for w in whole):
            return
        if (longest := max(map(int, whole))) > LONGEST_BARE_MATURITY:
            raise InputError(
                f"column {shown(column.title)} holds whole numbers up to {longest}, which cannot "
                f"be years: {ask_for_unit(column.title)}."
            )
        if longest > 5:
            self.notes.append(
                f"column {shown(column.title)} holds whole numbers up to {longest}, which are read "
                f"as years. If they are not, {ask_for_unit(column.title)}."
            )

    def _complete(self, fitted: Fitted) -> None:
        dated = not self.has("maturity")
        constants = {
            name: text
            for name, text in fitted.constants.items()
            if not self.has(name) and (dated or name not in DATES)
        }
        if own := [name for name in fitted.curves if self.has(name)]:
            self.notes.append(f"{', '.join(own)} given: not taken from --params.")
        curves = [name for name in fitted.curves if name not in own]
        self.constants |= constants
        self.by_maturity = {name: functools.partial(fitted.at, name) for name in curves}
        if taken := [*(f"{name} {text}" for name, text in constants.items()), *curves]:
            self.notes.append(f"from --params: {', '.join(taken)}.")

    def _settle_maturity(self) -> None:
        if self.has("maturity") and self.has("expiry"):
            if "maturity" not in self.columns or not self.constants.keys().isdisjoint(DATES):
                raise InputError("both maturity and expiry are given: remove or rename one.")
            self.notes.append("the book has both maturity and expiry: using maturity.")
        if self.has("maturity"):
            for name in DATES:
                self.columns.pop(name, None)
                self.constants.pop(name, None)
        elif not self.has("expiry"):
            problem = (
                "maturity is missing: give a maturity column in years, or --maturity, or an expiry "
                "date with --quote-date."
            )
            raise self._refusal(problem, "maturity")
        elif not self.has("quote_date"):
            problem = "an expiry date needs today's date: give --quote-date YYYY-MM-DD."
            raise self._refusal(problem, "quote_date")

    def _require(self, names: Sequence[str]) -> None:
        if missing := [name for name in names if not self.has(name)]:
            raise self._refusal(
                f"{', '.join(missing)} must be given, by a column of that name or by "
                f"{', '.join(map(flag, missing))}.",
                missing[0],
            )

    def _refusal(self, problem: str, role: str) -> InputError:
        return with_headers(problem, self.header, role) if self.header else InputError(problem)

    def check_defaults(
        self, first: Callable[[int], str], distinct: Callable[[int], tuple[list[str], Array]]
    ) -> None:
        """Refuses to price as European puts a book that says otherwise under another name."""
        used = {column.place for column in self.columns.values()}
        for name in self.defaulted:
            known = _TELLTALES[name] | _COMPANIONS[name]
            for place, title in enumerate(self.header):
                if place in used or first(place).strip().lower() not in known:
                    continue
                cells, inverse = distinct(place)
                words = [cell.strip().lower() for cell in cells]
                fitting = np.array([word in known for word in words])[inverse]
                if fitting.mean() > 0.5 and not _TELLTALES[name].isdisjoint(words):
                    raise InputError(
                        f"there is no {name} column, but column {shown(title)} looks like one: "
                        f"give --column {f'{name}={title.strip()}'!r}, or {flag(name)}."
                    )
