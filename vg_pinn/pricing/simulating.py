"""Reading the arguments of `Pricer.simulate`."""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from vg_pinn.errors import InputError, suggest
from vg_pinn.market.market import RATES
from vg_pinn.methods.base import violations
from vg_pinn.methods.simulation.sampling import Paths
from vg_pinn.models import Process
from vg_pinn.models.process import Supply
from vg_pinn.numerics.columns import Floats
from vg_pinn.options import Options
from vg_pinn.pricing.arguments import read_options
from vg_pinn.pricing.valuation import first_reasons
from vg_pinn.support.memory import free_bytes
from vg_pinn.validity import validity

# Of a variance, on one path. More is a mistake in the units, and would take hours.
_MOST_STEPS = 10_000_000
# What is done with the paths needs some room too.
_MEMORY_SHARE = 0.8


@dataclass(frozen=True)
class PathRequest:
    paths: Paths
    count: int
    times: Floats

    @classmethod
    def read(
        cls, model: Process, times: Any, paths: Any, seed: Any, inputs: dict[str, Any]
    ) -> "PathRequest":
        if Supply.STEP not in model.supplies:
            raise InputError(f"model {model.name!r} has no `exponent` to simulate: define one.")
        if taken := {"times", "paths", "seed"}.intersection(model.parameters):
            raise InputError(f"simulate needs the keyword {min(taken)}: rename that parameter.")
        # A user's model may have a parameter of that name, which comes first.
        step = None if "step" in model.parameters else inputs.pop("step", None)
        if step is not None and not (isinstance(step, numbers.Real) and 0 < float(step) < np.inf):
            raise InputError(f"step is {step!r}: give years, above 0, such as 1 / 252.")
        times, count = checked_times(times), _whole("paths", paths, 1)
        seed = None if seed is None else _whole("seed", seed, 0)
        sequence = Paths(
            _one_row(model, inputs, times[-1]), times, seed, None if step is None else float(step)
        )
        if (steps := sequence.walk.layout.steps.sum()) > _MOST_STEPS:
            raise InputError(
                f"a path would take {steps:,} steps of the variance: give times in years, or a "
                "longer step."
            )
        return cls(sequence, count, times)

    def whole(self) -> Any:
        self._require_memory(self.count, "ask for fewer, or take them from simulate_batches")
        return self.paths.between(0, self.count)

    def batches(self, batch: Any) -> Iterator[Any]:
        size = min(_whole("batch", batch, 1), self.count)
        self._require_memory(size, "give a smaller batch")
        return self.paths.batches(self.count, size)

    def _require_memory(self, rows: int, remedy: str) -> None:
        needed, free = 8 * rows * len(self.times), free_bytes()
        if needed > _MEMORY_SHARE * free:
            raise InputError(
                f"{rows:,} paths at {len(self.times):,} times need {needed / 1e9:,.1f} GB of "
                f"memory, and {free / 1e9:,.1f} GB is free: {remedy}."
            )


def checked_times(given: Any) -> Floats:
    problem = f"times is {str(given)[:80]}: give increasing years from today, such as [0.5, 1]."
    try:
        times = np.atleast_1d(np.asarray(given))
    except ValueError:
        raise InputError(problem) from None
    if times.dtype.kind not in "fiu" or times.ndim > 1 or not times.size:
        raise InputError(problem)
    times = times.astype(float)
    if not (np.isfinite(times).all() and times[0] >= 0 and (np.diff(times) > 0).all()):
        raise InputError(problem)
    return times


def _whole(name: str, value: Any, least: int) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value < np.inf and value == int(value)):
        raise InputError(f"{name} is {value!r}: give a whole number, {least} or more.")
    return int(value)


def _one_row(model: Process, inputs: dict[str, Any], horizon: float) -> Options:
    """A put that lives as long as the paths, whose market and model are checked as any row's."""
    required = ("spot", *RATES, *model.parameters)
    known = (*required, "forward", "cash_dividends")
    if unknown := [name for name in inputs if name not in known]:
        others = ("times", "paths", "seed", "step")
        raise InputError(
            f"argument {unknown[0]!r} is unknown: {suggest(unknown[0], (*known, *others))}"
        )
    given = {*inputs, *(("spot", "dividend") if "forward" in inputs else ())}
    if missing := [name for name in required if name not in given]:
        raise InputError(f"{', '.join(missing)} must be given: there is no default.")
    terms = {"strike": 1.0, "maturity": horizon, "kind": "put", "exercise": "european"}
    options, arguments = read_options(model, inputs | terms)
    if options.count != 1:
        name = next(k for k, column in arguments.columns.items() if np.size(column) != 1)
        raise InputError(f"{name} has {options.count:,} values: simulate takes one number for it.")
    broken = violations(validity(model), options.columns)
    for reason in (*arguments.unread, *first_reasons(broken, options.columns, np.arange(1))):
        raise InputError(f"{reason.message(0)}.")
    return options.row(0)
