"""The collocation points of an American network: several spots for each parameter set."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from vg_pinn.contracts.exercise import AMERICAN
from vg_pinn.models import LevyModel, Process, as_levy
from vg_pinn.models.scales import capped
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Columns
from vg_pinn.numerics.tensorflow_import import keras
from vg_pinn.training.distances import distances
from vg_pinn.training.samplers import KinkSampler, onto_faces

# Points close in on the boundary to this share of the law's body, and thin out over so many tails.
_CLOSEST, _TAIL = 0.003, 1.6
# The conditions at the exercise boundary count as a residual would at this relative distance.
_BOUNDARY_WEIGHT = 0.1


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class BoundarySampler(KinkSampler):
    """Points where holding is optimal, dense near the exercise boundary, wherever that is.

    x is the distance from the boundary in ln(spot), and rises within a set. A call (`sign` -1) is
    the put of the dual model, so its rates are swapped.
    """

    spots: int = 1
    exercise = AMERICAN

    def block(self, process: Process, index: int) -> dict[str, Floats]:
        levy, weighting = as_levy(process), self.rules
        c, unit = replace(self, batch_size=self.batch_size // self.spots)._sets(levy, index)
        tau, rate, is_put = c["tau"], c["rate"], c["sign"] > 0
        variance, carry = levy.variance(c), rate - c["dividend"]
        spread = np.hypot(np.sqrt(variance * tau), np.minimum(carry, 0) * tau / 2)
        body, tail = capped(spread), capped(np.hypot(spread, np.where(is_put, *levy.jump_reach(c))))
        if self.weighting == "even":
            # One spot for a set. Half of them close in on the boundary.
            closeness = 0.002 ** np.maximum(1 - 2 * unit["spread"], 0)
            x: Floats = _TAIL * tail * closeness * (0.02 - np.log(unit["x"]))
        else:
            shares = (np.arange(self.spots) + unit["x"]) / self.spots
            x = distances(shares, _CLOSEST * body, body, _TAIL * tail)[0]
        importance = np.sqrt(tau * 0.05 / (rate + weighting.least_rate))
        importance *= np.where(is_put, 1, weighting.call_weight)
        # Rough paths that come near the boundary are soon stopped. Smooth ones may pass it by.
        roughness = np.where(levy.brownian_variance(c) > 0, 1, np.clip(levy.activity(c), 0, 1))
        power = weighting.boundary_power * (1 + roughness) / 2
        c |= {
            "x": x,
            "velocity": carry + c["sign"] * levy.drift(c),
            "volatility": np.sqrt(variance),
            "importance": importance * (x / (x + 0.5 * body)) ** power,
            "boundary_importance": importance * _BOUNDARY_WEIGHT**power,
        }
        return {name: np.broadcast_to(column, x.shape).ravel() for name, column in c.items()}

    def _sets(self, levy: LevyModel, index: int) -> list[dict[str, Floats]]:
        """The sets, and the uniform numbers that they came from, as columns of shape (sets, 1)."""
        unit, p, tau = self._draw(levy, index, "sign", "rate", "dividend")
        sets = p | {"tau": tau + 1e-5} | put_terms(unit, self.ranges)
        return [{name: column[:, None] for name, column in c.items()} for c in (sets, unit)]


def put_terms(unit: Columns, ranges: Mapping[str, tuple[float, float]]) -> dict[str, Floats]:
    """The kind, and the rates of the put that the option is, or is dual to."""
    is_put = unit["sign"] < 0.5
    rates = [np.interp(onto_faces(unit[k]), (0, 1), ranges[k]) for k in ("rate", "dividend")]
    rate, dividend = np.where(is_put, rates, rates[::-1])
    return {
        # At a rate of 0 there is no boundary: those points go to small rates instead.
        "rate": np.where(rate > 0, rate, 1e-4 * 100 ** (8 * unit["log_scale"] % 1)),
        "dividend": dividend,
        "sign": np.where(is_put, 1.0, -1.0),
    }
