"""The American network: an exercise boundary, and the early exercise premium over the European.

A put is exercised below the boundary b, in ln(spot / strike). Above it, the premium is its value at
the boundary times a weighted sum of Gaussian tails, each of which falls from 1 there to 0:

    premium = (payoff(b) - European(b)) sum p exp(-z (z + c)),    z = (ln(spot / strike) - b) / w

An MLP reads the maturity, the rates and the model's parameters. It gives b, and each tail's weight
p, slope c and length w; the code keeps 1 / w, as `decays`. The weights sum to 1, so the price is
continuous at the boundary whatever the MLP gives. The European price is a frozen `mixture`.

A call is the put of the dual model, whose jump density is exp(-y) k(-y), with spot and strike
swapped, and rate and dividend too (Fajardo and Mordecki 2006).

Stored weights depend on every number here.
"""

from dataclasses import dataclass

import numpy as np

from vg_pinn.models import LevyModel
from vg_pinn.networks.base import Weights
from vg_pinn.networks.mixture import SQRT2, MixtureNetwork
from vg_pinn.networks.parametric import (
    ParametricNetwork,
    ParametricProfile,
    softmax,
    widened_shares,
)
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns

# Before the names of the European network's weights, among the American one's.
EUROPEAN_PREFIX = "european/"

# The first guess. The tails' lengths are a geometric grid, from twice the reach of the process down
# by e^4. The short ones only shape the price beside the boundary, and start e^5 times lighter.
_LONGEST_TAIL, _LENGTH_SPAN, _WEIGHT_SPAN = 2.0, 4.0, 5.0
# A tail starts with this slope in its own length, between a Gaussian's 0 and an exponential's.
_SLOPE = 2.5
# These only keep an untrained network finite.
_OUTPUT_LIMIT, _LEAST_SLOPE, _MAX_FALL = 12.0, -5.0, 60.0
# Below about an hour, and a basis point, the features stop telling maturities and rates apart.
# The dividend's floor is higher: the premium is smooth in it at 0, and is not in the rate.
_LEAST_TAU, _LEAST_RATE, _LEAST_DIVIDEND = 1e-4, 1e-4, 1e-3
# The gap between the rates is set against the deviation over this much time, even at expiry.
_LEAST_GAP_TAU = 1e-3
# Keep a root and a ratio finite at no rates.
_LEAST_PULL_SQUARED, _LEAST_DIVISOR = 1e-10, 1e-9
# The corner of max(dividend / rate, 1) is rounded over this share of the boundary's depth.
_ROUNDING = 0.5
# Matched to jumps: they are told apart down to so many a year. Where they are of nearly one size,
# the price bends again one jump from the boundary. Some terms then start as Gaussian peaks, at
# these multiples of a jump.
_LEAST_COUNT, _PEAK_DISTANCES = 0.002, (0.55, 0.75, 0.95, 1.15, 1.4, 2.0)
# A peak is at least this share of its distance wide, which keeps its terms within float32.
_LEAST_PEAK_WIDTH, _PEAK_LOGIT = 1 / 6, -4.0
TAIL_TERMS = ("decays", "slopes", "weights")


def _put_features(levy: LevyModel, tau: Array, c: Columns) -> list[Array]:
    """Each is scaled and shifted to run from about -1 to 1 over the paper's box."""
    rate, dividend, variance = c["rate"], c["dividend"], levy.variance(c)
    # The drift in deviations; and which rate is higher, on which the boundary at expiry turns.
    carry = (rate - dividend) * ops.rsqrt(variance) * ops.sqrt(tau + _LEAST_TAU)
    rate_gap = (rate - dividend) / (rate + dividend + _LEAST_RATE)
    return [
        *levy.features(tau, c),
        0.3 * ops.log(tau + _LEAST_TAU) + 0.3,
        0.7 * tau - 0.7,
        0.5 * ops.log(variance) + 1.2,
        0.6 * ops.log(rate + _LEAST_RATE) + 2,
        0.6 * ops.log(dividend + _LEAST_DIVIDEND) + 2,
        20 * rate - 1,
        20 * dividend - 1,
        ops.asinh(3 * carry),
        ops.asinh(rate_gap / ops.sqrt(variance * (tau + _LEAST_GAP_TAU))),
    ]


def as_put(options: Columns) -> dict[str, Array]:
    """With the rates of the put that the row is, or is dual to."""
    is_put, rate, dividend = options["sign"] > 0, options["rate"], options["dividend"]
    return {
        **options,
        "rate": ops.where(is_put, rate, dividend),
        "dividend": ops.where(is_put, dividend, rate),
    }


