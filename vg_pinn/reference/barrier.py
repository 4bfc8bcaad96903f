"""Barrier options under a Lévy model, in y: the distance from the barrier, in ln(spot)."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from vg_pinn.contracts.features import barrier_side, knocks_in
from vg_pinn.models import LevyModel
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.reference.european import european_values
from vg_pinn.reference.half_line import HalfLine, watched_always, watched_on_dates
from vg_pinn.reference.settling import Settler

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
    levy: LevyModel, options: Columns, names: Sequence[str], enough_work: float = math.inf
) -> dict[str, Array]:
    """For options that have neither knocked nor expired.

    After a solution of about `enough_work`, a row is taken as it stands.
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
        settler = Settler(levy, functools.partial(_solve, levy), 1e-3, 1, last_level)
        values = settler.values(cases, options, tolerance(options), names)
    greeks = len(names) > 1
    vanilla = european_values(levy, options, greeks)
    away = european_values(levy, {**options, "sign": -side}, greeks)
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


def _solve(levy: LevyModel, case: Columns, anchor: Columns, x: Array, level: int) -> Array | None:
    """The knock-out; or the knock-in less its vanilla. Where the strike is on the living side, the
    grid's own vanilla is taken off, and with it the error at the payoff's kink."""
    points, terms, dates = _POINTS << level, round(_TERMS * 1.5**level), int(case["monitoring"])
    if points > _MAX_POINTS or points * (dates or _TERM_WORK * terms) > _MAX_WORK:
        return None
    line, side, maturity = _half_line(levy, anchor, points), case["side"], case["maturity"]
    t, depth, rebate = line.t, -side * case["log_barrier"], case["rebate"]
    generator = _generator(levy, case, t)
    travel = abs(anchor["rate"] - anchor["dividend"] + levy.drift(anchor)) * anchor["maturity"]

    # The payoff that gains away from the barrier, and that less the straight line: the other.
    straight = line.held(side * (np.exp(case["log_barrier"]) / (t - side) - 1 / t))
    kinked = np.zeros_like(t)
    if depth > 0:
        kinked = line.held(np.exp(line.log_filter(depth + travel) - t * depth) / (t * (t - side)))
    payoff = (kinked if depth > 0 else straight) - (case["sign"] == side) * straight
    # A rebate is a constant less a knock-out. One paid at the hit earns no interest until then.
    one = line.held(1 / t)
    payoff, at_hit = payoff - rebate * one, rebate * (1 - case["is_in"])
    if dates:
        generator += line.log_filter(travel) / maturity
        income = at_hit * np.expm1(-case["rate"] * maturity / dates)
        step = np.exp(generator * maturity / dates) + 1e-30
        held = watched_on_dates(step, payoff, income * one, dates, kinked)
    else:
        growth, income = max(float(_generator(levy, case, np.array(line.damping)).real), 0), 0.0
        held = watched_always(
            generator, growth, maturity, payoff, -at_hit * case["rate"] * one, terms, kinked
        )
    values = line.values(held, side * (x - case["log_barrier"])) * [[1], [side], [1]]
    values[0] += at_hit + income
    return (1 - 2 * case["is_in"]) * values
