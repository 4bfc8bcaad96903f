"""Pricing a table of options, a batch at a time. A bad row never stops the others."""

import collections
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from vg_pinn.contracts.kinds import FEATURES
from vg_pinn.errors import AccuracyWarning, InputError, warn
from vg_pinn.files.books import holdings
from vg_pinn.files.books.cells import BookReader, Report
from vg_pinn.files.books.fitted import Fitted
from vg_pinn.files.books.layout import Layout, Wanted
from vg_pinn.files.books.markets import BookMarkets
from vg_pinn.files.books.names import DATES, EXTRAS, POSITION, WORDS
from vg_pinn.files.columns import Mapped
from vg_pinn.files.schedules import Schedule
from vg_pinn.methods.base import ERROR, Values
from vg_pinn.methods.greeks import output_names
from vg_pinn.models import Process
from vg_pinn.models.process import MODEL_AGE
from vg_pinn.numerics.columns import FloatColumns, Floats, Indices, Mask
from vg_pinn.options import Options, input_names
from vg_pinn.pricing.inversion import quotable_volatilities
from vg_pinn.pricing.request import Request
from vg_pinn.pricing.router import Router
from vg_pinn.pricing.valuation import EXACT, UNPRICED, Valuation
from vg_pinn.tables.bulk import Batch, batches
from vg_pinn.tables.table import Reading, Table

_SAMPLE_ROWS = 1000
_ERROR_BOUND, _IMPLIED_VOL = "error_bound", "implied_vol"


@dataclass(frozen=True)
class Job:
    """What to compute, and all that the user says of the inputs besides the table."""

    router: Router
    model: Process
    flags: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading)
    fitted: Fitted | None = None
    expiry_time: str | None = None
    method: str = "auto"
    rtol: float | None = None
    tolerance: float | None = None
    greeks: bool = False
    error_bound: bool = False
    implied_vol: bool = False
    reason: bool = False
    dividends: Schedule | None = None
    rates: Schedule | None = None
    # Whether to read each row's quantity and multiplier.
    position: bool = False

    @property
    def numbers(self) -> tuple[str, ...]:
        return input_names(self.model)

    @property
    def mapped(self) -> Mapped:
        return Mapped(self.columns, (*self.numbers, *WORDS, *DATES, *EXTRAS, *FEATURES))

    @property
    def outputs(self) -> tuple[str, ...]:
        names = output_names(self.model, self.greeks)
        return names + (_ERROR_BOUND,) * self.error_bound + (_IMPLIED_VOL,) * self.implied_vol

    @property
    def request(self) -> Request:
        names = output_names(self.model, self.greeks)
        names += (ERROR,) * (self.error_bound or self.implied_vol)
        return Request(names, self.method, self.rtol, self.tolerance, explain=self.reason)

    def layout(
        self,
        header: Sequence[str],
        sample: Callable[[int], Sequence[str]],
        consulted: Sequence[int] = (),
    ) -> Layout:
        wanted = Wanted(
            curves=tuple(self.rates.values) if self.rates else (),
            dividends=self.dividends is not None,
            underlying=bool(self.dividends or self.fitted),
            quote_date=any(s.is_dated for s in (self.dividends, self.rates) if s),
            position=self.position,
        )
        return Layout.find(
            self.numbers, header, sample, self.flags, self.mapped, self.fitted, wanted, consulted
        )


@dataclass(frozen=True)
class Problem:
    line: int
    column: str
    message: str

    @property
    def text(self) -> str:
        return f"column {self.column}: {self.message}" if self.column else self.message


class ReadBatch(NamedTuple):
    """The fields of a `PricedBatch` that need no pricing; and `report`, which adds problems."""

    options: Options
    position: FloatColumns
    holdings: Indices
    problems: dict[int, Problem]
    report: Report


@dataclass(frozen=True)
class PricedBatch:
    """`values` are the job's outputs, and are NaN in a bad row. `position` has the quantities and
    any multipliers, if the job reads them. `holdings` are the codes of shares and cash."""

    batch: Batch
    options: Options
    position: FloatColumns
    holdings: Indices
    values: Values
    valuation: Valuation
    problems: dict[int, Problem]


