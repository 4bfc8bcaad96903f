"""The cells of an option chain as numbers: one record for each option, whatever the layout."""

import collections
import dataclasses
import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vg_pinn.contracts.exercise import EXERCISE_CODES
from vg_pinn.errors import InputError
from vg_pinn.files import times
from vg_pinn.files.chains.layout import KIND_WORDS, PRICES, QUOTES, ROLES, VOLATILITIES, Side
from vg_pinn.files.chains.sections import Sections
from vg_pinn.files.columns import OTHER, Column
from vg_pinn.files.symbols import Symbol, read_symbol
from vg_pinn.files.words import EXERCISE
from vg_pinn.numerics.ops import Array, select_rows
from vg_pinn.tables.cells import PERCENT, is_missing, read_cells, shown
from vg_pinn.tables.dates import NEVER, DateReader, looks_like_date
from vg_pinn.tables.numbers import NumberReader, is_number, look_of

MOMENTS = ("expiry", "quote_date", "traded")
NUMBERS = tuple(role for role, measure in ROLES.items() if measure != OTHER)
# Without these a quote cannot be used; a bad cell elsewhere only loses that cell.
_VITAL = ("strike", "bid", "ask", "expiry", "maturity", "kind", "exercise", "rate", "dividend")
_YEARLESS = re.compile(r"[A-Za-z]{3,9}\.? \d{1,2}")
_SAMPLE = 200
# Titles of a higher rank are vendors' codes, which a ticker beats.
_LAST_GENERAL_ROOT = 3
# A bare volatility above this is in per cent.
_HIGHEST_VOLATILITY = 3.0


