"""What every model must say about itself, whether or not its increments are independent."""

import abc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from vg_pinn.numerics.ops import Array, Columns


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


class Process(abc.ABC):
    """The law of Y = ln(spot at expiry / forward), for each maturity `tau`.

    Every method takes `p`, a mapping from parameter names to arrays that broadcast.
    `total_variance` and `features` also take tensors, because networks call them.

    `default_ranges` has one coordinate for each parameter: the parameter itself, or one of
    the `derived` quantities. A range on any other derived quantity cuts corners off that box.
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]
    default_ranges: ClassVar[Mapping[str, tuple[float, float]]]
    constraints: ClassVar[tuple[Constraint, ...]]
    derived: ClassVar[Mapping[str, Callable[[Columns], Array]]] = {}
    # Roughly, of the training points, on each face of the box. Errors peak at its corners.
    face_share: ClassVar[float] = 0.05
    # Settings in which the fast recipe differs for this model.
    training_defaults: ClassVar[Mapping[str, int | float]] = {}

    def from_coordinates(self, coordinates: Columns) -> dict[str, Array]:
        return {name: coordinates[name] for name in self.parameters}

    def quantity(self, name: str, p: Columns) -> Array:
        return self.derived[name](p) if name in self.derived else p[name]

    @abc.abstractmethod
    def total_variance(self, tau: Array, p: Columns) -> Array:
        """The expected quadratic variation of Y."""

    def features(self, tau: Array, p: Columns) -> list[Array]:
        """Numbers of order one that fix the shape of the distribution."""
        return [tau, *(p[name] for name in self.parameters)]

    @abc.abstractmethod
    def kink(self, tau: Array, p: Columns) -> Array:
        """The ln(forward / strike) to which the paths that hardly move carry the payoff's kink."""

    def tail_lengths(self, tau: Array, p: Columns) -> tuple[Array, Array]:
        """Roughly the lengths over which the density falls off, down and up."""
        down, up = self.moment_limits(tau, p)
        return 1 / down, 1 / up

    # The rest is for the reference pricers alone.

    @property
    def has_exponent(self) -> bool:
        return True

    @property
    def is_traceable(self) -> bool:
        """Whether `kink`, `log_characteristic` and `ageing` can be compiled, as those of the
        built-in models can. A user's own, a subclass included, may use any of NumPy."""
        return type(self).__module__.startswith("vg_pinn.models.")

    @abc.abstractmethod
    def log_characteristic(self, xi: Array, x: Array, tau: Array, p: Columns) -> Array:
        """ln E[exp(i xi (x + Y))]."""

    @abc.abstractmethod
    def ageing(self, xi: Array, tau: Array, p: Columns) -> Array:
        """How fast that falls as calendar time passes."""

    @abc.abstractmethod
    def moment_limits(self, tau: Array, p: Columns) -> tuple[Array, Array]:
        """(down, up): E[exp(s Y)] is finite for s between -down and up."""

    def widest_bend(self, height: Array, tau: Array, p: Columns) -> Array:
        """The angle at which a contour may leave i `height`, and meet no larger values."""
        return np.pi / 4

    def log_revival(self, xi: Array, tau: Array, p: Columns) -> Array:
        """By how much the logarithm of its size may rise again beyond xi."""
        return 0.0

    def later(self, wait: float) -> "Process":
        """The model as it will be after that time."""
        return self

    def scaled(self, name: str, factor: float) -> "Process":
        """The model for rows whose parameter has been multiplied by the factor."""
        return self

    def example(self) -> dict[str, Array]:
        """The parameters at the middle of the default ranges."""
        return self.from_coordinates({k: np.mean(v) for k, v in self.default_ranges.items()})

    def step(self, name: str, p: Columns) -> Array:
        """The scale for a finite difference in a parameter: its own size, unless it may be 0."""
        at_zero = self.example() | {name: np.float64(0)}
        may_vanish = all(constraint.holds(at_zero) for constraint in self.constraints)
        return np.maximum(np.abs(p[name]), 0.01 * may_vanish)
