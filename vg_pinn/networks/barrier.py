"""The barrier network: a continuously monitored knock-out, as a European value less a correction.

    knock-out = U - R,    R = sum h / (1 + exp(y / w - c))

U is the European value of the part of the payoff that lies on the spot's side of the barrier, the
live side; a frozen `mixture` gives it. R is what the chance of a hit takes away. It equals U at and
beyond the barrier, and is 0 at expiry and far away. y is the distance from the barrier in ln(spot).
An MLP gives each logistic term's height h, length w and centre c. The heights are scaled so that R
meets U at the barrier and vanishes at expiry, whatever the MLP gives.

In the code x is ln(spot / barrier), `log_barrier` is ln(barrier / strike), and `side` is 1 for a
barrier below the spot and -1 for one above. Values are undiscounted, at strike 1. Stored weights
depend on every number here.
"""

from dataclasses import dataclass

import numpy as np

from vg_pinn.models import LevyModel
from vg_pinn.networks.base import Weights
from vg_pinn.networks.mixture import MixtureNetwork, MixtureProfile
from vg_pinn.networks.parametric import ParametricNetwork, ParametricProfile, softmax
from vg_pinn.networks.premium import EUROPEAN_PREFIX
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns

# The terms' lengths reach this many e-folds below a deviation, with diffusion and without.
_SMOOTH_SPAN, _SINGULAR_SPAN = 3.0, 7.0
# The price has a second steep part, the front, at the spot that the drift alone carries to the
# barrier. One term in three is centred there, and is at least this share of that distance long.
_FRONT_EVERY, _LEAST_ON_FRONT = 3, 0.03
# A short term starts with a share like its length to this power: between a jump's and a line's.
_SHARE_POWER = 0.7
# An output of 1 adds this share of the option's usual size to a term.
_FREE_GAIN = 0.25
# These only keep an untrained network finite. Below the last, a term is as good as exponential.
_OUTPUT_LIMIT, _LEAST_TAU, _LEAST_CENTRE = 10.0, 1e-5, -4.0
CONTRACT_TERMS = ("rate", "dividend", "side", "sign", "log_barrier")


def layer_span(levy: LevyModel) -> float:
    """In e-folds below a deviation. Without diffusion, a price is singular at the barrier."""
    return _SMOOTH_SPAN if np.any(levy.brownian_variance(levy.example())) else _SINGULAR_SPAN


def approach(levy: LevyModel, tau: Array, c: Columns) -> tuple[Array, Array]:
    """How far towards the barrier the mean moves; and roughly, a path that does not jump."""
    mean = -c["side"] * (c["rate"] - c["dividend"] - 0.5 * levy.variance(c)) * tau
    if not levy.has_jumps:
        return mean, mean
    return mean, mean + c["side"] * levy.skew(c) * levy.jump_size(c) * levy.jump_count(tau, c)


def _squared_reach(levy: LevyModel, tau: Array, c: Columns) -> Array:
    """One jump reaches so far, however short the maturity."""
    return levy.variance(c) * tau + (ops.square(levy.jump_size(c)) if levy.has_jumps else 0.0)


def _depth(c: Columns) -> Array:
    """How far into the live side the strike lies."""
    return ops.relu(-c["side"] * c["log_barrier"])


def payoff_step(c: Columns) -> Array:
    """What the barrier cuts off the payoff."""
    return ops.relu(-c["sign"] * ops.expm1(c["log_barrier"]))


def barrier_features(levy: LevyModel, tau: Array, c: Columns) -> list[Array]:
    """Each runs from about -1 to 1 over the paper's box."""
    deviation, (mean, drift) = ops.sqrt(levy.variance(c) * tau), approach(levy, tau, c)
    reach, depth, step = ops.sqrt(_squared_reach(levy, tau, c)), _depth(c), payoff_step(c)
    return [
        *levy.features(tau, c),
        0.4 * ops.log(levy.variance(c) * (tau + _LEAST_TAU)) + 1.2,
        2 * deviation - 0.7,
        ops.asinh(mean / deviation),
        ops.asinh(mean * reach / (deviation * deviation)),
        0.7 * ops.asinh(3 * drift / deviation),
        0.5 * ops.asinh(10 * drift * reach / (deviation * deviation)),
        ops.asinh(depth / reach),
        0.4 * ops.asinh(4 * depth / deviation),
        2 * step / (step + deviation) - 1,
        2 * step / (step + reach) - 1,
    ]


