"""The collocation points of a barrier network: several spots for each parameter set."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from vg_pinn.models import LevyModel, Process, as_levy
from vg_pinn.networks.barrier import approach, layer_span
from vg_pinn.networks.barrier_domain import BARRIER_RATIOS
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Columns
from vg_pinn.numerics.tensorflow_import import keras
from vg_pinn.training.distances import distances
from vg_pinn.training.samplers import KinkSampler, onto_faces

_SPOTS = 8
# Of the sets: those whose payoff rises towards the barrier; and those whose payoff the barrier cuts
# though it rises away. Both step there. The rest are the easiest.
_TOWARDS_SHARE, _CUT_SHARE = 0.42, 0.4


def spots_in_a_set(levy: LevyModel, batch_size: int) -> int:
    """They share the nodes beyond the barrier, which jumps of nearly one size do not allow."""
    return 1 if levy.bump(levy.example()) else math.gcd(batch_size, _SPOTS)


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class BarrierSampler(KinkSampler):
    """x is ln(spot / barrier). Values are undiscounted, so the rate is 0 and the dividend net."""

    def block(self, process: Process, index: int) -> dict[str, Floats]:
        levy = as_levy(process)
        spots = spots_in_a_set(levy, self.batch_size)
        c, offsets = replace(self, batch_size=self.batch_size // spots)._sets(levy, index)
        deviation = np.sqrt(levy.variance(c) * c["tau"])
        reach = np.hypot(deviation, np.where(c["side"] > 0, *levy.jump_reach(c)))
        body = deviation + np.maximum(approach(levy, c["tau"], c)[0], 0)
        distance, density = distances(
            (np.arange(spots) + offsets) / spots,
            deviation * np.exp(-layer_span(levy) - 2),
            body,
            1.5 * np.maximum(reach, body),
        )
        # An error is the residual, summed over the time that paths spend there.
        weight = 0.3 * np.sqrt(c["tau"]) / (reach + 0.05) ** 0.7
        importance = weight * _occupation_time(levy, c, distance, deviation) / density
        rows = {name: np.repeat(column, spots) for name, column in c.items()}
        return rows | {"x": (c["side"] * distance).ravel(), "importance": importance.ravel()}

    def _sets(self, levy: LevyModel, index: int) -> tuple[dict[str, Floats], Floats]:
        """Columns of shape (sets, 1), and a uniform number for each set's spots."""
        unit, p, tau = self._draw(levy, index, "side", "claim", "rate", "dividend")
        reach = np.hypot(np.sqrt(levy.variance(p) * tau), np.maximum(*levy.jump_reach(p)))
        sets = p | {"tau": tau + 1e-6} | barrier_terms(unit, self.ranges, reach)
        return {name: column[:, None] for name, column in sets.items()}, unit["x"][:, None]


def barrier_terms(
    unit: Columns, ranges: Mapping[str, tuple[float, float]], reach: Floats
) -> dict[str, Floats]:
    """The contract and the rates. `reach` is how far ln(spot) usually moves."""
    rate, dividend = (
        np.interp(onto_faces(unit[k]), (0, 1), ranges[k]) for k in ("rate", "dividend")
    )
    side, is_towards = np.where(unit["side"] < 0.5, 1.0, -1.0), unit["claim"] < _TOWARDS_SHARE
    is_cut = unit["claim"] > 1 - _CUT_SHARE
    widest = 1.03 * np.abs(np.log(BARRIER_RATIOS)).max()
    # A smooth payoff that starts far from the barrier loses nothing to it.
    widest = np.where(is_towards | is_cut, widest, np.minimum(widest, 4 * reach))
    return {
        "rate": 0 * rate,
        "dividend": dividend - rate,
        "side": side,
        "sign": np.where(is_towards, side, -side),
        "log_barrier": np.where(is_cut, side, -side) * widest * unit["spread"],
    }


def _occupation_time(levy: LevyModel, c: Columns, distance: Floats, deviation: Floats) -> Floats:
    """How much time paths spend so near the barrier, against further out.

    Rough paths that come near are soon stopped. Smooth ones creep through every level if they
    drift towards it, and otherwise come only by a jump.
    """
    roughness = np.where(levy.brownian_variance(c) > 0, 1, np.clip(levy.activity(c) / 2, 0, 1))
    away = np.maximum(c["side"] * (levy.drift(c) - c["dividend"]), 0) * c["tau"]
    away /= np.maximum(levy.jump_count(c["tau"], c), 1)
    swept = np.where(roughness < 0.4, distance / (distance + 0.5 * away), 1)
    return swept * (distance / (distance + 0.5 * deviation + 0.02)) ** roughness
