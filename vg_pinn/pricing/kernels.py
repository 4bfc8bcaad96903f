"""The kernels that are compiled from a contract's formulas and rules, when first needed."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import TypeAlias

from vg_pinn.contracts.exercise import AMERICAN
from vg_pinn.kernel.eager import Runnable, runnable
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.pricing import formulas, rules
from vg_pinn.pricing.contracts import Contract
from vg_pinn.pricing.greeks import PRICE

Names: TypeAlias = tuple[str, ...]
# Which rows a kernel refuses, by pricing them at NaN.
UNCHECKED, IN_DOMAIN, PROMISED = range(3)
BOUND = ("error_bound",)


class Kernels:
    def __init__(self, contract: Contract) -> None:
        self.contract, self.domain = contract, contract.domain()
        self.validity = contract.validity() + contract.offered()
        numbers = rules.input_names(contract.process)
        self.inputs = (*numbers, "sign", "american", "rtol", *contract.features)
        self._built: dict[Hashable, Runnable] = {}

    def values(self, names: Names, checks: int, has_rtol: bool = False) -> Runnable:
        """`names` are the price and Greeks, or BOUND. Each of the others slows every row."""
        key = names, checks, has_rtol
        return self._built.get(key) or self._build(key, functools.partial(self._values, *key))

    def allowed(self, checks: int, has_rtol: bool) -> Runnable:
        """For rows in the domain: 1 if the bounds let the network price it, and otherwise 0."""

        def formula(options: Columns) -> Columns:
            return {"allowed": self._accurate(options, checks, has_rtol, quickly=False)}

        return self._build(("allowed", checks, has_rtol), formula)

    def log_boundary(self) -> Runnable:
        premium = self.contract.networks.trained[AMERICAN]
        return self._build("boundary", lambda c: {"boundary": formulas.log_boundary(premium, c)})

    def _build(self, key: Hashable, formula: Callable[[Columns], Columns]) -> Runnable:
        if key not in self._built:
            # A chain's rows differ in spot, strike and kind at most, and share the rest.
            shared = [name for name in self.inputs if name not in ("spot", "strike", "sign")]
            self._built[key] = runnable(formula, self.inputs, shared)
        return self._built[key]

    def _accurate(self, options: Columns, checks: int, has_rtol: bool, quickly: bool) -> Array:
        contract, accurate = self.contract, options["spot"] > 0
        if checks == PROMISED:
            accurate = contract.keeps_promise(options, quickly)
        if not has_rtol:
            return accurate
        time_value = contract.time_value(options, contract.network_values(options, PRICE)["price"])
        return accurate & (
            contract.network_bound(options) <= options["rtol"] * ops.relu(time_value)
        )

    def _values(self, names: Names, checks: int, has_rtol: bool, options: Columns) -> Columns:
        if names == BOUND:
            values = {names[0]: self.contract.network_bound(options)}
        else:
            values = self.contract.network_values(options, names)
        if checks == UNCHECKED:
            return values
        validity = rules.validity(self.contract.process) + self.validity
        allowed = rules.all_hold(validity + self.domain, options)
        allowed = allowed & self._accurate(options, checks, has_rtol, quickly=True)
        return values | {names[0]: ops.where(allowed, values[names[0]], math.nan)}
