"""From a book's file to a priced one."""

import collections
import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from vg_pinn.contracts.dates import FIXINGS
from vg_pinn.contracts.exercise import BERMUDAN
from vg_pinn.contracts.terms import lacks
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.errors import InputError
from vg_pinn.files import explanation
from vg_pinn.files.advice import no_header
from vg_pinn.files.books import holdings, statements
from vg_pinn.files.books.book import Book, PricedRows
from vg_pinn.files.books.by_name import BookByName, NamedJobs, open_book
from vg_pinn.files.books.cells import BookReader
from vg_pinn.files.books.job import Job
from vg_pinn.options import Options
from vg_pinn.pricing.valuation import METHOD_NAMES
from vg_pinn.support.progress import progress_bar
from vg_pinn.support.words import flag
from vg_pinn.tables import writers
from vg_pinn.tables.headers import words_of
from vg_pinn.tables.numbers import NumberReader
from vg_pinn.tables.reading import open_source
from vg_pinn.tables.table import NoHeader, Table

_SHOWN_PROBLEMS = 20
_BAR = "{l_bar}{bar}| [{elapsed}<{remaining}{postfix}]"

Say = Callable[[str], None]


@contextlib.contextmanager
def opened(source: Any, jobs: Job | NamedJobs) -> Iterator[Table]:
    """A file or a frame."""
    job = jobs if isinstance(jobs, Job) else jobs.common
    score = job.mapped.scoring(functools.partial(statements.score, job.numbers))
    try:
        with open_source(source, score, job.reading) as table:
            yield statements.as_book(
                table, job.numbers, job.flags, job.mapped, job.position, bool(job.currencies.rates)
            )
    except NoHeader as error:
        raise no_header(error, "a book needs columns such as strike and maturity") from None


def price_book(
    path: Path, job: Job | NamedJobs, out: Path | None, say: Say
) -> collections.Counter[str]:
    """Returns the number of rows by method, with the bad ones under ""."""
    with opened(path, job) as table:
        book = open_book(table, job)
        return _write(book, book.in_order(), out, say)


def price_flags(job: Job | NamedJobs, out: Path | None, say: Say) -> None:
    """The flags make a book of one row."""
    if isinstance(job, NamedJobs):
        job = job.of(job.common.flags.get("underlying", ""))
    # This reports a bad flag as a flag, and not as a cell.
    BookReader(job.layout([], lambda _: []), NumberReader(), job.reading.dates())
    flags = {**job.flags, "kind": job.flags.get("kind", "put")}
    table = Table(header=list(flags), rows=iter([(1, list(flags.values()))]), form="flags")
    years = {"years": "maturity"} if "maturity" in flags else {}
    book = Book(table, dataclasses.replace(job, flags={}, columns=years))
    (priced,) = book.priced()
    if problem := priced.problems.get(0):
        source = f"{flag(problem.column)}: " if problem.column in flags else ""
        raise InputError(f"{source}{problem.message}.")
    _write(book, iter([priced]), out, say)


def explain_book(path: Path, jobs: Job | NamedJobs) -> Iterator[str]:
    with opened(path, jobs) as table:
        yield from explanation.of_table(table)
        book = open_book(table, jobs)
        if isinstance(book, BookByName):
            for (name, _), own in book.books.items():
                yield f"Market of {name or 'no name'}: {own.job.no_market or own.job.model.name}"
            book = min(book.books.values(), key=lambda own: bool(own.job.no_market))
            yield f"The rest is of the rows on {book.only_name or 'no name'}."
        job = book.job
        layout, (options, _, codes, problems, *_) = book.layout, book.read(book.first)
        _, first_option = next(options.row(0).by_contract())
        yield from explanation.of_columns(table.header, layout.columns.values())
        yield from explanation.of_readers(book.reader.numbers, book.reader.dates)
        yield from (f"From flags or defaults: {k} {v}" for k, v in layout.constants.items())
        first = problems[0].text if 0 in problems else _described(first_option, job.numbers)
        if codes[0] and 0 not in problems:
            first = holdings.HOLDINGS[codes[0] - 1].name
        yield f"The first row: {first}"
        yield f"Of the first {len(book.first):,} rows, {len(problems):,} cannot be read."
        yield from (f"note: {note}" for note in (*table.notes, *layout.notes, *book.later_notes))