@dataclass
class CellReader:
    """`cells` are the table's columns, and `lines` its rows' numbers."""

    cells: Sequence[Sequence[str]]
    lines: Array
    numbers: NumberReader
    dates: DateReader
    notes: list[str] = field(default_factory=list)
    # Each quote that cannot be read: its line, and what is wrong.
    problems: list[tuple[int, str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._read = functools.cache(self._read_column)
        self.symbols = functools.cache(self._symbols)
        self.disagreements = collections.Counter[str]()

    def sample(self, place: int) -> list[str]:
        step = max(1, len(self.lines) // _SAMPLE)
        return [cell for cell in self.cells[place][::step] if not is_missing(cell)]

    def _symbols(self, place: int) -> list[Symbol | None]:
        read = {text: read_symbol(text) for text in set(self.cells[place])}
        return list(map(read.__getitem__, self.cells[place]))

    def settle_roles(self, side: Side) -> None:
        """Some titles mean one thing or another by what their cells are."""

        def mostly(test: Callable[[str], Any], role: str) -> bool:
            cells = self.sample(side.columns[role].place) if role in side.columns else []
            return 2 * sum(map(bool, map(test, cells))) > len(cells)

        def recast(old: str, new: str) -> None:
            side.columns.setdefault(
                new, dataclasses.replace(side.columns.pop(old), role=new, unit="")
            )

        def is_name(cell: str) -> bool:
            return (
                not (read_symbol(cell) or is_number(cell) or looks_like_date(cell))
                and len(cell.strip()) < 13
            )

        if mostly(looks_like_date, "maturity"):
            recast("maturity", "expiry")
        if mostly(lambda cell: not is_number(cell), "level"):
            recast("level", "root")
        if mostly(read_symbol, "root") and not mostly(read_symbol, "symbol"):
            names = side.columns.pop("symbol", None)
            recast("root", "symbol")
            side.columns |= {"root": dataclasses.replace(names, role="root")} if names else {}
        if mostly(looks_like_date, "symbol"):
            recast("symbol", "expiry")
        if mostly(is_name, "symbol"):
            # A few short names, and not a code for each option.
            distinct = set(self.cells[side.columns["symbol"].place])
            if 4 * len(distinct) <= len(self.lines):
                if "root" in side.columns and side.columns["root"].rank > _LAST_GENERAL_ROOT:
                    del side.columns["root"]
                recast("symbol", "root")

    def learn(self, sides: Sequence[Side]) -> None:
        def texts(roles: Sequence[str]) -> set[str]:
            places = {side.columns[k].place for side in sides for k in roles if k in side.columns}
            return {cell for place in places for cell in self.cells[place]}

        self.numbers.learn(texts(NUMBERS))
        self.dates.learn(texts(MOMENTS))

    def quoted_roles(self, sides: Sequence[Side]) -> tuple[str, ...]:
        """Volatilities are read only for want of prices."""
        places = [c.place for side in sides for role, c in side.columns.items() if role in PRICES]
        has_prices = any(is_number(cell) for place in places for cell in self.sample(place))
        has_volatilities = any(role in VOLATILITIES for side in sides for role in side.columns)
        return VOLATILITIES if has_volatilities and not has_prices else PRICES

    def records(self, side: Side, sections: Sections, bad: dict[int, str]) -> dict[str, Array]:
        """NaN where the file is silent. `bad` holds the rows' own problems."""
        count, bad = len(self.lines), dict(bad)
        record = {
            role: np.full(count, np.nan)
            for role in (*NUMBERS, "kind", "exercise", "morning", "special")
        }
        record |= {role: np.full((count, 3), np.nan) for role in MOMENTS}
        has_spread = "bid" in side.columns or "iv_bid" in side.columns
        for role, column in side.columns.items():
            if role in ("symbol", "root"):
                continue
            values, problems = self._read(column)
            record[role] = values.copy()
            vital = role in (*_VITAL, "iv_bid", "iv_ask") or (role in QUOTES and not has_spread)
            for row, problem in problems.items():
                if (
                    vital
                    or ("could be" in problem and role == "quote_date")
                    or ("never calc" in problem and role != "last")
                ):
                    bad.setdefault(row, f"column {column.title.strip()}: {problem}")
        record["sign"], record["american"] = record.pop("kind"), record.pop("exercise")
        if side.sign:
            record["sign"][:] = side.sign
        record["root"] = np.full(count, "", dtype=object)
        if names := side.columns.get("root"):
            record["root"][:] = [cell.strip().upper()[:40] for cell in self.cells[names.place]]
        record["symbol_strike"] = np.full(count, np.nan)
        if symbols := side.columns.get("symbol"):
            self._add_symbols(record, self.symbols(symbols.place))
        sections.fill(record)

        has_strike = np.isfinite(record["strike"]) | np.isfinite(record["symbol_strike"])
        quoted = np.isfinite([record[role] for role in ("bid", "price", "iv")]).any(axis=0)
        for row in np.flatnonzero(quoted & ~has_strike).tolist():
            bad.setdefault(row, "the strike is missing")
        self.problems += [(int(self.lines[row]), problem) for row, problem in bad.items()]
        has_strike[list(bad)] = False
        return select_rows(record | {"line": self.lines.astype(float)}, has_strike)

    def _add_symbols(self, record: dict[str, Array], symbols: Sequence[Symbol | None]) -> None:
        rows = [row for row, symbol in enumerate(symbols) if symbol]
        if not rows:
            return
        _, roots, expiries, signs, strikes = zip(*filter(None, symbols), strict=True)
        record["root"][rows], record["symbol_strike"][rows] = roots, strikes
        for name, own, spelt in (
            ("expiry", record["expiry"][:, times.DAY], expiries),
            ("kind", record["sign"], signs),
        ):
            self.disagreements[name] += int(np.sum(np.abs(own[rows] - spelt) > 0))
            own[rows] = np.where(np.isnan(own[rows]), spelt, own[rows])

    def _read_column(self, column: Column) -> tuple[Array, dict[int, str]]:
        role, texts = column.role, self.cells[column.place]
        if role in MOMENTS:
            # A date without its year is a label: the heading above has the year.
            return read_cells(
                texts,
                lambda t: NEVER if _YEARLESS.fullmatch(t.strip()) else self.dates.read(t),
                lambda _: NEVER,
                NEVER,
            )
        read = {"kind": _kind, "exercise": _exercise, "morning": _flag, "special": _flag}.get(role)
        if read is None:
            column.check_unit(ROLES[role])
            if role in VOLATILITIES and not column.unit and self._is_in_percent(column):
                self.notes.append(f"reading column {shown(column.title)} in per cent.")
                column = dataclasses.replace(column, unit=PERCENT)
            read = functools.partial(column.number, ROLES[role], self.numbers)
            if (
                all(type(text) is str for text in texts)
                and (plain := self.numbers.read_plain(texts)) is not None
            ):
                return plain / column.divisor, {}
        return read_cells(texts, read, lambda _: np.nan, np.nan)

    def _is_in_percent(self, column: Column) -> bool:
        bare = [cell for cell in self.sample(column.place) if not look_of(cell)]
        values = read_cells(bare, self.numbers.read, lambda _: np.nan, np.nan)[0]
        return bool(2 * np.sum(values > _HIGHEST_VOLATILITY) > np.sum(values > 0))


def _kind(text: str) -> float:
    if (word := text.strip().lower()) not in KIND_WORDS:
        raise InputError(f"{shown(text)} is unknown: give 'put' or 'call'")
    return KIND_WORDS[word]


def _exercise(text: str) -> float:
    if (code := EXERCISE.value(text)) not in EXERCISE_CODES.values() or code is None:
        raise InputError(f"{shown(text)} is unknown: give 'european' or 'american'")
    return code


def _flag(text: str) -> float:
    return float(text.strip().lower() not in ("0", "0.0", "false", "no", "n"))
