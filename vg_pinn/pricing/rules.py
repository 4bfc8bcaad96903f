"""Which rows are valid, and which a network was trained for.

Python, the command line and the SavedModel all apply these same constraints.
"""

import functools
import operator
from collections.abc import Iterable

import numpy as np

from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN, exercise_can_pay
from vg_pinn.contracts.features import BARRIER
from vg_pinn.models import Constraint, Process
from vg_pinn.models.process import positive
from vg_pinn.numerics.ops import Array, Columns, is_finite
from vg_pinn.runs import paper
from vg_pinn.runs.config import Config

MARKET_INPUTS = ("spot", "strike", "maturity", "rate", "dividend")
# Lets 0.1 + 0.2 into a range that ends at 0.3.
_ROUNDING = 1e-12


def input_names(process: Process) -> tuple[str, ...]:
    return (*MARKET_INPUTS, *process.parameters)


def validity(process: Process | None = None) -> list[Constraint]:
    """What every row must meet, the most basic first."""
    return [
        *map(_finite, input_names(process) if process else MARKET_INPUTS),
        positive("spot"),
        positive("strike"),
        Constraint(("maturity",), "must be 0 or more years", lambda c: c["maturity"] >= 0),
        *(process.constraints if process else ()),
    ]


def _finite(name: str) -> Constraint:
    return Constraint((name,), "must be a finite number", lambda c: is_finite(c[name]))


def trained_ranges(config: Config) -> dict[str, tuple[float, float]]:
    """What is limited. A European network of the fast recipe takes any rates and moneyness."""
    if config.recipe != "fast":
        low, high = (spot / paper.STRIKE for spot in paper.TRAINING_SPOTS)
        return config.ranges | {"spot/strike": (low, high)}
    unlimited = ("rate", "dividend") if config.role == EUROPEAN else ()
    return {name: bounds for name, bounds in config.ranges.items() if name not in unlimited}


def domain(config: Config) -> list[Constraint]:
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
    return Constraint(
        names, f"must lie in the {network} range {name} in [{low:g}, {high:g}]", holds
    )


def all_hold(constraints: Iterable[Constraint], columns: Columns) -> Array:
    return functools.reduce(operator.and_, (rule.holds(columns) for rule in constraints))


def describe(constraint: Constraint, columns: Columns, row: int) -> str:
    values = ", ".join(f"{name}={columns[name][row]:.10g}" for name in constraint.names)
    return f"{values} {constraint.requirement}".lstrip()
