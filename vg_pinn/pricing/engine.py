"""Sending each row to its contract, and there to the network or to the reference pricer."""

import functools
import numbers
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.contracts.features import BARRIER, FEATURES, has_features
from vg_pinn.contracts.terms import Terms
from vg_pinn.errors import AccuracyWarning, InputError, suggest, warn
from vg_pinn.methods.lattice.american import USUAL_EFFORT, Effort, log_boundaries
from vg_pinn.models import MODELS, Constraint, Process, as_levy
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.pricing import rules
from vg_pinn.pricing.contracts import EXOTICS, Contract, European, Vanilla
from vg_pinn.pricing.contracts.base import rounding
from vg_pinn.pricing.differences import with_higher_greeks
from vg_pinn.pricing.greeks import output_names
from vg_pinn.pricing.kernels import BOUND, IN_DOMAIN, PROMISED, UNCHECKED, Kernels, Names
from vg_pinn.pricing.networks import Networks
from vg_pinn.runs import paper
from vg_pinn.runs.stored import Run, StoredNetwork

METHODS = ("auto", "network", "reference")
CHECKS = {"auto": PROMISED, "network": IN_DOMAIN}
BEYOND_RTOL = "the network's error bound is over rtol times the time value: use method 'auto'"
OUTSIDE_REMEDY = ": use method 'auto' or 'reference', or train on wider ranges"
# In price units at strike 200.
_TRUSTED_MAX_ERROR = {EUROPEAN: 0.1, AMERICAN: 0.5, BARRIER: 2.0}


