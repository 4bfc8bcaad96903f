"""Sending each row to the network or to the reference pricer."""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from vg_pinn import paper
from vg_pinn.arrays import Array, Columns, select_rows
from vg_pinn.config import AMERICAN, EUROPEAN
from vg_pinn.errors import AccuracyWarning, InputError, suggest
from vg_pinn.pricing import rules
from vg_pinn.pricing.exercise import with_early_exercise
from vg_pinn.reference.american import american_premiums, log_boundaries
from vg_pinn.reference.european import european_values
from vg_pinn.runs import RunFolder, StoredNetwork

if TYPE_CHECKING:
    from vg_pinn.networks import Network
    from vg_pinn.pricing.compiled import CompiledGraph

Names: TypeAlias = tuple[str, ...]

METHODS = ("auto", "network", "reference")
OUTSIDE_REMEDY = ": use method 'auto' or 'reference', or train on wider ranges"
# In price units at strike 200.
_TRUSTED_MAX_ERROR = {EUROPEAN: 0.1, AMERICAN: 0.5}


class Engine:
    """Prices valid rank-1 columns. TensorFlow loads when a network is first needed."""

    def __init__(self, european: StoredNetwork, american: StoredNetwork | None = None) -> None:
        self.european, self.american, self.levy = european, american, european.config.levy
        if american and (american.config.model, "fast") != (self.levy.name, european.config.recipe):
            raise InputError(f"{european.source} is not what {american.source} was trained on.")
        self.validity = rules.validity(self.levy)
        self._european_domain = rules.domain(european.config)
        early = rules.domain(american.config) if american else [rules.NO_AMERICAN_NETWORK]
        self.domain = self._european_domain + early
        self._graphs: dict[tuple[str, Names], CompiledGraph] = {}

    @classmethod
    def open(cls, run: RunFolder) -> "Engine":
        european, american = run.networks()
        engine = cls(european.stored(), american.stored() if american else None)
        for folder in filter(None, (european, american)):
            warn_if_inaccurate(folder)
        return engine

    @classmethod
    def of(cls, trained: StoredNetwork, european: StoredNetwork | None = None) -> "Engine":
        """For a network just trained, and the European one that it builds on if it is American."""
        return cls(european, trained) if european else cls(trained)

    @property
    def trained(self) -> StoredNetwork:
        """The American network if there is one, and otherwise the European."""
        return self.american or self.european

    @functools.cached_property
    def network(self) -> "Network":
        from vg_pinn.networks import restore_network

        return restore_network(self.european)

    @functools.cached_property
    def premium_network(self) -> "Network":
        from vg_pinn.networks import restore_network

        assert self.american
        return restore_network(self.american, self.network)

    def uses_network(self, columns: Columns, method: str) -> Array:
        if not isinstance(method, str) or method not in METHODS:
            raise InputError(f"method={method!r} is unknown: {suggest(method, METHODS)}")
        if method != "auto":
            return np.full(len(columns["sign"]), method == "network")
        with np.errstate(all="ignore"):
            any_american = columns["american"].any()
            return rules.all_hold(self.domain if any_american else self._european_domain, columns)

    def values(
        self,
        columns: Columns,
        by_network: Array,
        greeks: bool | Sequence[str],
        repeated: bool = False,
    ) -> dict[str, Array]:
        """A value that could not be computed is not finite.

        `greeks` may name some. `repeated` says that enough such calls will come to repay compiling.
        """
        if isinstance(greeks, bool):
            names = rules.output_names(self.levy, greeks)
        else:
            names = ("price", *greeks)
        network = functools.partial(self._by_network, repeated=repeated)
        return _split(columns, by_network, names, network, self._by_reference)

    def log_boundaries(self, columns: Columns, by_network: Array) -> Array:
        """ln(critical spot / strike), for rows where early exercise can pay."""

        def network(rows: Columns, names: Names) -> dict[str, Array]:
            return self._graph("boundary", names)(rows)

        def reference(rows: Columns, names: Names) -> dict[str, Array]:
            return {"boundary": log_boundaries(self.levy, rows)}

        return _split(columns, by_network, ("boundary",), network, reference)["boundary"]

    def quick_values(self, columns: Columns, greeks: bool) -> dict[str, Array] | None:
        """The usual case in one pass, if the network is warm: European rows, all in its domain.

        The columns need not be valid. The graph applies the rules, far faster than NumPy can.
        """
        graph = self._graphs.get((EUROPEAN, rules.output_names(self.levy, greeks)))
        if graph is None or columns["american"].any():
            return None
        values = graph(columns)
        return values if values.pop("allowed").all() and computed(values).all() else None

    def _by_network(self, columns: Columns, names: Names, repeated: bool) -> dict[str, Array]:
        european = self._graph(EUROPEAN, names)(columns, repeated)
        del european["allowed"]
        return _exercisable(
            columns, european, lambda rows: self._graph(AMERICAN, names)(rows, repeated)
        )

    def _by_reference(self, columns: Columns, names: Names) -> dict[str, Array]:
        european = european_values(self.levy, columns, greeks=len(names) > 1)
        return _exercisable(
            columns,
            {name: european[name] for name in names},
            lambda rows: american_premiums(self.levy, rows, names[1:]),
        )

    def _graph(self, job: str, names: Names) -> "CompiledGraph":
        if (job, names) not in self._graphs:
            from vg_pinn.pricing import graph
            from vg_pinn.pricing.compiled import CompiledGraph

            values = functools.partial(graph.network_values, names=names)
            if job == EUROPEAN:
                judged = functools.partial(
                    graph.judged, values, self.validity + self._european_domain
                )
                # Each row's Greeks need a pass of their own through the MLP.
                sharing = names == ("price",) and self.european.config.recipe == "fast"
                shareable = ("maturity", *self.levy.parameters) if sharing else ()
                compiled = CompiledGraph(self.network, judged, (*names, "allowed"), shareable)
            else:
                chosen = values if job == AMERICAN else graph.log_boundary
                compiled = CompiledGraph(self.premium_network, chosen, names)
            self._graphs[job, names] = compiled
        return self._graphs[job, names]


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


def _exercisable(
    columns: Columns, values: dict[str, Array], premiums: Callable[[Columns], Columns]
) -> dict[str, Array]:
    """Turns the European `values` into American ones, in the rows where that can differ."""
    if not columns["american"].any():
        return values
    rows = np.flatnonzero(rules.exercise_can_pay(columns) & np.isfinite(values["price"]))
    if rows.size:
        options = select_rows(columns, rows)
        american = with_early_exercise(options, select_rows(values, rows), premiums(options))
        for name, column in american.items():
            values[name][rows] = column
    return values


def warn_if_inaccurate(run: RunFolder) -> None:
    metrics = run.metrics()
    if metrics["max_error"] > _TRUSTED_MAX_ERROR[run.config().exercise]:
        warnings.warn(
            f"the network in {run.path} is inaccurate: at strike {paper.STRIKE:g} its RMSE is "
            f"{metrics['rmse']:.3g} and its largest error {metrics['max_error']:.3g}. "
            "Use a longer run of the fast recipe, or the reference pricer.",
            AccuracyWarning,
            stacklevel=4,
        )


def computed(values: Columns) -> Array:
    return functools.reduce(np.logical_and, map(np.isfinite, values.values()))


def failure(values: Columns, row: int) -> str:
    name = next(name for name, column in values.items() if not np.isfinite(column[row]))
    if name == "price":
        return "the price overflows or does not converge at such extreme inputs: check their units"
    return (
        f"{name} is infinite or does not converge here, as at the peak of a singular density: "
        "move the strike slightly, or ask for the price alone"
    )
