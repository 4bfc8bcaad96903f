"""What a Lévy model must say about itself."""

import abc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from vg_pinn.arrays import Array, Columns


@dataclass(frozen=True)
class Constraint:
    """A condition on the named inputs. `holds` takes NumPy arrays or tensors."""

    names: tuple[str, ...]
    requirement: str
    holds: Callable[[Columns], Array]


def positive(name: str) -> Constraint:
    return Constraint((name,), "must be greater than 0", lambda p: p[name] > 0)


class LevyModel(abc.ABC):
    """The process X in S_T = S_0 exp((r - q + omega) T + X_T).

    Every method takes `p`, a mapping from parameter names to arrays that broadcast.
    `variance`, `features`, `jump_count` and `skew` also take tensors, because networks call them.
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]
    default_ranges: ClassVar[Mapping[str, tuple[float, float]]]
    constraints: ClassVar[tuple[Constraint, ...]]
    has_jumps: ClassVar[bool] = True

    @abc.abstractmethod
    def variance(self, p: Columns) -> Array:
        """Var[X_1]."""

    @abc.abstractmethod
    def features(self, tau: Array, p: Columns) -> list[Array]:
        """Numbers of order one that fix the shape of the distribution of X_tau."""

    @abc.abstractmethod
    def jump_count(self, tau: Array, p: Columns) -> Array:
        """Roughly how many jumps of a typical size come in time tau. It only guides training."""

    @abc.abstractmethod
    def skew(self, p: Columns) -> Array:
        """From -1 if all jumps are down to 1 if all are up. It only guides training."""

    @abc.abstractmethod
    def exponent(self, xi: Array, p: Columns) -> Array:
        """ln E[exp(i xi X_1)], for the reference pricers alone."""

    @abc.abstractmethod
    def drift(self, p: Columns) -> Array:
        """omega = -ln E[exp(X_1)], which makes the discounted price a martingale."""

    @abc.abstractmethod
    def density(self, y: Array, p: Columns) -> Array:
        """The Lévy density k(y): the yearly rate of jumps of size y."""

    @abc.abstractmethod
    def tail_rates(self, p: Columns) -> tuple[Array, Array]:
        """The rates (down, up) at which the density decays exponentially."""

    def brownian_variance(self, p: Columns) -> Array:
        """The part of `variance` that is diffusion."""
        return np.zeros_like(self.variance(p))

    @abc.abstractmethod
    def split_jumps(self, epsilon: float, p: Columns) -> tuple[Array, Array]:
        """The paper's sigma^2(epsilon) and omega(epsilon).

        They integrate y^2 k(y) over |y| <= epsilon, and (1 - e^y) k(y) over the rest.
        """
