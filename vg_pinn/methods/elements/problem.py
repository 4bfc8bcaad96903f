"""One option, as the finite elements see it: its barriers, its payments and its dates."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vg_pinn.contracts.barrier import Barrier, barrier_levels
from vg_pinn.contracts.payoffs import exercise_value
from vg_pinn.contracts.terms import lacks
from vg_pinn.market.curves import knots
from vg_pinn.market.dividends import SAME_TIME
from vg_pinn.market.market import RATES
from vg_pinn.methods.elements.equation import Law
from vg_pinn.models.process import MODEL_AGE, Supply
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Columns, select_rows
from vg_pinn.options import Options


class Segment(NamedTuple):
    """The time from one date to the next, and the events at its end. Its years and its yearly rates
    are on the model's clock."""

    years: float
    rate: float
    dividend: float
    law: int
    cash: float
    is_watched: bool
    may_exercise: bool

    @property
    def has_event(self) -> bool:
        return bool(self.cash or self.is_watched or self.may_exercise)


@dataclass(frozen=True)
class Problem:
    """`barriers` are in x = ln(spot), and are infinite where there is none. One that is `decided`
    has no barrier, and is the option that a knock-in has become."""

    option: Options
    terms: Columns
    barriers: Floats
    is_continuous: bool
    is_in: bool
    rebate: float
    laws: list[Law]
    # From expiry back to today.
    segments: list[Segment]

    @classmethod
    def of(cls, option: Options, decided: bool) -> "Problem":
        """For one row."""
        c, kind, model = select_rows(option.columns, 0), option.contract, option.model
        barriers, is_in, rebate = np.array([-np.inf, np.inf]), False, 0.0
        if isinstance(kind, Barrier) and not decided:
            barriers = np.log(np.array(barrier_levels(c), float))
            is_in, rebate = bool(kind.is_in(c)), float(kind.rebate(c))
        periods = model.levy_periods(c)
        has_variance = Supply.VARIANCE in model.supplies
        processes = model.variance_periods(c) if has_variance else [None] * len(periods)
        laws = [Law(levy, p, own) for (_, levy, p), own in zip(periods, processes, strict=True)]
        segments = _segments(
            option, [end for end, _, _ in periods[:-1]], np.isfinite(barriers).any()
        )
        return cls(option, c, barriers, not c["monitoring"], is_in, rebate, laws, segments)

    @property
    def is_american(self) -> bool:
        return bool(self.terms["american"])

    @functools.cached_property
    def is_european(self) -> bool:
        return not (self.is_american or any(own.may_exercise for own in self.segments[1:]))

    @property
    def has_two_layers(self) -> bool:
        """Whether it is a knock-in whose plain option needs the grid too."""
        return self.is_in and not self.is_simple

    @property
    def is_simple(self) -> bool:
        """Whether the Fourier integral prices its plain option."""
        return self.is_european and not any(own.cash for own in self.segments)

    @functools.cached_property
    def strikes(self) -> Floats:
        """In x: one, or none."""
        return np.log([] if lacks("strike", self.terms["payoff"]) else [self.terms["strike"]])

    @functools.cached_property
    def grows(self) -> bool:
        """Whether the payment grows with the spot."""
        return bool((self.payment(self.strikes + 2) > self.payment(self.strikes + 1)).any())

    @functools.cached_property
    def years(self) -> Floats:
        return np.array([segment.years for segment in self.segments])

    @functools.cached_property
    def moves(self) -> Floats:
        """From each date to expiry, going back: the drift of x between jumps."""
        drifts = [law.levy.drift(law.p) for law in self.laws]
        speeds = [own.rate - own.dividend + drifts[own.law] for own in self.segments]
        return np.append(0, np.cumsum(self.years * speeds))

    @property
    def travel(self) -> float:
        return float(np.ptp(self.moves))

    def is_like(self, other: "Problem") -> bool:
        """Of one that has had an input bumped: whether that was only the spot."""
        same = (self.terms[k] == other.terms[k] for k in self.option.model.parameters)
        return self.segments == other.segments and all(same)

    def payment(self, x: Floats) -> Floats:
        """At expiry, of the option that the barrier knocks out or in."""
        kind, terms = self.option.contract, {**self.terms, "spot": np.exp(x)}
        return (kind.payment(terms) if isinstance(kind, Barrier) else kind.payoff(terms)) + 0 * x

    def exercise_value(self, x: Floats) -> Floats:
        return exercise_value({**self.terms, "spot": np.exp(x)})


def _segments(option: Options, law_ends: list[float], has_barrier: bool) -> list[Segment]:
    market, model, maturity = option.market, option.model, float(option.terms["maturity"])
    model_age = option.parameters.get(MODEL_AGE, 0.0)
    ((underlying, _),) = market.by_underlying()
    ex_dates, cash = np.reshape(underlying.cash_dividends, (-1, 2)).T
    bends = [knots(curve)[0][1:-1] - market.age for curve in underlying.curves.values()]
    dates = {
        "cash": ex_dates - market.age,
        "is_watched": option.dates().ahead()[1] if has_barrier else np.zeros(0),
        "may_exercise": option.dates("exercise_dates").ahead()[1],
    }
    changes = np.concatenate([law_ends, model.clock.knots[1:]]) - model_age
    times = np.sort(np.concatenate([*dates.values(), *bends, changes]))
    times = np.append(times[(times > SAME_TIME) & (times < maturity - SAME_TIME)], maturity)
    ends = times[np.append(np.diff(times) > SAME_TIME, True)]
    events = {}
    for name, own in dates.items():
        is_due = (own > SAME_TIME) & (own <= maturity + SAME_TIME)
        place = np.minimum(np.searchsorted(ends, own[is_due] - SAME_TIME), len(ends) - 1)
        is_cash = name == "cash"
        events[name] = (
            np.bincount(place, cash[is_due], len(ends))
            if is_cash
            else np.isin(np.arange(len(ends)), place)
        )
    starts = np.append(0, ends[:-1])
    lengths = ends - starts
    speed = model.clock.mean_speed(model_age + starts, lengths)
    later = dataclasses.replace(market, age=market.age + starts)
    rates = [later.zero_rate(name, lengths) / speed for name in RATES]
    law = np.searchsorted(law_ends, model_age + starts + lengths / 2)
    # Rounded, so that segments which are alike share a factorisation.
    rounded = [[float(f"{value:.10g}") for value in own] for own in (speed * lengths, *rates)]
    columns = (*rounded, law.tolist(), *(column.tolist() for column in events.values()))
    return [Segment(*own) for own in zip(*columns, strict=True)][::-1]
