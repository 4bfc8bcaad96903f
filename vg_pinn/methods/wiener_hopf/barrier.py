"""Barrier options under a Lévy model, in y: the distance from the barrier, in ln(spot)."""

import functools

import numpy as np

from vg_pinn.contracts.barrier import barrier_side, knocks_in
from vg_pinn.contracts.dates import date_spacing, dates_left
from vg_pinn.market.curves import knots
from vg_pinn.market.dividends import SAME_TIME
from vg_pinn.market.market import RATES
from vg_pinn.methods.wiener_hopf.half_line import HalfLine, living_part, watched_always
from vg_pinn.models import LevyModel, as_levy
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.options import Options

# Level 0's frequencies and Laplace terms. Each level has twice the first, and 1.5 times the second.
_POINTS, _TERMS = 256, 14
# The most frequencies; and times dates or terms, the most work: about half a minute's.
_MAX_POINTS, _MAX_WORK = 2**19, 2**29
# A term of the inversion costs as much as this many dates.
_TERM_WORK = 4
# The damping's e-folds over the lengths that matter, and over the whole half line.
_FOLDS_USED, _FOLDS_HELD = 3.0, 22.0
# The most that the moment at twice the damping may grow, in e-folds.
_MOMENT_FOLDS = 6.0


def work(option: Options, level: int) -> float:
    """As a share of the most that one solution may take."""
    steps = 1 if option.columns["monitoring"][0] else _TERM_WORK * round(_TERMS * 1.5**level)
    return (_POINTS << level) * (len(_times(option)) - 1) * steps / _MAX_WORK


def _case(option: Options) -> dict[str, Array]:
    row = select_rows(option.columns, 0)
    return row | {
        "side": float(barrier_side(row)),
        "is_in": 1.0 * knocks_in(row),
        "log_barrier": np.log(row["barrier"] / row["strike"]),
        "rebate": row["rebate"] / row["strike"],
    }


def _times(option: Options) -> Floats:
    """From today to expiry: the monitoring dates, or else the times at which a rate changes."""
    c, maturity = option.columns, option.columns["maturity"][0]
    if c["monitoring"][0]:
        back = np.arange(dates_left(c, c["monitoring"])[0])[::-1]
        return np.append(0, maturity - back * date_spacing(c, c["monitoring"]))
    ((underlying, _),) = option.market.by_underlying()
    changes = np.concatenate([[], *(knots(curve)[0] for curve in underlying.curves.values())])
    changes = changes - option.market.age
    return np.unique([0, *changes[(changes > 0) & (changes < maturity - SAME_TIME)], maturity])


def _generator(levy: LevyModel, case: Columns, t: Array) -> Array:
    """What the discounted process multiplies e^(t y) by."""
    carry = case["rate"] - case["dividend"]
    return levy.log_characteristic(-1j * case["side"] * t, carry, 1.0, case) - case["rate"]


def _half_line(levy: LevyModel, case: Columns, points: int) -> HalfLine:
    """The damping outdoes the payoff's growth, and leaves room under the model's tail."""
    growth, tail = max(case["side"], 0), levy.tail_rates(case)[int(case["side"] > 0)]
    excesses = min(_FOLDS_USED / (2 * case["scale"]), 0.45 * (tail - growth)) * 0.7 ** np.arange(60)
    moments = (
        _generator(levy, case, growth + 2 * excesses) - _generator(levy, case, np.array(growth))
    ).real
    excess = excesses[np.argmax(case["maturity"] * moments <= _MOMENT_FOLDS)]
    return HalfLine(points, 3 * case["scale"] + _FOLDS_HELD / excess, growth + excess)


def solve(option: Options, anchor: Options, x: Floats, level: int, scale: float) -> Floats:
    """At each x = ln(spot / strike): the value at strike 1, and its first two derivatives in x.

    It is the knock-out; or the knock-in less its vanilla. Where the strike is on the living side,
    the grid's own vanilla is taken off, and with it the error at the payoff's kink. `option` is one
    row, and `anchor` the row whose grid to use. It is NaN if the level is too much work.
    """
    levy, case = as_levy(option.model), _case(option)
    points, count, dates = _POINTS << level, round(_TERMS * 1.5**level), int(case["monitoring"])
    side, maturity, times = case["side"], case["maturity"], _times(option)
    if points > _MAX_POINTS or work(option, level) > 1:
        return np.full((3, len(x)), np.nan)
    grid = _case(anchor) | {"scale": scale}
    line = _half_line(levy, grid, points)
    travel = abs(grid["rate"] - grid["dividend"] + levy.drift(grid)) * grid["maturity"]
    payoff, kinked = _payoffs(line, case, travel)
    # A rebate is a constant less a knock-out. One paid at the hit earns no interest until then.
    one, at_hit = line.held(1 / line.t), case["rebate"] * (1 - case["is_in"])
    held, today = payoff - case["rebate"] * one, 0.0
    without_rates = _generator(levy, {**case, "rate": 0.0, "dividend": 0.0}, line.t)

    def generator(rate: float, dividend: float) -> Array:
        return without_rates + side * (rate - dividend) * line.t - rate

    @functools.lru_cache(maxsize=1)
    def one_date(span: float, rate: float, dividend: float) -> Array:
        # The offset keeps products clear of subnormal numbers, which are slow.
        return (
            np.exp(span * (generator(rate, dividend) + line.log_filter(travel) / maturity)) + 1e-30
        )

    spans = np.diff(times)
    rates, dividends = (
        np.round(np.diff(option.market.zero_rate(name, times) * times) / spans, 10)
        for name in RATES
    )
    for turn, (span, rate, dividend) in enumerate(
        zip(spans[::-1], rates[::-1], dividends[::-1], strict=True)
    ):
        if dates:
            # Today is no date, so the last step is not cut off.
            held = (living_part(held) + today * one if turn else held) * one_date(
                round(span, 14), rate, dividend
            )
            kinked, today = (
                kinked * one_date(round(span, 14), rate, dividend),
                at_hit * np.expm1(-rate * span),
            )
        else:
            held, kinked = watched_always(
                generator(rate, dividend), span, held, -at_hit * rate * one, count, kinked
            )
    values = line.values(held - kinked, side * (x - case["log_barrier"])) * [[1], [side], [1]]
    values[0] += at_hit + today
    return (1 - 2 * case["is_in"]) * values


def _payoffs(line: HalfLine, case: Columns, travel: float) -> tuple[Array, Array]:
    """The option's; and if the strike is on the living side, that of the vanilla which gains away
    from the barrier. The other vanilla is that one less a straight line."""
    t, side = line.t, case["side"]
    straight = line.held(side * (np.exp(case["log_barrier"]) / (t - side) - 1 / t))
    towards = (case["sign"] == side) * straight
    if (depth := -side * case["log_barrier"]) <= 0:
        return straight - towards, np.zeros_like(t)
    kinked = line.held(np.exp(line.log_filter(depth + travel) - t * depth) / (t * (t - side)))
    return kinked - towards, kinked
