"""From a file or a data frame to a chain: the steps in order."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.files import explanation
from vg_pinn.files.advice import no_header, unread_note, with_headers
from vg_pinn.files.chains import guesses, matrix, maturities, prices, series, spans
from vg_pinn.files.chains.cells import CellReader
from vg_pinn.files.chains.chain import Chain, Facts, known
from vg_pinn.files.chains.layout import (
    MAPPABLE,
    QUOTES,
    VOLATILITIES,
    Side,
    find_sides,
    header_score,
)
from vg_pinn.files.chains.sections import Sections
from vg_pinn.files.chains.titles import read_titles, vendors_of
from vg_pinn.files.columns import Mapped
from vg_pinn.files.listings import is_coin
from vg_pinn.files.times import DAY
from vg_pinn.files.vendors import Vendor
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.tables.cells import PERCENT, read_cells
from vg_pinn.tables.dates import NEVER, DateReader
from vg_pinn.tables.reading import open_source
from vg_pinn.tables.table import (
    NoHeader,
    Reading,
    Row,
    Table,
    as_columns,
    surplus_cells,
)

MAX_ROWS = 200_000
_KEPT = (
    "line",
    "expiry",
    "maturity",
    "strike",
    "sign",
    "bid",
    "ask",
    "forward",
    "rate",
    "dividend",
    "american",
    "weight",
)


def read_chain(
    source: Any, facts: Facts, reading: Reading, say: Callable[[str], object] = lambda _: None
) -> Chain:
    """`say` is told how it is read, as far as that gets."""
    mapped = Mapped(facts.columns, MAPPABLE)
    with opened(source, mapped, reading) as table:
        for line in explanation.of_table(table):
            say(line)
        (numbers, dates), basis = reading.readers(table), None
        if not (mapped.wanted or header_score(table.header)) and matrix.header_score(table.header):
            spot = facts.spot or read_titles(table, (), numbers, dates).spot
            table, basis = matrix.unfolded(table, numbers, spot)
        sides = find_sides(table.header, mapped)
        rows, other_days = _rows(table, sides[0], facts, dates)
    busy = max(
        c.place
        for role, c in sides[0].columns.items()
        if role in QUOTES and (role in ("bid", "ask") or "bid" not in sides[0].columns)
    )
    sections = Sections.find(table, rows, busy)
    cells = as_columns(sections.rows, len(table.header))
    reader = CellReader(
        cells, np.array([line for line, _ in sections.rows], dtype=int), numbers, dates
    )
    vendors = _understand(table, sides, reader, facts)
    say(f"Layout: {', '.join(vendor.name for vendor in vendors) or 'no vendor in particular'}")
    for place, side in enumerate(sides):
        heading = (
            "Columns" if len(sides) == 1 else f"Columns of the {('first', 'second')[place]} side"
        )
        for line in explanation.of_columns(table.header, side.columns.values(), heading):
            say(line)
    for line in explanation.of_readers(numbers, dates):
        say(line)
    chain = _records(table, sides, sections, reader)
    chain.dropped += {"other quote date": other_days * len(sides)}
    _settle(chain, table, sides, reader, vendors, facts, basis)
    chain.quotes = {name: chain.quotes[name] for name in _KEPT}
    return chain


@contextlib.contextmanager
def opened(source: Any, mapped: Mapped, reading: Reading) -> Iterator[Table]:
    score = mapped.scoring(lambda cells: header_score(cells) or matrix.header_score(cells))
    try:
        with open_source(source, score, reading) as table:
            yield table
    except NoHeader as error:
        needs = "a chain needs a strike or a symbol, and bid and ask, a price or an iv"
        raise no_header(error, needs) from None


def _rows(table: Table, side: Side, facts: Facts, dates: DateReader) -> tuple[list[Row], int]:
    """With the number of other days' rows that a long file lost on the way."""
    rows: list[Row] = []
    dropped = checked = 0
    for chunk in table.chunks():
        rows += chunk
        if (dropped or len(rows) > MAX_ROWS) and facts.quote_date and "quote_date" in side.columns:
            texts = as_columns(rows[checked:], len(table.header))[side.columns["quote_date"].place]
            dates.learn(texts)
            other = (
                np.abs(
                    read_cells(texts, dates.read, lambda _: NEVER, NEVER)[0][:, DAY]
                    - facts.quote_date.day
                )
                > 0
            )
            rows[checked:] = [
                row for row, drop in zip(rows[checked:], other, strict=True) if not drop
            ]
            dropped, checked = dropped + int(other.sum()), len(rows)
        if len(rows) > MAX_ROWS:
            raise InputError(
                f"the chain has over {MAX_ROWS:,} rows: give one day's quotes, or choose a day of "
                "its date column with --quote-date."
            )
    if dropped and not rows:
        raise InputError(
            f"--quote-date {facts.quote_date} is not in the chain: choose a day that is."
        )
    return rows, dropped


def _understand(
    table: Table, sides: Sequence[Side], reader: CellReader, facts: Facts
) -> list[Vendor]:
    """Settles the columns' roles and the readers' habits, and names the vendors."""
    for side in sides:
        guesses.choose_columns(side, reader)
    guesses.choose_by_cells(table.header, sides, reader, ["exercise"] * bool(facts.exercise))
    quoted = reader.quoted_roles(sides)
    for side in sides:
        side.columns = {k: c for k, c in side.columns.items() if k in quoted or k not in QUOTES}
    reader.learn(sides)
    places = {side.columns["symbol"].place for side in sides if "symbol" in side.columns}
    vendors = vendors_of(table, {s.vendor for place in places for s in reader.symbols(place) if s})
    for side, role in itertools.product(sides, {k for v in vendors for k in v.in_per_cent}):
        if role in side.columns and side.columns[role].rank >= 0:
            side.columns[role] = dataclasses.replace(side.columns[role], unit=PERCENT)
    if not reader.dates.orders:
        reader.dates.orders = {vendor.date_order for vendor in vendors if vendor.date_order}
    return vendors


