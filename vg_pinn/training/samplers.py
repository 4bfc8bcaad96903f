"""Where the equation is enforced. A step's points depend on the seed and the step alone."""

import abc
import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vg_pinn.arrays import Array, Columns, select_rows
from vg_pinn.backend import keras
from vg_pinn.levy import LevyModel
from vg_pinn.levy.region import Region
from vg_pinn.paper import TRAINING_SPOTS
from vg_pinn.parts import Part
from vg_pinn.sobol import fill_box

_NEAR_SHARE = 0.25
# Residuals reach a price with a weight below e^-|x|, however wide the distribution is.
_WIDEST = 1.6


class Landscape(NamedTuple):
    """Where in x the price curves: its kink, its middle, and how far above and below that."""

    kink: Array
    middle: Array
    above: Array
    below: Array

    @classmethod
    def of(cls, levy: LevyModel, p: Columns, tau: Array) -> "Landscape":
        reach, deviation = _jump_reach(levy, p), np.sqrt(levy.variance(p) * tau)
        kink = -levy.drift(p) * tau
        # The middle leaves the kink for the forward as jumps add up.
        middle = kink * np.exp(-deviation / (np.maximum(*reach) + 1e-9))
        # Jumps reach a tail length however short the maturity; and a component wide enough for the
        # longer tail can spill over the shorter.
        sides = (np.maximum(side, 0.6 * np.maximum(*reach)) for side in reach)
        return cls(kink, middle, *(_capped(1.45 * np.hypot(deviation, side)) for side in sides))

    def offset(self, lengths: Array) -> Array:
        return lengths * np.where(lengths > 0, self.above, self.below)


def _capped(length: Array) -> Array:
    return length / np.hypot(1, length / _WIDEST)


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

    def block(self, levy: LevyModel, index: int) -> dict[str, Array]:
        unit, p, tau = self._draw(levy, index)
        land = Landscape.of(levy, p, tau)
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
            # Errors grow with the volatility; this evens them out by half.
            "importance": np.sqrt(tau) * (0.1 / (levy.variance(p) + 0.01)) ** 0.25,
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
        # Quadratic, and cubic in the last tenth of the way to expiry.
        share = unit["tau"] ** 2 * np.minimum(1, 10 * unit["tau"])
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
        tau = tau + 1e-5
        is_put = unit["sign"] < 0.5
        rates = [
            np.interp(_onto_faces(unit[k]), (0, 1), self.ranges[k]) for k in ("rate", "dividend")
        ]
        rate, dividend = np.where(is_put, rates, rates[::-1])
        # At a rate of 0 there is no boundary: those points go to small rates instead.
        rate = np.where(rate > 0, rate, 1e-4 * 100 ** (8 * unit["log_scale"] % 1))
        sign, variance = np.where(is_put, 1.0, -1.0), levy.variance(p)
        down, up = _jump_reach(levy, p)
        reach: Array = np.where(is_put, down, up)
        scale = np.sqrt(variance * tau + reach**2 + (np.maximum(dividend - rate, 0) * tau) ** 2 / 4)
        closeness = 0.002 ** np.maximum(1 - unit["spread"] / (2 * _NEAR_SHARE), 0)
        distance = 1.6 * _capped(scale) * closeness * (0.02 - np.log(unit["x"]))
        return p | {
            "x": distance,
            "tau": tau,
            "rate": rate,
            "dividend": dividend,
            "sign": sign,
            "velocity": rate - dividend + sign * levy.drift(p),
            "volatility": np.sqrt(variance),
            # The premium shrinks with the rate, but its boundary matters as much.
            "importance": np.sqrt(tau * 0.05 / (rate + 0.005)),
        }


def _onto_faces(unit: Array, share: float = LevyModel.face_share) -> Array:
    """Stretches (0, 1) by `share` at each end, and folds what overhangs onto the ends."""
    return np.clip((1 + 2 * share) * unit - share, 0, 1)


def _jump_reach(levy: LevyModel, p: Columns) -> tuple[Array, Array]:
    """The lengths over which the chance of a jump, down or up, falls off."""
    if bump := levy.bump(p):
        mean, deviation = bump
        return np.maximum(-mean, 0) / 2 + deviation / 2, np.maximum(mean, 0) / 2 + deviation / 2
    down, up = levy.tail_rates(p)
    return 1 / down, 1 / up