def _described(option: Options, numbers: Sequence[str]) -> str:
    """One row, with those inputs and the terms that make it more than a vanilla."""
    kind, c = option.contract, {name: column[0] for name, column in option.columns.items()}
    exercise = "American" if c["american"] else "European"
    exercise = "Bermudan" if np.isfinite(c.get("exercise_dates", np.nan)) else exercise
    lacking = [name for name in ("strike", "kind") if lacks(name, c.get("payoff", 0.0))]
    parts = [f"{exercise} {'call' if c['sign'] < 0 else 'put'}"] * ("kind" not in lacking)
    parts += [kind.title] * (kind.name not in (VANILLA, BERMUDAN))
    parts += [f"{name} {c[name]:.6g}" for name in numbers if name not in lacking]
    for name, keyword in kind.keywords.items():
        if name in numbers or np.isnan(c[name]) or c[name] == keyword.default:
            continue
        words = {code: word for word, code in keyword.words.items()}
        parts.append(f"{name} {'up to ' * (name == FIXINGS)}{words.get(c[name], f'{c[name]:.6g}')}")
    return ", ".join(parts)


def _result_names(header: Sequence[str], names: Sequence[str]) -> list[str]:
    """The names of the added columns, prefixed where the book already uses them."""
    taken, unique = {tuple(words_of(title)) for title in header}, []
    for name in names:
        while tuple(words_of(name)) in taken:
            name = "model_" + name
        unique.append(name)
    return unique


def _write(
    book: Book | BookByName, batches: Iterator[PricedRows], out: Path | None, say: Say
) -> collections.Counter[str]:
    table, first = book.table, next(batches)
    wanted = [*book.outputs, "method", *["reason"] * book.job.reason, "error"]
    added = dict(zip(wanted, _result_names(table.header, wanted), strict=True))
    clashes = [f"the book has a {a} column: adding {b}." for a, b in added.items() if a != b]
    told = len(table.notes)
    for message in (*table.notes, *book.notes, *clashes):
        say(f"note: {message}")
    delimiter = _delimiter(table, out)
    decimal_comma = book.reader.numbers.marks == {","} and delimiter != ","
    dialect = writers.Dialect(delimiter, decimal_comma, marked=table.encoding != "utf-8")
    counts: collections.Counter[str] = collections.Counter()
    with (
        writers.open_writer(out, [*table.header, *added.values()], dialect) as write,
        progress_bar("pricing", total=1.0, delay=2, bar_format=_BAR) as bar,
        # One batch is written while the next is read and priced.
        ThreadPoolExecutor(1) as scribe,
    ):
        writing: Future[None] = scribe.submit(lambda: None)
        for priced in itertools.chain([first], batches):
            writing.result()
            writing = scribe.submit(_write_batch, write, priced, book.job.reason)
            for problem in itertools.islice(
                priced.problems.values(), max(0, _SHOWN_PROBLEMS - counts[""])
            ):
                say(f"line {problem.line}{',' if problem.column else ':'} {problem.text}")
            counts.update(
                dict(
                    zip(METHOD_NAMES, np.bincount(priced.valuation.methods).tolist(), strict=False)
                )
            )
            bar.set_postfix_str(f"{counts.total():,} rows", refresh=False)
            bar.update(min(table.fraction_read(), 1.0) - bar.n)
        writing.result()
    for message in (*table.notes[told:], *book.later_notes):
        say(f"note: {message}")
    return counts


def _write_batch(write: writers.Writer, priced: PricedRows, with_reason: bool) -> None:
    errors = pl.repeat(None, len(priced.batch), dtype=pl.String, eager=True)
    if priced.problems:
        errors = errors.scatter(list(priced.problems), [p.text for p in priced.problems.values()])
    methods = pl.Series([name or None for name in METHOD_NAMES]).gather(priced.valuation.methods)
    reasons = []
    if with_reason:
        remarks = pl.Series(priced.valuation.reasons().tolist(), dtype=pl.String).replace("", None)
        reasons = [errors.fill_null(remarks)]
    columns = [
        *priced.batch.columns,
        *map(writers.rounded, priced.values.values()),
        methods,
        *reasons,
        errors,
    ]
    write(columns, priced.batch.numeric)


def _delimiter(table: Table, out: Path | None) -> str:
    """The book's own, so that what saved it opens the result, unless the suffix disagrees."""
    suffix = Path(out.name.lower().removesuffix(".gz")).suffix if out else ""
    if suffix == ".tsv":
        return "\t"
    return "," if suffix == ".csv" and table.delimiter != ";" else table.delimiter