@dataclass(frozen=True, kw_only=True)
class BarrierNetwork(ParametricNetwork):
    """The MLP reads the strike's distance from the barrier, but not the spot's."""

    european: MixtureNetwork

    def weight_shapes(self) -> dict[str, tuple[int, ...]]:
        """Its own. It also reads the European network's weights, under EUROPEAN_PREFIX."""
        example = self.process.example() | dict.fromkeys(CONTRACT_TERMS, 1.0)
        one = {name: np.full((1, 1), value) for name, value in example.items()}
        return self.matrix_shapes(self._features(one["side"], one).shape[1], 4 * self.components)

    @property
    def span(self) -> float:
        return layer_span(self.levy)

    def guess_columns(self, tau: Array, c: Columns) -> Columns:
        """With the parameters of `levy`."""
        return c

    def knock_features(self, tau: Array, c: Columns) -> list[Array]:
        return barrier_features(self.levy, tau, self.guess_columns(tau, c))

    def _features(self, tau: Array, c: Columns) -> Array:
        # Puts and calls, with the barrier on each side, have a first layer of their own.
        features = ops.concat([*self.knock_features(tau, c), 1 + 0 * tau])
        kinds = ((1 + s * c["side"]) * (1 + t * c["sign"]) / 4 for s in (1, -1) for t in (1, -1))
        return ops.concat([kind * features for kind in kinds])

    def _european_weights(self, weights: Weights) -> Weights:
        return {k: weights[EUROPEAN_PREFIX + k] for k in self.european.weight_shapes()}

    def mixture(self, weights: Weights, tau: Array, c: Columns) -> MixtureProfile:
        return self.european.profile(self._european_weights(weights), tau, c, c["sign"])

    def european_value(
        self,
        mixture: MixtureProfile,
        tau: Array,
        c: Columns,
        x: Array,
        vanilla: Array | None = None,
    ) -> Array:
        """U, from the European network's `mixture`; and its `vanilla` at x, if that is at hand."""
        x = x + (c["rate"] - c["dividend"]) * tau
        vanilla = mixture(x + c["log_barrier"]) if vanilla is None else vanilla
        # The payoff's line, on the side of the barrier towards which it rises.
        line = c["sign"] * (
            mixture.chance(x) - ops.exp(x + c["log_barrier"]) * mixture.spot_chance(x)
        )
        rises_inward, strike_is_live = c["side"] * c["sign"] < 0, c["side"] * c["log_barrier"] < 0
        return ops.where(
            rises_inward,
            ops.where(strike_is_live, vanilla, line),
            ops.where(strike_is_live, vanilla - line, 0.0),
        )

    def _logistic_terms(
        self, tau: Array, c: Columns, log_lengths: Array, shifts: Array
    ) -> tuple[Array, Array]:
        """The terms' lengths; and their centres, in those lengths."""
        levy, count = self.levy, self.components
        variance, reach = levy.variance(c) * tau, _squared_reach(levy, tau, c)
        # Paths that have not jumped arrive together, in a front. It gives way to the mean as jumps
        # add up, and stays at the barrier if they drift away.
        mean, drift = approach(levy, tau, c)
        front = drift + (mean - drift) * variance / reach
        front = 0.5 * (front + ops.sqrt(front * front + 0.01 * variance * (variance / reach)))
        on_front = (np.arange(count) % _FRONT_EVERY == 1).astype(float)
        grid, span = np.linspace(0, 1, count), self.span
        above, below = (1 - grid) ** 2, span * grid**1.5 * (1 - 0.5 * on_front)
        factors = ops.exp(0.5 * ops.log(reach / variance) * above - below + log_lengths)
        # A term too short for any point to fall on could hide a step.
        lengths = ops.sqrt(variance) * (factors + np.exp(-span - 1)) + front * (
            _LEAST_ON_FRONT * on_front
        )
        centres = shifts + on_front * front / lengths
        return lengths, _LEAST_CENTRE + ops.softplus(centres - _LEAST_CENTRE)

    def profile(
        self, weights: Weights, mixture: MixtureProfile, tau: Array, terms: Columns
    ) -> "BarrierProfile":
        levy, time = self.levy, ops.single(tau)
        c = {name: ops.single(terms[name]) for name in (*CONTRACT_TERMS, *self.process.parameters)}
        outputs = self.mlp_outputs(weights, self._features(time, c))
        c = dict(self.guess_columns(time, c))
        clipped = ops.clip(outputs, -_OUTPUT_LIMIT, _OUTPUT_LIMIT)
        logits, frees, *shape = ops.split(clipped, [self.components] * 4)
        lengths, centres = self._logistic_terms(time, c, *shape)
        variance, reach = levy.variance(c) * time, _squared_reach(levy, time, c)
        deviation = ops.sqrt(variance)
        # What reaches beyond a deviation comes by one jump, whose chance goes with the maturity.
        # So R is 0 at expiry, whatever the weights.
        reached = variance / (variance + lengths * lengths)
        prior = ops.log(reached) + _SHARE_POWER * ops.log(lengths / (lengths + deviation))
        step, smooth = payoff_step(c), 0.5 * deviation * reach / (reach + ops.square(_depth(c)))
        size = ops.where(
            c["side"] * c["sign"] < 0, smooth + step, step * step / (step + 2 * deviation)
        )
        # The terms share out what the free heights leave of U at the barrier.
        frees = _FREE_GAIN * size * reached * frees
        single = mixture.with_tensors({k: ops.single(v) for k, v in mixture.own.items()}, {})
        left = self.european_value(single, time, c, 0.0) - ops.total(frees)
        own = {
            "heights": (frees + left * softmax(logits + prior)) / ops.sigmoid(centres),
            "centres": centres,
            "slopes": c["side"] / lengths,
        }
        own = {name: ops.cast_like(values, tau) for name, values in own.items()}
        return BarrierProfile(own, {}, self.components, outputs)

    def unit_price(self, weights: Weights, options: Columns) -> Array:
        """The knock-out, at a spot on the live side. It also reads `log_barrier` and `side`."""
        tau, x = options["tau"], options["log_moneyness"] - options["log_barrier"]
        mixture, growth = self.mixture(weights, tau, options), ops.exp(options["rate"] * tau)
        vanilla = growth * self.european.unit_price(self._european_weights(weights), options)
        correction = self.profile(weights, mixture, tau, options)(x)
        return (self.european_value(mixture, tau, options, x, vanilla) - correction) / growth


@dataclass(frozen=True)
class BarrierProfile(ParametricProfile):
    """R on the live side. In training, `beyond` holds U at the nodes on the other."""

    def __call__(self, x: Array) -> Array:
        return ops.total(
            self.own["heights"] * ops.sigmoid(self.own["centres"] - self.own["slopes"] * x)
        )
