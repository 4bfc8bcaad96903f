"""Why a book's value changed between two days.

The market goes from the first day's to the second's one thing at a time, and the book is priced
again after each, so the parts sum to the whole. The order is that of `PARTS`. The spot's step is
split into what the first day's delta and gamma explain, and what is left over.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vg_pinn.ageing import aged, settled
from vg_pinn.contracts.watching import Watching
from vg_pinn.errors import InputError
from vg_pinn.files.books import holdings
from vg_pinn.files.books.book import Book, PricedBatch
from vg_pinn.files.books.by_name import BookByName
from vg_pinn.market.curves import rolled
from vg_pinn.market.dividends import SAME_TIME
from vg_pinn.market.market import Market
from vg_pinn.methods.greeks import PRICE
from vg_pinn.numerics.columns import Floats, Indices, Mask
from vg_pinn.options import Options
from vg_pinn.risk_analysis import sums, wording
from vg_pinn.risk_analysis.positions import units
from vg_pinn.risk_analysis.sums import Sums
from vg_pinn.tables.tabulate import format_table

FORMAT_VERSION = 1
PARTS = ("time", "delta", "gamma", "volatility", "rates", "dividends", "residual")


@dataclass
class Attribution:
    total: Sums = field(default_factory=dict)
    names: dict[str, Sums] = field(default_factory=dict)
    bad_rows: list[dict[str, Any]] = field(default_factory=list)
    # Cash dividends on shares, and the options that ended on the way.
    paid: float = 0.0
    expired: int = 0
    # Those with a fixing between the two days, whose spot is not known.
    fixed: int = 0

    def add(self, first: PricedBatch, second: Book) -> None:
        """`second` reads the same rows in the second day's market, but dated on the first day."""
        later = second.read(first.batch)
        problems = {row: problem.text for row, problem in (later.problems | first.problems).items()}
        count = len(first.batch)
        columns = {name: np.zeros(count) for name in ("from", "to", "change", *PARTS)}
        rows = np.setdiff1d(np.flatnonzero(first.valuation.methods), list(problems)).astype(int)
        if rows.size:
            sizes = (units(first) * first.position["fx"])[rows]
            for name, column in self._parts(first, second, later.options, rows, sizes).items():
                columns[name][rows] = sizes * column
        lost = ~np.isfinite(list(columns.values())).all(axis=0)
        problem = "it cannot be priced in the second day's market"
        problems |= dict.fromkeys(np.flatnonzero(lost).tolist(), problem)
        bad = np.isin(np.arange(count), list(problems))
        counted = {"positions": ~bad * 1, "bad": bad * 1}
        counted |= {name: np.where(bad, 0.0, column) for name, column in columns.items()}
        sums.add_to(self.total, {name: column.sum().item() for name, column in counted.items()})
        sums.add_by_label(self.names, *first.book.names(first.batch), counted)
        lines = first.batch.lines
        self.bad_rows += [{"line": int(lines[k]), "error": text} for k, text in problems.items()]

    def _parts(
        self, first: PricedBatch, second: Book, later: Options, rows: Indices, sizes: Floats
    ) -> dict[str, Floats]:
        """For one unit of each."""
        old, new, codes = first.options.select(rows), later.select(rows), first.holdings[rows]
        # Dated on the first day, the second day's market is of a negative age.
        years = old.full(old.market.age - new.market.age)
        if (years < 0).any():
            raise InputError("--to is of an earlier day than --from: swap them.")
        spot, has_term = new.columns["spot"], codes == 0
        has_term |= (codes == holdings.FUTURE_CODE) & np.isfinite(old.columns["maturity"])
        self.fixed += _count_fixing_before(old.select(codes == 0), years[codes == 0])
        old, new = (
            settled(_with_maturity(_in(own, old.columns["spot"]), has_term)) for own in (old, new)
        )
        old, moved, new = aged(old, years), *(_arrived(own, spot, years) for own in (old, new))
        remodelled = dataclasses.replace(new, market=moved.market)
        rerated = dataclasses.replace(new, market=_with_rates(moved.market, new.market))
        steps = [(first.book, old), (first.book, moved)]
        steps += [(second, own) for own in (remodelled, rerated, new)]
        prices = [first.values["price"][rows], *(_prices(*step, codes) for step in steps)]
        time, whole_move, volatility, rates, dividends = np.diff(prices, axis=0)
        move = np.where(codes == holdings.CASH_CODE, 0.0, spot - old.columns["spot"])
        delta = first.values["delta"][rows] * move
        gamma = 0.5 * first.values["gamma"][rows] * move**2
        self.paid -= float(np.sum(sizes * time, where=codes == holdings.STOCK_CODE))
        self.expired += int(np.sum((codes == 0) & (old.columns["maturity"] <= 0)))
        # A future starts the day worth nothing.
        start = np.where(codes == holdings.FUTURE_CODE, prices[0], 0.0)
        parts = (time, delta, gamma, volatility, rates, dividends, whole_move - delta - gamma)
        ends = {"from": prices[0] - start, "to": prices[-1] - start}
        return ends | {"change": prices[-1] - prices[0]} | dict(zip(PARTS, parts, strict=True))

    def notes(self) -> Iterator[str]:
        if abs(self.paid) > 1e-9:
            yield (
                f"the shares went ex-dividend by {wording.money(self.paid)}, which is a loss under "
                "time: the cash that they are owed is not counted."
            )
        if self.expired:
            yield f"{self.expired:,} options have expired: each is worth its payoff at --to's spot."
        if self.fixed:
            yield f"{self.fixed:,} contracts have a fixing between the days: it takes --to's spot."

    def to_json(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "total": self.total,
            "names": dict(sorted(self.names.items())),
            "bad_rows": self.bad_rows,
        }

    def screen(self) -> str:
        keys = ("from", "to", "change", *PARTS, *["bad"] * bool(self.bad_rows))
        names = self.names if any(self.names) else {}
        return format_table(wording.sum_rows("underlying", names, self.total, keys, None))


