"""The dates of a contract, its market and its model, as segments of time going back from expiry.

Rows share a schedule if they differ only in spot, strike, barrier and the days that have passed.
Each row's today is one of its dates, so one sweep serves all their ages.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vg_pinn.contracts.dates import CONTRACT_AGE, LISTS
from vg_pinn.market.curves import knots
from vg_pinn.market.dividends import SAME_TIME
from vg_pinn.market.market import PLAIN, RATES
from vg_pinn.methods.lattice.grouping import groups, run_starts, without_noise
from vg_pinn.methods.lattice.laws import Law
from vg_pinn.methods.lattice.records import SEGMENT
from vg_pinn.methods.lattice.variance_nodes import Variance
from vg_pinn.models.process import MODEL_AGE
from vg_pinn.numerics.columns import Column, Floats, Indices, Mask, take
from vg_pinn.options import Options

# As the time to the next date of exercise, it says that there is none.
_FOR_EVER = 1e30
# A row with less than this share of its time left needs a finer grid, and gets its own.
_LEAST_SHARE = 1 / 16
# From an event until just before the next day begins.
_REST_OF_DAY = 0.74 / 365


class _Dates(NamedTuple):
    """Each has its schedule, its years before expiry, and a value for a field of SEGMENT."""

    owner: Indices
    before: Floats
    field: str | None = None
    value: Column = 0.0


@dataclass(frozen=True)
class Schedules:
    """`options` has a row for each schedule, whose `segments` run from `first` to `last`.

    The first has no length, and holds the events at expiry. The table's own first is not used.
    `owner`, `length` and `mean` have an entry for each segment: its schedule, its years, and the
    mean move of z from its date to expiry.
    """

    options: Options
    laws: list[Law]
    variance: Variance | None
    segments: np.ndarray
    first: Indices
    last: Indices
    owner: Indices
    length: Floats
    mean: Floats
    # For each of the rows given: its schedule, and the segment that ends at its today.
    of_row: Indices
    today: Indices

    def total(self, column: Floats) -> Floats:
        """Over each schedule's segments."""
        return np.add.reduceat(column, self.first)

    def divide(self, steps: Floats) -> None:
        """Gives each schedule about that many steps at level 0, if exercise can pay any time, or
        there is a variance. Otherwise one step from date to date is exact."""
        table = self.segments[1:]
        wanted = np.ceil(
            (1 if self.variance else table["anytime"]) * table["width"] * steps[self.owner[1:]]
            - 0.2
        )
        table["steps"] = np.where(self.length[1:] > 0, np.maximum(wanted, 1), 0)


def ends_in_exercise(options: Options) -> bool:
    """Whether these rows, of one kind, pay what a put or a call does."""
    return not np.any(options.terms.get("payoff", 0.0))


def schedule_keys(options: Options) -> list[Column | Indices]:
    """What the rows of one schedule have in common."""
    market, terms = options.market, options.terms
    maturity = expiry = options.full(terms["maturity"])
    keys: list[Column | Indices] = []
    if np.count_nonzero(market.age):
        expiry = without_noise(maturity + market.age)
        keys += [np.floor(np.log(maturity / expiry) / np.log(_LEAST_SHARE) + 1e-9)]
    for ages in (terms, options.parameters):
        for name in ages.keys() & {CONTRACT_AGE, MODEL_AGE}:
            keys += [without_noise(maturity + ages[name])]
    counts = [np.nan_to_num(terms[name]) for name in (*LISTS, *LISTS.values()) if name in terms]
    parameters = [options.parameters[name] for name in options.model.parameters]
    rates = [market.flat_part(name) for name in RATES]
    return [
        market.which,
        expiry,
        terms["sign"],
        terms["american"],
        *rates,
        *parameters,
        *counts,
        *keys,
    ]


def schedules_of(options: Options, of_row: Indices) -> Schedules:
    """`of_row` numbers the groups of `schedule_keys`, or parts of them."""
    maturity = options.full(options.terms["maturity"])
    reading, readers = groups([of_row, maturity], options.count)
    is_longest = run_starts(of_row[readers][::-1])[::-1]
    own = options.select(readers[is_longest])
    horizon, sign = own.full(own.terms["maturity"]), own.full(own.terms["sign"])
    laws = [Law.of(*period, sign) for period in own.model.levy_periods(own.parameters)]
    anytime = (own.terms["american"] > 0) & own.waiting_can_cost()
    every = np.arange(own.count)
    dates = [
        _Dates(of_row[readers], maturity[readers]),
        _Dates(every, 0 * horizon, "exercise", _FOR_EVER * ends_in_exercise(options)),
        *_contract_dates(own, horizon),
        *_market_dates(own, horizon, anytime),
        *_model_dates(own, horizon, laws, anytime),
    ]
    owner, before = (np.concatenate(columns) for columns in list(zip(*dates, strict=True))[:2])
    order = np.lexsort((before, owner))
    owner, before = owner[order], before[order]
    is_new = run_starts(owner)
    is_new[1:] |= before[1:] - before[:-1] > np.minimum(SAME_TIME, 1e-7 * horizon)[owner[1:]]
    place = np.empty(len(order), np.int64)
    place[order] = is_new.cumsum()
    owner, before = (np.concatenate([[0], column[is_new]]) for column in (owner, before))
    first = (before == 0).nonzero()[0][1:]

    segments, done = np.zeros(len(owner), SEGMENT), 0
    for date in dates:
        if date.field:
            np.add.at(segments[date.field], place[done : done + len(date.owner)], date.value)
        done += len(date.owner)
    # The inverse of `sweep.graded`.
    share = np.arcsin(np.sqrt(np.minimum(before / horizon[owner], 1)))
    u = 0.5 - np.sin(np.pi / 6 - 2 * share / 3)
    length, width = np.zeros((2, len(owner)))
    length[1:], width[1:] = (np.maximum(column[1:] - column[:-1], 0) for column in (before, u))
    segments["start"], segments["width"] = u - width, width
    segments["anytime"] = anytime[owner] & (length > 0)
    speed = _fill_in_rates(segments, own, laws, owner, horizon[owner] - before, length)
    segments["horizon"], length = speed * horizon[owner], speed * length
    mean = ((segments["drift"] + segments["jump_mean"]) * length).cumsum()
    last = np.concatenate([first[1:], [len(owner)]]) - 1
    mean -= mean[first][owner]
    return Schedules(
        own,
        laws,
        Variance.of(own.model, own.columns),
        segments,
        first,
        last,
        owner,
        length,
        mean,
        of_row,
        place[reading],
    )


