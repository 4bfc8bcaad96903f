"""A small MLP that says how wrong a trained network may be in each row.

    bound = unit clip(floor + exp(MLP(features)), least, ceiling)

The features are those of the parameter set, the row's distances from where the price is sharp, and
the price itself. A second output says whether delta may be poor. Unlike the networks that price,
this one is fitted to measured errors, by `quality.bounding`. It never touches a price.

Stored bounds depend on every number here.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.digital import DIGITAL
from vg_pinn.contracts.exercise import AMERICAN
from vg_pinn.models import Process
from vg_pinn.networks import Trained
from vg_pinn.networks.barrier import CONTRACT_TERMS, BarrierNetwork, payoff_step
from vg_pinn.networks.base import Profile, Weights
from vg_pinn.networks.mixture import MixtureNetwork, log_forward_moneyness, out_of_the_money
from vg_pinn.networks.parametric import matrix_shapes, perceptron
from vg_pinn.networks.premium import PremiumNetwork, as_put
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.runs.paper import MARKET_RANGES

ACTIVATION = "silu"
# Stored beside the MLP of a put's or a call's bound: the last layer of its second output, which is
# above 0 where delta may be poor; and the maturity beyond which delta never is.
DELTA, DELTA_MATURITY = "delta", "delta_maturity"
# What that output gains with each unit of `cornering`.
DELTA_CAUTION = "delta_caution"
# Values below this share of the strike all look alike, and so do maturities below this in years.
_LEAST_VALUE, _LEAST_TAU = 1e-10, 1e-9
# Distances from a kink or a boundary are told apart down to this share of a deviation.
_CLOSEST = 0.05
# And from an exercise boundary, down to this share of that.
_LEAST_PLACE = 0.01
# A row is near a corner once it lies on this many faces of its box, in all.
_CORNER_FACES = 1.5


def hidden_layers(weights: Weights) -> int:
    return sum(name.startswith("affine") for name in weights) - 1


def _output(weights: Weights, last_layer: str, features: Array) -> Array:
    """The outputs share all but their last layer, which a kernel computes once."""
    count = hidden_layers(weights)
    layers = {**weights, f"affine{count}": weights[last_layer]}
    return perceptron(layers, count, ACTIVATION, features)


@dataclass(frozen=True)
class Envelope:
    """For a mixture's own prices. `ranges` are those of the network's training."""

    trained: Trained
    ranges: Mapping[str, tuple[float, float]]

    def weight_shapes(self, features: int, width: int, layers: int) -> dict[str, tuple[int, ...]]:
        return matrix_shapes([features, *[width] * layers, 1]) | {"floor": (), "ceiling": ()}

    def unit(self, options: Columns) -> Array:
        """What errors are in proportion to, at strike 1."""
        return ops.exp(-options["rate"] * options["tau"])

    def largest_price(self, options: Columns) -> Array:
        """In units. No price is wrong by more."""
        return 1.0

    def bound(self, weights: Weights, options: Columns, features: Array) -> Array:
        """At strike 1, from the columns of `Network.unit_price` and their `features`."""
        level = _output(weights, f"affine{hidden_layers(weights)}", features)
        height = ops.exp(ops.minimum(level, 0.0)) + float(weights["floor"])
        capped = ops.clip(height, float(weights["least"]), float(weights["ceiling"]))
        if caution := float(weights["caution"]):
            grown = capped * ops.exp(caution * self.cornering(options))
            capped = ops.minimum(grown, self.largest_price(options))
        return self.unit(options) * ops.cast_like(capped, options["tau"])

    def delta_is_good(self, weights: Weights, options: Columns, features: Array) -> Array:
        level = _output(weights, DELTA, features)
        if caution := float(weights[DELTA_CAUTION]):
            level = level + caution * self.cornering(options)
        return level <= 0

    def cornering(self, options: Columns) -> Array:
        """Above 0 near several faces of the box at once, rates and maturity included. Searches see
        little of such places, so a bound may grow there, by e^(caution cornering)."""
        process, faces = self.trained.network.process, 0.0
        c = {name: ops.single(options[name]) for name in (*process.parameters, *MARKET_RANGES)}
        for name in (*process.default_ranges, *MARKET_RANGES):
            low, high = self.ranges[name]
            place = (2 * process.quantity(name, c) - low - high) / (high - low or 1)
            faces = faces + ops.square(ops.square(ops.square(ops.minimum(place * place, 1.0))))
        return ops.relu(faces - _CORNER_FACES)

    def features(self, options: Columns) -> Array:
        process = self.trained.network.process
        p = {name: ops.single(options[name]) for name in process.parameters}
        own, distances, value = self._described(options, p)
        variance = process.total_variance(ops.single(options["tau"]) + _LEAST_TAU, p)
        per_deviation = ops.rsqrt(variance)
        places = [ops.asinh(ops.single(y) * per_deviation / _CLOSEST) for y in distances]
        sizes = [ops.sqrt(1 + place * place) for place in places]
        log_value = ops.log(ops.single(abs(value)) + _LEAST_VALUE)
        return ops.concat([*own, *self._corner_features(process, p), *places, *sizes, log_value])

    def _described(self, options: Columns, p: Columns) -> tuple[list[Array], list[Array], Array]:
        """The features of a row's set, its distances from where the price is sharp, its value."""
        network, tau = self.trained.network, options["tau"]
        assert isinstance(network, MixtureNetwork)
        x, time = log_forward_moneyness(options), ops.single(tau)
        mixture = network.profile(self.trained.weights, tau, options, out_of_the_money(x))
        own = [*network.process.features(time, p), ops.log(time + _LEAST_TAU)]
        return own, [x, x + _kink(mixture)], mixture(x)

    def _corner_features(self, process: Process, p: Columns) -> list[Array]:
        """Where in its box a row is, from -1 to 1, and how near to its corners."""
        places = [
            (2 * process.quantity(name, p) - low - high) / (high - low or 1)
            for name, (low, high) in self.ranges.items()
            if name in process.default_ranges
        ]
        return [*places, sum(place**4 for place in places)]