def attribute(first: Book | BookByName, second: Book | BookByName) -> Attribution:
    found = Attribution()
    for priced in first.priced():
        found.add(priced, second.book_of(priced))
    found.bad_rows.sort(key=lambda row: row["line"])
    return found


def _with_maturity(options: Options, has_term: Mask) -> Options:
    """So that time passes for the rows that never expire, too."""
    maturity = np.where(has_term, options.columns["maturity"], np.inf)
    return dataclasses.replace(options, terms={**options.terms, "maturity": maturity})


def _in(options: Options, spot: Floats) -> Options:
    return dataclasses.replace(options, market=dataclasses.replace(options.market, spot=spot))


def _arrived(options: Options, spot: Floats, years: Floats) -> Options:
    """On the second day, at its spot. Any fixing on the way has that spot too, cum dividend."""
    return _in(aged(_in(options, spot + options.market.cash_paid(years)), years), spot)


def _count_fixing_before(options: Options, years: Floats) -> int:
    count = 0
    for rows, own in options.by_contract():
        if isinstance(own.contract, Watching):
            count += int(np.sum(own.next_date() < years[rows] - SAME_TIME))
        elif (dates := own.dates()).is_listed.any():
            count += int(np.sum(dates.is_listed & (dates.first < years[rows] - SAME_TIME)))
    return count


def _with_rates(market: Market, source: Market) -> Market:
    """With the interest rates of the `source`."""
    keys = (market.which, source.which, np.round(market.age - source.age, 12))
    rows = np.column_stack([np.broadcast_to(key, np.shape(market.spot)) for key in keys])
    distinct, which = np.unique(rows, axis=0, return_inverse=True)
    underlyings = []
    for own, other, older in distinct.tolist():
        curve = source.underlyings[int(other)].rate
        # The curve must count from the older market's date.
        rate = rolled(curve, -older) if curve and older else curve
        underlyings.append(dataclasses.replace(market.underlyings[int(own)], rate=rate))
    return dataclasses.replace(market, rate=source.rate, underlyings=underlyings, which=which)


def _prices(book: Book, options: Options, codes: Indices) -> Floats:
    prices = holdings.prices(codes, options)
    if (rows := codes == 0).any():
        request = dataclasses.replace(book.job.request, names=PRICE)
        prices[rows] = book.job.router.value(options.select(rows), request).values["price"]
    return prices
