"""Barrier options as problems in y, the distance from the barrier in ln(spot), at strike 1.

Rows that differ only in the spot are one problem. Its life is split into periods, in each of which
the rates are flat, the model has one law, and any dates are equally spaced.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vg_pinn.contracts.barrier import barrier_side, knocks_in
from vg_pinn.market.curves import knots
from vg_pinn.market.dividends import SAME_TIME
from vg_pinn.market.market import RATES
from vg_pinn.models import LevyModel
from vg_pinn.models.process import MODEL_AGE
from vg_pinn.numerics.columns import FloatColumns, Floats, Indices
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.options import Options

# The damping's e-folds over the distances that matter.
_FOLDS_USED = 3.0
# The most that the moment at twice the damping may grow, in e-folds.
_MOMENT_FOLDS = 6.0


@dataclass(frozen=True)
class Problems:
    """Each mapping has a row for each problem, and `periods` a column for each period too."""

    laws: Sequence[tuple[LevyModel, FloatColumns]]
    payoff: FloatColumns
    periods: FloatColumns
    grid: FloatColumns

    def select(self, some: Indices) -> "Problems":
        groups = self.payoff, self.periods, self.grid
        laws = [(levy, select_rows(p, some)) for levy, p in self.laws]
        return Problems(laws, *(select_rows(group, some) for group in groups))


def distance(options: Options) -> Floats:
    """Each row's y."""
    c = options.columns
    return barrier_side(c) * np.log(c["spot"] / c["barrier"])


def payoff_terms(c: FloatColumns) -> dict[str, Floats]:
    """On y > 0 and at strike 1, the knock-out that is solved pays

        kinked * max(side (S - 1), 0) + straight * side (S - 1) - rebate

    as a rebate is a constant less a knock-out. `at_hit` is the rebate that is paid at the hit.
    """
    side, log_barrier = barrier_side(c), np.log(c["barrier"] / c["strike"])
    kinked, rebate = 1.0 * (side * log_barrier < 0), c["rebate"] / c["strike"]
    return {
        "side": side,
        "log_barrier": log_barrier,
        "kinked": kinked,
        "straight": 1 - kinked - (c["sign"] == side),
        "rebate": rebate,
        "at_hit": rebate * ~knocks_in(c),
    }


def distinct_problems(cases: list[Options]) -> tuple[list[Problems], Indices]:
    """The problems of each case, on the first case's grids; and which is each row's."""
    options, c = cases[0], cases[0].columns
    payoff = payoff_terms(c)
    # Spots share a grid in bands, so that a price does not depend on the other rows.
    deviation = np.sqrt(options.model.total_variance(c["maturity"], c))
    bands = np.ceil(np.log2(np.maximum(distance(options) / (2 * deviation), 1)) / 2)
    scale = deviation * 4**bands
    # The dates come first, so that problems with like dates are together.
    keys = [c["monitoring"], scale, *payoff.values(), options.full(options.market.which * 1.0)]
    keys += [options.full(options.market.age)]
    keys += [v for k, v in c.items() if k not in ("spot", "strike", "barrier", "rebate")]
    table = np.nan_to_num(keys[::-1])
    order = np.lexsort(table)
    is_first = np.append(True, np.diff(table[:, order]).any(axis=0))
    which = np.empty(options.count, np.int64)
    which[order] = np.cumsum(is_first) - 1
    firsts = order[is_first]
    chosen = [case.select(firsts) for case in cases]
    payoff = select_rows(payoff, firsts)
    laws, periods = [_laws(case) for case in chosen], [_periods(case) for case in chosen]
    grid = _grid(laws[0], payoff["side"], periods[0], scale[firsts])
    return [
        Problems(*own, grid) for own in zip(laws, [payoff] * len(laws), periods, strict=True)
    ], which


def _laws(options: Options) -> list[tuple[LevyModel, FloatColumns]]:
    return [
        (levy, {name: options.full(p[name]) for name in levy.parameters})
        for _, levy, p in options.model.levy_periods(options.columns)
    ]


def generator(levy: LevyModel, p: Columns, side: Array, t: Array) -> Array:
    """What the process multiplies e^(t y) by, with no rate and no yield."""
    return levy.log_characteristic(-1j * t * side, 0.0, 1.0, p)


