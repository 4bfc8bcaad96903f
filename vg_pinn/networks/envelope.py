"""A small MLP that says how wrong a trained network may be in each row.

Unlike the networks that price, it is fitted to measured errors. It never touches a price.
Stored bounds depend on every number here.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vg_pinn.models import Process
from vg_pinn.networks import Trained
from vg_pinn.networks.base import Curve, Weights
from vg_pinn.networks.describer import matrix_shapes, perceptron
from vg_pinn.networks.mixture import MixtureNetwork, log_forward_moneyness, out_of_the_money
from vg_pinn.networks.premium import PremiumNetwork, as_put, put_features
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.runs.paper import MARKET_RANGES

LAYERS, ACTIVATION = 2, "silu"
# Values below this share of the strike all look alike, and so do maturities below this in years.
_LEAST_VALUE, _LEAST_TAU = 1e-10, 1e-9
# Distances from a kink or a boundary are told apart down to this share of a deviation.
_CLOSEST = 0.05
# A row is near a corner once it lies on this many faces of its box, in all.
_CORNER_FACES = 1.5


@dataclass(frozen=True)
class Envelope:
    """The bound is `unit * min(floor + exp(MLP(features)), ceiling) * e^(caution * cornering)`.

    `ranges` are those of the network's training.
    """

    trained: Trained
    ranges: Mapping[str, tuple[float, float]]

    def weight_shapes(self, features: int, width: int) -> dict[str, tuple[int, ...]]:
        return matrix_shapes([features, *[width] * LAYERS, 1]) | {"floor": (), "ceiling": ()}

    def loose_features(self, count: int) -> Array:
        """All but the distance, its size and the worth, which a set's many spots fill."""
        return ~np.isin(np.arange(-count, 0), (-5, -3, -1))

    def unit(self, options: Columns) -> Array:
        """What errors are in proportion to, at strike 1: the discount, or a call's spot."""
        if isinstance(self.trained.network, PremiumNetwork):
            return ops.exp(0.5 * (1 - options["sign"]) * options["log_moneyness"])
        return ops.exp(-options["rate"] * options["tau"])

    def bound(self, weights: Weights, options: Columns) -> Array:
        """At strike 1, from the columns of `Network.unit_price`."""
        level = perceptron(weights, LAYERS, ACTIVATION, self.features(options))
        height = ops.exp(ops.minimum(level, 0.0)) + float(weights["floor"])
        capped = ops.minimum(height, float(weights["ceiling"]))
        if caution := float(weights["caution"]):
            capped = capped * ops.exp(caution * self.cornering(options))
        return self.unit(options) * ops.cast_like(capped, options["tau"])

    def cornering(self, options: Columns) -> Array:
        """Above 0 near several faces of the box at once, rates and maturity included. Training and
        searches both see little of such places, and they hold few uniform rows."""
        process, faces = self.trained.network.process, 0.0
        c = {name: ops.single(options[name]) for name in (*process.parameters, *MARKET_RANGES)}
        for name in (*process.default_ranges, *MARKET_RANGES):
            low, high = self.ranges[name]
            place = (2 * process.quantity(name, c) - low - high) / (high - low or 1)
            faces = faces + ops.square(ops.square(ops.square(ops.minimum(place * place, 1.0))))
        return ops.relu(faces - _CORNER_FACES)

    def features(self, options: Columns) -> Array:
        network, weights, tau = self.trained.network, self.trained.weights, options["tau"]
        process, time = network.process, ops.single(tau)
        curve: Curve
        if isinstance(network, PremiumNetwork):
            put = as_put(options)
            curve, names = (
                network.curve(weights, tau, put),
                ("rate", "dividend", *process.parameters),
            )
            x = options["sign"] * options["log_moneyness"] - curve.origin
            p = {name: ops.single(put[name]) for name in names}
            own = [*put_features(network.levy, time, p), ops.single(options["sign"])]
            value = network.unit_price(weights, options) / self.unit(options)
        else:
            assert isinstance(network, MixtureNetwork)
            x = log_forward_moneyness(options)
            mixture = network.curve(weights, tau, options, out_of_the_money(x))
            p = network.single_parameters(options)
            own = [*process.features(time, p), ops.log(time + _LEAST_TAU)]
            curve, value = mixture, mixture(x)
        # A mixture's first component holds the paths that have hardly jumped: the payoff's kink.
        kink = ops.split(curve.own["a"], [1, curve.width - 1])[0]
        per_deviation = ops.rsqrt(process.total_variance(time + _LEAST_TAU, p))
        places = [ops.asinh(ops.single(y) * per_deviation / _CLOSEST) for y in (x, x + kink)]
        sizes = [ops.sqrt(1 + place * place) for place in places]
        worth = ops.log(ops.single(abs(value)) + _LEAST_VALUE)
        return ops.concat([*own, *self._corner_features(process, p), *places, *sizes, worth])

    def _corner_features(self, process: Process, p: Columns) -> list[Array]:
        """Where in its box a row is, from -1 to 1, and how near to its corners."""
        places = [
            (2 * process.quantity(name, p) - low - high) / (high - low or 1)
            for name, (low, high) in self.ranges.items()
            if name in process.default_ranges
        ]
        return [*places, sum(place**4 for place in places)]
