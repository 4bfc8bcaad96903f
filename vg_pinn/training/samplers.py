"""Where the equation is enforced. A step's points depend on the seed and the step alone."""

import abc
import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vg_pinn.models import LevyModel
from vg_pinn.models.landscape import Landscape, capped, jump_reach
from vg_pinn.models.region import Region
from vg_pinn.numerics.ops import Array, select_rows
from vg_pinn.numerics.sobol import fill_box
from vg_pinn.numerics.tensorflow_import import keras
from vg_pinn.pide.parts import Part
from vg_pinn.runs.paper import TRAINING_SPOTS

_NEAR_SHARE = 0.25
# With full relief, the conditions at the exercise boundary count as a residual at this clearance.
_BOUNDARY_WEIGHT = 0.1


class Weighting(NamedTuple):
    """Where the points fall, and how much a residual counts there."""

    # Maturities are uniform numbers to this power.
    maturity_power: float
    # Errors grow with the variance. Residuals count less by it to this power.
    variance_power: float
    # Above this size a residual counts linearly, so that a few large ones do not rule a step.
    robust_scale: float
    # American: the share of points that close in on the exercise boundary.
    boundary_share: float
    # Paths stop at the boundary, so few of them linger beside it. A residual there counts less,
    # by its distance to this power at most.
    boundary_relief: float
    # The premium shrinks with the rate. Residuals make up for that down to this rate.
    least_rate: float


WEIGHTINGS = {
    "even": Weighting(2.0, 0.25, 1e-4, 0.5, 0.0, 0.005),
    "price": Weighting(1.6, 0.1, 1e-6, 0.2, 1.0, 0.05),
}


@dataclass(frozen=True)
class Sampler(Part, abc.ABC):
    ranges: dict[str, tuple[float, float]]
    batch_size: int
    seed: int

    @abc.abstractmethod
    def block(self, levy: LevyModel, index: int) -> dict[str, Array]:
        """The points of `block_steps` successive steps, as rank-1 columns.

        They are `x`, `tau`, `rate`, `dividend`, the model's parameters, and `importance`,
        which multiplies the residual.
        """

    block_steps = 16


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class PaperSampler(Sampler):
    """One set of uniform Sobol points, reshuffled every epoch. x is ln(spot)."""

    samples: int

    @functools.cached_property
    def _cache(self) -> dict[str, dict[str, Array]]:
        return {}

    def _points(self, levy: LevyModel) -> dict[str, Array]:
        if levy.name not in self._cache:
            box = {"x": np.log(TRAINING_SPOTS), **dict(sorted(self.ranges.items()))}
            points = Region(levy, self.ranges).fill(self.samples, box, (self.seed, 0))
            points["tau"] = points.pop("maturity")
            self._cache[levy.name] = points | {"importance": np.ones(self.samples)}
        return self._cache[levy.name]

    def block(self, levy: LevyModel, index: int) -> dict[str, Array]:
        size = self.block_steps * self.batch_size
        epochs, places = np.divmod(np.arange(index * size, (index + 1) * size), self.samples)
        rows = np.concatenate(
            [_shuffle(self.samples, self.seed, e)[places[epochs == e]] for e in np.unique(epochs)]
        )
        return select_rows(self._points(levy), rows)


