"""What a Lévy model must say about itself."""

import abc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.numerics.ops import Array, Columns, log, sqrt


@dataclass(frozen=True)
class Constraint:
    """A condition on the named inputs. `holds` takes NumPy arrays or tensors."""

    names: tuple[str, ...]
    requirement: str
    holds: Callable[[Columns], Array]


def positive(name: str) -> Constraint:
    return Constraint((name,), "must be greater than 0", lambda p: p[name] > 0)


def not_negative(name: str) -> Constraint:
    return Constraint((name,), "must be 0 or more", lambda p: p[name] >= 0)


class LevyModel(abc.ABC):
    """The process X in S_T = S_0 exp((r - q + omega) T + X_T).

    Every method takes `p`, a mapping from parameter names to arrays that broadcast. Those
    above `density` also take tensors, because networks call them.

    `default_ranges` has one coordinate for each parameter: the parameter itself, or one of
    the `derived` quantities. A range on any other derived quantity cuts corners off that box.
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]
    default_ranges: ClassVar[Mapping[str, tuple[float, float]]]
    constraints: ClassVar[tuple[Constraint, ...]]
    derived: ClassVar[Mapping[str, Callable[[Columns], Array]]] = {}
    has_jumps: ClassVar[bool] = True
    # Roughly, of the training points, on each face of the box. Errors peak at its corners.
    face_share: ClassVar[float] = 0.05

    def from_coordinates(self, coordinates: Columns) -> dict[str, Array]:
        return {name: coordinates[name] for name in self.parameters}

    def quantity(self, name: str, p: Columns) -> Array:
        return self.derived[name](p) if name in self.derived else p[name]

    @abc.abstractmethod
    def jump_variance(self, p: Columns) -> Array:
        """The integral of y^2 k(y)."""

    def brownian_variance(self, p: Columns) -> Array:
        return 0 * p[self.parameters[0]]

    def variance(self, p: Columns) -> Array:
        """Var[X_1]."""
        return self.jump_variance(p) + self.brownian_variance(p)

    def activity(self, p: Columns) -> Array:
        """The power Y, from -1 to below 2, for which k(y) is like |y|^(-1 - Y) near 0."""
        return 0.0

    def jump_size(self, p: Columns) -> Array:
        """Roughly the size of the jumps that carry the variance. It only guides training."""
        return 0.5 * sqrt(self.variance(p))

    def jump_count(self, tau: Array, p: Columns) -> Array:
        """How many jumps of that size would give the jump variance of time tau."""
        return tau * (self.jump_variance(p) / self.jump_size(p) ** 2)

    def skew(self, p: Columns) -> Array:
        """From -1 if all jumps are down to 1 if all are up. It only guides training."""
        return 0 * p[self.parameters[0]]

    def bump(self, p: Columns) -> tuple[Array, Array] | None:
        """The mean and standard deviation of a jump, if the density is a normal bump."""
        return None

    def side_intensities(self, p: Columns) -> tuple[Array, Array] | None:
        """How many jumps a year go down and up, if they are finitely many and exponential."""
        return None

    def features(self, tau: Array, p: Columns) -> list[Array]:
        """Numbers of order one that fix the shape of the distribution of X_tau."""
        coordinates = [
            (2 * self.quantity(name, p) - low - high) / (high - low or 1)
            for name, (low, high) in self.default_ranges.items()
        ]
        return [*self.time_features(tau, p), *coordinates]

    def time_features(self, tau: Array, p: Columns) -> list[Array]:
        """How many jumps have come, at a coarse and a fine scale, and how far they reach."""
        count = self.jump_count(tau, p)
        reach = self.variance(p) * tau + self.jump_size(p) ** 2
        return [0.25 * log(count + 1e-5) + 0.3, 0.6 * log(count + 0.3) - 0.5, 0.5 * log(reach) + 1]

    @abc.abstractmethod
    def density(self, y: Array, p: Columns) -> Array:
        """The Lévy density k(y): the yearly rate of jumps of size y."""

    @abc.abstractmethod
    def tail_rates(self, p: Columns) -> tuple[Array, Array]:
        """The rates (down, up) at which the density decays exponentially."""

    @abc.abstractmethod
    def drift(self, p: Columns) -> Array:
        """omega = -ln E[exp(X_1)], which makes the discounted price a martingale."""

    def exponent(self, xi: Array, p: Columns) -> Array:
        """ln E[exp(i xi X_1)], for the reference pricers alone. A model may go without."""
        raise InputError(
            f"model {self.name!r} has no `exponent`, so no reference pricer: stay inside the "
            "trained domain, or define one."
        )

    @property
    def has_exponent(self) -> bool:
        return type(self).exponent is not LevyModel.exponent

    def split_jumps(self, epsilon: float, p: Columns) -> tuple[Array, Array] | None:
        """The paper's sigma^2(epsilon) and omega(epsilon), where they have closed forms.

        They integrate y^2 k(y) over |y| <= epsilon, and (1 - e^y) k(y) over the rest.
        """
        return None

    def example(self) -> dict[str, Array]:
        """The parameters at the middle of the default ranges."""
        return self.from_coordinates({k: np.mean(v) for k, v in self.default_ranges.items()})

    def step(self, name: str, p: Columns) -> Array:
        """The scale for a finite difference in a parameter: its own size, unless it may be 0."""
        at_zero = self.example() | {name: np.float64(0)}
        may_vanish = all(constraint.holds(at_zero) for constraint in self.constraints)
        return np.maximum(np.abs(p[name]), 0.01 * may_vanish)
