"""The cells of an option chain as numbers: one record for each option, whatever the layout."""

import collections
import copy
import dataclasses
import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from vg_pinn.contracts.exercise import EXERCISE_CODES
from vg_pinn.errors import InputError
from vg_pinn.files import times
from vg_pinn.files.chains import futures
from vg_pinn.files.chains.chain import Quotes
from vg_pinn.files.chains.layout import PRICES, QUOTES, ROLES, VOLATILITIES, Side
from vg_pinn.files.chains.sections import Sections
from vg_pinn.files.columns import OTHER, Column
from vg_pinn.files.listings import underlying_name
from vg_pinn.files.symbols import Symbol, read_symbol
from vg_pinn.files.words import EXERCISE, KIND
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.numerics.ops import select_rows
from vg_pinn.tables.cells import PERCENT, is_missing, read_cells, shown
from vg_pinn.tables.dates import NEVER, DateReader
from vg_pinn.tables.numbers import NumberReader, is_number, look_of

MOMENTS = ("expiry", "quote_date", "traded")
NUMBERS = tuple(role for role, measure in ROLES.items() if measure != OTHER)
# Without these a quote cannot be used; a bad cell elsewhere only loses that cell.
_VITAL = (
    "strike",
    "bid",
    "ask",
    "expiry",
    "maturity",
    "kind",
    "exercise",
    "rate",
    "dividend",
    "weight",
)
_YEARLESS = re.compile(r"[A-Za-z]{3,9}\.? \d{1,2}")
_SAMPLE = 200
# NSE's kinds of the time when its stock options were American.
_AMERICAN_KINDS = {"ca": -1.0, "pa": 1.0}
# A bare volatility above this is in per cent.
_HIGHEST_VOLATILITY = 3.0


@dataclass
class CellReader:
    """`cells` are the table's columns, and `lines` its rows' numbers."""

    cells: Sequence[Sequence[str]]
    lines: Indices
    numbers: NumberReader
    dates: DateReader
    notes: list[str] = field(default_factory=list)
    # Each quote that cannot be read: its line, and what is wrong.
    problems: list[tuple[int, str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._read = functools.cache(self._read_column)
        self.symbols = functools.cache(self._symbols)
        # An odd step, as calls and puts often alternate.
        self._step = len(self.lines) // _SAMPLE | 1
        self.disagreements = collections.Counter[str]()

    def sample(self, place: int) -> list[str]:
        return [cell for cell in self.cells[place][:: self._step] if not is_missing(cell)]

    def _symbols(self, place: int) -> list[Symbol | None]:
        read = {text: read_symbol(text) for text in set(self.cells[place])}
        return list(map(read.__getitem__, self.cells[place]))

    def values(self, column: Column) -> Floats:
        """Its plain numbers, whatever their unit, to judge the column by."""
        cells, numbers = self.cells[column.place][:: self._step], copy.deepcopy(self.numbers)
        numbers.learn(cells)
        return read_cells(cells, numbers.read, lambda _: np.nan, np.nan)[0]

    def moments(self, place: int) -> Floats:
        return self._read_column(Column("quote_date", place, ""))[0]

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

    def records(self, side: Side, sections: Sections, bad: dict[int, str]) -> Quotes:
        """NaN where the file is silent. `bad` holds the rows' own problems."""
        count, bad = len(self.lines), dict(bad)
        record: Quotes = {
            role: np.full(count, np.nan)
            for role in (*NUMBERS, "kind", "exercise", "morning", "special", "volume", "weight")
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
        if kinds := side.columns.get("kind"):
            old = [cell.strip().lower() in _AMERICAN_KINDS for cell in self.cells[kinds.place]]
            if any(old) and "exercise" not in side.columns:
                record["american"] = np.array(old, dtype=float)
        if side.sign:
            record["sign"][:] = side.sign
        record["root"] = np.full(count, "", dtype=object)
        if names := side.columns.get("root"):
            record["root"][:] = [underlying_name(cell[:40]) for cell in self.cells[names.place]]
        record |= {name: np.full(count, np.nan) for name in ("symbol_strike", "symbol_factor")}
        if symbols := side.columns.get("symbol"):
            self._add_symbols(record, self.symbols(symbols.place))
        sections.fill(record)

        is_future = futures.find_futures(record, self.cells)
        if is_future.any() and futures.lend_forwards(record, is_future):
            self.notes.append("taking the forwards from the file's own futures.")
        bad = {row: problem for row, problem in bad.items() if not is_future[row]}
        has_strike = np.isfinite(record["strike"]) | np.isfinite(record["symbol_strike"])
        has_strike &= ~is_future
        quoted = np.isfinite([record[role] for role in ("bid", "price", "iv")]).any(axis=0)
        for row in np.flatnonzero(quoted & ~has_strike & ~is_future).tolist():
            bad.setdefault(row, "the strike is missing")
        self.problems += [(int(self.lines[row]), problem) for row, problem in bad.items()]
        has_strike[list(bad)] = False
        return select_rows(record | {"line": self.lines.astype(float)}, has_strike)

    def _add_symbols(self, record: Quotes, symbols: Sequence[Symbol | None]) -> None:
        rows = [row for row, symbol in enumerate(symbols) if symbol]
        if not rows:
            return
        _, roots, expiries, signs, strikes, *_ = zip(*filter(None, symbols), strict=True)
        record["symbol_factor"][rows] = [symbol.factor for symbol in symbols if symbol]
        record["root"][rows], record["symbol_strike"][rows] = roots, strikes
        for name, own, spelt in (
            ("expiry", record["expiry"][:, times.DAY], expiries),
            ("kind", record["sign"], signs),
        ):
            self.disagreements[name] += int(np.sum(np.abs(own[rows] - spelt) > 0))
            own[rows] = np.where(np.isnan(own[rows]), spelt, own[rows])

    def _read_column(self, column: Column) -> tuple[Floats, dict[int, str]]:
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
        read = self.numbers.read if role in ("volume", "weight") else read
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
        # In a column of volumes, a dash is no trade.
        nothing = 0.0 if role == "volume" and self.sample(column.place) else np.nan
        return read_cells(texts, read, lambda _: nothing, np.nan)

    def _is_in_percent(self, column: Column) -> bool:
        bare = [cell for cell in self.sample(column.place) if not look_of(cell)]
        values = read_cells(bare, self.numbers.read, lambda _: np.nan, np.nan)[0]
        return bool(2 * np.sum(values > _HIGHEST_VOLATILITY) > np.sum(values > 0))


def kind_of(text: str) -> float | None:
    return KIND.value(text) or _AMERICAN_KINDS.get(text.strip().lower())


def _kind(text: str) -> float:
    if (sign := kind_of(text)) is None:
        raise InputError(f"{shown(text)} is unknown: give 'put' or 'call'")
    return sign


def _exercise(text: str) -> float:
    if (code := EXERCISE.value(text)) not in EXERCISE_CODES.values() or code is None:
        raise InputError(f"{shown(text)} is unknown: give 'european' or 'american'")
    return code


def _flag(text: str) -> float:
    return float(text.strip().lower() not in ("0", "0.0", "false", "no", "n"))
