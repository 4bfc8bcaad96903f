"""The market that each row of a book is in: its spot, curves and cash dividends."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.files import times
from vg_pinn.files.books.details import Report
from vg_pinn.files.books.fitted import Fitted
from vg_pinn.files.books.layout import Layout
from vg_pinn.files.schedules import Schedule, check_size, underlying_name
from vg_pinn.files.symbols import read_symbol
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.market.curves import rolled
from vg_pinn.market.market import RATES, Market, Underlying
from vg_pinn.numerics.columns import FloatColumns, Floats, Indices
from vg_pinn.tables.bulk import Batch
from vg_pinn.tables.table import listed

_CLOSE = 16 / 24


@dataclass
class BookMarkets:
    """`dividends` and `rates` are the files of those flags. They replace what `fitted` holds.

    A fit's market is that of its own date. A row quoted on another day is in that market, aged.
    """

    layout: Layout
    dividends: Schedule | None
    rates: Schedule | None
    fitted: Fitted | None
    # The underlyings that the rows so far have named.
    names: set[str] = field(default_factory=set)
    _checked: set[str | None] = field(default_factory=set)

    def market(self, columns: FloatColumns, batch: Batch, report: Report) -> Market:
        spot, (rate, dividend) = columns["spot"], (columns.get(name, 0.0) for name in RATES)
        market = Market(spot, rate, dividend, is_forward=self.layout.on_forward)
        if not (self.dividends or self.rates or self.fitted):
            return market
        names, name_of = self._names(batch, report)
        # Without a quote date, and in a row whose own is bad, no time has passed.
        today = columns.get("quote_date", np.full((len(batch), 3), np.nan))
        keys = np.column_stack([name_of, np.nan_to_num(today, nan=-1e9)])
        firsts, which = np.zeros(1, dtype=int), np.zeros(len(keys), dtype=int)
        if (keys != keys[0]).any():
            _, firsts, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        ages = np.zeros(len(firsts))
        if self.fitted and self.fitted.moment is not None:
            ages = np.nan_to_num(times.years_between(self.fitted.moment, today[firsts]))
        underlyings = tuple(
            self._underlying(names[name_of[row]], today[row], age)
            for row, age in zip(firsts, ages.tolist(), strict=True)
        )
        market = dataclasses.replace(
            market, underlyings=underlyings, which=which if len(firsts) > 1 else 0
        )
        if self.dividends:
            self._check_dividends(underlyings, which, columns)
        if not ages.any():
            return market
        aged = market.aged(ages[which])
        # A spot that the book gives is that day's already.
        return aged if "spot" in self.layout.from_fit else dataclasses.replace(aged, spot=spot)

    def hours_from_close(self, columns: FloatColumns) -> Floats | float:
        """In years. A fit without a time of day is of the close, and the market ages from it by
        whole days. Its closed days and events are on the clock, which a row's own time moves."""
        moment = self.fitted.moment if self.fitted else None
        if moment is None or np.isfinite(moment[times.TIME]) or "quote_date" not in columns:
            return 0.0
        today = columns["quote_date"]
        days = np.nan_to_num(today[:, times.TIME] - _CLOSE)
        return (
            np.maximum(days, np.nan_to_num(moment[times.DAY] - today[:, times.DAY])) / DAYS_IN_YEAR
        )

    def _check_dividends(
        self, underlyings: Sequence[Underlying], which: Indices, columns: FloatColumns
    ) -> None:
        """Against each underlying's highest spot, as a book may be a ladder of spots."""
        highest = np.zeros(len(underlyings))
        np.fmax.at(highest, which, columns["spot"])
        for underlying, spot in zip(underlyings, highest.tolist(), strict=True):
            if underlying.cash_dividends and spot > 0 and underlying.name not in self._checked:
                self._checked.add(underlying.name)
                check_size(max(amount for _, amount in underlying.cash_dividends), spot)

    def notes(self) -> list[str]:
        """Both lists, as a misspelt name would lose a dividend."""
        if not (self.dividends and self.dividends.names and self.names):
            return []
        source, known = self.dividends.source, set(self.dividends.names)
        unpaid, unused = sorted(self.names - known), sorted(known - self.names)
        return [
            *[f"{source} has no dividends for {listed(unpaid)}: assuming none."] * bool(unpaid),
            *[f"{source} has dividends for {listed(unused)}, which no row is on."] * bool(unused),
        ]

    def warnings(self) -> list[str]:
        """A fit is of one underlying, and says nothing of another."""
        if not self.fitted:
            return []
        own = self.fitted.underlying.name
        # A W marks an index's weekly options, and a sign before it the index itself.
        roots = {name.lstrip("$^._") for name in self.names}
        others = sorted(root for root in roots if root not in (own, f"{own}W"))
        if len(others) < (1 if own else 2):
            return []
        whose = f"is a fit of {own}" if own else "is a fit of one underlying"
        return [
            f"--params {whose}, but prices the book's rows on {listed(others)}: fit each "
            "underlying, and price its rows with its own fit."
        ]

    def _names(self, batch: Batch, report: Report) -> tuple[list[str | None], Indices]:
        """The names whose dividends to take, and each row's place among them."""
        column, given = self.layout.underlying, self.layout.given_underlying
        first = np.zeros(len(batch), dtype=int)
        cells, inverse = batch.distinct(column.place) if column else ([""], first)
        names = [_name_in(cell.strip() or given or "") for cell in cells]
        self.names |= set(filter(None, names))
        if not self.dividends:
            return [None], first
        if not self.dividends.names:
            # A column of symbols may name the options themselves.
            if len(self.names) > 1 and column and "symbol" not in column.title.lower().split():
                raise InputError(
                    f"the book has several underlyings ({listed(sorted(self.names))}), but "
                    f"{self.dividends.source} does not say whose dividends it holds: add an "
                    "underlying column to it."
                )
            return [None], first
        if not (column or given):
            return [None], first
        nameless = np.flatnonzero(np.array([not name for name in names])[inverse]).tolist()
        report(
            (), dict.fromkeys(nameless, "the underlying is missing, so its dividends are unknown")
        )
        return [*names], inverse

    def _underlying(self, name: str | None, moment: Floats, age: float) -> Underlying:
        """Its times count from `age` years before `moment`, which is when the fit was made."""
        today = moment if self.layout.has("quote_date") else None
        date = None if today is None else float(today[times.DAY] + np.nan_to_num(today[times.TIME]))
        if today is not None and np.isnan(today[times.DAY]):
            # Such rows are bad already.
            return Underlying()
        base = self.fitted.underlying if self.fitted else Underlying(date=date)
        given = self.rates.curves(today) if self.rates else {}
        curves = base.curves | {
            k: rolled(curve, -age) if age else curve for k, curve in given.items()
        }
        cash = base.cash_dividends
        if self.dividends and self.dividends.is_dated and self.fitted and age > 0:
            # Those paid since the fit have lowered its spot.
            cash = self.dividends.dividends(self.fitted.moment, name)
        elif self.dividends:
            cash = tuple((t + age, amount) for t, amount in self.dividends.dividends(today, name))
        rate, dividend = (curves[k] if k in self.layout.from_curves else None for k in RATES)
        return Underlying(name or base.name, base.date, rate, dividend, cash)


def _name_in(cell: str) -> str:
    """An underlying's name, or the symbol of an option on it."""
    symbol = read_symbol(cell)
    return underlying_name(symbol.root if symbol else cell)