def _records(table: Table, sides: Sequence[Side], sections: Sections, reader: CellReader) -> Chain:
    sections.read(reader.dates, stacked=len(sides) == 1)
    surplus = surplus_cells(sections.rows, len(table.header))
    records = [reader.records(side, sections, surplus) for side in sides]
    quotes = {name: np.concatenate([record[name] for record in records]) for name in records[0]}
    quotes["side"] = np.repeat(
        np.arange(len(sides), dtype=float), [len(r["line"]) for r in records]
    )
    chain = Chain(quotes, notes=[*table.notes, *dict.fromkeys(reader.notes)])
    chain.from_volatilities = any(role in VOLATILITIES for role in sides[0].columns)
    chain.notes += [prices.disagreement(*pair) for pair in reader.disagreements.items() if pair[1]]
    good, bad = len(quotes["line"]), len(reader.problems)
    if bad:
        first = "line {}, {}".format(*min(reader.problems, key=lambda problem: problem[0]))
        if not any({"strike", "symbol"} & side.columns.keys() for side in sides):
            raise with_headers("the chain has no strikes and no symbols", table.header, "strike")
        if bad > max(3, good / 10) or not good:
            raise InputError(f"{bad:,} quotes cannot be read, the first at {first}.")
        chain.dropped["unreadable"] = bad
        chain.notes.append(f"leaving out what cannot be read, first at {first}.")
    if not good:
        raise with_headers("the chain has no row with a strike or a symbol", table.header, "strike")
    return chain


def _settle(
    chain: Chain,
    table: Table,
    sides: Sequence[Side],
    reader: CellReader,
    vendors: Sequence[Vendor],
    facts: Facts,
    strike_basis: str | None,
) -> None:
    titles = read_titles(table, vendors, reader.numbers, reader.dates)
    vendors_time = next((vendor.expiry_time for vendor in vendors if vendor.expiry_time), None)
    has_maturities = bool(
        known(chain.quotes["maturity"]).size or known(chain.quotes["expiry"][:, DAY]).size
    )
    used = {column.place for side in sides for column in side.columns.values()}

    def cells_of(place: int) -> list[str]:
        rows = np.searchsorted(reader.lines, chain.quotes["line"])
        return [reader.cells[place][row] for row in rows]

    unused = {
        t: functools.partial(cells_of, i) for i, t in enumerate(table.header) if i not in used
    }
    chain.notes += unread_note(table.header, sorted({*range(len(table.header))} - used))
    series.drop_other_products(chain, unused)
    series.choose_underlying(chain, facts.underlying)
    prices.settle_quotes(chain, any(vendor.settles_by_model for vendor in vendors))
    prices.settle_strikes(chain, max((vendor.strike_factor for vendor in vendors), default=1))
    maturities.choose_snapshot(chain, facts.quote_date)
    series.check_one_spot(chain)
    spans.settle_unit(
        chain, sides[0].columns.get("maturity"), facts.quote_date or titles.quote_date
    )
    chain.quotes["maturity"] = spans.merged(chain.quotes["maturity"])
    if not has_maturities:
        series.check_one_quote_each(chain, unused, has_maturities)
        if not (facts.expiry or titles.expiry):
            problem = "the chain has no expiry: give --expiry YYYY-MM-DD, or add a column"
            raise with_headers(problem, table.header, "expiry")
    maturities.choose_expiry(chain, facts, titles)
    maturities.settle_maturities(chain, facts, titles, vendors_time)
    prices.settle_spot(chain, facts, titles)
    try:
        calls_first = (-1.0, 1.0) if any(vendor.calls_first for vendor in vendors) else ()
        prices.settle_kinds(chain, titles.kinds if len(titles.kinds) == 2 else calls_first)
    except InputError as error:
        raise with_headers(error, table.header, "kind") from None
    series.check_one_quote_each(chain, unused, has_maturities=True)
    if not chain.from_volatilities:
        prices.settle_units(chain, on_coins=bool(vendors_time))
    prices.settle_rates(chain, facts)
    if chain.from_volatilities:
        prices.price_volatilities(chain, bool(vendors_time), strike_basis)
    chain.all_european = (
        bool(vendors_time) or is_coin(chain.root) or any(v.all_european for v in vendors)
    )


def describe(chain: Chain) -> Iterator[str]:
    """What was read, for `--explain`."""
    q = chain.quotes
    yield f"Underlying: {chain.root or 'not named'}, spot {chain.spot or 'not given'}"
    yield f"Quote date: {chain.quote_date or 'not needed'}"
    yield f"Quotes: {len(q['line']):,}, {'with' if chain.has_spreads else 'without'} bids and asks"
    for years in np.unique(q["maturity"]):
        rows = q["maturity"] == years
        calls, strikes = int(np.sum(q["sign"][rows] < 0)), q["strike"][rows]
        yield (
            f"  {q['expiry'][rows][0]:22} {years * DAYS_IN_YEAR:8.2f} days: {calls:,} calls, "
            f"{rows.sum() - calls:,} puts, strikes {strikes.min():g} to {strikes.max():g}"
        )
    yield from (f"Left out: {count:,} {reason}" for reason, count in chain.dropped.items())
    yield from (f"note: {note}" for note in chain.notes)
