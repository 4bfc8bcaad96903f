"""A run's networks and rules, and the kernels that are compiled from them when first needed."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import TypeAlias

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.kernel.eager import Runnable, runnable
from vg_pinn.networks import Trained, make_network, with_european
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.pricing import formulas, rules
from vg_pinn.pricing.bounds import Bound, Bounds, within_rtol
from vg_pinn.pricing.greeks import PRICE
from vg_pinn.runs.arrays import check_shapes
from vg_pinn.runs.stored import Run, StoredNetwork

Names: TypeAlias = tuple[str, ...]
# Which rows a kernel refuses, by pricing them at NaN.
UNCHECKED, IN_DOMAIN, PROMISED = range(3)
BOUND = ("error_bound",)


class Kernels:
    def __init__(self, run: Run) -> None:
        european, american = run.european, run.american
        self.process = european.config.process
        if american and (american.config.model, "fast") != (
            self.process.name,
            european.config.recipe,
        ):
            raise InputError(f"{european.source} is not what {american.source} was trained on.")
        self.european = _trained(european)
        self.premium = _trained(american, self.european) if american else None
        self.inputs = (*rules.input_names(self.process), "sign", "american", "rtol")
        self.validity = rules.validity(self.process)
        self.european_domain = rules.domain(european.config)
        early = rules.domain(american.config) if american else [rules.NO_AMERICAN_NETWORK]
        self.domain = self.european_domain + early
        self.bounds = Bounds(
            Bound.of(european, self.european),
            Bound.of(american, self.premium) if american and self.premium else None,
        )
        self._built: dict[Hashable, Runnable] = {}

    def values(
        self, names: Names, checks: int, any_american: bool, has_rtol: bool = False
    ) -> Runnable:
        """`names` are the price and Greeks, or BOUND. Each of the others slows every row."""
        key = names, checks, any_american, has_rtol
        return self._built.get(key) or self._build(key, functools.partial(self._values, *key))

    def allowed(self, checks: int, any_american: bool, has_rtol: bool) -> Runnable:
        """For rows in the domain: 1 if the bounds let the network price it, and otherwise 0."""

        def formula(options: Columns) -> Columns:
            return {
                "allowed": self._accurate(options, checks, any_american, has_rtol, quickly=False)
            }

        return self._build(("allowed", checks, any_american, has_rtol), formula)

    def log_boundary(self) -> Runnable:
        premium = self.premium
        assert premium
        return self._build("boundary", lambda c: {"boundary": formulas.log_boundary(premium, c)})

    def _build(self, key: Hashable, formula: Callable[[Columns], Columns]) -> Runnable:
        if key not in self._built:
            # A chain's rows differ in spot, strike and kind at most, and share the rest.
            shared = [name for name in self.inputs if name not in ("spot", "strike", "sign")]
            self._built[key] = runnable(formula, self.inputs, shared)
        return self._built[key]

    def _prices(self, options: Columns, names: Names, any_american: bool) -> dict[str, Array]:
        values = formulas.network_values(self.european, options, names)
        if any_american and self.premium:
            return formulas.american_values(self.premium, options, values)
        return values

    def _accurate(
        self, options: Columns, checks: int, any_american: bool, has_rtol: bool, quickly: bool
    ) -> Array:
        accurate = options["spot"] > 0
        if checks == PROMISED:
            accurate = self.bounds.keep_promise(options, any_american, quickly)
        if not has_rtol:
            return accurate
        price = self._prices(options, PRICE, any_american)["price"]
        bound = self.bounds.error_bound(options, any_american)
        return accurate & within_rtol(options, price, bound, options["rtol"])

    def _values(
        self, names: Names, checks: int, any_american: bool, has_rtol: bool, options: Columns
    ) -> Columns:
        if names == BOUND:
            values = {names[0]: self.bounds.error_bound(options, any_american)}
        else:
            values = self._prices(options, names, any_american)
        if checks == UNCHECKED:
            return values
        domain = self.domain if any_american else self.european_domain
        allowed = rules.all_hold(self.validity + domain, options)
        allowed = allowed & self._accurate(options, checks, any_american, has_rtol, quickly=True)
        return values | {names[0]: ops.where(allowed, values[names[0]], math.nan)}


def _trained(stored: StoredNetwork, european: Trained | None = None) -> Trained:
    network = make_network(stored.config, european.network if european else None)
    shapes = network.weight_shapes()
    check_shapes(stored.weights, shapes, stored.source)
    weights = {name: stored.weights[name].astype(np.float32) for name in shapes}
    return Trained(network, with_european(weights, european.weights) if european else weights)
