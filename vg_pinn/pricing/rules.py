"""Which rows are valid, and which a network was trained for.

Python, the command line and the SavedModel all apply these same constraints.
"""

import functools
import operator
from collections.abc import Iterable, Mapping

from vg_pinn import paper
from vg_pinn.arrays import Array, Columns, is_finite
from vg_pinn.config import Config
from vg_pinn.levy import Constraint, LevyModel
from vg_pinn.levy.base import positive

MARKET_INPUTS = ("spot", "strike", "maturity", "rate", "dividend")
GREEKS = ("delta", "gamma", "theta_time", "rho", "d_dividend")
# The payoff is max(sign * (strike - spot), 0).
KIND_SIGNS = {"put": 1.0, "p": 1.0, "call": -1.0, "c": -1.0}
EUROPEAN, AMERICAN = "european", "american"
# Lets 0.1 + 0.2 into a range that ends at 0.3.
_ROUNDING = 1e-12


def input_names(levy: LevyModel) -> tuple[str, ...]:
    return (*MARKET_INPUTS, *levy.parameters)


def output_names(levy: LevyModel, greeks: bool) -> tuple[str, ...]:
    if not greeks:
        return ("price",)
    return ("price", *GREEKS, *(f"d_{name}" for name in levy.parameters))


def validity(levy: LevyModel | None = None) -> list[Constraint]:
    """What every row must meet, the most basic first."""
    return [
        *map(_finite, input_names(levy) if levy else MARKET_INPUTS),
        positive("spot"),
        positive("strike"),
        Constraint(("maturity",), "must be 0 or more years", lambda c: c["maturity"] >= 0),
        *(levy.constraints if levy else ()),
    ]


def _finite(name: str) -> Constraint:
    return Constraint((name,), "must be a finite number", lambda c: is_finite(c[name]))


def trained_ranges(config: Config) -> dict[str, tuple[float, float]]:
    """The inputs that are limited. The fast recipe takes any rates and any moneyness."""
    if config.recipe == "fast":
        return {name: config.ranges[name] for name in ("maturity", *config.levy.parameters)}
    low, high = (spot / paper.STRIKE for spot in paper.TRAINING_SPOTS)
    return config.ranges | {"spot/strike": (low, high)}


def domain(ranges: Mapping[str, tuple[float, float]]) -> list[Constraint]:
    return [_within(name, low, high) for name, (low, high) in ranges.items()]


def _within(name: str, low: float, high: float) -> Constraint:
    names = tuple(name.split("/"))

    def holds(columns: Columns) -> Array:
        value = functools.reduce(operator.truediv, (columns[part] for part in names))
        inside = (value >= low - _ROUNDING) & (value <= high + _ROUNDING)
        # The payoff needs no network.
        return inside | (columns["maturity"] <= 0)

    return Constraint(names, f"must lie in the trained range {name} in [{low:g}, {high:g}]", holds)


def all_hold(constraints: Iterable[Constraint], columns: Columns) -> Array:
    return functools.reduce(operator.and_, (rule.holds(columns) for rule in constraints))


def describe(constraint: Constraint, columns: Columns, row: int) -> str:
    values = ", ".join(f"{name}={columns[name][row]:.10g}" for name in constraint.names)
    return f"{values} {constraint.requirement}"
