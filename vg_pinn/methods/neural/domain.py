"""The inputs that a network was trained for."""

import functools
import operator

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN, exercise_can_pay
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.runs import paper
from vg_pinn.runs.config import Config

# Lets 0.1 + 0.2 into a range that ends at 0.3.
_ROUNDING = 1e-12


class TrainedRange(Constraint):
    """A limit that training on wider ranges would lift."""


def trained_ranges(config: Config) -> dict[str, tuple[float, float]]:
    """What is limited. A European network of the fast recipe takes any rates and moneyness."""
    if config.recipe != "fast":
        low, high = (spot / paper.STRIKE for spot in paper.TRAINING_SPOTS)
        return config.ranges | {"spot/strike": (low, high)}
    unlimited = ("rate", "dividend") if config.role == EUROPEAN else ()
    return {name: bounds for name, bounds in config.ranges.items() if name not in unlimited}


def trained_domain(config: Config) -> list[Constraint]:
    return [_within(config, name, *bounds) for name, bounds in trained_ranges(config).items()]


def _within(config: Config, name: str, low: float, high: float) -> Constraint:
    process, american = config.process, config.exercise == AMERICAN
    names = process.parameters if name in process.derived else tuple(name.split("/"))

    def holds(columns: Columns) -> Array:
        if name in process.derived:
            value = process.quantity(name, columns)
        else:
            value = functools.reduce(operator.truediv, (columns[part] for part in names))
        inside = (value >= low - _ROUNDING) & (value <= high + _ROUNDING)
        if isinstance(inside, np.ndarray) and inside.all():
            return inside
        # The payoff needs no network, and nor does a premium of 0.
        return inside | (~exercise_can_pay(columns) if american else columns["maturity"] <= 0)

    network = {AMERICAN: "American network's", BARRIER: "barrier network's"}.get(
        config.role, "trained"
    )
    return TrainedRange(
        names, f"must lie in the {network} range {name} in [{low:g}, {high:g}]", holds
    )