@dataclass(frozen=True, kw_only=True)
class PremiumNetwork(ParametricNetwork):
    """An American put's price less the European's, at strike 1 and x above the boundary."""

    european: MixtureNetwork
    guess: str = "scaled"

    def weight_shapes(self) -> dict[str, tuple[int, ...]]:
        """Its own. It also reads the European network's weights, under EUROPEAN_PREFIX."""
        example = self.levy.example() | dict.fromkeys(("rate", "dividend", "sign"), 1.0)
        one = {name: np.full((1, 1), value) for name, value in example.items()}
        return self.matrix_shapes(
            self._features(one["sign"], one).shape[1], 3 * self.components + 1
        )

    def _normal_jump(self, c: Columns) -> tuple[Array, Array] | None:
        """The mean and deviation of a jump, if the terms are matched to those."""
        return self.levy.bump(c) if self.guess == "matched" else None

    def put_features(self, tau: Array, c: Columns) -> list[Array]:
        features = _put_features(self.levy, tau, c)
        if jump := self._normal_jump(c):
            # Far from the boundary, the premium is in proportion to the rate of even rare jumps.
            count = self.levy.jump_count(1.0, c) + _LEAST_COUNT
            blur = ops.square(jump[1]) + self.levy.brownian_variance(c) * (tau + _LEAST_TAU)
            features += [0.5 * ops.log(count) + 1, 0.5 * ops.log(blur) + 1.2]
        return features

    def _features(self, tau: Array, c: Columns) -> Array:
        # Puts and calls each have a first layer of their own.
        features, is_put = ops.concat(self.put_features(tau, c)), 0.5 + 0.5 * c["sign"]
        return ops.concat([is_put * features, (1 - is_put) * features, c["sign"]])

    def _boundary(self, output: Array, tau: Array, c: Columns) -> Array:
        """ln(critical spot). It lies below both 0 and ln(rate / dividend), by a learned depth."""
        rate, dividend, variance = c["rate"], c["dividend"], self.levy.variance(c)
        # Brownian motion's depth: two deviations at first, and in the end the perpetual put's.
        pull = ops.sqrt(4 * ops.square(rate - dividend) + 2 * variance * rate + _LEAST_PULL_SQUARED)
        early, perpetual = 2 * ops.sqrt(variance * tau), ops.log1p(variance / pull)
        depth = ops.exp(output) / (1 / early + 1 / perpetual)
        # max(ratio, 1), rounded off, so that Greeks hold at equal rates and at no dividend.
        ratio = dividend / (rate + _LEAST_DIVISOR)
        gap = ops.sqrt(ops.square(ratio - 1) + ops.square(_ROUNDING * depth))
        return -(ops.log(0.5 * (ratio + 1 + gap)) + depth)

    @property
    def _peak_distances(self) -> Array:
        """In jumps, for each term. It is 0 for two in three, which stay at the boundary."""
        distances = np.zeros(self.components)
        count = len(distances[1::3])
        distances[1::3] = np.interp(np.linspace(0, 5, count), np.arange(6), _PEAK_DISTANCES)
        return distances

    def _peaks(
        self, tau: Array, c: Columns, shifts: Array, log_lengths: Array
    ) -> tuple[dict[str, Array], Array]:
        """The shapes of peaks at those distances, and logits that give them all one height."""
        mean, deviation = self._normal_jump(c) or (0.0, 0.0)
        # How far a jump falls towards the boundary, or nearly 0 if it rises.
        fall = 0.05 * ops.softplus(-20 * c["sign"] * mean)
        centres = fall * self._peak_distances * ops.exp(0.2 * shifts)
        blur = (ops.square(deviation) + self.levy.brownian_variance(c) * tau) * ops.exp(log_lengths)
        decays = ops.rsqrt(blur + ops.square(_LEAST_PEAK_WIDTH * centres))
        peaks = centres * decays
        return {"slopes": -2 * peaks, "decays": decays}, _PEAK_LOGIT - peaks * peaks

    def squared_reach(self, tau: Array, c: Columns) -> Array:
        """By diffusion, by half the drift, and by one jump however short the maturity."""
        reach = self.levy.variance(c) * tau + ops.square(0.5 * (c["rate"] - c["dividend"]) * tau)
        return reach + 0.5 * self.levy.jump_size(c) ** 2 if self.levy.has_jumps else reach

    def profile(self, weights: Weights, tau: Array, put: Columns) -> "PremiumProfile":
        names = ("rate", "dividend", "sign", *self.levy.parameters)
        time, c = ops.single(tau), {name: ops.single(put[name]) for name in names}
        outputs = self.mlp_outputs(weights, self._features(time, c))
        clipped = ops.clip(outputs, -_OUTPUT_LIMIT, _OUTPUT_LIMIT)
        logits, slopes, log_lengths, depth = ops.split(clipped, [*[self.components] * 3, 1])
        grid = np.linspace(-1, 0, self.components)
        shape = {
            "slopes": ops.maximum(_SLOPE + slopes, _LEAST_SLOPE),
            "decays": ops.rsqrt(self.squared_reach(time, c))
            / _LONGEST_TAIL
            * ops.exp(-log_lengths - _LENGTH_SPAN * grid),
            "boundary": self._boundary(depth, time, c),
        }
        prior = _WEIGHT_SPAN * grid
        if self._normal_jump(c):
            peaks, heights = self._peaks(time, c, slopes, log_lengths)
            on = np.sign(self._peak_distances)
            shape |= {k: on * peaks[k] + (1 - on) * shape[k] for k in peaks}
            prior = on * heights + (1 - on) * prior
        own = {name: ops.cast_like(values, tau) for name, values in shape.items()}
        own["weights"] = widened_shares(softmax(logits + prior), tau)
        own |= self.exercise_terms(weights, own["boundary"], tau, put)
        return PremiumProfile(own, {}, self.european.components, outputs)

    def exercise_terms(
        self, weights: Weights, boundary: Array, tau: Array, put: Columns
    ) -> dict[str, Array]:
        """What the gain from exercise needs of the European network, discounted to the boundary."""
        european = {k: weights[EUROPEAN_PREFIX + k] for k in self.european.weight_shapes()}
        mixture = self.european.profile(european, tau, put, put["sign"]).own
        p, q, a, s = (mixture[name] for name in "pqas")
        # The dual model's mixture: the two measures trade places, and the log return its sign.
        is_put = put["sign"] > 0
        p, q = ops.where(is_put, p, q), ops.where(is_put, q, p)
        a = ops.where(is_put, a, -a - s * s)
        interest, payout = put["rate"] * tau, put["dividend"] * tau
        return {
            "interest": -ops.expm1(-interest),
            "payout": -ops.expm1(-payout) * ops.exp(boundary),
            "p": p * ops.exp(-interest),
            "q": q * ops.exp(boundary - payout),
            "a": a + (boundary + interest - payout),
            "s": s,
        }

    def unit_price(self, weights: Weights, options: Columns) -> Array:
        """The premium. Past the boundary it fades, so that there the payoff is the larger value."""
        profile = self.profile(weights, options["tau"], as_put(options))
        sign, moneyness = options["sign"], options["log_moneyness"]
        x = sign * moneyness - profile.origin
        inside = ops.where(x < 0, x, 0.0)
        return ops.relu(profile(x - inside)) * ops.exp(inside + 0.5 * (1 - sign) * moneyness)

    def log_boundary(self, weights: Weights, options: Columns) -> Array:
        """ln(critical spot / strike), from the columns of `unit_price`."""
        return options["sign"] * self.profile(weights, options["tau"], as_put(options)).origin


