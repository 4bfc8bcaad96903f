"""Where to look for an American network's errors, from its residual.

A reference solution costs as much as the residuals of some hundreds of parameter sets. So the
residual sifts many, and finds the narrow places where the network fails and sampling would not.
"""

from collections.abc import Callable

import numpy as np

from vg_pinn.networks.premium import as_put
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.options import Options
from vg_pinn.quality.measuring import PROMISED, ErrorMeter, Measurements

# Distances from the exercise boundary, in deviations, and shares of the maturity.
_DISTANCES, _TIMES = np.array([0.08, 0.25, 0.5, 1.0]), np.array([1.0, 0.55, 0.85, 0.7])
_CHUNK_SETS, _SIFTED_FOR_ONE, _APART = 512, 600, 0.3


class Screen:
    def __init__(self, meter: ErrorMeter) -> None:
        from vg_pinn.training.residuals import residual_function

        self.meter, run = meter, meter.router.run
        self.residuals = residual_function(run.trained, run.european)

    def pool(
        self, bound: Callable[[Columns], Array], count: int, random: np.random.Generator
    ) -> tuple[Array, Measurements]:
        """Points of the cube, apart from each other, whose residual is largest against the `bound`
        of an option beside the boundary, in price units; and the errors measured there."""
        chunks = [
            self.meter.random_points(_CHUNK_SETS, random)
            for _ in range(-(-count * _SIFTED_FOR_ONE // _CHUNK_SETS))
        ]
        scores = np.nan_to_num(np.concatenate([self._scores(bound, some) for some in chunks]))
        points = np.vstack(chunks)[np.argsort(-scores)[: 50 * count]]
        chosen: list[Array] = []
        # These two coordinates do not place a set.
        placing = ~np.isin(self.meter.axes, ("logarithmic", "far"))
        while len(chosen) < count and len(points):
            chosen.append(points[0])
            points = points[np.abs(points - points[0])[:, placing].max(axis=1) > _APART]
        return np.array(chosen), self.meter.measure(np.array(chosen), random)

    def _scores(self, bound: Callable[[Columns], Array], points: Array) -> Array:
        sets, levy = self.meter.sets(points), self.meter.config.levy
        maturity, sign = sets["maturity"], sets["sign"]
        deviation = np.minimum(np.sqrt(levy.variance(sets) * maturity), 1)
        rows = {k: np.repeat(v, len(_TIMES))[:, None] for k, v in as_put(sets).items()}
        rows["tau"] = np.outer(maturity, _TIMES).reshape(-1, 1)
        rows["x"] = np.outer(deviation, _DISTANCES).reshape(-1, 1)
        # An error is the residual, summed over the time that paths spend there.
        errors = maturity * np.abs(self.residuals(rows).reshape(len(points), -1).mean(axis=1))
        # An error is part of the premium, which is less than the interest on the strike.
        errors = np.minimum(errors, 0.3 * maturity * as_put(sets)["rate"])
        boundary = self.meter.router.log_boundaries(True, Options.of(levy, sets))
        beside = np.clip(np.nan_to_num(boundary) + 0.3 * sign * deviation, -10, 10)
        unit = sets["strike"] * np.where(sign > 0, 1, np.exp(beside))
        scores = errors * unit / bound(sets | {"spot": sets["strike"] * np.exp(beside)})
        return np.where(np.abs(beside) < PROMISED + deviation, scores, 0)
