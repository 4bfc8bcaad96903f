"""The base of every Lévy model: one whose log returns are independent and stationary.

    S_T = S_0 exp((r - q + omega) T + X_T)
    ln E[exp(i xi X_T)] = T psi(xi)

r is the rate and q the dividend yield. X is a Brownian motion plus jumps, which come at the yearly
rate k(y) for each size y. psi is the characteristic exponent, and omega = -psi(-i) makes the
discounted spot a martingale. A model gives k as `density`, psi as `exponent` and omega as `drift`.
Training reads the density, and the reference pricers the exponent, so each checks the other.

Source: Cont and Tankov, Financial Modelling with Jump Processes (2004).
"""

import abc
from typing import ClassVar

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.models.process import Process, Supply
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Array, Columns, log, sqrt

_WITH_EXPONENT = frozenset(Supply) - {Supply.VARIANCE}


class LevyModel(Process):
    """Subclass this, and decorate it with `register_model`, to add a model.

    Every method takes `p`, a mapping from the parameters' names to arrays that broadcast. Those
    above `density` are also traced, so write them with operators and `vg_pinn.arrays`.
    docs/models.md lists the required members, and examples/bilateral_gamma.py is a whole model.

    >>> from vg_pinn.models.vg import VarianceGamma
    >>> round(VarianceGamma().variance({"sigma": 0.2, "nu": 0.5, "theta": -0.2}), 4)
    0.06
    """

    has_jumps: ClassVar[bool] = True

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
        """The mean and standard deviation of a jump, if jump sizes are normal, as Merton's are."""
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
    def density(self, y: Floats, p: Columns) -> Floats:
        """The Lévy density k(y): the yearly rate of jumps of size y."""

    @abc.abstractmethod
    def tail_rates(self, p: Columns) -> tuple[Array, Array]:
        """The rates (down, up) at which the density decays exponentially."""

    @abc.abstractmethod
    def drift(self, p: Columns) -> Array:
        """omega = -ln E[exp(X_1)], which makes the discounted price a martingale."""

    def exponent(self, xi: Array, p: Columns) -> Array:
        """ln E[exp(i xi X_1)], for the reference pricers alone. A model may go without."""
        raise InputError(f"{self.lack_of(Supply.EXPONENT)}.")

    @property
    def supplies(self) -> frozenset[Supply]:
        has_exponent = type(self).exponent is not LevyModel.exponent
        return _WITH_EXPONENT if has_exponent else frozenset()

    def lack_of(self, supply: Supply, wanted: str = "this") -> str:
        return (
            f"model {self.name!r} has no `exponent`, so no reference pricer: stay inside the "
            "trained domain, or define one"
        )

    def levy_periods(self, p: Columns) -> list[tuple[float, "LevyModel", Columns]]:
        return [(np.inf, self, p)]

    def split_jumps(self, epsilon: float, p: Columns) -> tuple[Floats, Floats] | None:
        """The paper's sigma^2(epsilon) and omega(epsilon), where they have closed forms.

        They integrate y^2 k(y) over |y| <= epsilon, and (1 - e^y) k(y) over the rest.
        """
        return None

    def total_variance(self, tau: Array, p: Columns) -> Array:
        return self.variance(p) * tau

    def kink(self, tau: Array, p: Columns) -> Array:
        return -self.drift(p) * tau

    def jump_reach(self, p: Columns) -> tuple[Floats, Floats]:
        """The lengths over which the chance of a jump, down or up, falls off."""
        if bump := self.bump(p):
            mean, deviation = bump
            return (np.maximum(-mean, 0) + deviation) / 2, (np.maximum(mean, 0) + deviation) / 2
        down, up = self.tail_rates(p)
        return 1 / down, 1 / up

    def tail_lengths(self, tau: Array, p: Columns) -> tuple[Array, Array]:
        return self.jump_reach(p)

    def log_characteristic(self, xi: Array, x: Array, tau: Array, p: Columns) -> Array:
        return 1j * xi * (x + self.drift(p) * tau) + tau * self.exponent(xi, p)

    def time_derivative(self, xi: Array, tau: Array, p: Columns) -> Array:
        return self.log_characteristic(xi, 0.0, 1.0, p)

    def moment_limits(self, tau: Array, p: Columns) -> tuple[Array, Array]:
        return self.tail_rates(p)


def as_levy(process: Process, purpose: str = "this") -> LevyModel:
    if not isinstance(process, LevyModel):
        raise InputError(f"{purpose} is not offered under {process.name}: use a Lévy model.")
    return process
