"""From a book's cells to the pricer's columns. A bad cell is a problem of its row alone."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from vg_pinn.contracts.exercise import ON_DATES, any_exercise_code
from vg_pinn.contracts.features import FEATURES, WORD_READERS, is_blank, with_features
from vg_pinn.contracts.vanilla import kind_sign
from vg_pinn.errors import InputError
from vg_pinn.files import times
from vg_pinn.files.books.features import refuse_unread_exotics
from vg_pinn.files.books.layout import DATES, LONGEST_BARE_MATURITY, WORDS, Layout, measure_of
from vg_pinn.files.columns import Column, ask_for_unit
from vg_pinn.files.words import exercise_cell
from vg_pinn.numerics.ops import Array
from vg_pinn.support.words import as_word, flag
from vg_pinn.tables.cells import MAX_VALUE_CHARACTERS, PLAIN, expanded, read_cells
from vg_pinn.tables.dates import NEVER, DateReader
from vg_pinn.tables.numbers import NumberReader, look_of

if TYPE_CHECKING:
    # It brings polars, which a calibration does without.
    from vg_pinn.tables.bulk import Batch

# Takes the inputs at fault, and a message for each row.
Report: TypeAlias = Callable[[Sequence[str], Mapping[int, str]], None]

# Past these sizes a value is far more likely in the wrong unit than meant.
_PLAUSIBLE = {"rate": 1.0, "dividend": 1.0, "sigma": 5.0, "maturity": 100.0}
_SAMPLE_ROWS = 2000
_NOT_NUMBERS = (*DATES, *WORDS, *WORD_READERS)
_WHOLE_DAYS = "only one of the quote date and the expiry has a time of day: counting whole days."
_PAYOFFS = "some options expire on the quote date, with no times of day: they get their payoff."
_NO_TIME = (
    "it expires on the quote date, and only one of the two has a time of day: give both times, "
    "or --expiry-time"
)


@dataclass
class BookReader:
    """`notes` gathers what was assumed, as it comes up."""

    layout: Layout
    numbers: NumberReader
    dates: DateReader
    expiry_time: str | None = None
    notes: dict[str, None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.constants = {}
        flag_dates = DateReader(self.dates.orders, True) if self.dates.fixed else DateReader()
        for name, text in self.layout.constants.items():
            try:
                self.constants[name] = cell_reader(
                    Column(name, 0, name, "years" * (name == "maturity")),
                    NumberReader(),
                    flag_dates,
                )(text)
            except InputError as error:
                raise InputError(f"{flag(name)}: {error}.") from None

    def read(self, batch: "Batch", report: Report) -> dict[str, Array]:
        """Rank-1 columns, with NaN where a cell is bad."""
        self.layout.check_defaults(lambda place: batch.head(place, 1)[0], batch.distinct)
        found = self.layout.columns
        numeric = [column.place for name, column in found.items() if name not in _NOT_NUMBERS]
        self.numbers.learn(cell for place in numeric for cell in batch.head(place, _SAMPLE_ROWS))
        plain = batch.plain_numbers(numeric, self.numbers)
        distinct = {
            name: batch.distinct(found[name].place) for name in _NOT_NUMBERS if name in found
        }
        self.dates.learn(cell for name in DATES if name in found for cell in distinct[name][0])

        columns = {
            k: np.broadcast_to(v, (len(batch), *np.shape(v))) for k, v in self.constants.items()
        }
        for name, column in found.items():
            if name in distinct:
                columns[name], messages = self._cells(column, *distinct[name])
            else:
                columns[name], messages = self._numbers(column, batch, plain[column.place])
            report([name], messages)
        if "maturity" not in columns:
            columns["maturity"] = self._maturity(
                columns.pop("expiry"), columns["quote_date"], report
            )
        for name, curve in self.layout.by_maturity.items():
            columns[name] = curve(columns["maturity"])
            message = "--params has no fit for this expiry: calibrate without --per-expiry"
            report(["maturity", "expiry"], _each(np.isnan(columns[name]), message))
        columns["sign"], columns["american"] = columns.pop("kind"), columns.pop("exercise")
        used = {column.place for column in found.values()}
        refuse_unread_exotics(self.layout.header, used, batch, columns)
        if FEATURES.keys().isdisjoint(columns) and not (columns["american"] == ON_DATES).any():
            return columns
        columns = with_features(columns)
        return columns | {name: np.broadcast_to(columns[name], len(batch)) for name in FEATURES}

    def _numbers(
        self, column: Column, batch: "Batch", plain: Array
    ) -> tuple[Array, dict[int, str]]:
        values = plain / column.divisor
        rows = np.flatnonzero(~(np.abs(values) < _limit(column)))
        if not rows.size:
            return values, {}
        values[rows], messages = self._cells(column, *batch.distinct(column.place, rows))
        return values, {int(rows[i]): message for i, message in messages.items()}

    def _cells(
        self, column: Column, cells: list[str], inverse: Array
    ) -> tuple[Array, dict[int, str]]:
        def blank(text: str) -> Any:
            if column.role in FEATURES and (not text.strip() or is_blank(text)):
                return self.constants.get(column.role, FEATURES[column.role])
            if text.strip() or column.role not in self.constants:
                raise InputError("the value is missing")
            return self.constants[column.role]

        failed = NEVER if column.role in DATES else np.nan
        read = cell_reader(column, self.numbers, self.dates)
        return expanded(*read_cells(cells, read, blank, failed), inverse)

    def _maturity(self, expiry: Array, today: Array, report: Report) -> Array:
        if self.expiry_time:
            expiry = times.with_time(expiry, self.expiry_time)
        years, untimed = (
            times.years_between(today, expiry),
            times.one_lacks(times.TIME, today, expiry),
        )
        report(["expiry"], _each(years < 0, "expiry is before the quote date"))
        report(["expiry"], _each(untimed & (years == 0), _NO_TIME))
        dates_only = np.isnan(today[:, times.TIME]) & ~untimed
        assumed = {
            _WHOLE_DAYS: untimed & (years > 0),
            times.ONE_ZONE_NOTE: times.one_lacks(times.ZONE, today, expiry),
            _PAYOFFS: dates_only & (years == 0),
        }
        self.notes |= dict.fromkeys(note for note, rows in assumed.items() if rows.any())
        return years


def _each(rows: Array, message: str) -> dict[int, str]:
    return dict.fromkeys(np.flatnonzero(rows).tolist(), message)


def cell_reader(column: Column, numbers: NumberReader, dates: DateReader) -> Callable[[str], Any]:
    if column.role in DATES:
        return dates.read
    if column.role == "kind":
        return lambda text: kind_sign(text[:MAX_VALUE_CHARACTERS])
    if column.role == "exercise":
        return functools.partial(exercise_cell, code=any_exercise_code)
    if column.role in WORD_READERS:
        return lambda text: WORD_READERS[column.role](text[:MAX_VALUE_CHARACTERS])
    return functools.partial(_number, column, numbers)


def _limit(column: Column) -> float:
    if column.role == "maturity" and not column.unit:
        return LONGEST_BARE_MATURITY + 1e-9
    return (
        _PLAUSIBLE.get(column.role, np.inf)
        if column.role == "maturity" or not column.unit
        else np.inf
    )


def _number(column: Column, numbers: NumberReader, text: str) -> float:
    if column.role in FEATURES and (
        is_blank(text) or (column.role, as_word(text)) == ("monitoring", "continuous")
    ):
        return FEATURES[column.role]
    value = column.number(measure_of(column.role), numbers, text)
    if abs(value) < _limit(column) or look_of(text) != PLAIN:
        return value
    if column.role == "maturity":
        raise InputError(
            f"{value:g} is not a plausible maturity in years: give an expiry date, or "
            f"{ask_for_unit(column.title)}"
        )
    raise InputError(
        f"{value:g} would be {100 * value:g}%: write {value:g}% or {value / 100:g}, "
        f"or {100 * value:g}% if that is meant"
    )