def _kink(profile: Profile) -> Array:
    """A mixture's first component holds the paths that have hardly moved: the payoff's kink."""
    return ops.split(profile.own["a"], [1, profile.width - 1])[0]


class DigitalEnvelope(Envelope):
    """A slope's error is a price's, over the width of the components that are at the strike."""

    def features(self, options: Columns) -> Array:
        network, tau, x = self.trained.network, options["tau"], log_forward_moneyness(options)
        assert isinstance(network, MixtureNetwork)
        mixture = network.profile(self.trained.weights, tau, options, out_of_the_money(x))
        shares, widths = ops.single(mixture.own["p"]), ops.single(mixture.own["s"])
        # Heavier tails than a component's own, as its errors reach further than it does.
        near = 1 / (1 + ops.square(ops.single(x + mixture.own["a"]) / widths) / 4)
        heights = shares * ops.square(ops.square(near))
        sharpness = ops.sqrt(ops.single(network.process.total_variance(tau, options))) / widths
        sums = (heights, heights * sharpness, heights * sharpness * sharpness, shares * near * near)
        logs = [ops.log(ops.total(terms) + _LEAST_VALUE) for terms in sums]
        return ops.concat([*logs, super().features(options)])


class PremiumEnvelope(Envelope):
    def unit(self, options: Columns) -> Array:
        """A put's strike, or a call's spot."""
        return ops.exp(0.5 * (1 - options["sign"]) * options["log_moneyness"])

    def _described(self, options: Columns, p: Columns) -> tuple[list[Array], list[Array], Array]:
        network, weights, tau = self.trained.network, self.trained.weights, options["tau"]
        assert isinstance(network, PremiumNetwork)
        put = as_put(options)
        profile = network.profile(weights, tau, put)
        x = options["sign"] * options["log_moneyness"] - profile.origin
        terms = {name: ops.single(put[name]) for name in ("rate", "dividend", "sign")}
        own = [*network.put_features(ops.single(tau), {**p, **terms}), terms["sign"]]
        return (
            own,
            [x, x + _kink(profile)],
            network.unit_price(weights, options) / self.unit(options),
        )


class BoundaryEnvelope(PremiumEnvelope):
    """Delta is poor in a narrow band around the exercise boundary, so this also reads the logarithm
    of the distance from it, on each side."""

    def features(self, options: Columns) -> Array:
        features = super().features(options)
        place = ops.split(features, [ops.width(features) - 5, 1, 4])[1]
        closeness = ops.log(abs(place) + _LEAST_PLACE)
        return ops.concat([features, closeness, ops.where(place > 0, closeness, 0.0)])


class BarrierEnvelope(Envelope):
    def largest_price(self, options: Columns) -> Array:
        forward = ops.single(log_forward_moneyness(options))
        return ops.exp(ops.relu(ops.where(options["sign"] < 0, forward, 0.0)))

    def _described(self, options: Columns, p: Columns) -> tuple[list[Array], list[Array], Array]:
        network, weights, tau = self.trained.network, self.trained.weights, options["tau"]
        assert isinstance(network, BarrierNetwork)
        c = {k: ops.single(options[k]) for k in CONTRACT_TERMS}
        side, height = c["side"], c["side"] * c["log_barrier"]
        own = network.knock_features(ops.single(tau), {**p, **c})
        own += [side, ops.log(payoff_step(c) + 0.01), side * c["sign"], height]
        kink = log_forward_moneyness(options) + _kink(network.mixture(weights, tau, options))
        distances = [
            options["side"] * (y - options["log_barrier"]) for y in (options["log_moneyness"], kink)
        ]
        return own, [*distances, options["side"] * kink], network.unit_price(weights, options)


def envelope_of(
    role: str, trained: Trained, ranges: Mapping[str, tuple[float, float]], guards_delta: bool
) -> Envelope:
    american = BoundaryEnvelope if guards_delta else PremiumEnvelope
    own = {AMERICAN: american, BARRIER: BarrierEnvelope, DIGITAL: DigitalEnvelope}
    return own.get(role, Envelope)(trained, ranges)
