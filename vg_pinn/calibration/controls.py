"""What a user may hold a fit to: fixed values, bounds, weights, and an earlier fit."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vg_pinn.calibration.space import Bounds
from vg_pinn.calibration.stored import StoredCalibration
from vg_pinn.errors import InputError, suggest
from vg_pinn.models import Process
from vg_pinn.numerics.columns import Floats, Indices


@dataclass(frozen=True)
class Earlier:
    """A fit to start from, `age` years ago. The new one is held to it with the weight `anchor`."""

    fit: StoredCalibration
    age: float
    anchor: float

    def places(self, times: Floats) -> Indices:
        """Which of its sets held at those times from today."""
        ends = self.fit.maturities
        return np.minimum(np.searchsorted(ends, times + self.age - 1e-9), len(ends) - 1)

    def coordinates(self, process: Process, times: Floats) -> dict[str, Floats]:
        p = {name: column[self.places(times)] for name, column in self.fit.parameters.items()}
        return {name: process.quantity(name, p) for name in process.default_ranges}


@dataclass(frozen=True)
class Controls:
    bounds: Bounds = field(default_factory=dict)
    earlier: Earlier | None = None


def read_bounds(
    fix: Mapping[str, Any] | None, bounds: Mapping[str, Sequence[Any]] | None
) -> dict[str, tuple[float, float]]:
    found = {}
    for name, value in (fix or {}).items():
        if not math.isfinite(number := _number(value, f"--fix {name}")):
            raise InputError(f"--fix {name} is {value!r}: give a finite number.")
        found[name] = (number, number)
    for name, pair in (bounds or {}).items():
        if name in found:
            raise InputError(f"{name} has both --fix and --bounds: drop one.")
        if np.ndim(pair) != 1 or len(pair) != 2:
            raise InputError(f"--bounds {name} is {pair!r}: give a low and a high value.")
        low, high = (_number(value, f"--bounds {name}") for value in pair)
        if not low <= high or low == math.inf or high == -math.inf:
            raise InputError(f"--bounds {name} is {low:g} to {high:g}: give the lower one first.")
        found[name] = (low, high)
    return found


def _number(value: Any, what: str) -> float:
    try:
        if isinstance(value, numbers.Real | str) and not isinstance(value, bool):
            return float(value)
    except ValueError:
        pass
    raise InputError(f"{what} is {value!r}: give a number.")


def check_names(bounds: Bounds, models: Sequence[Process]) -> None:
    known = dict.fromkeys(name for model in models for name in model.parameters)
    for name in bounds.keys() - known:
        raise InputError(f"{name!r} is no parameter to fix or bound: {suggest(name, known)}")


def own_bounds(bounds: Bounds, model: Process) -> Bounds:
    """Those of the model's parameters. Raises if they allow a value that is invalid by itself."""
    own = {name: pair for name, pair in bounds.items() if name in model.parameters}
    fixed = {name: low for name, (low, high) in own.items() if low == high}
    for name, pair in own.items():
        for value in filter(math.isfinite, pair):
            given = fixed | {name: value}
            p = model.example() | {k: np.float64(v) for k, v in given.items()}
            for rule in model.constraints:
                with np.errstate(all="ignore"):
                    is_broken = (
                        name in rule.names and given.keys() >= {*rule.names} and not rule.holds(p)
                    )
                if is_broken:
                    values = ", ".join(f"{k}={given[k]:g}" for k in rule.names)
                    which = "--fix" if name in fixed else "--bounds"
                    raise InputError(
                        f"under {model.name}, {values} {rule.requirement}: change {which} {name}."
                    )
    return own


def read_anchor(anchor: Any, has_start: bool) -> float:
    if anchor is None:
        return 0.0
    if not has_start:
        raise InputError("--anchor holds a fit near an earlier one: give --start-from FIT too.")
    if not 0 <= (weight := _number(anchor, "--anchor")) < math.inf:
        raise InputError(f"--anchor is {anchor!r}: give a weight of 0 or more, such as 0.1.")
    return weight