@dataclass(frozen=True)
class PremiumProfile(ParametricProfile):
    """gain(0) * sum weights exp(-z (z + slopes)), with z = decays x, for x >= 0.

    Below the boundary the premium is the gain from exercise, the payoff less the European put.
    By parity, gain(x) = interest - payout e^x - call(x).
    """

    @property
    def origin(self) -> Array:
        return self.own["boundary"]

    def _calls_legs(self) -> tuple[Array, ...]:
        """The arguments of `erfc_gap` for twice the call at the boundary, negated."""
        own = self.own
        return own["p"], own["a"] / (-SQRT2 * own["s"]), own["q"], own["s"] / -SQRT2

    def gain(self) -> Array:
        calls = ops.total(ops.erfc_gap(*self._calls_legs()))
        return self.own["interest"] - self.own["payout"] + 0.5 * calls

    def gain_slope(self) -> Array:
        _, z, q, shift = self._calls_legs()
        return -self.own["payout"] - 0.5 * ops.total(q * ops.erfc(z + shift))

    def gain_curvature(self) -> Array:
        p, z, _, _ = self._calls_legs()
        density = ops.total(p / self.own["s"] * ops.exp(-z * z)) / np.sqrt(2 * np.pi)
        return self.gain_slope() - density

    def __call__(self, x: Array) -> Array:
        fall = gaussian_tail(x, self.own["decays"], self.own["slopes"])
        return self.gain() * ops.total(self.own["weights"] * fall)

    def kink(self, width: Array = 0.0) -> Array:
        """The jump in the price's slope at the boundary, less tails shorter than `width`."""
        own = self.own
        seen = own["weights"] / (1 + ops.square(_SLOPE * own["decays"] * width))
        return -self.gain() * ops.total(seen * own["slopes"] * own["decays"]) - self.gain_slope()


def gaussian_tail(x: Array, decays: Array, slopes: Array) -> Array:
    """A normal density's tail, scaled to start at 1. A steep one is nearly exponential."""
    z = decays * x
    return ops.exp(-ops.minimum(z * (z + slopes), _MAX_FALL))