def _fill_in_rates(
    segments: np.ndarray,
    own: Options,
    laws: list[Law],
    owner: Indices,
    start: Floats,
    length: Floats,
) -> Floats:
    """`start` is in calendar years from the schedule's today. Gives the clock's speeds."""
    market = own.market.select(owner)
    market = dataclasses.replace(market, age=market.age + start)
    start = start + take(own.parameters.get(MODEL_AGE, 0.0), owner)
    speed = own.model.clock.mean_speed(start, length)
    rate, dividend = (market.zero_rate(name, length) / speed for name in RATES)
    is_put = laws[0].sign[owner] > 0
    segments["rate"] = np.where(is_put, rate, dividend)
    segments["dividend"] = np.where(is_put, dividend, rate)
    middle = start + length / 2
    period = segments["period"] = np.array([law.end for law in laws[:-1]]).searchsorted(middle)
    drift = np.array([law.drift for law in laws])[period, owner]
    segments["drift"] = segments["rate"] - segments["dividend"] + drift
    segments["jump_mean"] = np.array([law.jump_mean for law in laws])[period, owner]
    return speed


def _contract_dates(own: Options, horizon: Floats) -> Iterator[_Dates]:
    for name, field in (("exercise_dates", "exercise"), ("monitoring", "watched")):
        if name in own.terms and np.nan_to_num(own.terms[name]).any():
            owner, times = own.dates(name).ahead()
            before = horizon[owner] - times
            # To the next date, or from the last one to expiry.
            gaps = before - np.where(np.append(run_starts(owner)[1:], True), 0, np.roll(before, -1))
            yield _Dates(owner, before, field, gaps if field == "exercise" else 1.0)


def _market_dates(own: Options, horizon: Floats, anytime: Mask) -> Iterator[_Dates]:
    """Without exercise at any time, only the mean rate between two dates counts."""
    market = own.market
    if market.underlyings is PLAIN:
        return
    which, some = groups([market.which], own.count)
    used = market.which[some].tolist() if isinstance(market.which, np.ndarray) else [market.which]
    underlyings = [market.underlyings[place] for place in used]
    times, cash = (
        _padded([[pair[k] for pair in u.cash_dividends] for u in underlyings])[which]
        for k in (0, 1)
    )
    for event in own.model.event_times:
        # With dates alone an ex-date is at its day's close. It must come before that day's event.
        ahead = np.reshape(event - own.parameters.get(MODEL_AGE, 0.0), (-1, 1))
        gap = times - np.reshape(market.age, (-1, 1)) - ahead
        is_that_day = (ahead > SAME_TIME) & (gap > 0) & (gap < _REST_OF_DAY)
        times = np.where(
            is_that_day & (gap + ahead <= horizon[:, None] + SAME_TIME), times - gap, times
        )
    owner, column, before = _within(times, market.age, horizon)
    yield _Dates(owner, before, "cash", cash[owner, column])
    for name in RATES if market.has_curves else ():
        curves = [market.curve(name, u) for u in underlyings]
        bends = {curve: knots(curve)[0][1:-1] if curve else () for curve in set(curves)}
        times = np.where(
            anytime[:, None], _padded([bends[curve] for curve in curves])[which], np.inf
        )
        owner, _, before = _within(times, market.age, horizon)
        yield _Dates(owner, before)


def _model_dates(own: Options, horizon: Floats, laws: list[Law], anytime: Mask) -> Iterator[_Dates]:
    """As with rates, only the clock's mean speed counts, unless there is exercise at any time."""
    age, changes = own.parameters.get(MODEL_AGE, 0.0), own.model.clock.knots[1:]
    if len(laws) > 1:
        owner, _, before = _within(np.array([[law.end for law in laws[:-1]]]), age, horizon)
        yield _Dates(owner, before)
    if changes.size:
        owner, _, before = _within(changes[None, changes < np.max(age + horizon)], age, horizon)
        yield _Dates(owner[anytime[owner]], before[anytime[owner]])


def _within(times: Floats, age: Column, horizon: Floats) -> tuple[Indices, Indices, Floats]:
    """Of a row of times for each schedule, those after its today and up to its expiry: their rows,
    their columns, and their years before expiry."""
    ahead = times - np.asarray(age)[..., None]
    before = horizon[:, None] - ahead
    owner, column = np.nonzero((ahead > SAME_TIME) & (before >= -SAME_TIME))
    return owner, column, np.maximum(before[owner, column], 0)


def _padded(lists: Sequence[Sequence[float] | Floats]) -> Floats:
    table = np.full((len(lists), max(map(len, lists))), np.inf)
    for row, items in zip(table, lists, strict=True):
        row[: len(items)] = items
    return table