class Engine:
    """Prices valid rank-1 columns. `effort` is that of the reference pricers that need a grid."""

    def __init__(self, run: Run, effort: Effort = USUAL_EFFORT) -> None:
        self.run, self.effort = run, effort
        self._take(Networks.of(run))

    def _take(self, networks: Networks) -> None:
        self.networks, self.process = networks, networks.process
        self.european, self.vanilla = Kernels(European(networks)), Kernels(Vanilla(networks))
        self.exotics = [Kernels(contract(networks)) for contract in EXOTICS]
        self.validity, self.domain = rules.validity(self.process), []
        for kernels in (self.vanilla, *self.exotics):
            self.validity += [self._for_rows_of(kernels, rule) for rule in kernels.validity]
            self.domain += [self._for_rows_of(kernels, rule) for rule in kernels.domain]

    @classmethod
    def open(cls, name: str | Path) -> "Engine":
        engine = cls(Run.read(name))
        for stored in engine.run.networks:
            warn_if_inaccurate(stored)
        return engine

    def __reduce__(self) -> tuple[Any, ...]:
        """Without its kernels, which another machine must compile for itself."""
        return _unpickled, (self.process, self.run)

    def under(self, process: Process) -> "Engine":
        """For a model built on the run's, which no network knows."""
        if process is self.process:
            return self
        engine = Engine.__new__(Engine)
        engine.run, engine.effort = self.run, self.effort
        engine._take(Networks(self.run, process, {}, {}))
        return engine

    def _claims(self, columns: Columns) -> Iterator[tuple[Kernels, Array]]:
        left = np.ones(len(columns["sign"]), dtype=bool)
        for kernels in self.exotics:
            yield kernels, (claimed := left & kernels.contract.claims(columns))
            left = left & ~claimed
        yield self.vanilla, left

    def _for_rows_of(self, kernels: Kernels, rule: Constraint) -> Constraint:
        def holds(columns: Columns) -> Array:
            if not has_features(columns):
                return rule.holds(columns) if kernels is self.vanilla else np.True_
            return ~dict(self._claims(columns))[kernels] | rule.holds(columns)

        return Constraint(rule.names, rule.requirement, holds)

    def _by_contract(
        self, columns: Columns, compute: Callable[[Kernels, Columns], Columns]
    ) -> dict[str, Array]:
        """Gathers what each contract computes of its own rows."""

        def of(kernels: Kernels, own: Columns) -> Columns:
            all_european = kernels is self.vanilla and not own["american"].any()
            plain = {k: v for k, v in own.items() if k not in FEATURES or k in kernels.inputs}
            return compute(self.european if all_european else kernels, plain)

        if not (has_features(columns) and len(columns["sign"])):
            return dict(of(self.vanilla, columns))
        gathered: dict[str, Array] = {}
        for kernels, rows in self._claims(columns):
            if rows.all():
                return dict(of(kernels, columns))
            if not rows.any():
                continue
            for name, column in of(kernels, select_rows(columns, rows)).items():
                gathered.setdefault(name, np.empty(len(rows), column.dtype))[rows] = column
        return gathered

    def each_row(self, columns: Columns, answer: Callable[[Contract, Columns], Array]) -> Array:
        """One answer for each row, from its contract."""

        def compute(kernels: Kernels, own: Columns) -> Columns:
            with np.errstate(all="ignore"):
                return {"": np.full(len(own["sign"]), answer(kernels.contract, own))}

        return self._by_contract(columns, compute)[""]

    def is_vanilla(self, columns: Columns) -> Array:
        return self.each_row(columns, lambda contract, _: contract.is_vanilla)

    def attempt(
        self,
        columns: Columns,
        rows: int,
        names: Names,
        any_american: bool,
        method: str,
        rtol: float | None,
    ) -> tuple[dict[str, Array], bool]:
        """The network's values, in a pass that also checks the rows; and whether it took them all.

        The columns need not be valid, and may be floats. A row that is left has NaN.
        """

        def run(kernels: Kernels, own: Columns, count: int) -> tuple[dict[str, Array], bool]:
            if kernels.contract.role not in self.networks.trained:
                return {name: np.full(count, np.nan) for name in names}, False
            kernel = kernels.values(names, CHECKS[method], rtol is not None)
            return kernel({**own, "rtol": rtol or 0.0}, count)

        if not has_features(columns):
            return run(self.vanilla if any_american else self.european, columns, rows)
        columns = {name: np.broadcast_to(column, rows) for name, column in columns.items()}
        values = self._by_contract(columns, lambda k, own: run(k, own, len(own["sign"]))[0])
        return values, bool(computed(values).all())

    def in_domain(self, columns: Columns) -> Array:
        def inside(kernels: Kernels, own: Columns) -> Columns:
            with np.errstate(all="ignore"):
                return {"": np.array(rules.all_hold(kernels.domain, own))}

        return self._by_contract(columns, inside)[""]

    def uses_network(self, columns: Columns, method: str, rtol: float | None = None) -> Array:
        """Under "network", the rows that it refuses are those beyond `rtol`."""
        if not isinstance(method, str) or method not in METHODS:
            raise InputError(f"method={method!r} is unknown: {suggest(method, METHODS)}")
        chosen = np.full(len(columns["sign"]), method == "network")
        if method == "auto":
            chosen = self.in_domain(columns)

        def allowed(kernels: Kernels, own: Columns) -> Columns:
            if rtol is not None:
                self._require_bounds(kernels.contract, own)
            kernel = kernels.allowed(CHECKS[method], rtol is not None)
            return kernel({**own, "rtol": rtol or 0.0}, len(own["sign"]))[0]

        if chosen.any() and (rtol is not None or (method == "auto" and self.networks.bounds)):
            some = columns if chosen.all() else select_rows(columns, chosen)
            chosen[chosen] = self._by_contract(some, allowed)["allowed"] > 0
        return chosen

    def error_bounds(self, columns: Columns, by_network: Array) -> Array:
        def measured(kernels: Kernels, own: Columns) -> Columns:
            self._require_bounds(kernels.contract, own)
            return kernels.values(BOUND, UNCHECKED)(*_whole(own))[0]

        def network(rows: Columns, names: Names) -> dict[str, Array]:
            return self._by_contract(rows, measured)

        def reference(rows: Columns, names: Names) -> dict[str, Array]:
            bounds = self.each_row(rows, lambda c, own: c.reference_error(own) + rounding(own))
            return {BOUND[0]: np.where(rows["maturity"] <= 0, 0.0, bounds)}

        return _split(columns, by_network, BOUND, network, reference)[BOUND[0]]

    def terms_of(self, columns: Columns) -> Iterator[tuple[Terms, Array]]:
        """Each of the terms that the rows are under, with those rows."""
        yield Terms(), np.arange(len(columns["sign"]))

    def _require_bounds(self, contract: Contract, columns: Columns) -> None:
        for role, rows in contract.bounded_rows(columns).items():
            if role in self.run.roles and role not in self.networks.bounds and rows.any():
                raise InputError(
                    f"the {role_name(role)} network in {self.run.roles[role].folder.path} has no "
                    f"measured error bounds: run `vg-pinn check {self.run.trained.folder.path} "
                    "--worst --save`, or use method 'reference'."
                )

    def values(
        self, columns: Columns, by_network: Array, greeks: bool | Sequence[str]
    ) -> dict[str, Array]:
        """A value that could not be computed is not finite. `greeks` may name some."""
        return _split(columns, by_network, self.names(greeks), self._by_network, self._by_reference)

    def names(self, greeks: bool | Sequence[str]) -> Names:
        return (
            output_names(self.process, greeks) if isinstance(greeks, bool) else ("price", *greeks)
        )

    def log_boundaries(self, columns: Columns, by_network: Array) -> Array:
        """ln(critical spot / strike), for rows where early exercise can pay."""

        def network(rows: Columns, names: Names) -> dict[str, Array]:
            return self.vanilla.log_boundary()(*_whole(rows))[0]

        def reference(rows: Columns, names: Names) -> dict[str, Array]:
            return {"boundary": log_boundaries(as_levy(self.process), rows)}

        return _split(columns, by_network, ("boundary",), network, reference)["boundary"]

    def _by_network(self, columns: Columns, names: Names) -> dict[str, Array]:
        return self._by_contract(
            columns, lambda k, own: k.values(names, UNCHECKED)(*_whole(own))[0]
        )

    def on_grid(self, columns: Columns) -> Array:
        """The rows for which the reference pricer steps through time."""
        return self.each_row(columns, lambda contract, own: contract.on_grid(own))

    def _by_reference(self, columns: Columns, names: Names) -> dict[str, Array]:
        on_grid = self.on_grid(columns)
        return with_higher_greeks(self._usual_reference, self.process, columns, names, on_grid)

    def _usual_reference(self, columns: Columns, names: Names) -> dict[str, Array]:
        return self._by_contract(
            columns, lambda k, own: k.contract.reference_values(own, names, self.effort)
        )


