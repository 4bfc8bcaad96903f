"""Where the equation is enforced. A step's points depend on the seed and the step alone."""

import abc
import functools
from dataclasses import dataclass

import numpy as np

from vg_pinn.arrays import Array
from vg_pinn.backend import keras
from vg_pinn.levy import LevyModel
from vg_pinn.paper import TRAINING_SPOTS
from vg_pinn.parts import Part
from vg_pinn.sobol import fill_box

_NEAR_SHARE = 0.25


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
    def _points(self) -> dict[str, Array]:
        box = {"x": np.log(TRAINING_SPOTS), **dict(sorted(self.ranges.items()))}
        points = fill_box(self.samples, box, (self.seed, 0))
        points["tau"] = points.pop("maturity")
        return points | {"importance": np.ones(self.samples)}

    def block(self, levy: LevyModel, index: int) -> dict[str, Array]:
        size = self.block_steps * self.batch_size
        epochs, places = np.divmod(np.arange(index * size, (index + 1) * size), self.samples)
        rows = np.concatenate(
            [_shuffle(self.samples, self.seed, e)[places[epochs == e]] for e in np.unique(epochs)]
        )
        return {name: column[rows] for name, column in self._points.items()}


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
        unit_box = dict.fromkeys(("x", "tau", "spread", *levy.parameters), (0.0, 1.0))
        unit = fill_box(self.block_steps * self.batch_size, unit_box, (self.seed, 2, index))
        p = self._parameters(levy, unit)
        # Quadratic, and cubic in the last tenth of the way to expiry.
        share = unit["tau"] ** 2 * np.minimum(1, 10 * unit["tau"])
        tau = 1.05 * self.ranges["maturity"][1] * share + 1e-8
        down, up = levy.tail_rates(p)
        deviation = np.sqrt(levy.variance(p) * tau)
        logistic = np.log(unit["x"] / (1 - unit["x"]))
        # Jumps reach a tail length however short the maturity.
        offset = logistic * np.hypot(deviation, np.where(logistic > 0, 1 / down, 1 / up))
        kink = -levy.drift(p) * tau
        # Some points close in on the kink, by up to 1,000 times. The others cover the distribution,
        # whose middle leaves the kink for the forward as jumps add up.
        near = unit["spread"] < _NEAR_SHARE
        closeness = np.where(near, 0.001 ** (unit["spread"] / _NEAR_SHARE), 1)
        middle = kink * np.exp(-deviation * np.minimum(down, up))
        x = np.where(near, kink + closeness * offset, middle + 1.45 * offset)
        return p | {
            "x": np.clip(x, -12, 12),
            "tau": tau,
            "rate": np.zeros_like(x),
            "dividend": np.zeros_like(x),
            "importance": np.sqrt(tau),
        }

    def _parameters(self, levy: LevyModel, unit: dict[str, Array]) -> dict[str, Array]:
        # A twentieth of the points lies on each face of the box, where errors would peak.
        parameters = {}
        for name in levy.parameters:
            low, high = self.ranges[name]
            parameters[name] = low + (high - low) * np.clip(1.1 * unit[name] - 0.05, 0, 1)
        return parameters
