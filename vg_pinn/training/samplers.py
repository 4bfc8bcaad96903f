"""The collocation points: where the pricing equation is enforced, and how much each counts.

A step's points depend on the seed and the step alone, so a resumed run repeats them. A "set" is one
choice of the maturity, the rates and the model's parameters, which several spots may share. A
"face" of the box of parameters is where one of them is at an end of its range.
"""

import abc
import functools
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.models import LevyModel, Process, as_levy
from vg_pinn.models.region import Region
from vg_pinn.models.scales import PriceScales
from vg_pinn.numerics.columns import Column, Floats, Indices
from vg_pinn.numerics.ops import select_rows
from vg_pinn.numerics.sobol import fill_box
from vg_pinn.numerics.tensorflow_import import keras
from vg_pinn.pide.parts import Part
from vg_pinn.runs.paper import BOUNDARY_SPOTS, STRIKE, TRAINING_SPOTS

_NEAR_SHARE, _LOGARITHMIC_SHARE = 0.25, 0.4


class Weighting(NamedTuple):
    """Where the points fall, and how much a residual counts there."""

    # Maturities are uniform numbers to this power.
    maturity_power: float
    # Above this size a residual counts linearly, so that a few large ones do not rule a step.
    robust_scale: float
    # The share of points that are drawn to the faces of the box in several coordinates at once.
    corner_share: float = 0.0
    # European: errors grow with the variance. Residuals count less by it to this power.
    variance_power: float = 0.0
    # American, from here on. Paths stop at the boundary, so they spend little time beside it.
    # A residual there counts less, by its distance to this power at most.
    boundary_power: float = 0.0
    # The premium shrinks with the rate. Residuals make up for that down to this rate.
    least_rate: float = 0.005
    # A call's error is in proportion to its spot, which is above the strike where it matters.
    call_weight: float = 1.0
    # That of `FreeBoundary`.
    kink_width: float = 0.0
    # For each parameter set. Above 4 they gain nothing; below, more sets cost more.
    spots: int = 1


WEIGHTINGS = {
    EUROPEAN: {
        "even": Weighting(2.0, 1e-4, variance_power=0.25),
        "price": Weighting(1.6, 1e-6, variance_power=0.1),
    },
    AMERICAN: {
        "even": Weighting(2.0, 1e-4),
        "price": Weighting(
            maturity_power=1.4,
            robust_scale=1e-5,
            corner_share=0.15,
            boundary_power=1.0,
            least_rate=0.15,
            call_weight=1.5,
            kink_width=0.01,
            spots=4,
        ),
    },
}


@dataclass(frozen=True)
class Sampler(Part, abc.ABC):
    ranges: dict[str, tuple[float, float]]
    batch_size: int
    seed: int

    @abc.abstractmethod
    def block(self, process: Process, index: int) -> dict[str, Floats]:
        """The points of `block_steps` successive steps, as rank-1 columns.

        They are `x`, `tau`, `rate`, `dividend`, the model's parameters, and `importance`,
        which multiplies the residual.
        """

    block_steps = 16
    # Successive points that differ in x alone, for a network's `surface_of_sets`.
    spots = 1


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class PaperSampler(Sampler):
    """One set of uniform Sobol points, reshuffled every epoch. x is ln(spot)."""

    samples: int

    @functools.cached_property
    def _cache(self) -> dict[str, dict[str, Floats]]:
        return {}

    def _points(self, levy: LevyModel) -> dict[str, Floats]:
        if levy.name not in self._cache:
            box = {"x": np.log(TRAINING_SPOTS), **dict(sorted(self.ranges.items()))}
            points = Region(levy, self.ranges).fill(self.samples, box, (self.seed, 0))
            points["tau"] = points.pop("maturity")
            self._cache[levy.name] = points | {"importance": np.ones(self.samples)}
        return self._cache[levy.name]

    def block(self, process: Process, index: int) -> dict[str, Floats]:
        levy = as_levy(process)
        size = self.block_steps * self.batch_size
        epochs, places = np.divmod(np.arange(index * size, (index + 1) * size), self.samples)
        rows = np.concatenate(
            [_shuffle(self.samples, self.seed, e)[places[epochs == e]] for e in np.unique(epochs)]
        )
        return select_rows(self._points(levy), rows)


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class SpreadSampler(Sampler):
    """Fresh Sobol points for the paper's network, dense at the money and near expiry.

    Spots reach both boundaries, as the nodes do. `payoff_x` holds more of them, for the payoff.
    """

    payoff_points: int = 8
    # That of `_about`. The payoff's points lie three times as close.
    spread: float = 0.1
    maturity_power: float = 1.3
    # The spots of a payoff's kinks and jumps, if not just the strike. They share the points.
    centres: tuple[float, ...] = ()

    def block(self, process: Process, index: int) -> dict[str, Floats]:
        levy = as_levy(process)
        region, count = Region(levy, self.ranges), self.block_steps * self.batch_size
        names = ("x", "tau", *region.box, "rate", "dividend", "payoff", "log_scale")
        axes = dict.fromkeys(names + ("centre",) * bool(self.centres), (0, 1))
        unit, centre = fill_box(count, axes, (self.seed, 2, index)), np.full(count, STRIKE)
        if self.centres:
            centre = np.take(self.centres, (unit["centre"] * len(self.centres)).astype(int))
        shares = {name: onto_faces(unit[name]) for name in (*region.box, "rate", "dividend")}
        # Where the variance is low the payoff's kink stays sharp, and travels with the forward.
        box = region.spread(shares, unit["log_scale"] < _LOGARITHMIC_SHARE)
        rates = {k: np.interp(shares[k], (0, 1), self.ranges[k]) for k in ("rate", "dividend")}
        tau = 1.02 * self.ranges["maturity"][1] * unit["tau"] ** self.maturity_power
        carry = (rates["rate"] - rates["dividend"]) * tau
        payoff = (unit["payoff"][:, None] + np.arange(self.payoff_points)) / self.payoff_points
        return (
            levy.from_coordinates(region.pulled_inside(box))
            | rates
            | {
                "x": _about(centre, unit["x"], self.spread) - carry,
                "payoff_x": _about(centre[:, None], payoff, self.spread / 3),
                "tau": tau,
                "importance": np.full(count, 1 / STRIKE),
            }
        )


