"""The barrier network: what a continuously watched barrier takes from a European value.

Every knock-out is a sum of two claims that pay on the living side alone: a cash digital struck at
the barrier, and a vanilla struck `depth` from it that gains away from it. Each is its European
value U less a loss R, which equals U beyond the barrier, and is 0 at expiry and far away.
Lengths are in ln(spot / barrier), values in undiscounted barriers. `side` is 1 for a barrier below.
Stored weights depend on every number here.
"""

from dataclasses import dataclass

import numpy as np

from vg_pinn.models import LevyModel
from vg_pinn.networks.base import Weights
from vg_pinn.networks.describer import DescribedCurve, Describer, softmax, widened_shares
from vg_pinn.networks.mixture import MixtureCurve, MixtureNetwork
from vg_pinn.networks.premium import EUROPEAN_PREFIX
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns

# The ladder of flanks reaches this many e-folds below a deviation, with diffusion and without.
_SMOOTH_SPAN, _SINGULAR_SPAN = 3.0, 7.0
# One flank in three stands on the front, and is at least this share of its distance long.
_FRONT_EVERY, _LEAST_ON_FRONT = 3, 0.03
# A short flank starts with a share like its length to this power: between a jump's and a line's.
_SHARE_POWER = 0.7
# An output of 1 adds this share of the claim's usual size to a flank.
_FREE_GAIN = 0.25
# These only keep an untrained network finite. Below the last, a flank is as good as exponential.
_OUTPUT_LIMIT, _LEAST_TAU, _LEAST_CENTRE = 10.0, 1e-5, -4.0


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


def knock_features(levy: LevyModel, tau: Array, c: Columns) -> list[Array]:
    """Each runs from about -1 to 1 over the paper's box."""
    deviation, (mean, drift) = ops.sqrt(levy.variance(c) * tau), approach(levy, tau, c)
    reach = ops.sqrt(_squared_reach(levy, tau, c))
    return [
        *levy.features(tau, c),
        0.4 * ops.log(levy.variance(c) * (tau + _LEAST_TAU)) + 1.2,
        2 * deviation - 0.7,
        ops.asinh(mean / deviation),
        ops.asinh(mean * reach / (deviation * deviation)),
        0.7 * ops.asinh(3 * drift / deviation),
        0.5 * ops.asinh(10 * drift * reach / (deviation * deviation)),
        ops.asinh(c["depth"] / reach),
        0.4 * ops.asinh(4 * c["depth"] / deviation),
    ]


