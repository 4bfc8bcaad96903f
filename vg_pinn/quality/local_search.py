"""A random local search for a network's largest error, from many starts."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from vg_pinn.numerics.ops import Array
from vg_pinn.quality.measuring import ErrorMeter, Measurements

# What to maximise, for each measured option.
Objective: TypeAlias = Callable[[Measurements], Array]

# Each stage keeps the better half of the starts, and gives each of them this many tries.
_TRIES = (4, 8, 14, 24)
# Steps in the unit cube: the first, and its growth after a success and after a failure.
_FIRST_STEP, _BOLDER, _MEEKER = 0.25, 1.3, 0.85


def _best_of_sets(objective: Objective, measured: Measurements, sets: int) -> tuple[Array, Array]:
    """Each set's highest score, and the ln(spot / strike) at which it is."""
    scores = np.nan_to_num(objective(measured), nan=-1).reshape(sets, -1)
    logs = np.log(measured.options["spot"] / measured.options["strike"]).reshape(sets, -1)
    return scores.max(axis=1), logs[np.arange(sets), scores.argmax(axis=1)]


def maximise(
    meter: ErrorMeter,
    objectives: Sequence[Objective],
    pool: tuple[Array, Measurements],
    starts: int,
    random: np.random.Generator,
) -> Measurements:
    """All that is measured on the way up each objective, from the best of the pool's points.

    Each start tries a random step in some coordinates, and stays if it is higher. Steps stop at the
    cube's faces, so corners are reached exactly. The error ripples, so gradients would not help.
    """
    seen = []
    for objective in objectives:
        scores, near = _best_of_sets(objective, pool[1], len(pool[0]))
        points, steps = pool[0], np.full(len(scores), _FIRST_STEP)
        for stage, tries in enumerate(_TRIES):
            kept = np.argsort(-scores)[: max(starts >> stage, 1)]
            points, scores, near, steps = (v[kept] for v in (points, scores, near, steps))
            for _ in range(tries):
                moved = random.random(points.shape) < random.uniform(0.15, 0.7, (len(points), 1))
                trial = np.clip(
                    points + moved * steps[:, None] * random.normal(size=points.shape), 0, 1
                )
                seen.append(meter.measure(trial, random, near))
                found, at = _best_of_sets(objective, seen[-1], len(trial))
                higher = found > scores
                points[higher], scores[higher], near[higher] = (
                    trial[higher],
                    found[higher],
                    at[higher],
                )
                steps = np.minimum(steps * np.where(higher, _BOLDER, _MEEKER), 0.5)
    return Measurements.joined(seen)


def joined_pools(*pools: tuple[Array, Measurements]) -> tuple[Array, Measurements]:
    return np.vstack([points for points, _ in pools]), Measurements.joined([p for _, p in pools])


def random_pool(
    meter: ErrorMeter, sets: int, random: np.random.Generator
) -> tuple[Array, Measurements]:
    points = meter.random_points(sets, random)
    return points, meter.measure(points, random)
