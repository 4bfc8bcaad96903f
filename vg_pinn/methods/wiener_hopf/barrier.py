"""What a barrier takes from an option's value, on a grid of a given level of refinement.

A knock-out pays its payoff g on y > 0 at expiry, unless y was 0 or less when it was watched. Were
it watched at expiry alone, it would be worth F, a sum of vanillas and digitals. The grid solves
both, and gives only their difference, to which the exact F is added. So the errors at the payoff's
kink and at its step cancel, and so does most of the cusp that a pure jump model's drift carries
from that step.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from vg_pinn.kernel.optional import evaluate
from vg_pinn.kernel.threads import in_pieces
from vg_pinn.methods.wiener_hopf.continuous import watched_always
from vg_pinn.methods.wiener_hopf.discrete import watched_on_dates
from vg_pinn.methods.wiener_hopf.half_line import HalfLines, log_filter
from vg_pinn.methods.wiener_hopf.problems import Problems, generator
from vg_pinn.models import LevyModel
from vg_pinn.models.piecewise import EventJump
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import Complexes, FloatColumns, Floats, Indices, Mask
from vg_pinn.numerics.ops import Columns
from vg_pinn.support.progress import progress_bar

# Level 0's frequencies. Each level has twice as many.
_POINTS, _MAX_POINTS = 128, 2**17
# The most frequencies times dates, which is a second or two's work; a term of the inversion in time
# costs about half a date, but takes only one lane.
_MAX_WORK, _TERM_WORK = 2**27, 4
# Levels up to this are always solved, so that every row has a measured error.
_SURE_LEVEL = 3
# The e-folds of the damping over the half line, and of the inversion in time: at level 0, the rise
# with each level, and the most. So their errors fall with the level too, and refining sees them.
_SPACE_FOLDS, _TIME_FOLDS = (9.0, 2.5, 25.0), (11.0, 1.5, 22.0)
# Problems are solved together up to this many frequencies in all, but enough to fill the lanes.
_PIECE_POINTS, _LEAST_PIECE = 2**15, 8
_KEPT_BYTES = 2**23


def can_solve(problems: Problems, level: int, patience: float) -> Mask:
    """The problems for which that level is not too much work."""
    periods, points = problems.periods, _POINTS << level
    steps = np.where(periods["dates"] > 0, periods["dates"], _TERM_WORK * _terms(level))
    work = points * np.sum(steps * (periods["length"] > 0), axis=1)
    return (points <= _MAX_POINTS) & ((level <= _SURE_LEVEL) | (work <= patience * _MAX_WORK))


def barrier_effects(
    problems: Problems, which: Indices, y: Floats, level: int, orders: int
) -> Floats:
    """By order and row: the knock-out less F at the row's y, and then its derivatives in y.

    `which` is each row's problem. Either all of those have dates, or none has.
    """
    found, rows = np.empty((orders, len(y))), np.argsort(which, kind="stable")
    used, starts, places = np.unique(which[rows], return_index=True, return_inverse=True)
    starts, bar = np.append(starts, len(rows)), None

    def solve(start: int, stop: int) -> int:
        own = slice(starts[start], starts[stop])
        with np.errstate(all="ignore"):
            lines, held = _solution(problems.select(used[start:stop]), level)
            found[:, rows[own]] = lines.values(held, places[own] - start, y[rows[own]], orders)
        if bar is not None:
            bar.update(stop - start)
        return 0

    piece = max(_PIECE_POINTS // (_POINTS << level), _LEAST_PIECE)
    with contextlib.ExitStack() as stack:
        if len(used) > piece:
            # Once it has freed a block this large, glibc keeps each piece's memory for the next.
            # Otherwise page faults take a fifth of the time.
            np.empty(_KEPT_BYTES, np.uint8)
            own_bar = progress_bar("barriers", total=len(used), unit="grid", delay=2, leave=False)
            bar = stack.enter_context(own_bar)
        in_pieces(solve, len(used), piece)
    return found


def resolution(problems: Problems, which: Indices, y: Floats, level: int) -> Floats:
    """The distance in y over which that level's error changes sign, or y if that is less."""
    return np.minimum(y, 3 * np.sqrt(_length(problems, level)[which] * y) / (_POINTS << level))


def _length(problems: Problems, level: int) -> Floats:
    return 3 * problems.grid["scale"] + _folds(level, *_SPACE_FOLDS) / problems.grid["excess"]


def _terms(level: int) -> int:
    """16, 16, 24, 32, 48, 64 and so on."""
    doublings, odd = divmod(max(level - 1, 0), 2)
    return (16 + 8 * odd) << doublings


def _folds(level: int, first: float, rise: float, most: float) -> float:
    return min(first + rise * level, most)


