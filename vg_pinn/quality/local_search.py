"""A random local search for the largest value of an objective, such as a network's error.

It starts from the best parameter sets of a pool. Each start tries a normal step in some of its
coordinates, and moves if the objective is higher there. Its step grows after a success and shrinks
after a failure. After each stage the worse half of the starts is dropped. Steps stop at the faces
of the unit cube, so corners are reached exactly. An error ripples, so gradients would not help.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from vg_pinn.numerics.columns import Floats, Rows
from vg_pinn.quality.measuring import ErrorMeter, Measurements

# What to maximise, for each measured option.
Objective: TypeAlias = Callable[[Measurements], Floats]

# For each start, in each stage.
_TRIES = (4, 8, 14, 24, 40)
# Steps in the unit cube: the first, its growth after a success and after a failure, and its limits.
_FIRST_STEP, _GROWTH, _SHRINKAGE, _STEP_LIMITS = 0.25, 1.3, 0.85, (0.02, 0.5)
# A peak can be a thousandth of a range from its end. So this share of the steps multiplies the
# distance to the nearer face, by up to about e^(8 step).
_RELATIVE_SHARE, _RELATIVE_GAIN, _NEAREST = 0.3, 8.0, 1e-3


class Candidates(NamedTuple):
    """Points of the cube, each with its highest score, and the ln(spot / strike) of that."""

    points: Floats
    scores: Floats
    log_spots: Floats

    @classmethod
    def of(cls, points: Floats, scores: Floats, log_spots: Floats) -> "Candidates":
        """From the scores and the spots of all the points' options."""
        scores = np.nan_to_num(scores, nan=-1).reshape(len(points), -1)
        best = np.arange(len(points)), scores.argmax(axis=1)
        return cls(points, scores[best], log_spots.reshape(scores.shape)[best])

    @classmethod
    def joined(cls, parts: Sequence["Candidates"]) -> "Candidates":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def rows(self, rows: Rows) -> "Candidates":
        return Candidates(*(column[rows] for column in self))

    def best(self, count: int) -> "Candidates":
        return self.rows(np.argsort(-self.scores)[:count])


def maximise(
    meter: ErrorMeter,
    objective: Objective,
    pool: Candidates,
    starts: int,
    random: np.random.Generator,
    greeks: bool,
) -> None:
    """From the best `starts` of the pool. The objective is shown all that is measured, once."""
    current, steps = pool, np.full(len(pool.points), _FIRST_STEP)
    for stage, tries in enumerate(_TRIES[: min(meter.plan.stages, starts.bit_length())]):
        kept = np.argsort(-current.scores)[: starts >> stage]
        current, steps = current.rows(kept), steps[kept]
        for _ in range(tries):
            points = _stepped(current.points, steps, random)
            measured = meter.measure(points, random, greeks, current.log_spots)
            trial = Candidates.of(points, objective(measured), measured.log_spots)
            higher = trial.scores > current.scores
            for column, new in zip(current, trial, strict=True):
                column[higher] = new[higher]
            steps = np.clip(steps * np.where(higher, _GROWTH, _SHRINKAGE), *_STEP_LIMITS)


def _stepped(points: Floats, steps: Floats, random: np.random.Generator) -> Floats:
    moved = random.random(points.shape) < random.uniform(0.15, 0.7, (len(points), 1))
    moves = moved * steps[:, None] * random.normal(size=points.shape)
    clearance = np.minimum(points, 1 - points) + _NEAREST
    relative = np.where(points < 0.5, 1, -1) * clearance * np.expm1(_RELATIVE_GAIN * moves)
    is_relative = random.random(points.shape) < _RELATIVE_SHARE
    return np.clip(points + np.where(is_relative, relative, moves), 0, 1)
