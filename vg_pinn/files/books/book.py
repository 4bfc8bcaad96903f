"""Pricing a table of options, a batch at a time. A bad row never stops the others."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from vg_pinn.contracts.exercise import exercise_can_pay
from vg_pinn.contracts.features import FEATURES
from vg_pinn.contracts.vanilla import exercise_value
from vg_pinn.errors import InputError
from vg_pinn.files.books.cells import BookReader, Report
from vg_pinn.files.books.layout import DATES, EXTRAS, WORDS, Fitted, Layout, Wanted
from vg_pinn.files.books.terms import BookTerms
from vg_pinn.files.columns import Mapped
from vg_pinn.files.schedules import Schedule
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.pricing import rules
from vg_pinn.pricing.engine import BEYOND_RTOL, CHECKS, OUTSIDE_REMEDY, Engine, computed, failure
from vg_pinn.pricing.greeks import output_names
from vg_pinn.pricing.inversion import model_volatilities
from vg_pinn.pricing.kernels import BOUND
from vg_pinn.pricing.terms_engine import TermsEngine
from vg_pinn.tables.bulk import Batch, batches
from vg_pinn.tables.table import Reading, Table

# The values of `PricedBatch.methods`.
METHOD_NAMES = ("", "network", "reference")
BAD, NETWORK, REFERENCE = range(3)
_SAMPLE_ROWS = 1000
_IMPLIED_VOL, _VOLATILITY_ERROR = "implied_vol", 5e-4


@dataclass(frozen=True)
class Job:
    """What to compute, and all that the user says of the inputs besides the table."""

    engine: Engine
    flags: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading)
    fitted: Fitted | None = None
    expiry_time: str | None = None
    method: str = "auto"
    rtol: float | None = None
    greeks: bool = False
    error_bound: bool = False
    implied_vol: bool = False
    dividends: Schedule | None = None
    rates: Schedule | None = None
    # Whether to read each row's quantity and multiplier.
    position: bool = False

    @property
    def numbers(self) -> tuple[str, ...]:
        return rules.input_names(self.engine.process)

    @property
    def mapped(self) -> Mapped:
        return Mapped(self.columns, (*self.numbers, *WORDS, *DATES, *EXTRAS, *FEATURES))

    @property
    def outputs(self) -> tuple[str, ...]:
        names = output_names(self.engine.process, self.greeks)
        return names + BOUND * self.error_bound + (_IMPLIED_VOL,) * self.implied_vol

    def layout(self, header: Sequence[str], sample: Callable[[int], Sequence[str]]) -> Layout:
        wanted = Wanted(
            curves=tuple(self.rates.values) if self.rates else (),
            dividends=self.dividends is not None,
            quote_date=any(s.is_dated for s in (self.dividends, self.rates) if s),
            position=self.position,
        )
        return Layout.find(
            self.numbers, header, sample, self.flags, self.mapped, self.fitted, wanted
        )


@dataclass(frozen=True)
class Problem:
    line: int
    column: str
    message: str

    @property
    def text(self) -> str:
        return f"column {self.column}: {self.message}" if self.column else self.message


@dataclass(frozen=True)
class PricedBatch:
    """`values` are NaN in a bad row."""

    batch: Batch
    options: Columns
    values: dict[str, Array]
    methods: Array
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
        )
        self.reader = BookReader(self.layout, *job.reading.readers(table), job.expiry_time)
        fitted = job.fitted.terms.curves if job.fitted else {}
        self.terms = BookTerms(self.layout, job.dividends, job.rates, fitted)
        self.engine = (
            TermsEngine(job.engine, self.terms.terms) if self.terms.is_needed else job.engine
        )

    @property
    def later_notes(self) -> list[str]:
        """What was assumed of the rows so far."""
        return [*self.reader.notes, *self.terms.notes()]

    def priced(self) -> Iterator[PricedBatch]:
        return map(self._price, itertools.chain([self.first], self._later))

    def read(self, batch: Batch) -> tuple[dict[str, Array], dict[int, Problem], Report]:
        """The pricer's columns, the bad rows' problems, and what adds to those."""
        problems: dict[int, Problem] = {}

        def report(names: Sequence[str], messages: Mapping[int, str]) -> None:
            found = self.layout.columns
            column = ", ".join(found[name].title.strip() for name in names if name in found)
            for row, message in messages.items():
                if row not in problems:
                    problems[row] = Problem(int(batch.lines[row]), column, message)

        report((), batch.surplus)
        columns = self.reader.read(batch, report)
        if self.terms.is_needed:
            self.terms.add_to(columns, batch, report)
        columns.pop("quote_date", None)
        return columns, problems, report

    def _price(self, batch: Batch) -> PricedBatch:
        job, rows = self.job, len(batch)
        columns, problems, report = self.read(batch)
        names = output_names(job.engine.process, job.greeks)
        if job.method in CHECKS:
            any_american = bool((columns["american"] > 0).any())
            values, _ = self.engine.attempt(
                columns, rows, names, any_american, job.method, job.rtol
            )
        else:
            values = {name: np.full(rows, np.nan) for name in names}
        methods, waiting = np.full(rows, NETWORK, np.uint32), ~computed(values)
        waiting[list(problems)] = False
        if (left := self._valid(columns, np.flatnonzero(waiting), report)).size:
            options = select_rows(columns, left)
            by_network = self.engine.uses_network(options, job.method, job.rtol)
            if job.method == "network":
                report((), dict.fromkeys(left[~by_network].tolist(), BEYOND_RTOL))
                left, options = left[by_network], select_rows(options, by_network)
                by_network = by_network[by_network]
            results = self.engine.values(options, by_network, job.greeks)
            report(
                (),
                {
                    int(left[i]): failure(results, int(i))
                    for i in np.flatnonzero(~computed(results))
                },
            )
            methods[left[~by_network]] = REFERENCE
            for name, column in results.items():
                values[name][left] = column
        methods[list(problems)] = BAD
        if job.implied_vol:
            values[_IMPLIED_VOL] = self._volatilities(columns, values, methods)
        if job.error_bound:
            good, values[BOUND[0]] = methods != BAD, np.empty(rows)
            bounds = self.engine.error_bounds(select_rows(columns, good), methods[good] == NETWORK)
            values[BOUND[0]][good] = bounds
        for column in values.values():
            column[list(problems)] = np.nan
        outputs = {name: values[name] for name in job.outputs}
        return PricedBatch(batch, columns, outputs, methods, dict(sorted(problems.items())))

    def _volatilities(self, columns: Columns, values: Columns, methods: Array) -> Array:
        """Where the network's bound would move one too far, the reference prices the row again."""
        found = np.full(len(methods), np.nan)

        def invert(rows: Array, shift: Array = 0.0) -> Array:
            return model_volatilities(
                self.engine, select_rows(columns, rows), values["price"][rows] + shift
            )

        found[methods != BAD] = invert(methods != BAD)
        # At its payoff an American option has no volatility, whichever method finds that.
        exercised = exercise_can_pay(columns) & (values["price"] == exercise_value(columns))
        is_vanilla = self.engine.is_vanilla(columns)
        rows = np.flatnonzero(
            (methods == NETWORK) & is_vanilla & ~exercised & (columns["maturity"] > 0)
        )
        bounds = self.engine.error_bounds(select_rows(columns, rows), np.ones(len(rows), bool))
        rows = rows[~(np.abs(invert(rows, -bounds) - found[rows]) <= _VOLATILITY_ERROR)]
        found[rows] = np.nan
        if self.job.method == "auto":
            again = self.engine.values(
                select_rows(columns, rows), np.zeros(len(rows), bool), self.job.greeks
            )
            rows, again = rows[computed(again)], select_rows(again, computed(again))
            for name, column in again.items():
                values[name][rows] = column
            methods[rows], found[rows] = REFERENCE, invert(rows)
        return found

    def _valid(self, columns: Columns, rows: Array, report: Report) -> Array:
        engine = self.engine
        constraints = [(constraint, "") for constraint in engine.validity]
        if self.job.method == "network":
            constraints += [(constraint, OUTSIDE_REMEDY) for constraint in engine.domain]
        options, valid = select_rows(columns, rows), np.ones(len(rows), dtype=bool)
        for constraint, remedy in constraints:
            with np.errstate(all="ignore"):
                bad = np.flatnonzero(valid & ~np.asarray(constraint.holds(options))).tolist()
            report(
                constraint.names,
                {int(rows[i]): rules.describe(constraint, options, i) + remedy for i in bad},
            )
            valid[bad] = False
        return rows[valid]
