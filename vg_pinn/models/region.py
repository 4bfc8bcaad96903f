"""The part of a model's parameter space that a network is trained on, and points within it.

A region is a box with a range for each coordinate. A coordinate is a parameter, or a quantity that
stands in for one, such as NIG's beta / alpha. A range on any further derived quantity, such as VG's
`lambda_p`, is a limit: it cuts corners off the box.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.models.process import Process
from vg_pinn.numerics.columns import FloatColumns, Floats, Mask
from vg_pinn.numerics.ops import select_rows
from vg_pinn.numerics.sobol import fill_box

_TRIAL_POINTS = 1024
# A range widens by this factor each way; or if it has both signs, by so many of its own widths.
_WIDENING, _SIGNED_WIDENING = 20, 1


@dataclass(frozen=True)
class Region:
    """`ranges` may hold other inputs too, such as the maturity."""

    process: Process
    ranges: Mapping[str, Sequence[float]]

    @property
    def box(self) -> dict[str, Sequence[float]]:
        return {name: self.ranges[name] for name in self.process.default_ranges}

    @property
    def limits(self) -> dict[str, Sequence[float]]:
        names = [name for name in self.process.derived if name not in self.process.default_ranges]
        return {name: self.ranges[name] for name in names if name in self.ranges}

    def spread(self, shares: FloatColumns, logarithmic: Mask | bool) -> dict[str, Floats]:
        """Coordinates, from shares of the way across the box. In the rows that are `logarithmic`,
        a range of over 8 to 1 is crossed evenly in the logarithm."""
        coordinates: dict[str, Floats] = {}
        for name, (low, high) in self.box.items():
            coordinates[name] = low + (high - low) * shares[name]
            if 0 < 8 * low < high:
                geometric = low * (high / low) ** shares[name]
                coordinates[name] = np.where(logarithmic, geometric, coordinates[name])
        return coordinates

    def allows(self, coordinates: FloatColumns) -> Mask:
        """Whether points of the box are within the limits."""
        with np.errstate(all="ignore"):
            p = self.process.from_coordinates(coordinates)
            allowed = np.full(np.shape(p[self.process.parameters[0]]), True)
            for name, (low, high) in self.limits.items():
                value = self.process.quantity(name, p)
                allowed &= (low <= value) & (value <= high)
        return allowed

    @functools.cached_property
    def _trial(self) -> dict[str, Floats]:
        points = fill_box(_TRIAL_POINTS, self.box, (0, 5))
        allowed = self.allows(points)
        if allowed.mean() < 0.02:
            raise InputError(
                f"the ranges of {', '.join(self.limits)} leave next to nothing of the others: "
                "widen them."
            )
        return select_rows(points, allowed)

    @functools.cached_property
    def centre(self) -> dict[str, Floats]:
        """The coordinates of a point well inside."""
        points = np.array(list(self._trial.values()))
        spread = points.std(axis=1, keepdims=True) + 1e-300
        distances = (((points - points.mean(axis=1, keepdims=True)) / spread) ** 2).sum(axis=0)
        return select_rows(self._trial, np.argmin(distances))

    @functools.cached_property
    def widened(self) -> "Region":
        """Without the limits, and with each range far wider, as far as the centre stays valid."""
        ranges = {name: bounds for name, bounds in self.ranges.items() if name not in self.limits}
        for name, (low, high) in self.box.items():
            beyond = _SIGNED_WIDENING * (high - low)
            far = (low / _WIDENING, high * _WIDENING) if low >= 0 else (low - beyond, high + beyond)
            # Dense at the old end, as a model's own limit is often just beyond it.
            trials = np.array([[low], [high]]) + np.outer(
                np.subtract(far, (low, high)), np.linspace(0, 1, 400) ** 4
            )
            with np.errstate(all="ignore"):
                p = self.process.from_coordinates(self.centre | {name: trials})
                own = (
                    c.holds(p)
                    for c in self.process.constraints
                    if len(c.names) == 1 or name not in c.names
                )
                valid = functools.reduce(np.logical_and, own, np.ones_like(trials, bool))
            ranges[name] = tuple(
                trials[(0, 1), np.maximum(np.cumprod(valid, axis=1).sum(axis=1) - 1, 0)].tolist()
            )
        return Region(self.process, ranges)

    def pulled_inside(self, coordinates: FloatColumns) -> dict[str, Floats]:
        """Points beyond a limit move towards the centre until they meet it."""
        allowed = self.allows(coordinates)
        if allowed.all():
            return dict(coordinates)
        centre = self.centre

        def moved(share: Floats) -> dict[str, Floats]:
            return {k: coordinates[k] + share * (c - coordinates[k]) for k, c in centre.items()}

        low, high = np.zeros(allowed.shape), np.where(allowed, 0.0, 1.0)
        for _ in range(20):
            middle = 0.5 * (low + high)
            inside = self.allows(moved(middle))
            low, high = np.where(inside, low, middle), np.where(inside, middle, high)
        return {**coordinates, **moved(high)}

    def corners(self) -> dict[str, Floats]:
        """The parameters at the corners of the box, pulled inside the limits."""
        corners = np.array(list(itertools.product(*self.box.values())), dtype=float)
        with np.errstate(all="ignore"):
            return self.with_parameters(
                self.pulled_inside(dict(zip(self.box, corners.T, strict=True)))
            )

    def with_parameters(self, points: FloatColumns) -> dict[str, Floats]:
        """The same points, with parameters in the place of coordinates."""
        others = {name: column for name, column in points.items() if name not in self.box}
        return others | self.process.from_coordinates(points)

    def fill(self, count: int, box: Mapping[str, Any], seed: Sequence[int]) -> dict[str, Floats]:
        """Sobol points of `box`, which includes the region's own, uniform within the limits."""
        box = {name: bounds for name, bounds in box.items() if name not in self.limits}
        share = len(next(iter(self._trial.values()))) / _TRIAL_POINTS
        points = fill_box(int(2 * count / share) + 256 if self.limits else count, box, seed)
        return self.with_parameters(
            select_rows(points, np.flatnonzero(self.allows(points))[:count])
        )