def role_name(role: str) -> str:
    return role.capitalize() if role in (EUROPEAN, AMERICAN) else role


def _unpickled(process: Process, run: Run) -> Engine:
    # A user's model may be known only to the process that pickled it.
    MODELS.setdefault(process.name, process)
    return Engine(run)


def _whole(columns: Columns) -> tuple[Columns, int]:
    floats = {name: np.asarray(column, float) for name, column in columns.items()}
    return floats | {"rtol": 0.0}, len(columns["sign"])


def _split(
    columns: Columns,
    by_network: Array,
    names: Names,
    network: Callable[[Columns, Names], dict[str, Array]],
    reference: Callable[[Columns, Names], dict[str, Array]],
) -> dict[str, Array]:
    if by_network.size and by_network.all():
        return network(columns, names)
    values = {name: np.empty(by_network.size) for name in names}
    for chosen, pricer in ((by_network, network), (~by_network, reference)):
        if (rows := np.flatnonzero(chosen)).size:
            for name, column in pricer(select_rows(columns, rows), names).items():
                values[name][rows] = column
    return values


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


def checked_rtol(rtol: object, name: str = "rtol") -> float | None:
    if rtol is None:
        return None
    if (
        isinstance(rtol, bool)
        or not isinstance(rtol, numbers.Real)
        or not 0 <= float(rtol) < np.inf
    ):
        raise InputError(f"{name} is {rtol!r}: give one number, 0 or more, such as 0.01 for 1%.")
    return float(rtol)


def computed(values: Columns) -> Array:
    return functools.reduce(np.logical_and, map(np.isfinite, values.values()))


def failure(values: Columns, row: int) -> str:
    name = next(name for name, column in values.items() if not np.isfinite(column[row]))
    if name in ("price", *BOUND):
        return (
            "the price overflows or does not converge at such extreme inputs: check their units, "
            "or move a spot that is on a barrier or a digital's strike, or drifts onto it by expiry"
        )
    return (
        f"{name} is infinite or does not converge here, as at the peak of a singular density: "
        "move the strike slightly, or ask for the price alone"
    )
