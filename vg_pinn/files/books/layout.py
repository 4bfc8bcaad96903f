"""Which column, or which flag, supplies each input of a book."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.contracts.features import WORD_READERS
from vg_pinn.contracts.terms import RATES, Terms
from vg_pinn.errors import InputError
from vg_pinn.files.books.features import FEATURE_NAMES, is_amounts
from vg_pinn.files.columns import (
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
# What a risk report reads besides.
POSITION = ("quantity", "multiplier")
UNDERLYING_TITLES = "underlying underlyingsymbol underlyingticker underlier ticker root symbol"
# These are looked for only when they are wanted.
_EXTRA_NAMES = ranked(
    {
        "forward": "forward forwardprice fwd futuresprice futureprice",
        "underlying": UNDERLYING_TITLES,
        "quantity": "quantity qty position contracts",
        "multiplier": "multiplier contractsize contractmultiplier mult",
    }
)
EXTRAS = ("forward", "underlying", *POSITION)
# As good as the input's own name. Any other title gives way to a flag.
_SYNONYMS = ("expiration", "expirydate", "expirationdate", "maturitydate")
# No listed option runs longer, in years.
LONGEST_BARE_MATURITY = 50


def measure_of(role: str) -> str:
    if role in (*DATES, *WORDS, *POSITION, *WORD_READERS, "monitoring", "exercise_dates"):
        return OTHER
    return (
        PRICE
        if role in ("spot", "strike", "amount", "barrier", "rebate")
        else TIME
        if role == "maturity"
        else RATIO
    )


@functools.cache
def _names(numbers: tuple[str, ...]) -> dict[str, tuple[str, int]]:
    """Under Black-Scholes alone is a column of volatilities the model's sigma."""
    volatility = {"sigma": "sigma volatility vol"} if numbers[5:] == ("sigma",) else {}
    own = {"".join(words_of(name)): (name, 0) for name in numbers}
    return (
        ranked(COMMON_NAMES, _BOOK_NAMES, volatility)
        | FEATURE_NAMES
        | own
        | dict.fromkeys(_SYNONYMS, ("expiry", 0))
    )


def header_score(numbers: tuple[str, ...], cells: Sequence[str]) -> int:
    found = (find_column(cell, 0, _names(numbers)) for cell in cells if not is_number(cell))
    # A kind column holds "c" and "p", and a row's text may be any letter.
    return len({c.role for c in found if c and (c.rank == 0 or len(c.title.strip()) > 1)})


def _twice(role: str, first: Column, second: Column) -> InputError:
    return InputError(
        f"columns {first.place + 1} and {second.place + 1} are both {role}: rename one, or choose "
        f"with --column {role}=HEADER."
    )


class Fitted(Protocol):
    """A calibration's inputs: `constants` as text, and `curves` that depend on the maturity."""

    @property
    def constants(self) -> Mapping[str, str]: ...

    @property
    def curves(self) -> Columns: ...

    @property
    def terms(self) -> Terms: ...

    @property
    def term_structure(self) -> bool: ...

    def at(self, name: str, maturity: Array) -> Array: ...


@dataclass(frozen=True)
class Wanted:
    """What is read besides the pricer's inputs. `curves` are the inputs that --rates supplies."""

    curves: tuple[str, ...] = ()
    dividends: bool = False
    quote_date: bool = False
    position: bool = False


