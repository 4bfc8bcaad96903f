"""The base of the fast recipe's networks: an MLP that gives the parameters of a closed form.

    value(x) = F(x; first guess + MLP(features of the maturity and the model's parameters))

F is a sum of simple terms in x = ln(spot), such as Black-Scholes prices, chosen so that the payoff
and the boundary conditions hold for any weights. The MLP never reads x. It runs in float32, which
is several times faster, while F runs in float64: prices are smooth in spot and strike to full
precision.
"""

import abc
import itertools
from dataclasses import dataclass

from vg_pinn.networks.base import ACTIVATIONS, Network, Profile, Weights
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns

# Beyond these, float32 would underflow or overflow.
_LOGIT_LIMITS = (-80.0, 60.0)


@dataclass(frozen=True)
class ParametricProfile(Profile, abc.ABC):
    """The closed form F. `outputs` are those of the MLP that gave its parameters."""

    outputs: Array


@dataclass(frozen=True, kw_only=True)
class ParametricNetwork(Network, abc.ABC):
    """F has `components` terms. The MLP's outputs start at zero, and correct a first guess."""

    components: int

    def matrix_shapes(self, inputs: int, outputs: int) -> dict[str, tuple[int, ...]]:
        return matrix_shapes([inputs, *[self.width] * self.layers, outputs])

    def mlp_outputs(self, weights: Weights, features: Array) -> Array:
        return perceptron(weights, self.layers, self.activation, features)

    def single_parameters(self, columns: Columns) -> dict[str, Array]:
        return {name: ops.single(columns[name]) for name in self.process.parameters}


def matrix_shapes(sizes: list[int]) -> dict[str, tuple[int, ...]]:
    """The last row of each matrix is its bias, so that SOAP preconditions both together."""
    return {f"affine{i}": (n + 1, m) for i, (n, m) in enumerate(itertools.pairwise(sizes))}


def perceptron(weights: Weights, layers: int, activation: str, hidden: Array) -> Array:
    for i in range(layers + 1):
        hidden = ops.affine(hidden, *ops.kernel_and_bias(weights[f"affine{i}"]))
        if i < layers:
            hidden = ACTIVATIONS[activation](hidden)
    return hidden


def softmax(logits: Array) -> Array:
    """A row's largest logit is never far from 0, so it need not be found and taken off."""
    odds = ops.exp(ops.clip(logits, *_LOGIT_LIMITS))
    return odds * (1 / ops.total(odds))


def widened_shares(shares: Array, like: Array) -> Array:
    """Float32 shares in the type of `like`, and summing to 1 in that type."""
    if shares.dtype == like.dtype:
        return shares
    shares = ops.cast_like(shares, like)
    return shares / ops.total(shares)
