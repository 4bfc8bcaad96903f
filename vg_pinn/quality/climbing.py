"""Climbing a network's error from many starts, over spot, maturity, rates, kind and parameters."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from vg_pinn.numerics.ops import Array
from vg_pinn.quality.probes import Prober, Probes

# What to maximise, for each probe.
Objective: TypeAlias = Callable[[Probes], Array]

# Each stage keeps the better half of the climbers, and gives each of them this many tries.
_TRIES = (4, 8, 14, 24)
# Steps in the unit cube: the first, and its growth after a success and after a failure.
_FIRST_STEP, _BOLDER, _MEEKER = 0.25, 1.3, 0.85


def _best_of_sets(objective: Objective, probes: Probes, sets: int) -> tuple[Array, Array]:
    """Each set's highest score, and the ln(spot / strike) at which it is."""
    scores = np.nan_to_num(objective(probes), nan=-1).reshape(sets, -1)
    logs = np.log(probes.options["spot"] / probes.options["strike"]).reshape(sets, -1)
    return scores.max(axis=1), logs[np.arange(sets), scores.argmax(axis=1)]


def climb(
    prober: Prober,
    objectives: Sequence[Objective],
    pool: tuple[Array, Probes],
    climbers: int,
    random: np.random.Generator,
) -> Probes:
    """All that is measured on the way up each objective, from the best of the pool's points.

    A climber tries a random step in some coordinates, and stays if it is higher. Steps stop at the
    cube's faces, so corners are reached exactly. The error ripples, so gradients would not help.
    """
    seen = []
    for objective in objectives:
        scores, near = _best_of_sets(objective, pool[1], len(pool[0]))
        points, steps = pool[0], np.full(len(scores), _FIRST_STEP)
        for stage, tries in enumerate(_TRIES):
            kept = np.argsort(-scores)[: max(climbers >> stage, 1)]
            points, scores, near, steps = (v[kept] for v in (points, scores, near, steps))
            for _ in range(tries):
                moved = random.random(points.shape) < random.uniform(0.15, 0.7, (len(points), 1))
                trial = np.clip(
                    points + moved * steps[:, None] * random.normal(size=points.shape), 0, 1
                )
                seen.append(prober.measure(trial, random, near))
                found, at = _best_of_sets(objective, seen[-1], len(trial))
                higher = found > scores
                points[higher], scores[higher], near[higher] = (
                    trial[higher],
                    found[higher],
                    at[higher],
                )
                steps = np.minimum(steps * np.where(higher, _BOLDER, _MEEKER), 0.5)
    return Probes.joined(seen)


def joined_pools(*pools: tuple[Array, Probes]) -> tuple[Array, Probes]:
    return np.vstack([points for points, _ in pools]), Probes.joined([p for _, p in pools])


def random_pool(prober: Prober, sets: int, random: np.random.Generator) -> tuple[Array, Probes]:
    points = prober.random_points(sets, random)
    return points, prober.measure(points, random)
