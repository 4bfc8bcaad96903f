"""Dividends or rates by date, and what they are as seen from a quote date."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vg_pinn.errors import InputError, warn
from vg_pinn.files.listings import underlying_name
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.market.curves import Curve
from vg_pinn.market.dividends import dividend_schedule
from vg_pinn.numerics.columns import Floats
from vg_pinn.tables.table import listed

# In years: as far as a large exchange's midnight is from UTC's.
_ZONES_APART = 10 / 24 / DAYS_IN_YEAR


@dataclass(frozen=True)
class Schedule:
    """Rows of `values`, each at a time `when`: a day number if `is_dated`, or years from today.

    `instants` are the same times in UTC, or NaN for a date without a zone. `notes` say what its
    reading assumed. `today` is always the fields of a `Moment`.
    """

    source: str
    when: Floats
    is_dated: bool
    values: dict[str, Floats]
    underlyings: NDArray[np.object_] | None = None
    instants: Floats | None = None
    notes: tuple[str, ...] = ()
    may_be_history: bool = False

    def years(self, today: Floats | None) -> Floats:
        """A share goes ex at the start of the day: in the date's zone, or else in today's."""
        if not self.is_dated:
            return self.when
        if today is None:
            raise InputError(f"{self.source} holds dates, which need today's: give --quote-date.")
        day, time, zone = (*today, np.nan)[:3]
        days = self.when - day - np.nan_to_num(time)
        if self.instants is not None:
            exact = self.instants - (day + time - zone)
            days = np.where(np.isnan(exact), days, exact)
        return days / DAYS_IN_YEAR

    @property
    def names(self) -> list[str]:
        return [] if self.underlyings is None else sorted(set(self.underlyings))

    def dividends(
        self, today: Floats | None, underlying: str | None
    ) -> tuple[tuple[float, float], ...]:
        pairs = np.column_stack([self.years(today), self.values["amount"]])
        if underlying is None and len(self.names) > 1:
            raise InputError(
                f"{self.source} is for several underlyings ({listed(self.names)}): say which one "
                "the options are on, by an underlying column or by --underlying."
            )
        if underlying is not None and self.underlyings is not None:
            pairs = pairs[self.underlyings == underlying_name(underlying)]
        if self.may_be_history and len(pairs) and (pairs[:, 0] <= 0).all():
            whose = f" for {underlying}" * bool(underlying and self.names)
            warn(
                f"every dividend{whose} in {self.source} is in the past, so none counts: add those "
                "to come, or give --project-dividends to carry the last one forward."
            )
        is_unplaced = self.instants is not None and np.isnan(self.instants).any()
        if (
            is_unplaced
            and today is not None
            and today[2] == 0
            and (np.abs(pairs[:, 0]) < _ZONES_APART).any()
        ):
            warn(
                f"an ex-date in {self.source} starts within hours of the quote, whose time is in "
                "UTC: taking the day in UTC too. Give the exchange's zone, as in --expiry-time "
                "'16:00 ET'."
            )
        return dividend_schedule(pairs)

    def curves(self, today: Floats | None) -> dict[str, Curve]:
        years = self.years(today)
        order = np.argsort(years)[np.sort(years) > 0]
        if not order.size:
            raise InputError(f"{self.source} has no rate for a time after today: add some.")
        return {name: Curve(years[order], rates[order]) for name, rates in self.values.items()}
