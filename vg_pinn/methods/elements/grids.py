"""A problem's grid at each level: its elements, its nodes in the variance, and its steps.

The price is rough at a barrier, at the strike, and where the drift and the dividends take those. So
each has a size of element, which grows with the distance from it. Each level has smaller elements
of a higher degree, and more steps between every two dates, so that a change shows all the errors.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from vg_pinn.methods.elements.mesh import Mesh
from vg_pinn.methods.elements.problem import Problem
from vg_pinn.methods.elements.scales import Scales
from vg_pinn.methods.elements.variance import Variances
from vg_pinn.numerics.columns import Floats


class _Rule(NamedTuple):
    """A number at level 0, and the factor that each level multiplies it by."""

    first: float
    factor: float

    def at(self, level: int) -> float:
        return self.first * self.factor**level


# An element's size over the smoothing length; and that with early exercise, whose
# boundary may be anywhere.
_SIZE, _EARLY_SIZE = _Rule(1.6, 0.77), _Rule(0.6, 0.68)
# What an element gains on the last, over its distance: from a rough point, and further out.
_GRADING, _EARLY_GRADING, _WIDENING = _Rule(1.2, 0.94), _Rule(1.0, 0.8), 0.5
# Where nothing is smoothed, as shares of the deviation: the smoothing length that is assumed, and
# the least element on a rough point's path and at a barrier.
_LEAST_LENGTH, _LEAST_ON_PATH, _LEAST_AT_BARRIER = (
    _Rule(0.5, 0.85),
    _Rule(0.1, 0.4),
    _Rule(3e-3, 0.3),
)
# The most elements along the drift.
_ALONG_DRIFT = _Rule(2, 1.5)
# The share of the life whose smoothing the elements beside a continuous barrier follow.
_SOON = _Rule(0.02, 0.3)
_STEPS, _AMERICAN_STEPS = _Rule(4, 1.4), _Rule(24, 2)
# The variance leaves its nodes with a chance of about exp of minus this.
_VARIANCE_FOLDS = _Rule(8, 1.12)
_LEAST_DEGREE, _MOST_DEGREE, _MOST_EARLY_DEGREE = 3, 7, 4
_LEAST_VARIANCES, _MORE_VARIANCES = 10, 3
# Only the steps that so many dividends leave, the nearest to today, are followed.
_DIVIDENDS_FOLLOWED = 6


class Grid(NamedTuple):
    mesh: Mesh
    variances: Variances | None
    # For each segment.
    steps: list[int]


def grid_at(level: int, problem: Problem, scales: Scales) -> Grid:
    share = (_SIZE if problem.is_european else _EARLY_SIZE).at(level)
    most = min(scales.deviation, 1.0)
    length = min(scales.smoothing(1), most)
    # What is not smoothed is carried along, and needs small elements all the way.
    least = max(problem.travel / _ALONG_DRIFT.at(level), most * _LEAST_ON_PATH.at(level))
    on_path, length = max(share * length, least), max(length, most * _LEAST_LENGTH.at(level))
    places, sizes = np.reshape([*_rough_points(level, problem, scales, share, on_path)], (-1, 2)).T
    lows, highs = np.reshape([*_paths(problem, scales)], (-1, 2)).T
    grading, widest = (
        (_GRADING if problem.is_european else _EARLY_GRADING).at(level),
        np.ptp(scales.ends) * share / 3,
    )

    def size_at(x: Floats) -> Floats:
        gaps = np.maximum(lows - x[:, None], x[:, None] - highs).min(axis=1, initial=np.inf).clip(0)
        found = (sizes + grading * np.abs(x[:, None] - places)).min(axis=1, initial=widest)
        found = np.minimum(found, on_path + grading * gaps)
        found = np.minimum(found, share * (length + _WIDENING * gaps))
        if problem.grows:
            found = np.minimum(found, share * (1 + (problem.strikes[0] - x).clip(0)))
        return found

    edges = _edges(scales.ends, places, size_at, 1e-7 * scales.deviation)
    degree = min(_LEAST_DEGREE + level, _MOST_DEGREE if problem.is_european else _MOST_EARLY_DEGREE)
    variances = None
    if scales.variance:
        count = _LEAST_VARIANCES + _MORE_VARIANCES * level
        variances = Variances.along(scales.variance, _VARIANCE_FOLDS.at(level), count)
    return Grid(Mesh(edges, degree), variances, steps_at(level, problem, problem.travel / on_path))


def steps_at(level: int, problem: Problem, elements_crossed: float = 0.0) -> list[int]:
    years, usual = problem.years, _STEPS.at(level)
    total = max(usual, 2 * elements_crossed, _AMERICAN_STEPS.at(level) * problem.is_american)
    # An event or a new law leaves the values rough, which counts most when today is near.
    laws = np.array([own.law for own in problem.segments])
    is_rough = (np.diff(laws, prepend=-1) != 0) | [own.has_event for own in problem.segments]
    after_event = np.maximum(usual * years / np.cumsum(years[::-1])[::-1], level + usual / 8)
    wanted = np.maximum(total * years / years.sum(), is_rough * after_event)
    return np.ceil(wanted - 0.2).clip(1).astype(int).tolist()


def _rough_points(
    level: int, problem: Problem, scales: Scales, share: float, on_path: float
) -> Iterator[tuple[float, float]]:
    """Each is an edge, with the size of the elements beside it."""
    left = np.cumsum(problem.years[::-1])[::-1] / problem.years.sum()
    watched = left[[own.is_watched for own in problem.segments]]
    size = scales.smoothing(_SOON.at(level))
    if watched.size:
        size = share * scales.smoothing(-np.diff(watched, append=0).max())
    size = max(size, _LEAST_AT_BARRIER.at(level) * scales.deviation)
    if problem.is_continuous and not problem.laws[0].diffuses:
        # The price is then a power of the distance from the barrier, at every scale.
        size = min(size, scales.clearance / 2)
    barriers = scales.barriers[np.isfinite(scales.barriers)]
    yield from ((x, min(size, on_path)) for x in barriers)
    yield from ((x, on_path) for x in problem.strikes)
    # A dividend leaves a step above each barrier. It may have little time to be smoothed, and the
    # ripples of a coarse element beside it would be exercised.
    due = [place for place, own in enumerate(problem.segments) if own.cash]
    most = on_path / (8 if problem.is_american else 1)
    for place in due[::-1][:_DIVIDENDS_FOLLOWED]:
        size = np.clip(share * scales.smoothing(left[place]), on_path / 64, most)
        yield from ((x, size) for x in np.log(np.exp(barriers) + problem.segments[place].cash))


def _paths(problem: Problem, scales: Scales) -> Iterator[tuple[float, float]]:
    """The stretches along which a step or a kink drifts, between one dividend and the next."""
    barriers, moves = scales.barriers[np.isfinite(scales.barriers)], problem.moves
    yield from ((x - moves.max(), x - moves.min()) for x in barriers)
    due = [place for place, own in enumerate(problem.segments) if own.cash]
    points = problem.strikes
    for turn, (first, last) in enumerate(itertools.pairwise([0, *due, len(problem.segments)])):
        if turn:
            if len(due) - turn < _DIVIDENDS_FOLLOWED:
                points = np.append(points, barriers)
            points = np.log(np.exp(points) + problem.segments[first].cash)
        own = moves[first : last + 1] - moves[first]
        yield from ((x - own.max(), x - own.min()) for x in points)
        points = points - own[-1]


_TOWARDS_END = np.geomspace(1e-11, 0.5, 120)
_SAMPLES = np.unique([*_TOWARDS_END, *(1 - _TOWARDS_END), *np.linspace(0, 1, 200)])


def _edges(
    ends: Floats, marks: Floats, size_at: Callable[[Floats], Floats], least: float
) -> Floats:
    """With an edge at each mark, and elements of about those sizes between."""
    fixed = [*ends]
    for mark in marks[(marks > ends[0]) & (marks < ends[1])]:
        if np.abs(np.array(fixed) - mark).min() > least:
            fixed.append(mark)
    edges = [ends[:1]]
    for low, high in itertools.pairwise(sorted(fixed)):
        x = low + (high - low) * _SAMPLES
        counts = np.append(0, np.cumsum(np.diff(x) / size_at((x[1:] + x[:-1]) / 2)))
        goals = np.linspace(0, counts[-1], int(np.fmin(np.ceil(counts[-1] - 0.1), 5000)) + 1)[1:-1]
        edges += [np.interp(goals, counts, x), np.array([high])]
    return np.concatenate(edges)
