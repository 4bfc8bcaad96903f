"""Barrier options under a Lévy model, in y: the distance from the barrier, in ln(spot)."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from vg_pinn.contracts.features import barrier_side, knocks_in
from vg_pinn.contracts.terms import Terms
from vg_pinn.methods.fourier.european import values_under
from vg_pinn.methods.settling import Settler
from vg_pinn.methods.wiener_hopf.half_line import HalfLine, living_part, watched_always
from vg_pinn.models import LevyModel
from vg_pinn.numerics.ops import Array, Columns

# As shares of the strike.
DISCRETE_ERROR, CONTINUOUS_ERROR = 1e-6, 5e-5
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


def tolerance(options: Columns) -> Array:
    """As a share of the strike."""
    return np.where(options["monitoring"] > 0, DISCRETE_ERROR, CONTINUOUS_ERROR)


def barrier_values(
    levy: LevyModel,
    options: Columns,
    terms: Terms,
    names: Sequence[str],
    enough_work: float = math.inf,
    only_last: bool = False,
) -> dict[str, Array]:
    """For options that have neither knocked nor expired.

    After a solution of about `enough_work`, a row is taken as it stands. `only_last` skips the
    solutions before that one, and so every check.
    """
    side, is_in, strike = barrier_side(options), knocks_in(options), options["strike"]
    log_barrier = np.log(options["barrier"] / strike)
    y, deviation = (
        side * np.log(options["spot"] / options["barrier"]),
        np.sqrt(levy.variance(options) * options["maturity"]),
    )
    # Spots share a grid in bands, so that a price does not depend on the other rows.
    least = np.maximum(deviation, -side * log_barrier)
    cases = {
        k: options[k]
        for k in ("sign", "maturity", "rate", "dividend", "monitoring", *levy.parameters)
    }
    cases |= {
        "side": side,
        "is_in": 1.0 * is_in,
        "log_barrier": log_barrier,
        "rebate": options["rebate"] / strike,
    }
    cases["scale"] = least * 4 ** np.ceil(np.log2(np.maximum(y / (2 * least), 1)) / 2)
    with np.errstate(all="ignore"):
        last_level = math.log(enough_work / (_POINTS * _TERMS), 3)
        settler = Settler(
            levy, functools.partial(_solve, levy, terms), 1e-3, 1, last_level, only_last
        )
        values = settler.values(cases, options, tolerance(options), names)
    vanilla = values_under(levy, options, terms, names)
    away = values_under(levy, {**options, "sign": -side}, terms, names)
    has_kink = np.where(is_in, -1, 1) * (side * log_barrier < 0)
    values = {k: v + has_kink * away[k] + is_in * vanilla[k] for k, v in values.items()}
    most = np.where(options["rebate"] > 0, np.inf, vanilla["price"])
    return values | {"price": np.clip(values["price"], 0, most)}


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


def _solve(
    levy: LevyModel, terms: Terms, case: Columns, anchor: Columns, x: Array, level: int
) -> Array | None:
    """The knock-out; or the knock-in less its vanilla. Where the strike is on the living side, the
    grid's own vanilla is taken off, and with it the error at the payoff's kink."""
    points, count, dates = _POINTS << level, round(_TERMS * 1.5**level), int(case["monitoring"])
    side, maturity = case["side"], case["maturity"]
    times = np.linspace(0, maturity, dates + 1) if dates else terms.flat_spans(case, anchor)
    if (
        points > _MAX_POINTS
        or points * (len(times) - 1) * (1 if dates else _TERM_WORK * count) > _MAX_WORK
    ):
        return None
    line = _half_line(levy, anchor, points)
    travel = abs(anchor["rate"] - anchor["dividend"] + levy.drift(anchor)) * anchor["maturity"]
    payoff, kinked = _payoffs(line, case, travel)
    # A rebate is a constant less a knock-out. One paid at the hit earns no interest until then.
    one, at_hit = line.held(1 / line.t), case["rebate"] * (1 - case["is_in"])
    held, today = payoff - case["rebate"] * one, 0.0
    without_rates = _generator(levy, {**case, "rate": 0.0, "dividend": 0.0}, line.t)

    def generator(rate: float, dividend: float) -> Array:
        return without_rates + side * (rate - dividend) * line.t - rate

    @functools.lru_cache(maxsize=1)
    def one_date(rate: float, dividend: float) -> Array:
        # The offset keeps products clear of subnormal numbers, which are slow.
        return (
            np.exp((maturity * generator(rate, dividend) + line.log_filter(travel)) / dates) + 1e-30
        )

    spans = np.diff(times)
    rates, dividends = (
        np.round(np.diff(a) / spans, 10) for a in terms.accrued(case, anchor, times)
    )
    for turn, (span, rate, dividend) in enumerate(
        zip(spans[::-1], rates[::-1], dividends[::-1], strict=True)
    ):
        if dates:
            # Today is no date, so the last step is not cut off.
            held = (living_part(held) + today * one if turn else held) * one_date(rate, dividend)
            kinked, today = kinked * one_date(rate, dividend), at_hit * np.expm1(-rate * span)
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
