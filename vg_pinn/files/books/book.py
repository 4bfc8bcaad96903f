"""Pricing a table of options, a batch at a time. A bad row never stops the others."""

import collections
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vg_pinn.errors import AccuracyWarning, InputError, warn
from vg_pinn.files.advice import unread_note
from vg_pinn.files.books import ex_dates, holdings, marks
from vg_pinn.files.books.cells import EXPIRY_DAY, BookReader
from vg_pinn.files.books.details import Report
from vg_pinn.files.books.doubts import Doubts
from vg_pinn.files.books.fitted import Fitted
from vg_pinn.files.books.job import ERROR_BOUND, IMPLIED_VOL, Job
from vg_pinn.files.books.markets import BookMarkets
from vg_pinn.files.books.names import POSITION, name_in
from vg_pinn.methods.base import ERROR, Values
from vg_pinn.models.process import MODEL_AGE
from vg_pinn.numerics.columns import FloatColumns, Floats, Indices, Mask
from vg_pinn.options import Options
from vg_pinn.pricing.inversion import quotable_volatilities
from vg_pinn.pricing.valuation import EXACT, UNPRICED, Valuation
from vg_pinn.tables.bulk import Batch, batches
from vg_pinn.tables.dates import DateReader
from vg_pinn.tables.numbers import NumberReader
from vg_pinn.tables.table import Table

_SAMPLE_ROWS = 1000


@dataclass(frozen=True)
class Problem:
    line: int
    column: str
    message: str

    @property
    def text(self) -> str:
        return f"column {self.column}: {self.message}" if self.column else self.message


class ReadBatch(NamedTuple):
    """The fields of a `PricedBatch` that need no pricing; `report`, which adds problems; and the
    rows to warn of, if they get a price."""

    options: Options
    position: FloatColumns
    holdings: Indices
    problems: dict[int, Problem]
    report: Report
    doubts: list[tuple[Mask, str]]


@dataclass(frozen=True)
class PricedRows:
    """`values` are the job's outputs, and are NaN in a bad row."""

    batch: Batch
    values: Values
    valuation: Valuation
    problems: dict[int, Problem]


@dataclass(frozen=True)
class PricedBatch(PricedRows):
    """Rows under one model. If the job reads them, `position` has the quantities, any multipliers
    and expiry dates, and `fx`. `holdings` are the codes of shares, futures and cash."""

    book: "Book"
    options: Options
    position: FloatColumns
    holdings: Indices


