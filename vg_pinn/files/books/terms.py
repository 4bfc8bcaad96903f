"""Which cash dividends and curves each row of a book is under."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from vg_pinn.contracts.terms import Terms
from vg_pinn.errors import InputError
from vg_pinn.files.books.cells import Report
from vg_pinn.files.books.layout import Layout
from vg_pinn.files.schedules import Schedule, underlying_name
from vg_pinn.market.curves import Curve
from vg_pinn.numerics.ops import Array
from vg_pinn.pricing.terms_engine import TERMS, zero_rates
from vg_pinn.tables.bulk import Batch
from vg_pinn.tables.table import listed

# Stands for NaN in a key, as no time or zone is so large.
_NONE = 9.0


@dataclass
class BookTerms:
    """`terms` grows as the batches bring new underlyings and quote dates.

    `fitted` are a calibration's curves, which `rates` replace.
    """

    layout: Layout
    dividends: Schedule | None
    rates: Schedule | None
    fitted: Mapping[str, Curve]
    terms: list[Terms] = field(default_factory=list)
    _places: dict[tuple[str | None, float, float, float], int] = field(default_factory=dict)
    _underlyings: set[str] = field(default_factory=set)

    @property
    def is_needed(self) -> bool:
        return bool(self.dividends or self.rates or self.fitted or self.layout.on_forward)

    def add_to(self, columns: dict[str, Array], batch: Batch, report: Report) -> None:
        """Gives each row its terms, and the zero rates of their curves."""
        names, name_of = self._names(batch, report)
        today = np.nan_to_num(columns.get("quote_date", np.zeros((len(batch), 3))), nan=_NONE)
        keys = np.column_stack([name_of, today])
        distinct, inverse = keys[:1], np.zeros(len(keys), dtype=int)
        if (keys != keys[0]).any():
            distinct, inverse = np.unique(keys, axis=0, return_inverse=True)
        places = [self._place(names[int(name)], *moment) for name, *moment in distinct]
        columns[TERMS] = np.array(places, dtype=float)[inverse]
        columns |= zero_rates(self.terms, columns)
        if self.layout.on_forward:
            columns["dividend"] = columns["rate"]

    def notes(self) -> list[str]:
        """Both lists, as a misspelt name would lose a dividend."""
        if not (self.dividends and self.dividends.names and self._underlyings):
            return []
        source, known = self.dividends.source, set(self.dividends.names)
        unpaid, unused = sorted(self._underlyings - known), sorted(known - self._underlyings)
        return [
            *[f"{source} has no dividends for {listed(unpaid)}: assuming none."] * bool(unpaid),
            *[f"{source} has dividends for {listed(unused)}, which no row is on."] * bool(unused),
        ]

    def _names(self, batch: Batch, report: Report) -> tuple[list[str | None], Array]:
        column, given = self.layout.underlying, self.layout.given_underlying
        if not self.dividends:
            return [None], np.zeros(len(batch))
        cells, inverse = (
            batch.distinct(column.place) if column else ([""], np.zeros(len(batch), int))
        )
        names = [underlying_name(cell.strip() or given or "") for cell in cells]
        self._underlyings |= set(filter(None, names))
        if not self.dividends.names:
            # A column of symbols may name the options themselves.
            if (
                len(self._underlyings) > 1
                and column
                and "symbol" not in column.title.lower().split()
            ):
                raise InputError(
                    f"the book has several underlyings ({listed(sorted(self._underlyings))}), but "
                    f"{self.dividends.source} does not say whose dividends it holds: add an "
                    "underlying column to it."
                )
            return [None], np.zeros(len(batch))
        if not (column or given):
            return [None], inverse
        nameless = np.flatnonzero(np.array([not name for name in names])[inverse]).tolist()
        report(
            (), dict.fromkeys(nameless, "the underlying is missing, so its dividends are unknown")
        )
        return [*names], inverse

    def _place(self, underlying: str | None, day: float, time: float, zone: float) -> int:
        if (key := (underlying, day, time, zone)) not in self._places:
            moment = np.array([day, *(np.nan if v == _NONE else v for v in (time, zone))])
            today = moment if self.layout.has("quote_date") else None
            curves = {**self.fitted, **(self.rates.curves(today) if self.rates else {})}
            curves = {name: curves[name] for name in self.layout.from_curves}
            if self.layout.on_forward and "rate" in curves:
                curves["dividend"] = curves["rate"]
            cash = self.dividends.dividends(today, underlying) if self.dividends else ()
            self._places[key] = len(self.terms)
            self.terms.append(Terms(cash, on_forward=self.layout.on_forward, **curves))
        return self._places[key]
