"""Pricing a table of options, a chunk at a time. A bad row never stops the others."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from vg_pinn.contracts.calendar import DAYS_IN_YEAR
from vg_pinn.contracts.exercise import exercise_code
from vg_pinn.contracts.vanilla import kind_sign
from vg_pinn.errors import InputError
from vg_pinn.market.layout import DATES, Layout, column_name
from vg_pinn.models import Constraint
from vg_pinn.numerics.ops import Array, select_rows
from vg_pinn.pricing import rules
from vg_pinn.pricing.engine import OUTSIDE_REMEDY, Engine, computed, failure
from vg_pinn.support.words import flag
from vg_pinn.tables.cells import DateReader, NumberReader, read_column
from vg_pinn.tables.reading import Row

_NEVER_PERCENT = ("spot", "strike", "maturity")
# Past these sizes a value is far more likely in the wrong unit than meant.
_PLAUSIBLE = {"rate": 1.0, "dividend": 1.0, "sigma": 5.0, "maturity": 100.0}


@dataclass(frozen=True)
class Problem:
    line: int
    column: str
    message: str

    @property
    def text(self) -> str:
        return f"column {self.column}: {self.message}" if self.column else self.message


@dataclass(frozen=True)
class PricedChunk:
    """`cells` are the user's columns. `values` are NaN, and `methods` empty, in a bad row."""

    cells: Sequence[Sequence[str]]
    values: dict[str, Array]
    methods: Array
    problems: dict[int, Problem]


def as_columns(rows: Sequence[Row], width: int) -> list[Sequence[str]]:
    padded = (c if len(c) == width else (c + [""] * width)[:width] for _, c in rows)
    return list(zip(*padded, strict=True))


def result_names(header: Sequence[str], names: Sequence[str]) -> list[str]:
    """The names of the added columns, prefixed where the book already uses them."""
    taken, unique = set(map(column_name, header)), []
    for name in names:
        while name in taken:
            name = "model_" + name
        unique.append(name)
    return unique


@dataclass
class BookPricer:
    engine: Engine
    header: Sequence[str]
    layout: Layout
    numbers: NumberReader
    dates: DateReader
    method: str
    greeks: bool

    def __post_init__(self) -> None:
        self.constants = {}
        flag_numbers = NumberReader()
        flag_dates = self.dates if self.dates.fixed else DateReader()
        for name, text in self.layout.constants.items():
            try:
                self.constants[name] = self._reader(name, flag_numbers, flag_dates)(text)
            except InputError as error:
                raise InputError(f"{flag(name)}: {error}.") from None

    def _reader(
        self, name: str, numbers: NumberReader, dates: DateReader
    ) -> Callable[[str], float]:
        readers = {"kind": kind_sign, "exercise": exercise_code} | dict.fromkeys(DATES, dates.read)
        return readers.get(name) or functools.partial(_number, name, numbers)

    def price(self, rows: Sequence[Row]) -> PricedChunk:
        width = len(self.header)
        cells = as_columns(rows, width)
        self.layout.check_defaults(self.header, cells)
        problems: dict[int, Problem] = {}

        def report(names: Sequence[str], messages: Mapping[int, str]) -> None:
            places = self.layout.places
            column = ", ".join(self.header[places[n]].strip() for n in names if n in places)
            for row, message in messages.items():
                problems.setdefault(row, Problem(rows[row][0], column, message))

        report(
            (), {i: _surplus(c[width:]) for i, (_, c) in enumerate(rows) if _overflows(c, width)}
        )
        columns = self._read(cells, len(rows), report)
        for constraint, remedy in self._constraints():
            with np.errstate(all="ignore"):
                bad = [
                    i
                    for i in np.flatnonzero(~constraint.holds(columns)).tolist()
                    if i not in problems
                ]
            messages = {i: rules.describe(constraint, columns, i) + remedy for i in bad}
            report(constraint.names, messages)

        good = np.ones(len(rows), dtype=bool)
        good[list(problems)] = False
        options = select_rows(columns, good)
        by_network = self.engine.uses_network(options, self.method)
        results = self.engine.values(options, by_network, self.greeks)
        places, done = np.flatnonzero(good), computed(results)
        report((), {int(places[i]): failure(results, int(i)) for i in np.flatnonzero(~done)})
        values = {name: np.full(len(rows), np.nan) for name in results}
        for name, column in results.items():
            values[name][places[done]] = column[done]
        methods = np.full(len(rows), "", dtype="U9")
        methods[places[done]] = np.where(by_network[done], "network", "reference")
        return PricedChunk(cells, values, methods, dict(sorted(problems.items())))

    def _constraints(self) -> list[tuple[Constraint, str]]:
        constraints = [(constraint, "") for constraint in self.engine.validity]
        if self.method == "network":
            constraints += [(constraint, OUTSIDE_REMEDY) for constraint in self.engine.domain]
        return constraints

    def _read(
        self,
        cells: Sequence[Sequence[str]],
        count: int,
        report: Callable[[Sequence[str], Mapping[int, str]], None],
    ) -> dict[str, Array]:
        texts = {name: cells[place] for name, place in self.layout.places.items()}
        numeric = [name for name in rules.input_names(self.engine.levy) if name in texts]
        self.numbers.learn(cell for name in numeric for cell in texts[name][:2000])
        self.dates.learn(cell for name in DATES for cell in texts.get(name, ()))
        columns = {name: np.full(count, value) for name, value in self.constants.items()}
        for name, column in texts.items():
            plain = self.numbers.read_plain(column) if name in numeric else None
            if plain is not None and np.abs(plain).max() < _PLAUSIBLE.get(name, np.inf):
                columns[name] = plain
                continue
            read = self._reader(name, self.numbers, self.dates)
            columns[name], messages = read_column(column, read, self.constants.get(name))
            report([name], messages)
        if "maturity" not in columns:
            days = columns["expiry"] - columns["quote_date"]
            late = dict.fromkeys(
                np.flatnonzero(days < 0).tolist(), "expiry is before the quote date"
            )
            report(["expiry"], late)
            columns["maturity"] = days / DAYS_IN_YEAR
        for name, curve in self.layout.by_maturity.items():
            columns[name] = curve(columns["maturity"])
            unfitted = np.flatnonzero(np.isnan(columns[name])).tolist()
            message = "--params has no fit for this expiry: calibrate without --per-expiry"
            report(["maturity", "expiry"], dict.fromkeys(unfitted, message))
        columns["sign"], columns["american"] = columns.pop("kind"), columns.pop("exercise")
        return columns


def _number(name: str, numbers: NumberReader, text: str) -> float:
    value, is_percent = numbers.read(text), "%" in text
    if is_percent and name in _NEVER_PERCENT:
        raise InputError(f"{text.strip()!r} is a percentage: give {name} as a plain number")
    if not is_percent and abs(value) >= _PLAUSIBLE.get(name, np.inf):
        if name == "maturity":
            raise InputError(
                f"{value:g} is not a plausible maturity: give years, or an expiry date"
            )
        raise InputError(
            f"{value:g} would be {100 * value:g}%: write {value:g}% or {value / 100:g}, "
            f"or {100 * value:g}% if that is meant"
        )
    return value


def _overflows(cells: Sequence[str], width: int) -> bool:
    return len(cells) > width and any(cell.strip() for cell in cells[width:])


def _surplus(cells: Sequence[str]) -> str:
    return (
        f"the row has more cells than the header, ending in {list(cells)!r}: "
        "quote any cell that holds the separator, such as a decimal comma"
    )
