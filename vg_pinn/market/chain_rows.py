"""The cells of an option chain as numbers: one record for each option, whatever the layout."""

import collections
import contextlib
import datetime
import functools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from vg_pinn.contracts.exercise import exercise_code
from vg_pinn.errors import InputError
from vg_pinn.market.chain_layout import KIND_WORDS, Side, find_sides, header_score
from vg_pinn.market.symbols import Symbol, read_symbol
from vg_pinn.numerics.ops import Array
from vg_pinn.tables.cells import MISSING, DateReader, NumberReader, looks_like_date
from vg_pinn.tables.reading import Row, Table

MAX_ROWS = 200_000
_DATES = ("expiry", "quote_date", "traded")
_NUMBERS = (
    *("strike", "bid", "ask", "price", "last", "maturity", "days"),
    *("spot", "underlying", "forward", "offset", "rate", "dividend"),
)
_FIELDS = (*_NUMBERS, *_DATES, "sign", "american", "line", "side")
# Without these a quote cannot be used; a bad cell elsewhere only loses that cell.
_VITAL = ("strike", "bid", "ask", "expiry", "maturity", "kind", "exercise")
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_BLANKS = MISSING | {"false"}
_YEARLESS = re.compile(r"[A-Za-z]{3,9}\.? \d{1,2}")


@dataclass
class Records:
    """`columns` are NaN where the file is silent. `problems` name the rows that were left out."""

    columns: dict[str, Array]
    symbols: list[Symbol]
    problems: list[str]
    notes: list[str]


@dataclass
class RowReader:
    numbers: NumberReader
    dates: DateReader
    symbols: list[Symbol] = field(default_factory=list)
    disagreements: collections.Counter[str] = field(default_factory=collections.Counter)
    # What a heading between the rows last announced: a kind, or an expiry.
    section: dict[str, float] = field(default_factory=dict)

    def read(self, table: Table) -> Records:
        rows: list[Row] = []
        for chunk in table.chunks():
            rows += chunk
            if len(rows) > MAX_ROWS:
                raise InputError(f"the chain has over {MAX_ROWS:,} rows: give one day's quotes.")
        sides = find_sides(table.header)
        self._learn(rows, sides)
        self._value = functools.cache(self._uncached_value)
        for cells in table.titles[-1:]:
            self._heading(cells, dates=False)
        records, problems = [], []
        for line, cells in rows:
            if self._is_heading(cells, table.header):
                continue
            for index, side in enumerate(sides):
                try:
                    record = self._record(cells, side, table.header, stacked=len(sides) == 1)
                except InputError as error:
                    problems.append(f"line {line}, {error}")
                    continue
                if "strike" in record:
                    records.append(record | {"line": line, "side": index})
                elif record.keys() & {"bid", "price"}:
                    problems.append(f"line {line}, the strike is missing")
        columns = {k: np.array([r.get(k, np.nan) for r in records], float) for k in _FIELDS}
        notes = [
            f"the symbol and the {name} column disagree in {count:,} quotes: using the column."
            for name, count in self.disagreements.items()
        ]
        return Records(columns, self.symbols, problems, notes)

    def _learn(self, rows: Sequence[Row], sides: Sequence[Side]) -> None:
        def texts(roles: Sequence[str]) -> set[str]:
            places = {side.places[k] for side in sides for k in roles if k in side.places}
            return {cells[at] for _, cells in rows for at in places if at < len(cells)}

        self.numbers.learn(texts(_NUMBERS))
        self.dates.learn(texts((*_DATES, "maturity")))

    def _is_heading(self, cells: Sequence[str], header: Sequence[str]) -> bool:
        if any(cell.strip() and cell == title for cell, title in zip(cells, header, strict=False)):
            return bool(header_score(cells))
        return self._heading(cells, dates=True)

    def _heading(self, cells: Sequence[str], dates: bool) -> bool:
        filled = [cell.strip() for cell in cells if cell.strip().lower() not in _BLANKS]
        if len(filled) != 1:
            return False
        if filled[0].lower() in KIND_WORDS:
            self.section["sign"] = KIND_WORDS[filled[0].lower()]
        elif dates and looks_like_date(filled[0]):
            self.section["expiry"] = self.dates.read(filled[0])
        return True

    def _record(
        self, cells: Sequence[str], side: Side, header: Sequence[str], stacked: bool
    ) -> dict[str, float]:
        if any(cell.strip() for cell in cells[len(header) :]):
            raise InputError("the row has more cells than the header: quote cells with separators")
        texts = {k: cells[at].strip() for k, at in side.places.items() if at < len(cells)}
        record, label = {}, texts.pop("symbol", "")
        for role, text in texts.items():
            try:
                record.update(self._value(role, text))
            except InputError as error:
                only_price = role in ("price", "last") and "bid" not in side.places
                ambiguous = role == "quote_date" and "could be" in str(error)
                if role in _VITAL or only_price or ambiguous:
                    raise InputError(
                        f"column {header[side.places[role]].strip()}: {error}"
                    ) from None
        if side.sign:
            record["sign"] = side.sign
        if symbol := read_symbol(label):
            self.symbols.append(symbol)
            for name in ("strike", "expiry", "sign"):
                if not math.isclose(
                    record.setdefault(name, getattr(symbol, name)), getattr(symbol, name)
                ):
                    self.disagreements["kind" if name == "sign" else name] += 1
        elif "expiry" not in record:
            with contextlib.suppress(InputError):
                record.update(self._value("expiry", label))
        return {k: v for k, v in self.section.items() if stacked or k != "sign"} | record

    def _uncached_value(self, role: str, text: str) -> dict[str, float]:
        if text.lower() in MISSING or text == "NaT":
            return {}
        if role == "kind":
            if text.lower() not in KIND_WORDS:
                raise InputError(f"{text!r} is unknown: give 'put' or 'call'")
            return {"sign": KIND_WORDS[text.lower()]}
        if role == "exercise":
            return {"american": exercise_code(text)}
        if role == "maturity" and looks_like_date(text):
            role = "expiry"
        if role not in _DATES:
            return {role: self.numbers.read(text)}
        if _YEARLESS.fullmatch(text):
            # The heading above has the year.
            return {}
        if re.fullmatch(r"\d{10}(\d{3})?(\.\d*)?", text):
            seconds = float(text) / (1000 if float(text) > 1e11 else 1)
            return {
                role: _EPOCH + (seconds / 86_400 if role == "quote_date" else seconds // 86_400)
            }
        return {role: self.dates.read(text)}