@functools.lru_cache(maxsize=2)
def _shuffle(count: int, seed: int, epoch: int) -> Array:
    return np.random.default_rng((seed, 1, epoch)).permutation(count)


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class KinkSampler(Sampler):
    """Fresh Sobol points, dense near the payoff's kink and near expiry.

    x is ln(forward / strike), which removes both rates from the equation.
    """

    weighting: str = "even"

    def block(self, levy: LevyModel, index: int) -> dict[str, Array]:
        unit, p, tau = self._draw(levy, index)
        land, weighting = Landscape.of(levy, p, tau), WEIGHTINGS[self.weighting]
        offset = land.offset(np.log(unit["x"] / (1 - unit["x"])))
        # Some points close in on the kink, by up to 1,000 times, unless it is far out in a tail.
        closeness = 0.7 * 0.001 ** (unit["spread"] / _NEAR_SHARE)
        near = (unit["spread"] < _NEAR_SHARE) & (
            np.abs(land.kink) < 3 * np.maximum(land.above, land.below)
        )
        x = np.where(near, land.kink + closeness * offset, land.middle + offset)
        return p | {
            "x": np.clip(x, -12, 12),
            "tau": tau,
            "rate": np.zeros_like(x),
            "dividend": np.zeros_like(x),
            "importance": np.sqrt(tau)
            * (0.1 / (levy.variance(p) + 0.01)) ** weighting.variance_power,
        }

    def _draw(
        self, levy: LevyModel, index: int, *more: str
    ) -> tuple[dict[str, Array], dict[str, Array], Array]:
        """Uniform columns, and the parameters and maturities made from some of them."""
        region, count = Region(levy, self.ranges), self.block_steps * self.batch_size
        unit_box = dict.fromkeys(("x", "tau", "spread", *region.box, *more, "log_scale"), (0, 1))
        unit = fill_box(count * (2 if region.limits else 1), unit_box, (self.seed, 2, index))
        shares = {name: _onto_faces(unit[name], levy.face_share) for name in region.box}
        coordinates = region.spread(shares, unit["log_scale"] < 0.5)
        # Of the points beyond a limit a few stay, and move onto it.
        kept = region.allows(coordinates) | (np.arange(len(unit["x"])) % 5 == 0)
        rows = np.random.default_rng(index).permutation(np.flatnonzero(kept)[:count])
        rows = np.resize(rows, count) if region.limits else np.arange(count)
        unit = select_rows(unit, rows)
        p = levy.from_coordinates(region.pulled_inside(select_rows(coordinates, rows)))
        # With one more power in the last tenth of the way to expiry.
        power = WEIGHTINGS[self.weighting].maturity_power
        share = unit["tau"] ** power * np.minimum(1, 10 * unit["tau"])
        return unit, p, 1.05 * self.ranges["maturity"][1] * share + 1e-8


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class BoundarySampler(KinkSampler):
    """Points where holding is optimal, dense near the exercise boundary, wherever that is.

    x is the distance from the boundary in ln(spot). A call (`sign` -1) is the put of the dual
    model, so its rates are swapped.
    """

    def block(self, levy: LevyModel, index: int) -> dict[str, Array]:
        unit, p, tau = self._draw(levy, index, "sign", "rate", "dividend")
        tau, weighting = tau + 1e-5, WEIGHTINGS[self.weighting]
        is_put = unit["sign"] < 0.5
        rates = [
            np.interp(_onto_faces(unit[k]), (0, 1), self.ranges[k]) for k in ("rate", "dividend")
        ]
        rate, dividend = np.where(is_put, rates, rates[::-1])
        # At a rate of 0 there is no boundary: those points go to small rates instead.
        rate = np.where(rate > 0, rate, 1e-4 * 100 ** (8 * unit["log_scale"] % 1))
        sign, variance = np.where(is_put, 1.0, -1.0), levy.variance(p)
        down, up = jump_reach(levy, p)
        reach: Array = np.where(is_put, down, up)
        scale = np.sqrt(variance * tau + reach**2 + (np.maximum(dividend - rate, 0) * tau) ** 2 / 4)
        closeness = 0.002 ** np.maximum(1 - unit["spread"] / weighting.boundary_share, 0)
        distance = 1.6 * capped(scale) * closeness * (0.02 - np.log(unit["x"]))
        importance = np.sqrt(tau * 0.05 / (rate + weighting.least_rate))
        clearance = distance / (distance + 0.5 * capped(scale))
        # Rough paths that come near the boundary are soon stopped. Smooth ones may pass it by.
        roughness = np.where(levy.brownian_variance(p) > 0, 1, np.clip(levy.activity(p), 0, 1))
        relief = weighting.boundary_relief * (1 + roughness) / 2
        return p | {
            "x": distance,
            "tau": tau,
            "rate": rate,
            "dividend": dividend,
            "sign": sign,
            "velocity": rate - dividend + sign * levy.drift(p),
            "volatility": np.sqrt(variance),
            "importance": importance * clearance**relief,
            "boundary_importance": importance * _BOUNDARY_WEIGHT**relief,
        }


def _onto_faces(unit: Array, share: float = LevyModel.face_share) -> Array:
    """Stretches (0, 1) by `share` at each end, and folds what overhangs onto the ends."""
    return np.clip((1 + 2 * share) * unit - share, 0, 1)