class Book:
    """Its layout is found at once, so that an unusable book fails before any output."""

    def __init__(self, table: Table, job: Job) -> None:
        self.table, self.job = table, job
        self._later = batches(table)
        if (first := next(self._later, None)) is None:
            raise InputError("the book has a header but no rows: add one for each option.")
        self.first = first
        self.layout = job.layout(
            table.header,
            lambda place: [
                c for i, c in enumerate(first.head(place, _SAMPLE_ROWS)) if i not in first.surplus
            ],
            table.consulted,
        )
        self.reader = BookReader(self.layout, *job.reading.readers(table), job.expiry_time)
        self.markets = BookMarkets(self.layout, job.dividends, job.rates, job.fitted)
        # The rows that are far from a fit's quotes, by what is far: their count and first line.
        self._far_counts: collections.Counter[str] = collections.Counter()
        self._far_lines: dict[str, int] = {}

    @property
    def later_notes(self) -> list[str]:
        """What was assumed of the rows so far."""
        return [*self.reader.notes, *self.markets.notes()]

    def priced(self) -> Iterator[PricedBatch]:
        """At the end, it warns of the rows that a fit cannot speak for."""
        yield from map(self._price, itertools.chain([self.first], self._later))
        messages = self.markets.warnings()
        if fitted := self.job.fitted:
            messages += [
                fitted.extrapolation_warning(count, words, f"line {self._far_lines[words]}")
                for words, count in self._far_counts.items()
            ]
        for message in messages:
            warn(message, AccuracyWarning)

    def read(self, batch: Batch) -> ReadBatch:
        problems = {k: Problem(int(batch.lines[k]), "", text) for k, text in batch.surplus.items()}
        codes = self.reader.holding_codes(batch)

        def report(names: Sequence[str], messages: Mapping[int, str]) -> None:
            found = self.layout.columns
            column = ", ".join(found[name].title.strip() for name in names if name in found)
            for row, message in messages.items():
                counts = not codes[row] or any(map(holdings.HOLDINGS[codes[row] - 1].reads, names))
                if counts and row not in problems:
                    problems[row] = Problem(int(batch.lines[row]), column, message)

        columns: dict[str, Any] = self.reader.read(batch, codes, report)
        if codes.any():
            worthless = np.flatnonzero((codes > 0) & (columns["spot"] <= 0)).tolist()
            report(["spot"], dict.fromkeys(worthless, "the spot must be greater than 0"))
        market = self.markets.market(columns, batch, report)
        if self.job.fitted:
            expiry = columns["maturity"] + market.age
            columns |= self._fitted_parameters(self.job.fitted, expiry, report)
            columns[MODEL_AGE] = market.age
        if problems:
            # No method must spend time on these rows.
            columns["strike"] = columns["strike"].copy()
            columns["strike"][list(problems)] = np.nan
        position = {name: columns[name] for name in POSITION if name in columns}
        options = Options.of(self.job.model, columns, market, len(batch))
        return ReadBatch(options, position, codes, problems, report)

    def _fitted_parameters(self, fitted: Fitted, expiry: Floats, report: Report) -> Values:
        """`expiry` is in years from the fit's date, so that each option keeps its own expiry's."""
        p = {k: fitted.at(k, expiry) for k in fitted.parameters if k in self.layout.from_fit}
        message = "--params has no fit for this expiry: calibrate without --per-expiry"
        for column in itertools.islice(p.values(), 1):
            unknown = np.flatnonzero(np.isnan(column)).tolist()
            report(["maturity", "expiry"], dict.fromkeys(unknown, message))
        return p

    def _price(self, batch: Batch) -> PricedBatch:
        job, (options, position, codes, problems, report) = self.job, self.read(batch)
        valuation = self._value_options(options, codes == 0)
        for failure in valuation.failures:
            places = [i for i, row in enumerate(failure.rows.tolist()) if row not in problems]
            report([*failure.inputs], {int(failure.rows[i]): failure.message(i) for i in places})
        values = dict(valuation.values)
        if ERROR in values:
            job.router.require_errors(options, valuation)
            values[_ERROR_BOUND] = values[ERROR]
        if job.implied_vol:
            values[_IMPLIED_VOL] = quotable_volatilities(
                job.router, options, valuation, job.request
            )
        self._count_far_rows(options, batch.lines, valuation)
        if (held := np.setdiff1d(np.flatnonzero(codes), list(problems)).astype(int)).size:
            spot = options.columns["spot"][held]
            valuation.set(held, holdings.values(codes[held], spot, valuation.values), EXACT)
        outputs = {name: values[name] for name in job.outputs}
        return PricedBatch(
            batch, options, position, codes, outputs, valuation, dict(sorted(problems.items()))
        )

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
        for words, far in fitted.beyond_quotes(expiry, options.columns["strike"]).items():
            if (rows := np.flatnonzero(far & (valuation.methods > 0))).size:
                self._far_counts[words] += len(rows)
                self._far_lines.setdefault(words, int(lines[rows[0]]))
