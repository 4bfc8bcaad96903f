"""Pricing a table of options, a batch at a time. A bad row never stops the others."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.market.book_cells import BookReader, Report
from vg_pinn.market.book_layout import DATES, WORDS, Fitted, Layout
from vg_pinn.market.columns import Mapped
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.pricing import rules
from vg_pinn.pricing.engine import BEYOND_RTOL, CHECKS, OUTSIDE_REMEDY, Engine, computed, failure
from vg_pinn.pricing.greeks import output_names
from vg_pinn.pricing.kernels import BOUND
from vg_pinn.tables.bulk import Batch, batches
from vg_pinn.tables.table import Reading, Table

# The values of `PricedBatch.methods`.
METHOD_NAMES = ("", "network", "reference")
BAD, NETWORK, REFERENCE = range(3)
_SAMPLE_ROWS = 1000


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

    @property
    def numbers(self) -> tuple[str, ...]:
        return rules.input_names(self.engine.levy)

    @property
    def mapped(self) -> Mapped:
        return Mapped(self.columns, (*self.numbers, *WORDS, *DATES))

    @property
    def outputs(self) -> tuple[str, ...]:
        return output_names(self.engine.levy, self.greeks) + BOUND * self.error_bound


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
        self.layout = Layout.find(
            job.numbers,
            table.header,
            lambda place: [
                c for i, c in enumerate(first.head(place, _SAMPLE_ROWS)) if i not in first.surplus
            ],
            job.flags,
            job.mapped,
            job.fitted,
        )
        self.reader = BookReader(self.layout, *job.reading.readers(table), job.expiry_time)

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
        return self.reader.read(batch, report), problems, report

    def _price(self, batch: Batch) -> PricedBatch:
        job, rows = self.job, len(batch)
        columns, problems, report = self.read(batch)
        names = output_names(job.engine.levy, job.greeks)
        if job.method in CHECKS:
            any_american = bool((columns["american"] > 0).any())
            values, _ = job.engine.attempt(columns, rows, names, any_american, job.method, job.rtol)
        else:
            values = {name: np.full(rows, np.nan) for name in names}
        methods, waiting = np.full(rows, NETWORK, np.uint32), ~computed(values)
        waiting[list(problems)] = False
        if (left := self._valid(columns, np.flatnonzero(waiting), report)).size:
            options = select_rows(columns, left)
            by_network = job.engine.uses_network(options, job.method, job.rtol)
            if job.method == "network":
                report((), dict.fromkeys(left[~by_network].tolist(), BEYOND_RTOL))
                left, options = left[by_network], select_rows(options, by_network)
                by_network = by_network[by_network]
            results = job.engine.values(options, by_network, job.greeks)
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
        if job.error_bound:
            good, values[BOUND[0]] = methods != BAD, np.empty(rows)
            bounds = job.engine.error_bounds(select_rows(columns, good), methods[good] == NETWORK)
            values[BOUND[0]][good] = bounds
        for column in values.values():
            column[list(problems)] = np.nan
        return PricedBatch(batch, values, methods, dict(sorted(problems.items())))

    def _valid(self, columns: Columns, rows: Array, report: Report) -> Array:
        engine = self.job.engine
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
