"""A Lévy model whose parameters change at set times, with its own clock and jumps on set dates.

Its increments stay independent. So with psi_i the characteristic exponent of period i, drift
included, and t_i the model's time that an option spends in that period,

    ln E[exp(i xi Y)] = sum of t_i psi_i(xi)

An event, such as a day of earnings, is a normal jump in ln(spot). It is a period too, one minute
long, of Brownian motion with that variance. All these keep their calendar dates: a row's time
starts at its MODEL_AGE.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.models.bs import BlackScholes
from vg_pinn.models.clock import CALENDAR, Clock
from vg_pinn.models.levy import LevyModel
from vg_pinn.models.process import MODEL_AGE, Process, Supply
from vg_pinn.numerics.ops import Array, Columns

EVENT_LENGTH = 1 / (365 * 24 * 60)
# Less time than this is left of a period only by rounding.
_INSTANT = 1e-9


class Event(NamedTuple):
    """Its time in years, and the standard deviation of its jump in ln(spot)."""

    time: float
    move: float


class EventJump(BlackScholes):
    """The law in an event's minute. A barrier is not watched on the way, as it is one jump."""


class Piecewise(Process):
    """`sets[i]` holds until `ends[i]`, and the last goes on for ever.

    A row's own parameters shift all the sets, by their distance from the first. So a Greek in a
    parameter is that of a parallel shift.
    """

    def __init__(
        self,
        model: Process,
        ends: Sequence[float],
        sets: Sequence[Mapping[str, float]],
        clock: Clock = CALENDAR,
        events: Sequence[Event] = (),
    ) -> None:
        self.model, self.ends, self.sets = model, tuple(ends), tuple(sets)
        self.clock, self.events = clock, tuple(sorted(events))
        self.event_times = tuple(event.time for event in self.events)
        # These belong to the class in other models.
        vars(self).update(
            name=f"{model.name} with a term structure",
            parameters=model.parameters,
            default_ranges=model.default_ranges,
            derived=model.derived,
            constraints=tuple(map(self._in_every_piece, model.constraints)),
        )

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.model, self.ends, self.sets, self.clock, self.events)

    def _in_every_piece(self, rule: Constraint) -> Constraint:
        def holds(p: Columns) -> Array:
            return functools.reduce(np.logical_and, map(rule.holds, self._sets(p)))

        return Constraint(rule.names, rule.requirement, holds)

    @property
    def supplies(self) -> frozenset[Supply]:
        return self.model.supplies - {Supply.EXPONENT}

    def own_columns(self, columns: Columns) -> dict[str, Array]:
        age = {MODEL_AGE: columns[MODEL_AGE]} if MODEL_AGE in columns else {}
        return super().own_columns(columns) | age

    @functools.cached_property
    def _periods(self) -> list[tuple[float, int, float | None]]:
        """Each one's end, its set, and if it is an event, its volatility."""
        edges = [edge for time, _ in self.events for edge in (time, time + EVENT_LENGTH)]
        ends = sorted({*self.ends[:-1], *edges, np.inf})
        periods = []
        for start, end in zip([0.0, *ends], ends, strict=False):
            moves = [move for time, move in self.events if time <= start < time + EVENT_LENGTH]
            minute = float(self.clock.mean_speed(start, EVENT_LENGTH)) * EVENT_LENGTH
            volatility = float(np.sqrt(np.sum(np.square(moves)) / minute)) if moves else None
            periods.append((end, int(np.searchsorted(self.ends[:-1], start, "right")), volatility))
        return periods

    def _sets(self, p: Columns) -> list[dict[str, Array]]:
        shifts = {name: p[name] - value for name, value in self.sets[0].items()}
        return [{name: own[name] + shift for name, shift in shifts.items()} for own in self.sets]

    def levy_periods(self, p: Columns) -> list[tuple[float, LevyModel, Columns]]:
        laws = [self.model.levy_periods(own)[0][1:] for own in self._sets(p)]
        return [
            (end, *laws[piece])
            if volatility is None
            else (end, EventJump(), {"sigma": np.float64(volatility)})
            for end, piece, volatility in self._periods
        ]

    def period_times(self, tau: Array, p: Columns) -> list[Array]:
        age, start, times = p.get(MODEL_AGE, 0.0), 0.0, []
        for end, _, _ in self._periods:
            end = np.maximum(end - age, 0)
            years = np.clip(tau - start, 0, end - start)
            times.append(years if self.clock.is_calendar else self.clock.passed(age + start, years))
            start = end
        return times

    def _laws(self, tau: Array, p: Columns) -> Iterator[tuple[Array, LevyModel, Columns]]:
        """Of the periods in which some row spends time."""
        for time, (_, levy, own) in zip(
            self.period_times(tau, p), self.levy_periods(p), strict=True
        ):
            if np.any(time > 0):
                yield time, levy, own

    def _over_periods(
        self,
        tau: Array,
        p: Columns,
        of: Callable[[LevyModel, Array, Columns], Array],
        unused: float = 0.0,
    ) -> list[Array]:
        return [
            np.where(time > 0, of(levy, time, own), unused)
            for time, levy, own in self._laws(tau, p)
        ] or [unused + 0 * tau]

    @property
    def is_traceable(self) -> bool:
        """Each term structure would need a kernel of its own."""
        return False

    def from_coordinates(self, coordinates: Columns) -> dict[str, Array]:
        return self.model.from_coordinates(coordinates)

    def total_variance(self, tau: Array, p: Columns) -> Array:
        return sum(self._over_periods(tau, p, lambda levy, *own: levy.total_variance(*own)))

    def kink(self, tau: Array, p: Columns) -> Array:
        return sum(self._over_periods(tau, p, lambda levy, *own: levy.kink(*own)))

    def log_characteristic(self, xi: Array, x: Array, tau: Array, p: Columns) -> Array:
        exponents = self._over_periods(tau, p, lambda levy, time, q: time * levy.exponent(xi, q))
        return 1j * xi * (x - Piecewise.kink(self, tau, p)) + sum(exponents)

    def time_derivative(self, xi: Array, tau: Array, p: Columns) -> Array:
        """What passes is the period that today is in."""
        found: Array = 0.0
        for time, levy, own in reversed(list(self._laws(tau, p))):
            today = self._has_length(time, tau)
            found = np.where(today, levy.time_derivative(xi, time, own), found)
        return self._speed_today(p) * found

    def _has_length(self, time: Array, tau: Array) -> Array:
        return time > np.minimum(_INSTANT, tau * self.clock.speeds.min() / 2)

    def _speed_today(self, p: Columns) -> Array:
        return self.clock.speed(p.get(MODEL_AGE, 0.0) + _INSTANT)

    def moment_limits(self, tau: Array, p: Columns) -> tuple[Array, Array]:
        def least(side: int) -> Array:
            limits = self._over_periods(tau, p, lambda levy, _, q: levy.tail_rates(q)[side], np.inf)
            return functools.reduce(np.minimum, limits)

        return least(0), least(1)

    def widest_bend(self, height: Array, tau: Array, p: Columns) -> Array:
        bends = self._over_periods(
            tau, p, lambda levy, *own: levy.widest_bend(height, *own), np.inf
        )
        return functools.reduce(np.minimum, bends)

    def log_revival(self, xi: Array, tau: Array, p: Columns) -> Array:
        return sum(self._over_periods(tau, p, lambda levy, *own: levy.log_revival(xi, *own)))

    def step(self, name: str, p: Columns) -> Array:
        return functools.reduce(np.minimum, (self.model.step(name, q) for q in self._sets(p)))

    def scaled(self, name: str, factor: float) -> "Piecewise":
        sets = [{**own, name: factor * own[name]} for own in self.sets]
        return type(self)(self.model, self.ends, sets, self.clock, self.events)
