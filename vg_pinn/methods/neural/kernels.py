"""The kernels that are compiled from a readout, when first needed.

A kernel checks a row, bounds its error and prices it in one loop. It refuses a row by giving it the
price NaN.
"""

import functools
import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

from vg_pinn.constraints import all_hold
from vg_pinn.contracts.exercise import AMERICAN
from vg_pinn.kernel.eager import Runnable, runnable
from vg_pinn.methods.base import ERROR, Names
from vg_pinn.methods.greeks import PRICE
from vg_pinn.methods.neural import formulas
from vg_pinn.methods.neural.readouts import Readout
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.options import input_names
from vg_pinn.validity import validity

# The inputs that hold the limits. No model's parameter has a space in its name.
RTOL, TOLERANCE = "limit rtol", "limit tolerance"


class Checks(NamedTuple):
    """What a row's error bound must be within. Each slows every row."""

    promise: bool = False
    rtol: bool = False
    tolerance: bool = False
    # The promise of delta; the first is the price's.
    delta: bool = False


class Kernels:
    def __init__(self, readout: Readout) -> None:
        self.readout, self.domain = readout, readout.support() + readout.domain()
        self.inputs = (
            *input_names(readout.networks.process),
            "sign",
            "american",
            *readout.features,
        )
        self._built: dict[Hashable, Runnable] = {}

    def values(self, names: Names, checks: Checks | None) -> Runnable:
        """`names` are the price, Greeks and ERROR. Without `checks`, any row is priced, even one
        that is invalid or outside the domain."""
        key = names, checks
        return self._built.get(key) or self._build(
            key, functools.partial(self._values, *key), checks
        )

    def passes(self, checks: Checks) -> Runnable:
        """For rows in the domain: 1 where the bound passes the checks, and otherwise 0."""

        def formula(options: Columns) -> Columns:
            return {"passes": self._passes(options, checks, quickly=False)}

        return self._build(("passes", checks), formula, checks)

    def log_boundary(self) -> Runnable:
        premium = self.readout.networks.trained[AMERICAN]
        return self._build("boundary", lambda c: {"boundary": formulas.log_boundary(premium, c)})

    def _build(
        self, key: Hashable, formula: Callable[[Columns], Columns], checks: Checks | None = None
    ) -> Runnable:
        if key not in self._built:
            limits = [RTOL] * checks.rtol + [TOLERANCE] * checks.tolerance if checks else []
            inputs = (*self.inputs, *limits)
            # A chain's rows differ in spot, strike and kind at most, and share the rest.
            shared = [name for name in inputs if name not in ("spot", "strike", "sign")]
            self._built[key] = runnable(formula, inputs, shared)
        return self._built[key]

    def _passes(self, options: Columns, checks: Checks, quickly: bool) -> Array:
        readout, contract = self.readout, self.readout.contract
        promised = ["price"] * checks.promise + ["delta"] * checks.delta
        passes = readout.keeps_promise(options, quickly, promised)
        if checks.tolerance:
            most = options[TOLERANCE] * contract.unit(options)
            passes = passes & (readout.error_bound(options) <= most)
        if checks.rtol:
            time_value = contract.time_value(options, readout.values(options, PRICE)["price"])
            passes = passes & (readout.error_bound(options) <= options[RTOL] * ops.relu(time_value))
        return passes

    def _values(self, names: Names, checks: Checks | None, options: Columns) -> Columns:
        readout = self.readout
        values = readout.values(options, [name for name in names if name != ERROR])
        if ERROR in names:
            values[ERROR] = readout.error_bound(options)
        if checks is None:
            return values
        rules = [*validity(readout.networks.process), *readout.contract.constraints, *self.domain]
        allowed = all_hold(rules, options) & self._passes(options, checks, quickly=True)
        return values | {"price": ops.where(allowed, values["price"], math.nan)}
