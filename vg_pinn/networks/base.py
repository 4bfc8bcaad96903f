"""What the solver and the pricer ask of a network."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, Self, TypeAlias

from vg_pinn.arrays import Array, Columns
from vg_pinn.backend import keras, tf
from vg_pinn.levy import get_model


def silu(z: Array) -> Array:
    """z / (1 + e^-z). XLA runs this form faster than `tf.nn.silu`."""
    half = 0.5 * z
    return half + half * tf.tanh(half)


ACTIVATIONS = {"silu": silu, "softplus": tf.nn.softplus}


@dataclasses.dataclass(frozen=True)
class Curve(abc.ABC):
    """Each row's value as a function of x, at that row's maturity and parameters.

    It depends on the weights only through `own`, whose tensors have a row for each row, and
    `shared`. `width` is how many numbers it works on for one value.
    """

    own: dict[str, Array]
    shared: dict[str, Array]
    width: int

    @abc.abstractmethod
    def __call__(self, x: Array) -> Array:
        """Maps (rows, 1) to (rows, 1), smoothly."""

    @abc.abstractmethod
    def weighted_sum(self, nodes: Array, weights: Array) -> Array:
        """sum_j weights_j self(nodes_j). Only its first derivatives in the tensors are used."""

    @property
    def origin(self) -> Array | None:
        """The point that x is measured from, if it moves with the maturity."""
        return None

    def penalty(self) -> Array:
        """A regulariser to add to the loss."""
        return 0.0

    def with_tensors(self, own: Columns, shared: Columns) -> Self:
        return dataclasses.replace(self, own=dict(own), shared=dict(shared))


Surface: TypeAlias = Callable[[Array], Curve]


class Network(keras.layers.Layer, abc.ABC):
    """Weights are float32; values have the type of the inputs."""

    def __init__(
        self,
        *,
        model: str,
        layers: int,
        width: int,
        activation: str,
        initializer: str,
        seed: int,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.levy = get_model(model)
        self.depth, self.width, self.seed = layers, width, seed
        self.activation_name, self.initializer_name = activation, initializer
        self.activation = ACTIVATIONS[activation]

    @abc.abstractmethod
    def surface(self, points: Columns, training: bool = False) -> Surface:
        """Fixes all but tau and x. `points` holds columns of shape (rows, 1)."""

    @abc.abstractmethod
    def unit_price(self, options: Columns) -> Array:
        """Prices at strike 1, from columns of shape (rows, 1).

        They are `log_moneyness` = ln(spot / strike), `tau` > 0, `rate`, `dividend`, the
        model's parameters, and `sign`: 1 for a put and -1 for a call.
        """

    @property
    def named_weights(self) -> dict[str, Any]:
        """By the names that they are stored under."""
        return {weight.name: weight for weight in self.weights}

    def seeded_initializer(self, layer: int) -> Any:
        config = {"seed": (self.seed * 1009 + layer) % (2**31 - 1)}
        return keras.initializers.get({"class_name": self.initializer_name, "config": config})

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {
            "model": self.levy.name,
            "layers": self.depth,
            "width": self.width,
            "activation": self.activation_name,
            "initializer": self.initializer_name,
            "seed": self.seed,
        }
