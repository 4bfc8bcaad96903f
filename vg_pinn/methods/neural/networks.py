"""A run's networks with their weights and their bounds, by what each prices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.errors import AccuracyWarning, InputError, warn
from vg_pinn.methods.neural.bounds import DELTA_PROMISE, PROMISE, PROMISED_VALUES, Bound
from vg_pinn.methods.neural.domain import trained_domain
from vg_pinn.models import Constraint, Process
from vg_pinn.networks import Trained, make_network, with_european
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.runs import paper
from vg_pinn.runs.arrays import check_shapes
from vg_pinn.runs.folder import worst_key
from vg_pinn.runs.stored import Run, StoredNetwork

# In price units at strike 200.
_TRUSTED_MAX_ERROR = {EUROPEAN: 0.1, AMERICAN: 0.5, BARRIER: 2.0}


@dataclass(frozen=True)
class Networks:
    """`trained` and `bounds` are by role. A network that has not been measured has no bound."""

    run: Run
    process: Process
    trained: Mapping[str, Trained]
    bounds: Mapping[str, Bound]

    @classmethod
    def of(cls, run: Run) -> "Networks":
        base, european = run.european, _trained(run.european)
        trained = {}
        for role, stored in run.roles.items():
            if stored is not base and (stored.config.model, "fast") != (
                base.config.model,
                base.config.recipe,
            ):
                raise InputError(f"{base.source} is not what {stored.source} was trained on.")
            trained[role] = european if stored is base else _trained(stored, european)
        bounds = {role: Bound.of(role, run.roles[role], own) for role, own in trained.items()}
        return cls(run, base.config.process, trained, {k: v for k, v in bounds.items() if v})

    @property
    def european(self) -> Trained:
        return self.trained[EUROPEAN]

    def domain(self, role: str, missing: Constraint | None = None) -> list[Constraint]:
        """`missing` stands in if the run has no such network."""
        if role in self.trained:
            return trained_domain(self.run.roles[role].config)
        return [missing] if missing else []

    def bound(self, role: str, options: Columns) -> Array:
        """At strike 1; NaN where none has been measured."""
        bound = self.bounds.get(role)
        return bound.at_unit_strike(options) if bound else np.nan * options["spot"]

    def keeps_promise(
        self, role: str, options: Columns, quickly: bool, names: Sequence[str] = PROMISED_VALUES
    ) -> Array:
        """Of the named values. An unmeasured network has made no promise, and keeps its rows."""
        bound = self.bounds.get(role)
        kept = bound.keeps_promise(names, options, quickly) if bound else options["spot"] > 0
        if role == AMERICAN and "delta" in names:
            # An American delta is the European network's plus the premium's.
            kept = kept & self.keeps_promise(EUROPEAN, options, quickly, ["delta"])
        return kept


def role_name(role: str) -> str:
    return role.capitalize() if role in (EUROPEAN, AMERICAN) else role


def failed_search(role: str, found: Mapping[str, Any]) -> str | None:
    """What a search found against a network's bound, if anything."""
    if found.get("over_bound", 0) > 1:
        return f"an error of {found['over_bound']:.3g} times its bound"
    if found.get("auto_error", 0) > PROMISE[role] * paper.STRIKE:
        return f"a price {found['auto_error']:.2g} out at strike {paper.STRIKE:g}"
    if found.get("guards_delta") and found["auto_delta_error"] > DELTA_PROMISE:
        return f"a delta {found['auto_delta_error']:.2g} out"
    return None


def warn_if_inaccurate(stored: StoredNetwork) -> None:
    metrics = stored.metrics
    for role in stored.bounds:
        if failure := failed_search(role, metrics.get(worst_key(role), {})):
            warn(
                f"the {role_name(role)} error bound in {stored.folder.path} does not always hold: "
                f"a search found {failure}. Fit it again with `vg-pinn check --worst --save` and "
                "more --sets, or use the reference pricer.",
                AccuracyWarning,
            )
    if stored.folder.is_shipped and stored.config.recipe != "fast":
        warn(
            "the paper's network is outside the accuracy promise, and has no error bound: at "
            f"strike {paper.STRIKE:g} its RMSE is {metrics['rmse']:.3g} and its largest error "
            f"{metrics['max_error']:.3g}. To price, use the model 'vg'.",
            AccuracyWarning,
        )
    elif metrics["max_error"] > _TRUSTED_MAX_ERROR[stored.config.role]:
        longer = "run" if stored.config.custom_payoff else "run of the fast recipe"
        warn(
            f"the network in {stored.folder.path} is inaccurate: at strike {paper.STRIKE:g} its "
            f"RMSE is {metrics['rmse']:.3g} and its largest error {metrics['max_error']:.3g}. "
            f"Use a longer {longer}, or the reference pricer.",
            AccuracyWarning,
        )


def _trained(stored: StoredNetwork, european: Trained | None = None) -> Trained:
    network = make_network(stored.config, european.network if european else None)
    shapes = network.weight_shapes()
    check_shapes(stored.weights, shapes, stored.source)
    weights = {name: stored.weights[name].astype(np.float32) for name in shapes}
    return Trained(network, with_european(weights, european.weights) if european else weights)