class Book:
    """Its layout is found at once, so that an unusable book fails before any output."""

    def __init__(
        self,
        table: Table,
        job: Job,
        part: Batch | None = None,
        readers: tuple[NumberReader, DateReader] | None = None,
    ) -> None:
        """A book that is only a `part` of the table shares the `readers` of the whole."""
        self.table, self.job, self.outputs = table, job, job.outputs
        self.later = batches(table) if part is None else iter([part])
        # The underlying of all the rows, if they are known to have one.
        self.only_name: str | None = None
        if (first := next(self.later, None)) is None:
            raise InputError("the book has a header but no rows: add one for each option.")
        self.first = first
        self.layout = job.layout(
            table.header,
            lambda place: [
                c for i, c in enumerate(first.head(place, _SAMPLE_ROWS)) if i not in first.surplus
            ],
            table.consulted,
        )
        self.reader = BookReader(
            self.layout, *(readers or job.reading.readers(table)), job.expiry_time
        )
        self.notes = self.layout.notes
        self.markets = BookMarkets(self.layout, job.dividends, job.rates, job.fitted)
        # The rows that are far from a fit's quotes, by what is far: their count and first line.
        self._far_counts: collections.Counter[str] = collections.Counter()
        self._far_lines: dict[str, int] = {}
        self._flattered_lines: list[int] = []
        self._doubts = Doubts()

    @property
    def later_notes(self) -> list[str]:
        """What was assumed of the rows so far."""
        unread = unread_note(self.table.header, self.layout.unused)
        return [*unread, *self.reader.notes, *self.markets.notes()]

    def priced(self) -> Iterator[PricedBatch]:
        """At the end, it warns of the rows whose prices are in doubt."""
        yield from map(self.price, itertools.chain([self.first], self.later))
        for message in self.warnings():
            warn(message, AccuracyWarning)

    def in_order(self) -> Iterator[PricedRows]:
        return self.priced()

    def book_of(self, priced: PricedBatch) -> "Book":
        return self

    def names(self, batch: Batch) -> tuple[list[str], Indices]:
        """The underlyings, and which each row is on. That of a row which names none is empty."""
        column, fitted = self.layout.names, self.job.fitted
        usual = self.only_name or self.layout.given_underlying or ""
        if self.only_name is not None or not column:
            usual = usual or (fitted and fitted.underlying.name) or ""
            return [name_in(usual)], np.zeros(len(batch), dtype=int)
        cells, inverse = batch.distinct(column.place)
        names, which = np.unique([name_in(c) or name_in(usual) for c in cells], return_inverse=True)
        return names.tolist(), which[inverse]

    def warnings(self) -> list[str]:
        messages = [*self._doubts.warnings(), *self.markets.warnings()]
        if lines := self._flattered_lines:
            messages.append(ex_dates.flattered_warning(len(lines), lines[0]))
        if fitted := self.job.fitted:
            messages += [
                fitted.extrapolation_warning(count, words, f"line {self._far_lines[words]}")
                for words, count in self._far_counts.items()
            ]
        return messages

    def read(self, batch: Batch) -> ReadBatch:
        problems = {k: Problem(int(batch.lines[k]), "", text) for k, text in batch.surplus.items()}
        codes = self.reader.holding_codes(batch)

        def report(names: Sequence[str], messages: Mapping[int, str]) -> None:
            found = self.layout.columns
            column = ", ".join(found[name].title.strip() for name in names if name in found)
            for row, message in messages.items():
                holding = holdings.HOLDINGS[codes[row] - 1]
                counts = not codes[row] or any(holding.minds(name, message) for name in names)
                if counts and row not in problems:
                    problems[row] = Problem(int(batch.lines[row]), column, message)

        if lack := self.job.no_market:
            report((), dict.fromkeys(np.flatnonzero(codes == 0).tolist(), lack))
        read, date_lists, doubts = self.reader.read(batch, codes, report)
        columns: dict[str, Any] = read
        if codes.any():
            worthless = np.flatnonzero((codes > 0) & (columns["spot"] <= 0)).tolist()
            report(["spot"], dict.fromkeys(worthless, "the spot must be greater than 0"))
            if lack:
                is_dated = np.isfinite(columns.get(EXPIRY_DAY, columns["maturity"]))
                is_dated &= codes == holdings.FUTURE_CODE
                lost = np.isnan(columns["spot"]) | (is_dated & np.isnan(columns["maturity"]))
                report(["spot"], dict.fromkeys(np.flatnonzero(lost).tolist(), lack))
        market = self.markets.market(columns, batch, report)
        if self.job.fitted:
            expiry = columns["maturity"] + market.age
            columns |= self._fitted_parameters(self.job.fitted, expiry, codes == 0, report)
            columns[MODEL_AGE] = market.age + self.markets.hours_from_close(columns)
        position = {name: columns[name] for name in (*POSITION, EXPIRY_DAY) if name in columns}
        if self.job.position:
            place = self.layout.currency.place if self.layout.currency else None
            position["fx"] = self.job.currencies.factors(place, batch, problems, report)
        if problems:
            # No method must spend time on these rows.
            columns["strike"] = np.array(np.broadcast_to(columns["strike"], len(batch)))
            columns["strike"][list(problems)] = np.nan
        options = Options.of(self.job.model, columns, market, len(batch), date_lists)
        if self.job.from_marks and not lack:
            options = marks.at_marks(options, columns, codes == 0, report)
        if (codes == holdings.FUTURE_CODE).any():
            lost = (codes == holdings.FUTURE_CODE) & ~(holdings.prices(codes, options) > 0)
            lost |= (codes == holdings.FUTURE_CODE) & (columns["maturity"] < 0)
            problem = "a future with an expiry needs a rate, a dividend yield and time to run"
            report(["spot"], dict.fromkeys(np.flatnonzero(lost).tolist(), lack or problem))
        return ReadBatch(options, position, codes, problems, report, doubts)

    def _fitted_parameters(
        self, fitted: Fitted, expiry: Floats, rows: Mask, report: Report
    ) -> Values:
        """`expiry` is in years from the fit's date, so that each option keeps its own expiry's."""
        p = {k: fitted.at(k, expiry) for k in fitted.parameters if k in self.layout.from_fit}
        message = "--params has no fit for this expiry: calibrate without --per-expiry"
        for column in itertools.islice(p.values(), 1):
            unknown = np.flatnonzero(np.isnan(column) & rows).tolist()
            report(["maturity", "expiry"], dict.fromkeys(unknown, message))
        return p

    def price(self, batch: Batch) -> PricedBatch:
        job, (options, position, codes, problems, report, doubts) = self.job, self.read(batch)
        valuation = self._value_options(options, codes == 0)
        for failure in valuation.failures:
            places = [i for i, row in enumerate(failure.rows.tolist()) if row not in problems]
            report([*failure.inputs], {int(failure.rows[i]): failure.message(i) for i in places})
        values = dict(valuation.values)
        if ERROR in values:
            job.router.require_errors(options, valuation)
            values[ERROR_BOUND] = values[ERROR]
        if job.implied_vol:
            values[IMPLIED_VOL] = quotable_volatilities(job.router, options, valuation, job.request)
        self._doubts.add(doubts, options, values["price"], batch.lines)
        self._count_far_rows(options, batch.lines, valuation)
        if job.dividends.is_dated if job.dividends else job.fitted:
            flattered = ex_dates.flattered_calls(options, values["price"])
            self._flattered_lines += batch.lines[flattered].tolist()
        if (held := np.setdiff1d(np.flatnonzero(codes), list(problems)).astype(int)).size:
            own = holdings.values(codes[held], options.select(held), valuation.values)
            valuation.set(held, own, EXACT)
        outputs = {name: values[name] for name in job.outputs}
        problems = dict(sorted(problems.items()))
        return PricedBatch(batch, outputs, valuation, problems, self, options, position, codes)

    def _value_options(self, options: Options, rows: Mask) -> Valuation:
        """The other rows are left unpriced."""
        router, request = self.job.router, self.job.request
        if rows.all():
            return router.value(options, request)
        valuation = Valuation.blank(request.names, options.count)
        valuation.methods[:] = UNPRICED
        if rows.any():
            valuation.include(rows, router.value(options.select(rows), request))
        return valuation

    def _count_far_rows(self, options: Options, lines: Indices, valuation: Valuation) -> None:
        if not (fitted := self.job.fitted):
            return
        expiry = options.columns["maturity"] + options.market.age
        for words, far in fitted.beyond_quotes(expiry, options.strike_level()).items():
            if (rows := np.flatnonzero(far & (valuation.methods > 0))).size:
                self._far_counts[words] += len(rows)
                self._far_lines.setdefault(words, int(lines[rows[0]]))