def _about(centre: Floats, unit: Floats, spread: float) -> Floats:
    """ln(spot), even within `spread` of the centre's, and thinning out to the boundaries."""
    low, high = (np.arcsinh(np.log(spot / centre) / spread) for spot in BOUNDARY_SPOTS)
    return np.log(centre) + spread * np.sinh(low + (high - low) * unit)


@functools.lru_cache(maxsize=2)
def _shuffle(count: int, seed: int, epoch: int) -> Indices:
    return np.random.default_rng((seed, 1, epoch)).permutation(count)


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class KinkSampler(Sampler):
    """Fresh Sobol points, dense near the payoff's kink and near expiry.

    x is ln(forward / strike), which removes both rates from the equation.
    """

    weighting: str = "even"
    exercise: ClassVar[str] = EUROPEAN

    @property
    def rules(self) -> Weighting:
        return WEIGHTINGS[self.exercise][self.weighting]

    def block(self, process: Process, index: int) -> dict[str, Floats]:
        levy = as_levy(process)
        unit, p, tau = self._draw(levy, index)
        scales, weighting = PriceScales.of(levy, p, tau), self.rules
        offset = scales.offset(np.log(unit["x"] / (1 - unit["x"])))
        # Some points close in on the kink, by up to 1,000 times, unless it is far out in a tail.
        closeness = 0.7 * 0.001 ** (unit["spread"] / _NEAR_SHARE)
        near = (unit["spread"] < _NEAR_SHARE) & (
            np.abs(scales.kink) < 3 * np.maximum(scales.above, scales.below)
        )
        x = np.where(near, scales.kink + closeness * offset, scales.middle + offset)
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
    ) -> tuple[dict[str, Floats], dict[str, Floats], Floats]:
        """Uniform columns, and the parameters and maturities made from some of them."""
        region, count = Region(levy, self.ranges), self.block_steps * self.batch_size
        unit_box = dict.fromkeys(("x", "tau", "spread", *region.box, *more, "log_scale"), (0, 1))
        unit = fill_box(count * (2 if region.limits else 1), unit_box, (self.seed, 2, index))
        if corners := self.rules.corner_share:
            chance = np.random.default_rng((self.seed, 3, index)).random(len(unit["x"]))
            stretch: Floats = np.where(chance < corners, chance / corners, 0)
            for name in (*region.box, "rate", "dividend"):
                unit[name] = onto_faces(unit[name], stretch)
        shares = {name: onto_faces(unit[name], levy.face_share) for name in region.box}
        coordinates = region.spread(shares, unit["log_scale"] < 0.5)
        # Of the points beyond a limit a few stay, and move onto it.
        kept = region.allows(coordinates) | (np.arange(len(unit["x"])) % 5 == 0)
        rows = np.random.default_rng(index).permutation(np.flatnonzero(kept)[:count])
        rows = np.resize(rows, count) if region.limits else np.arange(count)
        unit = select_rows(unit, rows)
        p = levy.from_coordinates(region.pulled_inside(select_rows(coordinates, rows)))
        # With one more power in the last tenth of the way to expiry.
        power = self.rules.maturity_power
        share = unit["tau"] ** power * np.minimum(1, 10 * unit["tau"])
        return unit, p, 1.05 * self.ranges["maturity"][1] * share + 1e-8


def onto_faces(unit: Floats, share: Column = LevyModel.face_share) -> Floats:
    """Stretches (0, 1) by `share` at each end, and folds what overhangs onto the ends."""
    return np.clip((1 + 2 * share) * unit - share, 0, 1)
