"""A book whose underlyings each have their own market and model. Each is a `Book` of its own."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from vg_pinn.errors import AccuracyWarning, InputError, warn
from vg_pinn.files.advice import unread_note
from vg_pinn.files.books.book import Book, PricedBatch, PricedRows, Problem
from vg_pinn.files.books.job import ERROR_BOUND, IMPLIED_VOL, Job
from vg_pinn.files.books.markets import BookMarkets
from vg_pinn.files.books.names import name_in
from vg_pinn.numerics.columns import Indices
from vg_pinn.pricing.valuation import Valuation
from vg_pinn.tables.bulk import Batch
from vg_pinn.tables.cells import is_missing
from vg_pinn.tables.table import Table, listed


@dataclass(frozen=True)
class NamedJobs:
    """`jobs` has a job for each name that `source` knows, or the reason why it has none.

    `common` is all that holds for every name. Where it `is_enough`, it serves any other name.
    `bare` has no model: it reads the names, and values shares and cash.
    """

    source: str
    jobs: Mapping[str, Job | str]
    common: Job
    is_enough: bool
    bare: Job

    def of(self, name: str) -> Job:
        if isinstance(job := self.jobs.get(name_in(name)), Job):
            return job
        raise InputError(job or f"give --underlying, one of {listed(list(self.jobs))}.")


def open_book(table: Table, job: Job | NamedJobs, part: Batch | None = None) -> "Book | BookByName":
    return Book(table, job, part) if isinstance(job, Job) else BookByName(table, job, part)


class BookByName:
    def __init__(self, table: Table, named: NamedJobs, part: Batch | None = None) -> None:
        self.table, self.named, self.job = table, named, named.common
        # Reading every row first settles the decimal mark and the order of dates for all names.
        self.whole = Book(table, named.bare, part)
        self.layout, self.reader = self.whole.layout, self.whole.reader
        self.first = self.whole.first
        if not (self.layout.names or self.layout.given_underlying or len(named.jobs) == 1):
            raise InputError(
                f"{named.source} has several underlyings, but the book names none: add an "
                "underlying column, or give --underlying NAME."
            )
        self.books: dict[tuple[str, tuple[str, ...]], Book] = {}
        self._first_parts = self._split(self.first)
        failures = [b.job.no_market for b in self.books.values() if b.job.no_market]
        known = [name for name, _ in self.books if name in named.jobs]
        if known and len(failures) == len(self.books):
            # It is the command that lacks something, and not one name.
            raise InputError(f"{self.books[known[0], ()].job.no_market}.")

    @property
    def outputs(self) -> tuple[str, ...]:
        """Those of every model."""
        jobs = [job for job in self.named.jobs.values() if isinstance(job, Job)]
        jobs += [self.job] * (self.named.is_enough or not jobs)
        names = dict.fromkeys(name for job in jobs for name in job.outputs)
        return tuple(sorted(names, key=lambda name: name in (ERROR_BOUND, IMPLIED_VOL)))

    @property
    def notes(self) -> list[str]:
        books = [book for book in self.books.values() if not book.job.no_market]
        notes = [n for book in books for n in book.layout.notes if "from --params:" not in n]
        return list(dict.fromkeys(notes))

    @property
    def later_notes(self) -> list[str]:
        books = [book for book in self.books.values() if not book.job.no_market]
        unread = set(self.layout.unused).intersection(*(book.layout.unused for book in books))
        notes = unread_note(self.table.header, sorted(unread))
        notes += [n for book in books for n in book.reader.notes]
        held = {name for name, _ in self.books} - {""}
        notes += BookMarkets(self.layout, self.job.dividends, None, None, held).notes()
        return list(dict.fromkeys(notes))

    def warnings(self) -> list[str]:
        found = [f"{name}: {m}" for (name, _), book in self.books.items() for m in book.warnings()]
        dates = {
            book.layout.constants["quote_date"][:10]: name
            for (name, _), book in self.books.items()
            if "quote_date" in book.layout.from_fit and "quote_date" in book.layout.constants
        }
        if len(dates) > 1:
            (first, old), *_, (last, new) = sorted(dates.items())
            found.append(
                f"the fits are of different days, from {first} for {old} to {last} for {new}, and "
                "each name is valued on its own: give --quote-date, or calibrate again."
            )
        if others := sorted({name for name, _ in self.books} - {"", *self.named.jobs}):
            found.append(
                f"{self.named.source} has nothing for {listed(others)}: any price for it rests on "
                "the other inputs."
            )
        return found

    def priced(self) -> Iterator[PricedBatch]:
        """The rows of one name at a time."""
        for _, parts in self._batches():
            yield from (book.price(own) for _, own, book in parts)

    def in_order(self) -> Iterator[PricedRows]:
        """A Greek that a row's model lacks is NaN."""
        for batch, parts in self._batches():
            values = {name: np.full(len(batch), np.nan) for name in self.outputs}
            valuation = Valuation.blank(("price",), len(batch))
            problems: dict[int, Problem] = {}
            for rows, own, book in parts:
                priced = book.price(own)
                valuation.include(rows, priced.valuation)
                problems |= {int(rows[row]): problem for row, problem in priced.problems.items()}
                for name in values.keys() & priced.values.keys():
                    values[name][rows] = priced.values[name]
            yield PricedRows(batch, values, valuation, dict(sorted(problems.items())))

    def book_of(self, priced: PricedBatch) -> Book:
        """For rows that another book has read from the same table."""
        return self._book(priced.book.only_name or "", priced.batch, ())

    def _batches(self) -> Iterator[tuple[Batch, list[tuple[Indices, Batch, Book]]]]:
        later = ((batch, self._split(batch)) for batch in self.whole.later)
        yield from itertools.chain([(self.first, self._first_parts)], later)
        for message in self.warnings():
            warn(message, AccuracyWarning)

    def _split(self, batch: Batch) -> list[tuple[Indices, Batch, Book]]:
        self.whole.read(batch)
        names, which = self.whole.names(batch)
        if names == [""] and not self.layout.names:
            names = list(self.named.jobs)
        order = np.argsort(which, kind="stable")
        parts: list[tuple[Indices, Batch, Book]] = []
        for name, rows in zip(names, np.split(order, np.bincount(which).cumsum()), strict=False):
            book = self._book(name, own := batch.select(rows), ())
            if book.job.fitted and (empty := _empty_columns(book, own)):
                book = self._book(name, own, empty)
            parts.append((rows, own, book))
        return parts

    def _book(self, name: str, batch: Batch, ignored: tuple[str, ...]) -> Book:
        if (name, ignored) in self.books:
            return self.books[name, ignored]
        named, readers = self.named, (self.reader.numbers, self.reader.dates)
        lack = f"{named.source} has no market for {name}" if name else "the underlying is missing"
        job = named.jobs.get(name, named.common if named.is_enough else lack)
        book = None
        if isinstance(job, Job):
            try:
                own = dataclasses.replace(job, ignored=(*job.ignored, *ignored))
                book = Book(self.table, own, batch, readers)
            except InputError as error:
                job = f"{name}: {str(error).rstrip('.')}" if name in named.jobs else lack
        if book is None:
            bare = named.bare
            if isinstance(known := named.jobs.get(name), str):
                # Its market cannot be read, and may have had another spot than the book's.
                bare = dataclasses.replace(bare, ignored=("spot",))
            elif known and "spot" in known.ignored:
                spot = {k: text for k, text in known.flags.items() if k == "spot"}
                bare = dataclasses.replace(bare, flags={**bare.flags, **spot}, ignored=("spot",))
            book = Book(self.table, dataclasses.replace(bare, no_market=str(job)), batch, readers)
        book.only_name = name
        self.books[name, ignored] = book
        return book


def _empty_columns(book: Book, batch: Batch) -> tuple[str, ...]:
    """The inputs that the book leaves to this name's fit, though it has columns for them."""
    return tuple(
        role
        for role, column in book.layout.columns.items()
        if role in book.job.numbers and role not in ("strike", "maturity")
        if all(map(is_missing, batch.distinct(column.place)[0]))
    )
