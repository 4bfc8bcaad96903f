"""The days that a fit treats apart: those on which the exchange is closed, and those of events."""

import datetime
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vg_pinn.errors import InputError, suggest
from vg_pinn.files.times import flag_moment
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.models.clock import CALENDAR, Clock
from vg_pinn.numerics.columns import Column, Floats
from vg_pinn.tables.cells import cell_of
from vg_pinn.tables.dates import DateReader, Moment

CLOCKS = ("calendar", "trading")
USUAL_EXCHANGE, NO_HOLIDAYS = "XNYS", "none"
# Closed days are laid out for so many. After that the clock runs at its mean speed.
_DAYS_AHEAD = 3653
# The speeds are scaled so that their mean is about 1, and parameters keep their usual sizes.
_CLOSED_SHARE = 2 / 7
# Days from an event to the end of its day: from 06:00; or where days end at the close, 04:00.
_EVENT_LEAD, _LEAD_TO_CLOSE = 0.75, 0.5


def day_end(today: Moment, day: Column) -> Floats:
    """Years to the end of that day. A quote without a time of day is at the end of its own."""
    return np.asarray(day - today.day + np.nan_to_num(1 - today.time)) / DAYS_IN_YEAR


@dataclass(frozen=True)
class ClosedDays:
    """`weekend` counts from Monday as 0, and `holidays` are ISO dates."""

    today: Moment
    exchange: str
    weekend: Sequence[int]
    holidays: Sequence[str]

    @classmethod
    def of(cls, exchange: str, today: Moment) -> "ClosedDays":
        if exchange.lower() == NO_HOLIDAYS:
            return cls(today, NO_HOLIDAYS, [5, 6], [])
        import holidays

        known = [*holidays.list_supported_financial(), NO_HOLIDAYS]
        if (name := exchange.upper()) not in known:
            raise InputError(f"--exchange {exchange!r} is unknown: {suggest(exchange, known)}")
        first, last = (datetime.date.fromordinal(int(today.day) + n) for n in (0, _DAYS_AHEAD))
        own = holidays.financial_holidays(name, years=range(first.year, last.year + 1))
        days = sorted(day.isoformat() for day in own if first <= day <= last)
        return cls(today, name, sorted(own.weekend), days)

    @functools.cached_property
    def _share(self) -> Clock:
        """It runs only while the exchange is closed."""
        days = int(self.today.day) + np.arange(_DAYS_AHEAD + 1)
        holidays = [datetime.date.fromisoformat(day).toordinal() for day in self.holidays]
        closed = 1.0 * (np.isin((days - 1) % 7, self.weekend) | np.isin(days, holidays))
        starts, closed[-1] = np.maximum(day_end(self.today, days - 1.0), 0), closed.mean()
        return Clock(starts, closed) * CALENDAR

    def clock(self, weight: float) -> Clock:
        return Clock(self._share.knots, speed(self._share.speeds, weight))

    def shares(self, ends: Floats) -> Floats:
        """Of the time up to each of those from the one before, the share that is closed."""
        years = np.diff(ends, prepend=0)
        return self._share.mean_speed(ends - years, years)


def speed(closed: Floats, weight: Column) -> Floats:
    """Of the trading clock, where that share of the time is closed, and counts by the weight."""
    return (1 + closed * (weight - 1)) / (1 + _CLOSED_SHARE * (weight - 1))


@dataclass(frozen=True)
class Calendar:
    """`events` has the time of each, by its ISO date."""

    closed: ClosedDays | None
    events: dict[str, float]

    def __bool__(self) -> bool:
        return bool(self.closed or self.events)

    @classmethod
    def read(
        cls, clock: str, exchange: str | None, events: Any, today: Moment | None, dates: DateReader
    ) -> "Calendar":
        if clock not in CLOCKS:
            raise InputError(f"--clock {clock!r} is unknown: {suggest(clock, CLOCKS)}")
        if exchange is not None and clock != "trading":
            raise InputError("--exchange names a trading clock's holidays: add --clock trading.")
        given = [] if events is None else list(events) if np.ndim(events) else [events]
        if clock != "trading" and not given:
            return cls(None, {})
        if today is None:
            raise InputError("--clock trading and --event need the day: give --quote-date.")
        lead = _LEAD_TO_CLOSE if np.isnan(today.time) else _EVENT_LEAD
        days = sorted({flag_moment("event", cell_of(text), dates).day for text in given})
        times = {str(Moment(day)): float(day_end(today, day)) - lead / DAYS_IN_YEAR for day in days}
        for date in (date for date, time in times.items() if time <= 0):
            raise InputError(
                f"--event {date} is not after the quotes, of {today}: drop it, or for news after "
                "a day's close, give the next day."
            )
        closed = (
            ClosedDays.of(str(exchange or USUAL_EXCHANGE), today) if clock == "trading" else None
        )
        return cls(closed, times)
