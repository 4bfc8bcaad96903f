"""Sending each row to the network or to the reference pricer."""

import functools
import numbers
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN, exercise_can_pay, with_early_exercise
from vg_pinn.contracts.terms import Terms
from vg_pinn.errors import AccuracyWarning, InputError, suggest, warn
from vg_pinn.models import MODELS, Process
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.pricing import rules
from vg_pinn.pricing.bounds import reference_bound
from vg_pinn.pricing.differences import with_higher_greeks
from vg_pinn.pricing.greeks import output_names
from vg_pinn.pricing.kernels import BOUND, IN_DOMAIN, PROMISED, UNCHECKED, Kernels, Names
from vg_pinn.reference.american import USUAL_EFFORT, Effort, american_premiums, log_boundaries
from vg_pinn.reference.european import european_values
from vg_pinn.runs import paper
from vg_pinn.runs.stored import Run, StoredNetwork

METHODS = ("auto", "network", "reference")
CHECKS = {"auto": PROMISED, "network": IN_DOMAIN}
BEYOND_RTOL = "the network's error bound is over rtol times the time value: use method 'auto'"
OUTSIDE_REMEDY = ": use method 'auto' or 'reference', or train on wider ranges"
# In price units at strike 200.
_TRUSTED_MAX_ERROR = {EUROPEAN: 0.1, AMERICAN: 0.5}


class Engine:
    """Prices valid rank-1 columns. `effort` is the American reference pricer's."""

    def __init__(self, run: Run, effort: Effort = USUAL_EFFORT) -> None:
        self.run, self.kernels, self.effort = run, Kernels(run), effort
        self.process = self.kernels.process
        self.validity, self.domain = self.kernels.validity, self.kernels.domain

    @classmethod
    def open(cls, name: str | Path) -> "Engine":
        engine = cls(Run.read(name))
        for stored in engine.run.networks:
            warn_if_inaccurate(stored)
        return engine

    def __reduce__(self) -> tuple[Any, ...]:
        """Without its kernels, which another machine must compile for itself."""
        return _unpickled, (self.process, self.run)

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
        kernel = self.kernels.values(names, CHECKS[method], any_american, rtol is not None)
        return kernel({**columns, "rtol": rtol or 0.0}, rows)

    def in_domain(self, columns: Columns) -> Array:
        domain = self.domain if columns["american"].any() else self.kernels.european_domain
        with np.errstate(all="ignore"):
            return np.array(rules.all_hold(domain, columns))

    def uses_network(self, columns: Columns, method: str, rtol: float | None = None) -> Array:
        """Under "network", the rows that it refuses are those beyond `rtol`."""
        if not isinstance(method, str) or method not in METHODS:
            raise InputError(f"method={method!r} is unknown: {suggest(method, METHODS)}")
        chosen = np.full(len(columns["sign"]), method == "network")
        if method == "auto":
            chosen = self.in_domain(columns)
        bounds = self.kernels.bounds
        if chosen.any() and (
            rtol is not None or (method == "auto" and (bounds.european or bounds.american))
        ):
            if rtol is not None:
                self._require_bounds(columns, chosen)
            kernel = self.kernels.allowed(
                CHECKS[method], bool(columns["american"].any()), rtol is not None
            )
            chosen &= kernel({**columns, "rtol": rtol or 0.0}, len(chosen))[0]["allowed"] > 0
        return chosen

    def error_bounds(self, columns: Columns, by_network: Array) -> Array:
        self._require_bounds(columns, by_network)

        def reference(rows: Columns, names: Names) -> dict[str, Array]:
            with np.errstate(all="ignore"):
                return {BOUND[0]: reference_bound(rows)}

        return _split(columns, by_network, BOUND, self._by_network, reference)[BOUND[0]]

    def terms_of(self, columns: Columns) -> Iterator[tuple[Terms, Array]]:
        """Each of the terms that the rows are under, with those rows."""
        yield Terms(), np.arange(len(columns["sign"]))

    def _require_bounds(self, columns: Columns, by_network: Array) -> None:
        early = exercise_can_pay(columns)
        for stored, rows in zip(self.run.networks, (~early, early), strict=False):
            exercise = stored.config.exercise
            if not getattr(self.kernels.bounds, exercise) and (rows & by_network).any():
                raise InputError(
                    f"the {exercise.capitalize()} network in {stored.folder.path} has no measured "
                    f"error bounds: run `vg-pinn check {self.run.trained.folder.path} --worst "
                    "--save`, or use method 'reference'."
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
            return self.kernels.log_boundary()(*_whole(rows))[0]

        def reference(rows: Columns, names: Names) -> dict[str, Array]:
            return {"boundary": log_boundaries(self.process, rows)}

        return _split(columns, by_network, ("boundary",), network, reference)["boundary"]

    def _by_network(self, columns: Columns, names: Names) -> dict[str, Array]:
        kernel = self.kernels.values(names, UNCHECKED, bool(columns["american"].any()))
        return kernel(*_whole(columns))[0]

    def on_grid(self, columns: Columns) -> Array:
        """The rows for which the reference pricer steps through time."""
        return exercise_can_pay(columns)

    def _by_reference(self, columns: Columns, names: Names) -> dict[str, Array]:
        on_grid = self.on_grid(columns)
        return with_higher_greeks(self._usual_reference, self.process, columns, names, on_grid)

    def _usual_reference(self, columns: Columns, names: Names) -> dict[str, Array]:
        european = european_values(self.process, columns, greeks=len(names) > 1)
        values = {name: european[name] for name in names}
        rows = np.flatnonzero(exercise_can_pay(columns) & np.isfinite(values["price"]))
        if rows.size:
            options = select_rows(columns, rows)
            premiums = american_premiums(self.process, options, names[1:], self.effort)
            american = with_early_exercise(options, select_rows(values, rows), premiums)
            for name, column in american.items():
                values[name][rows] = column
        return values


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
    elif metrics["max_error"] > _TRUSTED_MAX_ERROR[stored.config.exercise]:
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
        return "the price overflows or does not converge at such extreme inputs: check their units"
    return (
        f"{name} is infinite or does not converge here, as at the peak of a singular density: "
        "move the strike slightly, or ask for the price alone"
    )