@dataclass(frozen=True, kw_only=True)
class KnockNetwork(Describer):
    """The MLP describes R as a sum of logistic flanks, which meets U at the barrier."""

    european: MixtureNetwork

    def weight_shapes(self) -> dict[str, tuple[int, ...]]:
        """Its own. It also reads the European network's weights, under EUROPEAN_PREFIX."""
        names = ("rate", "dividend", "side", "depth", "digital")
        one = {
            k: np.full((1, 1), v)
            for k, v in (self.levy.example() | dict.fromkeys(names, 1.0)).items()
        }
        return self.matrix_shapes(self._features(one["side"], one).shape[1], 4 * self.components)

    def _features(self, tau: Array, c: Columns) -> Array:
        # Each side has a first layer of its own, to which a digital adds a third.
        features = ops.concat([*knock_features(self.levy, tau, c), 1 + 0 * tau])
        below = 0.5 + 0.5 * c["side"]
        return ops.concat([below * features, (1 - below) * features, c["digital"] * features])

    def mixture(self, weights: Weights, tau: Array, claim: Columns) -> MixtureCurve:
        european = {k: weights[EUROPEAN_PREFIX + k] for k in self.european.weight_shapes()}
        return self.european.curve(european, tau, claim, -claim["side"])

    def unbarred(self, mixture: MixtureCurve, tau: Array, claim: Columns, x: Array) -> Array:
        """U, from the European network's `mixture`."""
        log_strike = claim["side"] * claim["depth"]
        x = x + (claim["rate"] - claim["dividend"]) * tau - log_strike
        return ops.where(claim["digital"] > 0, mixture.chance(x), ops.exp(log_strike) * mixture(x))

    def _flanks(
        self, tau: Array, c: Columns, log_lengths: Array, shifts: Array
    ) -> tuple[Array, Array]:
        """Their lengths; and their centres, in those lengths."""
        levy, count = self.levy, self.components
        variance, reach = levy.variance(c) * tau, _squared_reach(levy, tau, c)
        # Paths that have not jumped arrive together, in a front. It gives way to the mean as jumps
        # add up, and stays at the barrier if they drift away.
        mean, drift = approach(levy, tau, c)
        front = drift + (mean - drift) * variance / reach
        front = 0.5 * (front + ops.sqrt(front * front + 0.01 * variance * (variance / reach)))
        on_front = (np.arange(count) % _FRONT_EVERY == 1).astype(float)
        rungs, span = np.linspace(0, 1, count), layer_span(levy)
        above, below = (1 - rungs) ** 2, span * rungs**1.5 * (1 - 0.5 * on_front)
        factors = ops.exp(0.5 * ops.log(reach / variance) * above - below + log_lengths)
        # A flank too short for any point to fall on could hide a step.
        lengths = ops.sqrt(variance) * (factors + np.exp(-span - 1)) + front * (
            _LEAST_ON_FRONT * on_front
        )
        centres = shifts + on_front * front / lengths
        return lengths, _LEAST_CENTRE + ops.softplus(centres - _LEAST_CENTRE)

    def curve(
        self, weights: Weights, mixture: MixtureCurve, tau: Array, claim: Columns
    ) -> "KnockCurve":
        levy, names = self.levy, ("rate", "dividend", "side", "depth", "digital")
        time, c = ops.single(tau), {k: ops.single(claim[k]) for k in (*names, *levy.parameters)}
        outputs = self.describe(weights, self._features(time, c))
        clipped = ops.clip(outputs, -_OUTPUT_LIMIT, _OUTPUT_LIMIT)
        logits, frees, *shape = ops.split(clipped, [self.components] * 4)
        lengths, centres = self._flanks(time, c, *shape)
        variance, reach = levy.variance(c) * time, _squared_reach(levy, time, c)
        deviation = ops.sqrt(variance)
        # What reaches beyond a deviation comes by one jump, whose chance goes with the maturity.
        # So R is 0 at expiry, whatever the weights.
        reached = variance / (variance + lengths * lengths)
        prior = ops.log(reached) + _SHARE_POWER * ops.log(lengths / (lengths + deviation))
        size = ops.where(
            c["digital"] > 0, 1.0, 0.5 * deviation * reach / (reach + ops.square(c["depth"]))
        )
        # The flanks share out what the free heights leave of U at the barrier.
        frees = ops.cast_like(_FREE_GAIN * size * reached * frees, tau)
        left = self.unbarred(mixture, tau, claim, 0.0) - ops.total(frees)
        heights = frees + left * widened_shares(softmax(logits + prior), tau)
        centres = ops.cast_like(centres, tau)
        own = {
            "heights": heights / ops.sigmoid(centres),
            "centres": centres,
            "slopes": claim["side"] * ops.cast_like(1 / lengths, tau),
        }
        return KnockCurve(own, {}, self.components, outputs)

    def unit_price(self, weights: Weights, options: Columns) -> Array:
        """The knock-out, at a spot on the living side. It also reads `log_barrier` = ln(barrier /
        strike), and `side`."""
        tau, side, log_barrier = options["tau"], options["side"], options["log_barrier"]
        x, depth, zero = (
            options["log_moneyness"] - log_barrier,
            ops.relu(-side * log_barrier),
            0 * tau,
        )
        mixture = self.mixture(weights, tau, options)

        def surviving(depth: Array, digital: Array) -> Array:
            claim = {**options, "depth": depth, "digital": digital}
            return self.unbarred(mixture, tau, claim, x) - self.curve(weights, mixture, tau, claim)(
                x
            )

        # On the living side, a payoff that gains towards the barrier is the other less a line.
        towards = 0.5 + 0.5 * side * options["sign"]
        struck = ops.exp(side * depth)
        cash = side * ops.where(towards > 0, struck - 1, struck - ops.exp(-log_barrier))
        value = (
            surviving(depth, zero)
            - towards * surviving(zero, zero)
            + cash * surviving(zero, zero + 1)
        )
        return ops.exp(log_barrier - options["rate"] * tau) * value


@dataclass(frozen=True)
class KnockCurve(DescribedCurve):
    """R on the living side. In training, `beyond` holds U at the nodes on the other."""

    def __call__(self, x: Array) -> Array:
        return ops.total(
            self.own["heights"] * ops.sigmoid(self.own["centres"] - self.own["slopes"] * x)
        )
