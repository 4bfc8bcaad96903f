"""The paper's network: a plain multi-layer perceptron (MLP) from the inputs to the put's price.

    h_0 = (x, tau, the model's parameters, r, q),    h_(i + 1) = activation(h_i W_i + b_i)

x is ln(spot), tau the maturity, r the rate and q the dividend yield. The last layer has no
activation, and gives the put at strike 200. The call follows by parity.

Source: Fu and Hirsa, section 3.
"""

import abc
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

from vg_pinn.networks.base import ACTIVATIONS, Network, Profile, Surface, Weights
from vg_pinn.networks.parametric import matrix_shapes
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.runs.paper import STRIKE

# Keras's default for BatchNormalization.
_EPSILON = 1e-3
NORMALIZATION_WEIGHTS = ("gain", "moving_mean", "moving_variance")


@dataclass(frozen=True, kw_only=True)
class PlainMLP(Network, abc.ABC):
    """w(x, tau, parameters, r, q): the put at strike 200, with x = ln(spot)."""

    @property
    def fixed_inputs(self) -> tuple[str, ...]:
        return (*self.process.parameters, "rate", "dividend")

    @property
    def sizes(self) -> list[int]:
        return [2 + len(self.fixed_inputs), *[self.width] * self.layers, 1]

    @abc.abstractmethod
    def layer(self, weights: Weights, i: int) -> tuple[Array, Array]:
        """Its kernel and bias."""

    def surface(self, weights: Weights, points: Columns, masks: Columns) -> Surface:
        """Fixes all but tau and x. `masks` are dropout's."""
        fixed = [points[name] for name in self.fixed_inputs]
        weights = {name: ops.cast_like(weight, fixed[0]) for name, weight in weights.items()}
        first_kernel, first_bias = self.layer(weights, 0)
        shared = {"slope": first_kernel[0]}
        for i in range(1, self.layers + 1):
            shared[f"kernel{i}"], shared[f"bias{i}"] = self.layer(weights, i)

        def profile(tau: Array) -> Profile:
            # All of a row's nodes share this part of the first layer.
            offset = ops.affine(ops.concat([tau, *fixed]), first_kernel[1:], first_bias)
            own = {**masks, "offset": offset}
            return MLPProfile(own, shared, self.width, self.layers, ACTIVATIONS[self.activation])

        return profile

    def unit_price(self, weights: Weights, options: Columns) -> Array:
        tau, moneyness = options["tau"], options["log_moneyness"]
        put = self.surface(weights, options, {})(tau)(moneyness + math.log(STRIKE)) / STRIKE
        forward = ops.exp(moneyness - options["dividend"] * tau) - ops.exp(-options["rate"] * tau)
        return put + 0.5 * (1 - options["sign"]) * forward


@dataclass(frozen=True, kw_only=True)
class PaperMLP(PlainMLP):
    batch_norm: bool

    def weight_shapes(self) -> dict[str, tuple[int, ...]]:
        sizes = self.sizes
        shapes: dict[str, tuple[int, ...]] = {}
        shapes |= {f"kernel{i}": pair for i, pair in enumerate(itertools.pairwise(sizes))}
        shapes |= {f"bias{i}": (size,) for i, size in enumerate(sizes[1:])}
        for name in NORMALIZATION_WEIGHTS if self.batch_norm else ():
            shapes |= {f"{name}{i}": (self.width,) for i in range(self.layers)}
        return shapes

    def layer(self, weights: Weights, i: int) -> tuple[Array, Array]:
        """With any batch normalization folded in."""
        kernel, bias = weights[f"kernel{i}"], weights[f"bias{i}"]
        if not self.batch_norm or i == self.layers:
            return kernel, bias
        gain = weights[f"gain{i}"] * ops.rsqrt(weights[f"moving_variance{i}"] + _EPSILON)
        return kernel * gain, bias - weights[f"moving_mean{i}"] * gain


@dataclass(frozen=True, kw_only=True)
class ScaledMLP(PlainMLP):
    """The same function, with weights that see inputs of about -1 to 1, and a price in strikes.

    `scaling` is not trained. It has the form of the other matrices, whose last row is the bias.
    """

    def weight_shapes(self) -> dict[str, tuple[int, ...]]:
        inputs = self.sizes[0]
        return matrix_shapes(self.sizes) | {"scaling": (inputs + 1, inputs)}

    def layer(self, weights: Weights, i: int) -> tuple[Array, Array]:
        """With the scaling folded in."""
        matrix = weights[f"affine{i}"]
        kernel, bias = matrix[:-1], matrix[-1]
        if i == 0:
            folded = weights["scaling"] @ kernel
            return folded[:-1], folded[-1] + bias
        return (STRIKE * kernel, STRIKE * bias) if i == self.layers else (kernel, bias)


@dataclass(frozen=True)
class MLPProfile(Profile):
    depth: int
    activation: Callable[[Array], Array]

    def __call__(self, x: Array) -> Array:
        hidden = x * self.shared["slope"] + self.own["offset"]
        for i in range(self.depth):
            hidden = self.activation(hidden)
            if f"mask{i}" in self.own:
                hidden = hidden * self.own[f"mask{i}"]
            hidden = ops.affine(hidden, self.shared[f"kernel{i + 1}"], self.shared[f"bias{i + 1}"])
        return hidden
