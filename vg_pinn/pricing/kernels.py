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
from vg_pinn.numerics.ops import Columns
from vg_pinn.pricing import formulas, rules
from vg_pinn.runs.arrays import check_shapes
from vg_pinn.runs.stored import Run, StoredNetwork

Names: TypeAlias = tuple[str, ...]
# The values of the `checks` input: which rows a kernel refuses, by pricing them at NaN.
UNCHECKED, IN_DOMAIN = 0.0, 1.0


class Kernels:
    def __init__(self, run: Run) -> None:
        european, american = run.european, run.american
        self.levy = european.config.levy
        if american and (american.config.model, "fast") != (self.levy.name, european.config.recipe):
            raise InputError(f"{european.source} is not what {american.source} was trained on.")
        self.european = _trained(european)
        self.premium = _trained(american, self.european) if american else None
        self.inputs = (*rules.input_names(self.levy), "sign", "american", "checks")
        self.validity = rules.validity(self.levy)
        self.european_domain = rules.domain(european.config)
        early = rules.domain(american.config) if american else [rules.NO_AMERICAN_NETWORK]
        self.domain = self.european_domain + early
        self._built: dict[Hashable, Runnable] = {}

    def values(self, names: Names, any_american: bool) -> Runnable:
        """One that can price American rows costs more, for the European rows too."""
        if (kernel := self._built.get((names, any_american))) is None:
            formula = functools.partial(self._values, names, any_american)
            kernel = self._build((names, any_american), formula)
        return kernel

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

    def _values(self, names: Names, any_american: bool, options: Columns) -> Columns:
        values = formulas.network_values(self.european, options, names)
        if any_american and self.premium:
            values = formulas.american_values(self.premium, options, values)
        domain = self.domain if any_american else self.european_domain
        allowed = (options["checks"] < IN_DOMAIN) | rules.all_hold(self.validity + domain, options)
        return values | {"price": ops.where(allowed, values["price"], math.nan)}


def _trained(stored: StoredNetwork, european: Trained | None = None) -> Trained:
    network = make_network(stored.config, european.network if european else None)
    shapes = network.weight_shapes()
    check_shapes(stored.weights, shapes, stored.source)
    weights = {name: stored.weights[name].astype(np.float32) for name in shapes}
    return Trained(network, with_european(weights, european.weights) if european else weights)
