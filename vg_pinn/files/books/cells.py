"""From a book's cells to the pricer's columns. A bad cell is a problem of its row alone."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from vg_pinn.contracts.dates import DateLists
from vg_pinn.contracts.exercise import EUROPEAN, EXERCISE_CODES
from vg_pinn.contracts.kinds import CHOOSING, FEATURES, WORD_READERS, is_blank
from vg_pinn.contracts.terms import as_terms, is_plain, lacks
from vg_pinn.errors import InputError
from vg_pinn.files import times
from vg_pinn.files.books import holdings, unread
from vg_pinn.files.books.details import DetailReader, Report
from vg_pinn.files.books.features import refuse_unread_exotics
from vg_pinn.files.books.layout import Layout
from vg_pinn.files.books.names import DATES, WORDS, named_spots
from vg_pinn.files.books.spots import GivenSpots
from vg_pinn.files.books.strays import check_strays
from vg_pinn.files.books.values import cell_reader, doubtful_sizes, size_limit
from vg_pinn.files.columns import Column
from vg_pinn.numerics.columns import FloatColumns, Floats, Indices, Mask
from vg_pinn.support.words import flag
from vg_pinn.tables.cells import PLAIN, expanded, read_cells
from vg_pinn.tables.dates import NEVER, DateReader
from vg_pinn.tables.numbers import NumberReader, is_number, look_of

if TYPE_CHECKING:
    # It brings polars, which a calibration does without.
    from vg_pinn.tables.bulk import Batch

EXPIRY_DAY = "expiry day"
_SAMPLE_ROWS = 2000
_NOT_NUMBERS = (*DATES, *WORDS, *(name for name in CHOOSING if name in WORD_READERS), "side")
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
        layout, self._has_signed_quantities = self.layout, False
        texts = {k: text for k, text in layout.constants.items() if not layout.is_detail(k)}
        spot, self._spots = texts.pop("spot", None), None
        self.constants = {name: self._flag_value(name, text) for name, text in texts.items()}
        self.constants |= {name: NEVER if name in DATES else np.nan for name in layout.absent}
        if spot is not None:
            spots = {
                k: self._flag_value("spot", v) for k, v in (named_spots(spot) or {"": spot}).items()
            }
            source = "--forward" if layout.on_forward else "--spot"
            source = "--params" if "spot" in layout.from_fit else source
            self._spots = GivenSpots(source, spots, layout.underlying)
            self.constants["spot"] = np.nan

    def _flag_value(self, name: str, text: str) -> Any:
        column = Column(name, 0, name, "years" * (name == "maturity"), mappable=False)
        dates = DateReader(self.dates.orders, True) if self.dates.fixed else DateReader()
        try:
            return cell_reader(column, NumberReader(), dates, self.layout.parameters)(text)
        except InputError as error:
            raise InputError(f"{flag(name)}: {error}.") from None

    def holding_codes(self, batch: "Batch") -> Indices:
        """0 in an option's row."""
        column, given = self.layout.columns.get("kind"), self.layout.constants.get("kind", "")
        codes = np.full(len(batch), 0 if column else holdings.holding_code(given))
        if column and (rows := np.flatnonzero(batch.matches(column.place, holdings.PATTERN))).size:
            cells, inverse = batch.distinct(column.place, rows)
            codes[rows] = np.array(list(map(holdings.holding_code, cells)))[inverse]
        return codes

    def read(
        self, batch: "Batch", codes: Indices, report: Report
    ) -> tuple[dict[str, Floats], DateLists, list[tuple[Mask, str]]]:
        """Rank-1 columns, with NaN where a cell is bad; the lists of any fixings; and the rows to
        warn of, if they get a price. `codes` are the `holding_codes`."""
        header = self.layout.header
        found = {
            k: column for k, column in self.layout.columns.items() if not self.layout.is_detail(k)
        }
        doubts = unread.check_defaults(header, found, self.layout.defaulted, batch)
        self.notes |= dict.fromkeys(doubts)
        payoffs = np.broadcast_to(self.constants.get("payoff", 0.0), len(batch))
        if column := found.get("payoff"):
            payoffs = self._cells(column, *batch.distinct(column.place))[0]
        unread.report_other_products(header, self.layout.unread, batch, payoffs, report)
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
        bad_spots: list[int] = []
        # The payoff says whether a row needs a strike and a kind.
        for name, column in sorted(found.items(), key=lambda item: item[0] != "payoff"):
            if name == "exercise":
                continue
            if name in distinct:
                columns[name], messages = self._cells(column, *distinct[name])
            else:
                columns[name], messages = self._numbers(column, batch, plain[column.place])
            if messages and name in ("strike", "kind") and "payoff" in columns:
                free = lacks(name, columns["payoff"])
                messages = {row: text for row, text in messages.items() if not free[row]}
            bad_spots += messages if name == "spot" else ()
            report([name], messages)
        columns["exercise"] = self._exercises(columns, distinct.get("exercise"), report)
        if self._spots:
            needed = codes != holdings.CASH_CODE
            needed[[*batch.surplus, *bad_spots]] = False
            gaps, is_guess = np.isnan(columns["spot"]), "spot" in found and found["spot"].rank > 0
            columns["spot"] = self._spots.fill(
                columns["spot"], gaps & needed, needed & is_guess, batch, report
            )
        if codes.any() and self.layout.has("multiplier"):
            columns["multiplier"] = self._multipliers(columns["multiplier"], codes, batch)
        if "side" in columns:
            columns["quantity"] = self._signed(columns["quantity"], columns.pop("side"), report)
        expiry, today = None, columns.get("quote_date")
        if "maturity" not in columns:
            expiry = times.midnight_as_date(columns.pop("expiry"))
            expiry = times.with_time(expiry, self.expiry_time) if self.expiry_time else expiry
            columns[EXPIRY_DAY] = expiry[:, times.DAY]
            columns["maturity"] = self._maturity(expiry, columns["quote_date"], report)
            # Ex-dates are days on the exchange's clock, which is the expiry's.
            columns["quote_date"] = times.on_clock_of(columns["quote_date"], expiry)
        details = DetailReader(
            self.layout,
            self.numbers,
            self.dates,
            batch,
            report,
            lambda: self._spare_quote_dates(batch) if today is None else today,
            expiry,
        )
        terms = as_terms(columns | details.read(columns), self.layout.parameters, details.lists)
        refuse_unread_exotics(self.layout, batch, terms)
        return terms, details.lists, list(check_strays(details, columns, terms))

    def _exercises(
        self, columns: FloatColumns, cells: tuple[list[str], Indices] | None, report: Report
    ) -> Floats:
        """Any contract but a plain put or call is European, unless its cell or the flag says not.
        A fit's exercise is that of its listed options."""
        codes = columns.get("exercise", np.nan)
        is_european = ~is_plain(columns) & ("exercise" not in self.layout.guesses.given)
        if cells:
            codes, messages = self._cells(self.layout.columns["exercise"], *cells)
            is_european = is_european & np.array([not c.strip() for c in cells[0]])[cells[1]]
            report(["exercise"], {k: text for k, text in messages.items() if not is_european[k]})
        return np.where(is_european, EXERCISE_CODES[EUROPEAN], codes)

    def _spare_quote_dates(self, batch: "Batch") -> Floats:
        source = self.layout.spare_quote_date
        if isinstance(source, Column):
            cells, inverse = batch.distinct(source.place)
            self.dates.learn(cells)
            return self._cells(source, cells, inverse)[0]
        return np.tile(self._flag_value("quote_date", source) if source else NEVER, (len(batch), 1))

    def _numbers(
        self, column: Column, batch: "Batch", plain: Floats
    ) -> tuple[Floats, dict[int, str]]:
        values = plain / column.divisor
        rows, messages = np.flatnonzero(~(np.abs(values) < size_limit(column))), {}
        bare = plain.copy() if rows.size else plain
        if rows.size:
            cells, inverse = batch.distinct(column.place, rows)
            values[rows], found = self._cells(column, cells, inverse)
            messages = {int(rows[i]): message for i, message in found.items()}
            bare[rows] = read_cells(cells, self._bare, lambda _: np.nan, np.nan)[0][inverse]
        problems, note = doubtful_sizes(column, bare)
        values[list(problems)] = np.nan
        self.notes |= dict.fromkeys(note)
        return values, problems | messages

    def _bare(self, text: str) -> float:
        return self.numbers.read(text) if look_of(text) == PLAIN else np.nan

    def _cells(
        self, column: Column, cells: list[str], inverse: Indices
    ) -> tuple[Floats, dict[int, str]]:
        def blank(text: str) -> Any:
            if column.role in CHOOSING and (not text.strip() or is_blank(text)):
                return self.constants.get(column.role, FEATURES[column.role])
            if column.role == "side" and not text.strip():
                return 0.0
            if text.strip() or column.role not in self.constants:
                advice = ": give --spot NAME=PRICE" * (
                    column.role == "spot" and bool(self.layout.consulted)
                )
                raise InputError(holdings.MISSING + advice)
            return self.constants[column.role]

        failed = NEVER if column.role in DATES else np.nan
        read = cell_reader(column, self.numbers, self.dates, self.layout.parameters)
        return expanded(*read_cells(cells, read, blank, failed), inverse)

    def _multipliers(self, multipliers: Floats, codes: Indices, batch: "Batch") -> Floats:
        """That of shares or cash is 1, unless their own cell says otherwise."""
        unstated = np.ones(len(batch), dtype=bool)
        if column := self.layout.columns.get("multiplier"):
            unstated[:] = [not is_number(cell) for cell in batch.head(column.place, len(batch))]
        return np.where((codes > 0) & (codes != holdings.FUTURE_CODE) & unstated, 1.0, multipliers)

    def _signed(self, quantity: Floats, side: Floats, report: Report) -> Floats:
        """`side` is 1 for bought, -1 for sold, and 0 where its cell is empty."""
        self._has_signed_quantities |= bool((quantity < 0).any())
        if self._has_signed_quantities:
            problem = "the side and the quantity's sign disagree: sign every sale, or none"
            report(["side", "quantity"], _each(side * quantity < 0, problem))
            return quantity
        report(["side"], _each((side == 0) & (quantity != 0), "the value is missing"))
        return side * quantity

    def _maturity(self, expiry: Floats, today: Floats, report: Report) -> Floats:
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


def _each(rows: Mask, message: str) -> dict[int, str]:
    return dict.fromkeys(np.flatnonzero(rows).tolist(), message)