def _solution(problems: Problems, level: int) -> tuple[HalfLines, Complexes]:
    payoff, periods = problems.payoff, problems.periods
    damping = np.maximum(payoff["side"], 0) + problems.grid["excess"]
    lines = HalfLines(_POINTS << level, _length(problems, level), damping)
    first, kinked, rest = _transforms(problems, lines)
    generators = {0: first}
    barred = kinked + rest
    if has_dates := periods["dates"].any():
        each_date, beforehand = _date_filters(problems, lines)
        rest *= np.exp(beforehand)
    free = kinked + rest
    rebates: Complexes = np.zeros(barred.shape, complex)
    if payoff["at_hit"].any():
        rebates = payoff["at_hit"][:, None] * lines.one()
    for period, law, is_due in _turns(problems):
        some, (levy, p) = slice(None) if is_due.all() else is_due, problems.laws[law]
        if law not in generators:
            wide = {name: column[:, None] for name, column in p.items()}
            generators[law] = generator(levy, wide, payoff["side"][:, None], lines.t)
        c = {name: column[some, period, None] for name, column in periods.items()}
        own = payoff["side"][some, None] * (c["rate"] - c["dividend"]) * lines.t[some]
        own += generators[law][some]
        own.real -= c["rate"]
        # A rebate that is paid at the hit earns no interest until then: that is the income.
        if has_dates:
            spacing = c["length"] / c["dates"]
            log_step = spacing * own + each_date[some]
            # The offset keeps products clear of subnormal numbers, which are slow.
            step, income = _exp(log_step) + 1e-30, rebates[some] * np.expm1(-c["rate"] * spacing)
            barred[some] = watched_on_dates(step, c["dates"][:, 0], barred[some], income)
            growth = _exp(c["dates"] * log_step)
        elif isinstance(levy, EventJump):
            growth = _exp(c["length"] * own) + 1e-30
            barred[some] = watched_on_dates(growth, np.ones(len(own)), barred[some], 0 * own)
        else:
            inversion = _terms(level), _folds(level, *_TIME_FOLDS)
            income = rebates[some] * -c["rate"]
            barred[some], growth = watched_always(
                own, c["length"][:, 0], barred[some], income, *inversion
            )
        free[some] *= growth
    barred -= free
    return lines, barred


def _date_filters(problems: Problems, lines: HalfLines) -> tuple[Floats, Floats]:
    """The logs of the filter at each date, and of what more F needs beforehand.

    The cut at each date leaves a step in the value, which the drift moves. One that moves into
    y < 0 is cut off again at the next date, and so needs far less filtering than F's step does.
    """
    dates, grid = problems.periods["dates"].sum(axis=1, keepdims=True), problems.grid
    whole_way, one_step = (
        log_filter(lines.xi, grid["travel"][:, None] / parts, lines.length[:, None], lines.points)
        for parts in (1, dates)
    )
    each_date = np.where(grid["leaves"][:, None] > 0, one_step, whole_way / dates)
    return each_date, np.minimum(whole_way - dates * each_date, 0)


def _turns(problems: Problems) -> Iterator[tuple[int, int, Mask]]:
    """From expiry back: a period, a law, and the problems that spend that period under it."""
    lengths, laws = problems.periods["length"], problems.periods["law"].astype(np.int64)
    for period in np.flatnonzero(lengths.any(axis=0)).tolist():
        used = lengths[:, period] > 0
        for law in np.unique(laws[used, period]).tolist():
            yield period, law, used & (laws[:, period] == law)


def _transforms(problems: Problems, lines: HalfLines) -> list[Complexes]:
    """By problem and point: the first law's generator; the payoff's kinked part, and the rest."""
    levy, parameters = problems.laws[0]
    grid = {"a": lines.a, "damping": lines.damping, "length": lines.length}
    grid["travel"], half = problems.grid["travel"], lines.points // 2
    groups = [
        {name: np.repeat(column, half) for name, column in group.items()}
        for group in (parameters, problems.payoff, grid)
    ]
    groups[-1]["xi"] = lines.xi[:, half:].ravel()
    parts = evaluate(_at_frequency, (levy,), groups, levy.is_traceable)
    return _from_upper_halves(parts, lines.xi.shape)


def _exp(z: Complexes) -> Complexes:
    upper = z[:, z.shape[1] // 2 :].ravel()
    parts = evaluate(_exp_parts, (), [{"real": upper.real, "imag": upper.imag}])
    return _from_upper_halves(parts, z.shape)[0]


def _from_upper_halves(parts: FloatColumns, shape: tuple[int, ...]) -> list[Complexes]:
    """Transforms of real functions, from the real and the imaginary part of each at xi > 0."""
    found, half = np.empty((len(parts) // 2, *shape), complex), shape[1] // 2
    halves = [part.reshape(-1, half) for part in parts.values()]
    for whole, real, imag in zip(found, halves[::2], halves[1::2], strict=True):
        whole.real[:, half:], whole.imag[:, half:] = real, imag
        np.conjugate(whole[:, : half - 1 : -1], out=whole[:, :half])
    return list(found)


def _exp_parts(z: Columns) -> Columns:
    value = ops.exp(ops.as_complex(z["real"], z["imag"]))
    return {"real": value.real, "imag": value.imag}


def _at_frequency(levy: LevyModel, p: Columns, payoff: Columns, grid: Columns) -> Columns:
    xi, side = grid["xi"], payoff["side"]
    t, holder = ops.as_complex(grid["damping"], xi), ops.as_complex(grid["a"], xi)
    depth, points = ops.relu(-side * payoff["log_barrier"]), grid["a"] * grid["length"]
    shift = ops.exp(log_filter(xi, depth + grid["travel"], grid["length"], points) - t * depth)
    straight = side * (ops.exp(payoff["log_barrier"]) / (t - side) - 1 / t)
    values = {
        "generator": generator(levy, p, side, t),
        "kinked": holder * payoff["kinked"] * shift / (t * (t - side)),
        "rest": holder * (payoff["straight"] * straight - payoff["rebate"] / t),
    }
    return {f"{k} {part}": getattr(v, part) for k, v in values.items() for part in ("real", "imag")}
