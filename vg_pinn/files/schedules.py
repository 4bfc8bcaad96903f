"""The files of cash dividends and of zero rates. One bad cell refuses the file, as it would
misprice every row."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from vg_pinn.contracts.terms import RATES, Terms, dividend_schedule
from vg_pinn.errors import InputError
from vg_pinn.files import times
from vg_pinn.files.books.names import UNDERLYING_TITLES, measure_of
from vg_pinn.files.books.values import cell_reader
from vg_pinn.files.columns import COMMON_NAMES, Column, find_column, ranked
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.market.curves import Curve
from vg_pinn.numerics.ops import Array
from vg_pinn.tables.cells import read_cells, shown
from vg_pinn.tables.dates import NEVER, DateReader, looks_like_date
from vg_pinn.tables.numbers import is_number
from vg_pinn.tables.reading import open_table
from vg_pinn.tables.table import NoHeader, Reading, Row, as_columns, listed, surplus_cells

# Here `expiry` is any date, and `maturity` any time from today.
_DIVIDEND_NAMES = ranked(
    {
        "expiry": "exdate exdividenddate exdivdate exeffdate exdividend exday date",
        "maturity": "time t maturity",
        "amount": "amount cashamount dividendamount cashdividend dividend dividends div dps cash",
        "underlying": UNDERLYING_TITLES,
    }
)
_RATE_NAMES = ranked(
    {
        "expiry": f"date enddate {COMMON_NAMES['expiry']}",
        "maturity": f"time term {COMMON_NAMES['maturity']}",
        "rate": f"zero {COMMON_NAMES['rate']}",
        "dividend": COMMON_NAMES["dividend"],
    }
)
_MAX_ROWS = 1_000_000


@dataclass(frozen=True)
class Schedule:
    """Rows of `values`, each at a time `when`: a day number if `is_dated`, or years from today."""

    source: str
    when: Array
    is_dated: bool
    values: dict[str, Array]
    underlyings: Array | None = None

    def years(self, today: Array | None) -> Array:
        """A share goes ex at the start of the day."""
        if not self.is_dated:
            return self.when
        if today is None:
            raise InputError(f"{self.source} holds dates, which need today's: give --quote-date.")
        return (self.when - today[times.DAY] - np.nan_to_num(today[times.TIME])) / DAYS_IN_YEAR

    @property
    def names(self) -> list[str]:
        return [] if self.underlyings is None else sorted(set(self.underlyings))

    def dividends(
        self, today: Array | None, underlying: str | None
    ) -> tuple[tuple[float, float], ...]:
        pairs = np.column_stack([self.years(today), self.values["amount"]])
        if underlying is None and len(self.names) > 1:
            raise InputError(
                f"{self.source} is for several underlyings ({listed(self.names)}): say which one "
                "the options are on, by an underlying column or by --underlying."
            )
        if underlying is not None and self.underlyings is not None:
            pairs = pairs[self.underlyings == underlying_name(underlying)]
        return dividend_schedule(pairs)

    def curves(self, today: Array | None) -> dict[str, Curve]:
        years = self.years(today)
        order = np.argsort(years)[np.sort(years) > 0]
        if not order.size:
            raise InputError(f"{self.source} has no rate for a time after today: add some.")
        return {name: Curve(years[order], rates[order]) for name, rates in self.values.items()}


def underlying_name(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().upper()


def read_dividends(path: Path, reading: Reading) -> Schedule:
    schedule, lines = _read(path, _DIVIDEND_NAMES, "amount", "ex_date and amount", reading)
    amounts = schedule.values["amount"]
    _refuse(path, lines, amounts < 0, "the amount is below 0: give what is paid for a share")
    names = schedule.underlyings if schedule.underlyings is not None else [""] * len(lines)
    problem = "it repeats an earlier row: remove it, or write two equal payments as their sum"
    _refuse(path, lines, _repeats(list(zip(schedule.when, amounts, names, strict=True))), problem)
    return schedule


def read_rates(path: Path, reading: Reading) -> Schedule:
    schedule, lines = _read(path, _RATE_NAMES, "rate", "maturity (or date) and rate", reading)
    _refuse(path, lines, _repeats(schedule.when), "its time is an earlier row's: give one curve")
    return replace(schedule, values={k: v for k, v in schedule.values.items() if k in RATES})


def of_calibration(terms: Terms, constants: Mapping[str, str]) -> Schedule | None:
    """Its cash dividends, which keep their dates if it has one."""
    if not terms.dividends:
        return None
    when, amounts = np.transpose(terms.dividends)
    if is_dated := "quote_date" in constants:
        today = times.flag_moment("params", constants["quote_date"], DateReader())
        when = np.round(today.day + np.nan_to_num(today.time) + DAYS_IN_YEAR * when, 7)
    return Schedule("--params", when, is_dated, {"amount": amounts})


def _repeats(rows: Sequence[object]) -> Array:
    first = {row: place for place, row in reversed(list(enumerate(rows)))}
    return np.array([first[row] != place for place, row in enumerate(rows)])


def _refuse(path: Path, lines: Sequence[int], bad: Array, problem: str) -> None:
    if bad.any():
        raise InputError(f"{path}, line {lines[int(np.argmax(bad))]}: {problem}.")


def _columns(header: Sequence[str], names: Mapping[str, tuple[str, int]]) -> list[Column]:
    found = (find_column(t, i, names) for i, t in enumerate(header) if not is_number(t))
    return sorted(filter(None, found), key=lambda column: column.rank)


def _read(
    path: Path, names: Mapping[str, tuple[str, int]], needed: str, example: str, reading: Reading
) -> tuple[Schedule, list[int]]:
    reading, remedy = replace(reading, sheet=None), f"it needs the columns {example}"
    try:
        with open_table(
            path, lambda cells: len({c.role for c in _columns(cells, names)}), reading
        ) as table:
            rows: list[Row] = []
            for chunk in table.chunks():
                if len(rows := rows + chunk) > _MAX_ROWS:
                    raise InputError(f"{path} has over {_MAX_ROWS:,} rows: leave some out.")
    except NoHeader as error:
        raise InputError(f"{error}: {remedy}.") from None
    if not rows:
        raise InputError(f"{path} has a header but no rows: add some, or leave the file out.")
    lines, cells = [line for line, _ in rows], as_columns(rows, len(table.header))
    for place, problem in surplus_cells(rows, len(table.header)).items():
        raise InputError(f"{path}, line {lines[place]}: {problem}.")
    columns: dict[str, Column] = {}
    for column in _columns(table.header, names):
        if column.role == "maturity" and looks_like_date(cells[column.place][0]):
            column = replace(column, role="expiry")
        first = columns.setdefault(column.role, column)
        if first is not column and first.rank == column.rank:
            raise InputError(f"{path} has two columns like {shown(column.title)}: remove one.")
    clock = "expiry" if "expiry" in columns else "maturity"
    if needed not in columns or clock not in columns:
        raise InputError(f"{path} has the headers {listed(table.header)}, but {remedy}.")
    columns = {role: c for role, c in columns.items() if role == clock or role != "maturity"}
    underlyings = None
    if named := columns.pop("underlying", None):
        _refuse(
            path,
            lines,
            np.array([not t.strip() for t in cells[named.place]]),
            "the underlying is missing",
        )
        underlyings = np.array(list(map(underlying_name, cells[named.place])), dtype=object)
    numbers, dates = reading.readers(table)
    numbers.learn(
        cell for role, c in columns.items() if role != "expiry" for cell in cells[c.place]
    )
    dates.learn(cells[columns[clock].place] if clock == "expiry" else ())
    values = {}
    for role, column in columns.items():
        column.check_unit(measure_of(role))
        read, failed = cell_reader(column, numbers, dates), NEVER if role == "expiry" else np.nan
        values[role], problems = read_cells(cells[column.place], read, _missing, failed)
        for place, problem in problems.items():
            raise InputError(f"{path}, line {lines[place]}, column {column.title}: {problem}.")
    when = values.pop(clock)
    is_dated = clock == "expiry"
    return Schedule(
        str(path), when[:, times.DAY] if is_dated else when, is_dated, values, underlyings
    ), lines


def _missing(text: str) -> float:
    raise InputError("the value is missing")
