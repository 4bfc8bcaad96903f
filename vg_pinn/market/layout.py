"""Which column, or which flag, supplies each input of a book."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.errors import InputError
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.support.words import flag
from vg_pinn.tables.cells import looks_like_date

_ALIASES = {
    "expiration": "expiry",
    "expiry_date": "expiry",
    "expiration_date": "expiry",
    "maturity_date": "expiry",
    "maturity_years": "maturity",
    "quotedate": "quote_date",
}
_DEFAULTS = {"kind": "put", "exercise": EUROPEAN}
# A column that holds one of these words contradicts the default.
_TELLTALES = {"kind": {"call", "calls", "c", "ce"}, "exercise": {AMERICAN}}
_COMPANIONS = {"kind": {"put", "puts", "p", "pe", ""}, "exercise": {EUROPEAN, ""}}
DATES = ("expiry", "quote_date")
WORDS = tuple(_DEFAULTS)


def column_name(cell: str) -> str:
    name = "_".join(re.split(r"[\s_()-]+", cell.strip(" \t\xa0\u200b\ufeff*:#)").lower()))
    return _ALIASES.get(name, name)


def header_score(numbers: Sequence[str], cells: Sequence[str]) -> int:
    return len({*map(column_name, cells)} & {*map(str.lower, numbers), *WORDS, *DATES})


class Fitted(Protocol):
    """A calibration's inputs: `constants` as text, and `curves` that depend on the maturity."""

    @property
    def constants(self) -> Mapping[str, str]: ...

    @property
    def curves(self) -> Columns: ...

    def at(self, name: str, maturity: Array) -> Array: ...


@dataclass
class Layout:
    """`places` holds column numbers. `constants` supply missing columns and empty cells."""

    places: dict[str, int]
    constants: dict[str, str]
    defaulted: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    by_maturity: dict[str, Callable[[Array], Array]] = field(default_factory=dict)

    @classmethod
    def find(
        cls,
        numbers: Sequence[str],
        header: Sequence[str],
        sample: Sequence[Sequence[str]],
        flags: Mapping[str, str],
        fitted: Fitted | None = None,
    ) -> "Layout":
        """`sample` holds the first rows, as columns."""
        layout = cls(_places(header, (*numbers, *WORDS, *DATES)), dict(flags))
        layout._find_dates(sample)
        if fitted:
            layout._complete(fitted)
        layout._settle_maturity()
        layout._require([name for name in numbers if name != "maturity"], header)
        for name in layout.constants.keys() & layout.places.keys():
            layout.notes.append(f"the book has a {name} column, so {flag(name)} only fills gaps.")
        layout.defaulted = [name for name in _DEFAULTS if not layout.has(name)]
        layout.constants |= {name: _DEFAULTS[name] for name in layout.defaulted}
        if "kind" in layout.defaulted and sample:
            layout.notes.append("there is no kind column and no --kind: pricing puts.")
        return layout

    def has(self, name: str) -> bool:
        return name in self.places or name in self.constants or name in self.by_maturity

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

    def _drop(self, *names: str) -> None:
        for name in names:
            self.places.pop(name, None)
            self.constants.pop(name, None)

    def _find_dates(self, sample: Sequence[Sequence[str]]) -> None:
        if "maturity" in self.places and "expiry" not in self.places and sample:
            cells = [cell for cell in sample[self.places["maturity"]][:100] if cell.strip()]
            if 2 * sum(map(looks_like_date, cells)) > len(cells):
                self.places["expiry"] = self.places.pop("maturity")

    def _settle_maturity(self) -> None:
        if self.has("maturity") and self.has("expiry"):
            if "maturity" not in self.places or not self.constants.keys().isdisjoint(DATES):
                raise InputError("both maturity and expiry are given: remove or rename one.")
            self.notes.append("the book has both maturity and expiry: using maturity.")
        if self.has("maturity"):
            self._drop(*DATES)
        elif not self.has("expiry"):
            raise InputError(
                "maturity is missing: give a maturity column in years, or --maturity, or an "
                "expiry date with --quote-date."
            )
        elif not self.has("quote_date"):
            raise InputError("an expiry date needs today's date: give --quote-date YYYY-MM-DD.")

    def _require(self, names: Sequence[str], header: Sequence[str]) -> None:
        if missing := [name for name in names if not self.has(name)]:
            found = f" The columns are: {', '.join(map(repr, header[:30]))}." if header else ""
            raise InputError(
                f"{', '.join(missing)} must be given, by a column of that name or by "
                f"{', '.join(map(flag, missing))}.{found}"
            )

    def check_defaults(self, header: Sequence[str], columns: Sequence[Sequence[str]]) -> None:
        """Refuses to price as European puts a book that says otherwise under another name."""
        for name in self.defaulted:
            for title, column in zip(header, columns, strict=True):
                if not (column and _is_word(name, column[0])):
                    continue
                words = [cell.strip().lower() for cell in column]
                fitting = sum(_is_word(name, word) for word in words)
                if 2 * fitting > len(words) and not _TELLTALES[name].isdisjoint(words):
                    raise InputError(
                        f"there is no {name} column, but column {title!r} looks like one: "
                        f"rename it to {name}, or give {flag(name)}."
                    )


def _is_word(name: str, cell: str) -> bool:
    return cell.strip().lower() in _TELLTALES[name] | _COMPANIONS[name]


def _places(header: Sequence[str], known: Sequence[str]) -> dict[str, int]:
    places: dict[str, int] = {}
    spellings = {name.lower(): name for name in known}
    for index, cell in enumerate(header):
        name = spellings.get(column_name(cell), "")
        if name in places:
            raise InputError(
                f"columns {places[name] + 1} and {index + 1} are both {name}: rename one."
            )
        if name:
            places[name] = index
    return places
