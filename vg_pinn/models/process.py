"""What every model must say about itself, whether or not its increments are independent."""

import abc
import enum
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.models.clock import CALENDAR, Clock
from vg_pinn.models.variance_process import VarianceProcess
from vg_pinn.numerics.ops import Array, Columns

if TYPE_CHECKING:
    from vg_pinn.models.levy import LevyModel

# The column that holds the years since a model's own dates were laid out, if it has any.
MODEL_AGE = "model age"


class Supply(enum.Enum):
    """What a model can give a pricing method."""

    # Of ln(spot) at any maturity: `log_characteristic`.
    CHARACTERISTIC_FUNCTION = "a characteristic function"
    # One characteristic exponent for all time: `LevyModel.exponent`.
    EXPONENT = "a constant Lévy exponent"
    # The law of a move over any period: `levy_periods`, and the VARIANCE's part if there is one.
    STEP = "the law of a step"
    # A second state, which drives a diffusion beside those periods' jumps: `variance_periods`.
    VARIANCE = "a stochastic variance"


class Process(abc.ABC):
    """The law of Y = ln(spot at expiry / forward), for each maturity `tau`.

    Every method takes `p`, a mapping from parameter names to arrays that broadcast.
    `total_variance` and `features` also take tensors, because networks call them.

    `default_ranges` has one coordinate for each parameter: the parameter itself, or one of
    the `derived` quantities. A range on any other derived quantity cuts corners off that box.
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]
    default_ranges: ClassVar[Mapping[str, tuple[float, float]]]
    constraints: ClassVar[tuple[Constraint, ...]]
    derived: ClassVar[Mapping[str, Callable[[Columns], Array]]] = {}
    # Roughly, of the training points, on each face of the box. Errors peak at its corners.
    face_share: ClassVar[float] = 0.05
    # Settings in which the fast recipe differs for this model.
    training_defaults: ClassVar[Mapping[str, int | float]] = {}
    clock: Clock = CALENDAR
    # On its own calendar: the times at which the spot is sure to jump.
    event_times: tuple[float, ...] = ()

    def from_coordinates(self, coordinates: Columns) -> dict[str, Array]:
        return {name: coordinates[name] for name in self.parameters}

    def quantity(self, name: str, p: Columns) -> Array:
        return self.derived[name](p) if name in self.derived else p[name]

    @abc.abstractmethod
    def total_variance(self, tau: Array, p: Columns) -> Array:
        """The expected quadratic variation of Y."""

    def features(self, tau: Array, p: Columns) -> list[Array]:
        """Numbers of order one that fix the shape of the distribution."""
        return [tau, *(p[name] for name in self.parameters)]

    @abc.abstractmethod
    def kink(self, tau: Array, p: Columns) -> Array:
        """The ln(forward / strike) to which the paths that hardly move carry the payoff's kink."""

    def tail_lengths(self, tau: Array, p: Columns) -> tuple[Array, Array]:
        """Roughly the lengths over which the density falls off, down and up."""
        down, up = self.moment_limits(tau, p)
        return 1 / down, 1 / up

    # The rest is for the reference pricers alone.

    @property
    def supplies(self) -> frozenset[Supply]:
        return frozenset({Supply.CHARACTERISTIC_FUNCTION})

    @property
    def has_exponent(self) -> bool:
        """Whether any reference pricer can take it."""
        return Supply.CHARACTERISTIC_FUNCTION in self.supplies

    def lack_of(self, supply: Supply, wanted: str = "this") -> str:
        """What to tell a user who wants something that needs that."""
        return (
            f"{wanted} is not offered under {self.name} yet, as it needs {supply.value}: "
            "use a plain Lévy model"
        )

    def own_columns(self, columns: Columns) -> dict[str, Array]:
        """Those of a row's columns that make up `p`."""
        return {name: columns[name] for name in self.parameters}

    def levy_periods(self, p: Columns) -> list[tuple[float, "LevyModel", Columns]]:
        """For `Supply.STEP`: when each period ends, its Lévy model, and the parameters.

        Times are on the model's own calendar, on which a row's today is its MODEL_AGE.
        """
        raise NotImplementedError

    def period_times(self, tau: Array, p: Columns) -> list[Array]:
        """The time on its `clock` that an option spends in each of those periods."""
        return [tau]

    def variance_periods(self, p: Columns) -> list[VarianceProcess]:
        """For `Supply.VARIANCE`: its process in each of those periods, all from today's v0."""
        raise NotImplementedError

    def without_jumps(self) -> "Process":
        """For `Supply.VARIANCE`: the part that the variance drives."""
        raise NotImplementedError

    @property
    def is_traceable(self) -> bool:
        """Whether `kink`, `log_characteristic` and `time_derivative` compile, as those of the
        built-in models can. A user's own, a subclass included, may use any of NumPy."""
        return type(self).__module__.startswith("vg_pinn.models.")

    @abc.abstractmethod
    def log_characteristic(self, xi: Array, x: Array, tau: Array, p: Columns) -> Array:
        """ln E[exp(i xi (x + Y))]."""

    @abc.abstractmethod
    def time_derivative(self, xi: Array, tau: Array, p: Columns) -> Array:
        """Minus the derivative of that in calendar time."""

    @abc.abstractmethod
    def moment_limits(self, tau: Array, p: Columns) -> tuple[Array, Array]:
        """(down, up): E[exp(s Y)] is finite for s between -down and up."""

    def widest_bend(self, height: Array, tau: Array, p: Columns) -> Array:
        """The angle at which a contour may leave i `height`, and meet no larger values."""
        return np.pi / 4

    def log_revival(self, xi: Array, tau: Array, p: Columns) -> Array:
        """By how much the logarithm of its size may rise again beyond xi."""
        return 0.0

    def scaled(self, name: str, factor: float) -> "Process":
        """The model for rows whose parameter has been multiplied by the factor."""
        return self

    def example(self) -> dict[str, Array]:
        """The parameters at the middle of the default ranges."""
        return self.from_coordinates({k: np.mean(v) for k, v in self.default_ranges.items()})

    def step(self, name: str, p: Columns) -> Array:
        """The scale for a finite difference in a parameter: its own size, unless it may be 0."""
        at_zero = self.example() | {name: np.float64(0)}
        may_vanish = all(constraint.holds(at_zero) for constraint in self.constraints)
        return np.maximum(np.abs(p[name]), 0.01 * may_vanish)
