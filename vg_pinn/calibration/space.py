"""A region of parameters as the unit cube that a fit searches.

A wide range of positive values is crossed in the logarithm; any other, in its asinh. So a distance
times `length` is about a relative change.
"""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from vg_pinn.models.region import Region
from vg_pinn.numerics.columns import Floats, Mask
from vg_pinn.numerics.ops import Columns

# The lowest and the highest value of each parameter that the user limits. A fixed one has both.
Bounds: TypeAlias = Mapping[str, tuple[float, float]]
# For differences in the cube.
STEP = 1e-7
# Volatility points for crossing a limit by its own size, or by the least size.
_LIMIT_PENALTY, _LEAST_SIZE = 300.0, 0.01


class Space:
    def __init__(self, region: Region, bounds: Bounds) -> None:
        self.region, self.process = region, region.process
        # The region's box holds the others already.
        self.bounds = {name: own for name, own in bounds.items() if name not in region.box}
        self.low, self.high = low, high = np.transpose(list(region.box.values()))
        self.unit = np.where(
            (low > 0) & (8 * low < high), 1e-3 * low, np.minimum(0.2 * (high - low), 0.5) + 1e-12
        )
        self.start = np.arcsinh(low / self.unit)
        self.length = np.arcsinh(high / self.unit) - self.start

    def coordinates(self, points: Floats) -> dict[str, Floats]:
        values = self.unit * np.sinh(self.start + self.length * points)
        inside = np.where(self.length > 0, values, self.low)
        return dict(zip(self.region.box, np.moveaxis(inside, -1, 0), strict=True))

    def points(self, coordinates: Columns) -> Floats:
        values = np.column_stack([coordinates[name] for name in self.region.box])
        distance = np.arcsinh(values / self.unit) - self.start
        return np.where(self.length > 0, distance / np.maximum(self.length, 1e-300), 0.5)

    def parameters(self, coordinates: Columns) -> dict[str, Floats]:
        p = self.process.from_coordinates(coordinates)
        return p | {name: np.clip(p[name], *own) for name, own in self.bounds.items()}

    def nudged(self, points: Floats) -> Floats:
        """By point and variant: itself, and then with a STEP in each input."""
        count = points.shape[1]
        return points[:, None] + STEP * np.eye(count + 1, count, -1)

    def derived(self, points: Floats) -> tuple[Floats, Floats]:
        """The parameters, and then by how much each limit is crossed; and the slopes of those."""
        coordinates, excesses = self.coordinates(self.nudged(points)), []
        free = self.process.from_coordinates(coordinates)
        for name, (low, high) in {**self.region.limits, **self.bounds}.items():
            value = self.process.quantity(name, free)
            nearest = np.clip(value, low, high)
            size = np.maximum(abs(nearest), _LEAST_SIZE)
            excesses.append(_LIMIT_PENALTY * (value - nearest) / size)
        values = np.stack([*self.parameters(coordinates).values(), *excesses], axis=1)
        return values[:, :, 0], (values[:, :, 1:] - values[:, :, :1]) / STEP

    def is_valid(self, p: Columns) -> Mask:
        rules = [constraint.holds(p) for constraint in self.process.constraints]
        return np.all(rules or [np.isfinite(next(iter(p.values())))], axis=0)
