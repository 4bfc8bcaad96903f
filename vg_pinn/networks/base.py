"""What training and pricing ask of a network."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Self, TypeAlias

from vg_pinn.models import LevyModel, Process, as_levy
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns

ACTIVATIONS = {"silu": ops.silu, "softplus": ops.softplus}

# By the names that they are stored under: NumPy arrays, or tensors in training.
Weights: TypeAlias = Columns


@dataclasses.dataclass(frozen=True)
class Profile(abc.ABC):
    """A price profile: each row's value as a function of x, at its maturity and parameters.

    x is the logarithm of the spot, from an origin that each network chooses. A profile depends on
    the weights only through `own`, whose arrays have a row for each row, and `shared`. `width` is
    how many numbers it works on for one value.
    """

    own: dict[str, Array]
    shared: dict[str, Array]
    width: int

    @abc.abstractmethod
    def __call__(self, x: Array) -> Array:
        """Maps (rows, 1) to (rows, 1), smoothly."""

    @property
    def origin(self) -> Array | None:
        """The point that x is measured from, if it moves with the maturity."""
        return None

    def with_tensors(self, own: Columns, shared: Columns) -> Self:
        return dataclasses.replace(self, own=dict(own), shared=dict(shared))


# From the maturity to a profile.
Surface: TypeAlias = Callable[[Array], Profile]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Network(abc.ABC):
    """A network's formulas. It holds no weights, and works on any back end's arrays.

    Weights are float32; values have the type of the inputs.
    """

    process: Process
    layers: int
    width: int
    activation: str

    @property
    def levy(self) -> LevyModel:
        return as_levy(self.process)

    @abc.abstractmethod
    def weight_shapes(self) -> dict[str, tuple[int, ...]]: ...

    @abc.abstractmethod
    def unit_price(self, weights: Weights, options: Columns) -> Array:
        """Prices at strike 1, from columns of shape (rows, 1).

        They are `log_moneyness` = ln(spot / strike), `tau` > 0, `rate`, `dividend`, the
        model's parameters, and `sign`: 1 for a put and -1 for a call.
        """