@dataclass
class Layout:
    """`constants` supply missing columns and empty cells."""

    header: Sequence[str]
    constants: dict[str, str]
    columns: dict[str, Column] = field(default_factory=dict)
    defaulted: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    by_maturity: dict[str, Callable[[Array], Array]] = field(default_factory=dict)
    wanted: Wanted = field(default_factory=Wanted)
    from_curves: list[str] = field(default_factory=list)
    # Whether the `spot` column holds a forward.
    on_forward: bool = False
    underlying: Column | None = None
    given_underlying: str | None = None

    @classmethod
    def find(
        cls,
        numbers: tuple[str, ...],
        header: Sequence[str],
        sample: Callable[[int], Sequence[str]],
        flags: Mapping[str, str],
        mapped: Mapped,
        fitted: Fitted | None,
        wanted: Wanted,
    ) -> "Layout":
        """`sample` gives a column's first cells."""
        layout = cls(header, dict(flags), wanted=wanted)
        found = mapped.among(header, functools.partial(find_column, names=_names(numbers)))
        amounts = [
            c for c in found if c.role == "payoff" and c.rank >= 0 and is_amounts(sample(c.place))
        ]
        layout._choose([c for c in found if c.role not in EXTRAS and c not in amounts])
        layout._check_features()
        layout._question_maturity(sample)
        layout._add_curves()
        if fitted:
            layout._complete(fitted)
        extras = mapped.among(header, functools.partial(find_column, names=_EXTRA_NAMES))
        layout._add_extras(sorted(extras, key=lambda column: column.rank))
        layout._settle_maturity()
        layout._require(
            [name for name in numbers if name != "maturity"] + ["quantity"] * wanted.position
        )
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
        sources = (self.columns, self.constants, self.by_maturity, self.from_curves)
        return any(name in source for source in sources) or (self.on_forward and name == "dividend")

    def _check_features(self) -> None:
        if not self.has("barrier") and self.has("barrier_type"):
            raise self._refusal(
                "there is a barrier_type but no barrier: give its level.", "barrier"
            )
        if idle := [k for k in ("rebate", "monitoring") if self.has(k) and not self.has("barrier")]:
            if idle[0] in self.constants:
                raise InputError(f"{flag(idle[0])} is given without a barrier: give --barrier too.")
            # Such titles have other meanings in a book of vanillas.
            self.columns = {k: column for k, column in self.columns.items() if k not in idle}
        if self.has("exercise_dates") and not self.has("exercise"):
            raise self._refusal(
                "there are exercise_dates but no exercise: give --exercise bermudan.", "exercise"
            )

    def _add_curves(self) -> None:
        for name in self.wanted.curves:
            if name in self.constants:
                raise InputError(f"both {flag(name)} and --rates give the {name}: drop one.")
            if (column := self.columns.get(name)) and column.rank <= 0:
                self.notes.append(f"the book has a {name} column: not taking that from --rates.")
            else:
                self.columns.pop(name, None)
                self.from_curves.append(name)

    def _add_extras(self, found: Sequence[Column]) -> None:
        def best(role: str) -> Column | None:
            rivals = [column for column in found if column.role == role]
            if len(rivals) > 1 and rivals[0].rank == rivals[1].rank:
                raise _twice(role, *rivals[:2])
            return rivals[0] if rivals else None

        given, self.given_underlying = (self.constants.pop(k, None) for k in EXTRAS[:2])
        if self.has("spot"):
            if given or any(column.role == "forward" for column in found):
                self.notes.append("there is a spot, so the forward is not used.")
        elif (forward := best("forward")) or given:
            self._take_forward(forward, given)
        if self.wanted.dividends:
            self.underlying = best("underlying")
            if not self.has("dividend"):
                self.constants["dividend"] = "0"
        for role in POSITION if self.wanted.position else ():
            if column := best(role):
                self.columns[role] = column

    def _take_forward(self, column: Column | None, given: str | None) -> None:
        if self.wanted.dividends:
            raise InputError("a forward is net of dividends: drop --dividends, or give the spot.")
        unused = " The dividend is not used." * self.has("dividend")
        self.notes.append(f"there is no spot: pricing options on the forward.{unused}")
        for source in (self.columns, self.constants):
            source.pop("dividend", None)
        self.from_curves = [name for name in self.from_curves if name != "dividend"]
        self.columns |= {"spot": dataclasses.replace(column, role="spot", rank=0)} if column else {}
        self.constants |= {"spot": given} if given else {}
        self.on_forward = True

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
                raise _twice(role, first, column)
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
        dated = not self.has("maturity") or self.wanted.quote_date
        constants = {
            name: text
            for name, text in fitted.constants.items()
            if not self.has(name) and (dated or name not in DATES)
        }
        if own := [name for name in fitted.curves if self.has(name)]:
            if fitted.term_structure and (fixed := [name for name in own if name not in RATES]):
                raise InputError(
                    f"{fixed[0]} is given, but in --params it changes with time: remove it."
                )
            self.notes.append(f"{', '.join(own)} given: not taken from --params.")
        curves = [name for name in fitted.curves if name not in own]
        self.constants |= constants
        self.from_curves += [name for name in curves if name in RATES]
        self.by_maturity = {k: functools.partial(fitted.at, k) for k in curves if k not in RATES}
        if taken := [*(f"{name} {text}" for name, text in constants.items()), *curves]:
            self.notes.append(f"from --params: {', '.join(taken)}.")

    def _settle_maturity(self) -> None:
        idle = ("expiry",) if self.wanted.quote_date else DATES
        if self.has("maturity") and self.has("expiry"):
            if "maturity" not in self.columns or not self.constants.keys().isdisjoint(idle):
                raise InputError("both maturity and expiry are given: remove or rename one.")
            self.notes.append("the book has both maturity and expiry: using maturity.")
        if self.has("maturity"):
            for name in idle:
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
