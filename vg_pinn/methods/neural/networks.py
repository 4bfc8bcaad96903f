"""A run's networks with their weights and their bounds, by what each prices."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.errors import AccuracyWarning, InputError, warn
from vg_pinn.methods.neural.bounds import Bound
from vg_pinn.methods.neural.domain import trained_domain
from vg_pinn.models import Constraint, Process
from vg_pinn.networks import Trained, make_network, with_european
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.runs import paper
from vg_pinn.runs.arrays import check_shapes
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

    def reading(self, trained: Mapping[str, Trained]) -> "Networks":
        """The same, with the weights as another back end holds them."""
        bounds = {role: bound.reading(trained[role]) for role, bound in self.bounds.items()}
        return dataclasses.replace(self, trained=trained, bounds=bounds)

    def domain(self, role: str, missing: Constraint | None = None) -> list[Constraint]:
        """`missing` stands in if the run has no such network."""
        if role in self.trained:
            return trained_domain(self.run.roles[role].config)
        return [missing] if missing else []

    def bound(self, role: str, options: Columns) -> Array:
        """At strike 1; NaN where none has been measured."""
        bound = self.bounds.get(role)
        return bound.at_unit_strike(options) if bound else np.nan * options["spot"]

    def keeps_promise(self, role: str, options: Columns, quickly: bool) -> Array:
        """An unmeasured network has made no promise, and keeps its rows."""
        bound = self.bounds.get(role)
        return bound.keeps_promise(options, quickly) if bound else options["spot"] > 0


def role_name(role: str) -> str:
    return role.capitalize() if role in (EUROPEAN, AMERICAN) else role


def warn_if_inaccurate(stored: StoredNetwork) -> None:
    metrics = stored.metrics
    if stored.folder.is_shipped and stored.config.recipe != "fast":
        warn(
            "the paper's network is outside the accuracy promise, and has no error bound: at "
            f"strike {paper.STRIKE:g} its RMSE is {metrics['rmse']:.3g} and its largest error "
            f"{metrics['max_error']:.3g}. To price, use the model 'vg'.",
            AccuracyWarning,
        )
    elif metrics["max_error"] > _TRUSTED_MAX_ERROR[stored.config.role]:
        warn(
            f"the network in {stored.folder.path} is inaccurate: at strike {paper.STRIKE:g} its "
            f"RMSE is {metrics['rmse']:.3g} and its largest error {metrics['max_error']:.3g}. "
            "Use a longer run of the fast recipe, or the reference pricer.",
            AccuracyWarning,
        )


def _trained(stored: StoredNetwork, european: Trained | None = None) -> Trained:
    network = make_network(stored.config, european.network if european else None)
    shapes = network.weight_shapes()
    check_shapes(stored.weights, shapes, stored.source)
    weights = {name: stored.weights[name].astype(np.float32) for name in shapes}
    return Trained(network, with_european(weights, european.weights) if european else weights)
