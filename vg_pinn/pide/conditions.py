"""Initial and boundary conditions, as terms of the loss.

For the paper's put w(x, tau), with x = ln(spot), the strike K, the rate r and the dividend yield q:

    w(x, 0) = max(K - e^x, 0)
    w(x_min, tau) = K exp(-r tau) - exp(x_min - q tau),    w(x_max, tau) = 0

The fast recipe's networks meet theirs by construction, but for the American free boundary.

Source: Fu and Hirsa, section 4.2.
"""

import abc
import math
from dataclasses import dataclass

import numpy as np

from vg_pinn.contracts.registry import get_payoff
from vg_pinn.networks.base import Profile, Surface
from vg_pinn.networks.payoff import Target
from vg_pinn.networks.premium import PremiumProfile
from vg_pinn.numerics.columns import FloatColumns, Floats
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import keras, tf
from vg_pinn.pide.equation import differentiate
from vg_pinn.pide.parts import Part
from vg_pinn.pide.sums import values_at
from vg_pinn.runs.paper import BOUNDARY_SPOTS, STRIKE


class Conditions(Part, abc.ABC):
    def columns(self, points: FloatColumns) -> dict[str, Floats]:
        """Any more that `violations` reads, from the sampler's."""
        return {}

    @abc.abstractmethod
    def violations(self, surface: Surface, profile: Profile, points: Columns) -> dict[str, Array]:
        """By how much each condition fails at each point. `profile` is the surface there."""


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class BuiltIn(Conditions):
    """For a network that meets the payoff and both boundaries whatever its weights."""

    def violations(self, surface: Surface, profile: Profile, points: Columns) -> dict[str, Array]:
        return {}


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class FreeBoundary(Conditions):
    """The two inequalities of the complementarity problem, at the boundary, where they bind.

    The price may not dip below the payoff, so its kink there is convex or absent. And waiting
    may not gain, so a kink is allowed only where the spot drifts away from the boundary with
    nothing diffusive to bring it back.

    A term too short for any point to fall on could hide a kink. So the kink is taken as seen from
    `kink_width` deviations away, or from inside the true boundary layer if that is thinner.
    """

    weight: float = 0.2
    kink_width: float = 0.0

    def violations(self, surface: Surface, profile: Profile, points: Columns) -> dict[str, Array]:
        assert isinstance(profile, PremiumProfile)
        tau, volatility = points["tau"], points["volatility"]
        retreat = tf.stop_gradient(profile.origin - surface(1.05 * tau).origin) / (0.05 * tau)
        approach = tf.nn.relu(retreat - points["velocity"])
        # Against a drift away from the boundary, diffusion leaves a layer diffusion / drift thick.
        layer = (points["diffusion"] + 1e-12) / (tf.nn.relu(points["velocity"] - retreat) + 1e-30)
        kink = profile.kink(self.kink_width / (tf.math.rsqrt(tau) / volatility + 2 / layer))
        speed = self.weight * tf.math.rsqrt(tau)
        regularity = tf.minimum(
            approach + speed * points["diffusion"] / volatility, speed * volatility
        )
        violation = tf.where(kink < 0, speed * volatility, regularity) * kink
        return {"kink": points["boundary_importance"] * violation}


class _PutConditions(Conditions):
    def violations(self, surface: Surface, profile: Profile, points: Columns) -> dict[str, Array]:
        x = points["x"]
        low, high = (tf.ones_like(x) * math.log(spot) for spot in BOUNDARY_SPOTS)
        lower, upper = self._boundaries(surface, points, low, high)
        payoff = surface(tf.zeros_like(x))(x) - tf.nn.relu(STRIKE - tf.exp(x))
        return {"payoff": payoff, "lower": lower, "upper": upper}

    @abc.abstractmethod
    def _boundaries(
        self, surface: Surface, points: Columns, low: Array, high: Array
    ) -> tuple[Array, Array]: ...


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class Dirichlet(_PutConditions):
    """The put is a short forward at the lower boundary and worthless at the upper."""

    def _boundaries(
        self, surface: Surface, points: Columns, low: Array, high: Array
    ) -> tuple[Array, Array]:
        tau = points["tau"]
        profile = surface(tau)
        short = STRIKE * tf.exp(-points["rate"] * tau) - tf.exp(low - points["dividend"] * tau)
        return profile(low) - short, profile(high)


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class WeightedDirichlet(Dirichlet):
    """As a share of the strike, and with the payoff's mean absolute miss over `payoff_x`."""

    payoff_weight: float = 2.0
    boundary_weight: float = 0.2

    def violations(self, surface: Surface, profile: Profile, points: Columns) -> dict[str, Array]:
        x, zero = points["payoff_x"], tf.zeros_like(points["x"])
        misses = values_at(surface(zero), x) - self._payoff(points)
        ends = (zero + math.log(spot) for spot in BOUNDARY_SPOTS)
        lower, upper = self._boundaries(surface, points, *ends)
        return {
            "payoff": self.payoff_weight / STRIKE * tf.reduce_mean(abs(misses), 1, keepdims=True),
            "lower": self.boundary_weight / STRIKE * lower,
            "upper": self.boundary_weight / STRIKE * upper,
        }

    def _payoff(self, points: Columns) -> Array:
        return tf.nn.relu(STRIKE - tf.exp(points["payoff_x"]))


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class PayoffDirichlet(WeightedDirichlet):
    """For a user's payoff g, as `Target` has it. At a boundary the price is exp(-r tau) g(forward),
    which is exact as far as g is linear there."""

    payoff: str = ""

    def columns(self, points: FloatColumns) -> dict[str, Floats]:
        target, tau = Target.of(get_payoff(self.payoff)), points["tau"]
        forwards = np.exp((points["rate"] - points["dividend"]) * tau) * BOUNDARY_SPOTS
        return {
            "payoff values": target.values(np.exp(points["payoff_x"])),
            "boundary values": np.exp(-points["rate"] * tau) * target.values(forwards),
        }

    def _payoff(self, points: Columns) -> Array:
        return points["payoff values"]

    def _boundaries(
        self, surface: Surface, points: Columns, low: Array, high: Array
    ) -> tuple[Array, Array]:
        profile, (lower, upper) = surface(points["tau"]), tf.split(points["boundary values"], 2, 1)
        return profile(low) - lower, profile(high) - upper


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class Neumann(_PutConditions):
    """Gamma vanishes at both boundaries: w_xx - w_x = 0."""

    def _boundaries(
        self, surface: Surface, points: Columns, low: Array, high: Array
    ) -> tuple[Array, Array]:
        lower, upper = (differentiate(surface, x, points["tau"])[1] for x in (low, high))
        return lower.w_xx - lower.w_x, upper.w_xx - upper.w_x