def _periods(options: Options) -> dict[str, Floats]:
    """From expiry back to today: the `length`, its `dates`, its `law`, the `rate` and the
    `dividend`, on the model's clock. Periods of length 0 fill a row up."""
    c = options.columns
    maturity, age = c["maturity"][:, None], options.full(options.market.age)[:, None]
    changes = np.zeros((options.count, 0))
    for underlying, rows in options.market.by_underlying():
        times = np.unique([t for curve in underlying.curves.values() for t in knots(curve)[0]])
        changes = np.pad(changes, ((0, 0), (0, max(len(times) - changes.shape[1], 0))))
        changes[rows, : len(times)] = times - age[rows]
    clock, model_age = options.model.clock, options.full(c.get(MODEL_AGE, 0.0))[:, None]
    ends = [end for end, _, _ in options.model.levy_periods(c)[:-1]]
    changes = np.hstack([changes, np.union1d(ends, clock.knots[1:]) - model_age])
    changes = np.where((changes > SAME_TIME) & (changes < maturity - SAME_TIME), changes, maturity)
    changes = changes[:, (changes < maturity).any(axis=0)]
    dates = options.dates()
    spacing, first = dates.spacing[:, None], dates.first[:, None]
    # A change of rate between two dates makes that step a period of its own.
    steps = (maturity - changes) / spacing
    at_dates = maturity - spacing * np.hstack([np.floor(steps), np.ceil(steps)])
    has_dates = c["monitoring"][:, None] > 0
    inner = np.where(has_dates, np.maximum(at_dates, first), np.hstack([changes, changes]))
    # So does a first date that is nearer than the spacing, once days have passed.
    short_first = np.where(first < (1 - SAME_TIME) * spacing, first, maturity)
    edges = np.sort(np.hstack([0 * maturity, short_first, inner, maturity]), axis=1)[:, ::-1]
    length = -np.diff(edges, axis=1)
    speed = clock.mean_speed(model_age + edges[:, 1:], length)
    law = np.searchsorted(ends, model_age + edges[:, 1:] + length / 2)
    periods = {"length": speed * length, "law": 1.0 * law}
    periods["dates"] = np.where(has_dates, np.maximum(np.round(length / spacing), length > 0), 0)
    for name in RATES:
        accrued = np.transpose([options.market.zero_rate(name, time) * time for time in edges.T])
        periods[name] = -np.diff(accrued, axis=1) / np.where(length > 0, speed * length, 1)
    return periods


def _grid(
    laws: list[tuple[LevyModel, FloatColumns]], side: Floats, periods: FloatColumns, scale: Floats
) -> dict[str, Floats]:
    """The damping's `excess` over the payoff's growth, which leaves room under the model's tail;
    how far the drift can `travel`; and whether it always `leaves` the barrier."""
    growth, length = np.maximum(side, 0), periods["length"]
    times = [np.cumsum(length * (periods["law"] == k), axis=1)[:, -1:] for k in range(len(laws))]
    used = [(time, *law) for time, law in zip(times, laws, strict=True) if time.any()]
    most = _FOLDS_USED / (2 * scale)
    for time, levy, p in used:
        down, up = levy.tail_rates(p)
        most = np.minimum(
            most, np.where(time[:, 0] > 0, 0.45 * np.where(side > 0, up - 1, down), most)
        )
    excesses = np.outer(most, np.append(0.7 ** np.arange(60), 0))
    drifts = side[:, None] * (periods["rate"] - periods["dividend"])
    folds = 2 * excesses * np.cumsum(length * drifts, axis=1)[:, -1:]
    for time, levy, p in used:
        wide = {name: column[:, None] for name, column in p.items()}
        moments = generator(levy, wide, side[:, None], growth[:, None] + 2 * excesses).real
        folds += np.where(time > 0, time * (moments - moments[:, -1:]), 0)
    own = np.transpose([side * levy.drift(p) for levy, p in laws])
    moves = length * (drifts + np.take_along_axis(own, periods["law"].astype(np.int64), axis=1))
    return {
        "scale": scale,
        "excess": excesses[np.arange(len(side)), np.argmax(folds <= _MOMENT_FOLDS, axis=1)],
        "travel": np.cumsum(np.abs(moves), axis=1)[:, -1],
        "leaves": 1.0 * (moves >= 0).all(axis=1),
    }
