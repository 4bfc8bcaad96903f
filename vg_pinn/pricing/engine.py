"""Sending each row to the network or to the reference pricer."""

import functools
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from vg_pinn import paper
from vg_pinn.arrays import Array, Columns, select_rows
from vg_pinn.config import Config
from vg_pinn.errors import AccuracyWarning, InputError, suggest
from vg_pinn.pricing import rules
from vg_pinn.reference.contour import reference_values
from vg_pinn.runs import RunFolder, assign_values, load_arrays

if TYPE_CHECKING:
    from vg_pinn.networks import Network
    from vg_pinn.pricing.compiled import CompiledGraph

METHODS = ("auto", "network", "reference")
OUTSIDE_REMEDY = ": use method 'auto' or 'reference', or train on wider ranges"
# In price units at strike 200.
_TRUSTED_MAX_ERROR = 0.1


class Engine:
    """Prices valid rank-1 columns. TensorFlow loads when the network is first needed."""

    def __init__(self, config: Config, weights: Columns, source: Path = Path()) -> None:
        self.config, self.levy = config, config.levy
        self.ranges = rules.trained_ranges(config)
        self.validity, self.domain = rules.validity(self.levy), rules.domain(self.ranges)
        self._weights, self._source = weights, source
        self._graphs: dict[bool, CompiledGraph] = {}

    @classmethod
    def open(cls, run: RunFolder) -> "Engine":
        engine = cls(run.config(), load_arrays(run.weights_file), run.weights_file)
        warn_if_inaccurate(run)
        return engine

    @functools.cached_property
    def network(self) -> "Network":
        from vg_pinn.networks import build_network

        network = build_network(self.config)
        assign_values(network.named_weights, self._weights, self._source)
        return network

    def uses_network(self, columns: Columns, method: str) -> Array:
        if not isinstance(method, str) or method not in METHODS:
            raise InputError(f"method={method!r} is unknown: {suggest(method, METHODS)}")
        if method == "auto":
            return rules.all_hold(self.domain, columns)
        return np.full(len(columns["sign"]), method == "network")

    def values(self, columns: Columns, by_network: Array, greeks: bool) -> dict[str, Array]:
        """A value that could not be computed is not finite: see `failure`."""
        if by_network.size and by_network.all():
            return self._network_values(columns, greeks)
        values = {name: np.empty(by_network.size) for name in rules.output_names(self.levy, greeks)}
        pricers = {True: self._network_values, False: self._reference_values}
        for is_network, pricer in pricers.items():
            rows = np.flatnonzero(by_network == is_network)
            if rows.size:
                for name, column in pricer(select_rows(columns, rows), greeks).items():
                    values[name][rows] = column
        return values

    def _reference_values(self, columns: Columns, greeks: bool) -> dict[str, Array]:
        return reference_values(self.levy, columns, greeks)

    def _network_values(self, columns: Columns, greeks: bool) -> dict[str, Array]:
        if greeks not in self._graphs:
            from vg_pinn.pricing.compiled import CompiledGraph

            self._graphs[greeks] = CompiledGraph(self.network, greeks)
        return self._graphs[greeks](columns)


def warn_if_inaccurate(run: RunFolder) -> None:
    metrics = run.metrics()
    if metrics["max_error"] > _TRUSTED_MAX_ERROR:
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
        return "the price overflows or does not converge: check the inputs' units"
    return (
        f"{name} is infinite or does not converge here, as at the peak of a singular density: "
        "move the strike slightly, or ask for the price alone"
    )
