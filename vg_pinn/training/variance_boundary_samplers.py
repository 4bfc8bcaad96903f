"""The collocation points of the American and barrier networks under stochastic volatility.

A step has `batch_size` parameter sets, and `x` and `importance` have a column for each spot.
"""

from dataclasses import dataclass

import numpy as np

from vg_pinn.models import Process
from vg_pinn.models.heston import Heston, variance_supply
from vg_pinn.models.scales import capped
from vg_pinn.networks.barrier import approach
from vg_pinn.networks.heston_barrier import LAYER_SPAN
from vg_pinn.networks.heston_premium import guess_columns
from vg_pinn.networks.mean_variance import (
    local_variance,
    nearest_levy,
    tail_length,
    with_mean_volatility,
)
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.tensorflow_import import keras
from vg_pinn.training.barrier_sampler import barrier_terms
from vg_pinn.training.boundary_sampler import put_terms
from vg_pinn.training.distances import distances
from vg_pinn.training.samplers import onto_faces
from vg_pinn.training.variance_sampler import VarianceSampler

_SPOTS = 12
# Points close in on the boundary to this share of today's deviation, and thin out over so many
# lengths of the law's tail.
_CLOSEST, _TAIL = 0.005, 1.5
# A residual at the boundary itself counts as if it were this share of the layer away.
_AT_BOUNDARY = 0.01
# The premium shrinks with the rate. Residuals make up for that down to this rate.
_LEAST_RATE = 0.15
# A call's error is in proportion to its spot, which is above the strike where it matters.
_CALL_WEIGHT = 1.3
# Under jumps a residual gains this weight with each length of the law's body, up to so many.
_FAR_GAIN, _FARTHEST = 1.5, 4.0


def _columns(sets: dict[str, Floats]) -> dict[str, Floats]:
    return {name: column[:, None] for name, column in sets.items()}


def _strata(unit: Floats) -> Floats:
    return (np.arange(_SPOTS) + unit[:, None]) / _SPOTS


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class VarianceBoundarySampler(VarianceSampler):
    """x is the distance from the exercise boundary, as for `BoundarySampler`."""

    maturity_power, extra_low_share, least_stay = 1.3, 0.25, 0.7

    def block(self, process: Process, index: int) -> dict[str, Floats]:
        levy, jumps = nearest_levy(process), process.parameters[len(Heston.parameters) :]
        unit, sets = self._draw(index, "sign", "rate", "dividend", *jumps)
        sets |= put_terms(unit, self.ranges)
        sets |= {k: np.interp(onto_faces(unit[k]), (0, 1), self.ranges[k]) for k in jumps}
        tau = sets["tau"][:, None]
        c = guess_columns(tau, _columns(sets))
        drift = np.minimum(c["rate"] - c["dividend"], 0) * tau / 2
        body = capped(np.hypot(np.sqrt(levy.variance(c) * tau), drift))
        tail = capped(np.hypot(body, np.hypot(0.5 * tail_length(tau, c, 1), levy.jump_reach(c)[0])))
        closest = _CLOSEST * np.minimum(np.sqrt(local_variance(c) * tau), body)
        x = distances(_strata(unit["x"]), closest, body, _TAIL * tail)[0]
        importance = self._importance(c, tau) * np.sqrt(0.05 / (c["rate"] + _LEAST_RATE))
        importance *= np.where(sets["sign"][:, None] > 0, 1, _CALL_WEIGHT)
        if levy.has_jumps:
            # Jumps put the boundary far from the spots that are priced, where points are few.
            share = 1 - np.square(c["sigma"]) / levy.variance(c)
            importance = importance * (1 + _FAR_GAIN * share * np.minimum(x / body, _FARTHEST))
        # Paths that come near the boundary are soon stopped, unless their variance is near 0.
        layer = np.sqrt(body * np.minimum(body, variance_supply(tau, c) / c["xi"]))
        return sets | {
            "x": x,
            "importance": importance * (x + _AT_BOUNDARY * layer) / (x + 0.5 * layer),
        }


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class VarianceBarrierSampler(VarianceSampler):
    """x is ln(spot / barrier), as for `BarrierSampler`."""

    maturity_power, extra_low_share, least_stay = 1.5, 0.25, 0.7

    def block(self, process: Process, index: int) -> dict[str, Floats]:
        unit, sets = self._draw(index, "spread", "side", "claim", "rate", "dividend")
        c = with_mean_volatility(sets["tau"], sets)
        deviation = c["sigma"] * np.sqrt(sets["tau"])
        sets |= barrier_terms(unit, self.ranges, np.hypot(deviation, tail_length(c["tau"], c, 0)))
        c, deviation = _columns(c | sets), deviation[:, None]
        reach = np.hypot(deviation, 0.5 * tail_length(c["tau"], c, c["side"]))
        body = deviation + np.maximum(approach(nearest_levy(process), c["tau"], c)[0], 0)
        closest = deviation * np.exp(-LAYER_SPAN - 2)
        y, density = distances(_strata(unit["x"]), closest, body, _TAIL * np.maximum(reach, body))
        # An error is the residual, summed over the time that paths spend there.
        near = y / (y + 0.5 * np.sqrt(local_variance(c) * c["tau"]))
        importance = self._importance(c, c["tau"]) * 0.3 / (deviation + 0.05) ** 0.5
        return sets | {"x": c["side"] * y, "importance": importance * near / density}
