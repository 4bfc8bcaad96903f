"""The public pricer."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vg_pinn.arrays import select_rows
from vg_pinn.config import AMERICAN
from vg_pinn.errors import InputError, suggest
from vg_pinn.pricing import rules
from vg_pinn.pricing.arguments import Arguments
from vg_pinn.pricing.engine import OUTSIDE_REMEDY, Engine, computed, failure
from vg_pinn.runs import RunFolder


def load(model: str | os.PathLike[str] = "vg") -> "Pricer":
    """Opens a shipped model by name, or a run folder. No code is run from the files.

    Warns with `AccuracyWarning` if the network's measured errors are large.
    """
    run = RunFolder.find(model if isinstance(model, str) else Path(model))
    european, american = run.networks()
    metrics = european.metrics() | ({AMERICAN: american.metrics()} if american else {})
    return Pricer(Engine.open(run), metrics)


class Pricer:
    """Prices and Greeks of European and American options under one model. Get one from `load`.

    Arguments are scalars, arrays or pandas columns, and broadcast. Maturities are in years;
    rates are continuous. Invalid input raises `ValueError`, naming the argument and the row.
    """

    def __init__(self, engine: Engine, metrics: dict[str, Any]) -> None:
        self._engine, self._metrics = engine, metrics

    def __repr__(self) -> str:
        config = self._engine.european.config
        return f"<Pricer model={config.model!r} recipe={config.recipe!r} domain={self.domain}>"

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the model's parameters."""
        return self._engine.levy.parameters

    @property
    def domain(self) -> dict[str, tuple[float, float]]:
        """The ranges that the network was trained on. An input not listed is unlimited.

        Some are of quantities derived from the parameters, such as VG's tail rates.
        """
        return rules.trained_ranges(self._engine.european.config)

    @property
    def american_domain(self) -> dict[str, tuple[float, float]] | None:
        """The same for the American network, or None if there is none."""
        american = self._engine.american
        return rules.trained_ranges(american.config) if american else None

    @property
    def metrics(self) -> dict[str, Any]:
        """The network's errors, as measured when it was trained, at strike 200.

        Those of the American network are under "american".
        """
        return dict(self._metrics)

    def price(
        self,
        *,
        kind: ArrayLike = "put",
        exercise: ArrayLike = "european",
        method: str = "auto",
        **inputs: ArrayLike,
    ) -> NDArray[np.float64]:
        """Prices, from `spot`, `strike`, `maturity`, `rate`, `dividend` and the parameters.

        `method="auto"` takes the network inside its domain and the reference pricer outside;
        `"network"` raises outside it; `"reference"` never takes the network.

        >>> load("vg").price(spot=100, strike=90, maturity=1, rate=0.1, dividend=0, kind="call",
        ...                  sigma=0.12, nu=0.2, theta=-0.14).round(2)
        np.float64(19.1)
        """
        return self._values(inputs, kind, exercise, method, greeks=False)["price"]

    def greeks(
        self,
        *,
        kind: ArrayLike = "put",
        exercise: ArrayLike = "european",
        method: str = "auto",
        **inputs: ArrayLike,
    ) -> dict[str, NDArray[np.float64]]:
        """`price`, `delta`, `gamma`, `theta_time`, `rho`, `d_dividend` and each `d_<parameter>`.

        Takes the arguments of `price`. Each Greek is per unit of its input, and `theta_time`
        is per year of calendar time.
        """
        return self._values(inputs, kind, exercise, method, greeks=True)

    def method_used(
        self,
        *,
        kind: ArrayLike = "put",
        exercise: ArrayLike = "european",
        method: str = "auto",
        **inputs: ArrayLike,
    ) -> NDArray[np.str_]:
        """Which of "network" and "reference" prices each row, given the arguments of `price`."""
        arguments = self._read(inputs, kind, exercise)
        return arguments.shaped(np.where(self._route(arguments, method), "network", "reference"))

    def exercise_boundary(
        self, *, kind: ArrayLike = "put", method: str = "auto", **inputs: ArrayLike
    ) -> NDArray[np.float64]:
        """The critical spot of an American option: exercise a put below it, and a call above.

        Takes the arguments of `price`, but no `spot`. It is the strike at maturity 0; and where
        early exercise never pays, 0 for a put and infinity for a call.
        """
        if "spot" in inputs:
            raise InputError("spot is what exercise_boundary finds: leave it out.")
        arguments = self._read(inputs | {"spot": 1.0}, kind, AMERICAN)
        columns, by_network = arguments.columns, self._route(arguments, method)
        logs = np.where(columns["maturity"] > 0, -np.inf * columns["sign"], 0)
        rows = np.flatnonzero(rules.exercise_can_pay(columns))
        logs[rows] = self._engine.log_boundaries(select_rows(columns, rows), by_network[rows])
        if np.isnan(logs).any():
            problem = "no exercise boundary was found, as the premium is too small to resolve"
            raise arguments.error(int(np.argmax(np.isnan(logs))), problem)
        return arguments.shaped(columns["strike"] * np.exp(logs))

    def _read(self, inputs: dict[str, Any], kind: Any, exercise: Any) -> Arguments:
        names = rules.input_names(self._engine.levy)
        for name in inputs:
            if name not in names:
                known = (*names, "kind", "exercise", "method")
                raise InputError(f"argument {name!r} is unknown: {suggest(name, known)}")
        if missing := [name for name in names if name not in inputs]:
            raise InputError(f"{', '.join(missing)} must be given: there is no default.")
        return Arguments.read(inputs, kind, exercise)

    def _route(self, arguments: Arguments, method: str) -> Any:
        """Checks the rows, and says which go to the network."""
        arguments.require(self._engine.validity)
        by_network = self._engine.uses_network(arguments.columns, method)
        if method == "network":
            arguments.require(self._engine.domain, OUTSIDE_REMEDY)
        return by_network

    def _values(
        self, inputs: dict[str, Any], kind: Any, exercise: Any, method: str, greeks: bool
    ) -> dict[str, NDArray[np.float64]]:
        arguments, values = self._read(inputs, kind, exercise), None
        if isinstance(method, str) and method in ("auto", "network"):
            values = self._engine.quick_values(arguments.columns, greeks)
        if values is None:
            values = self._engine.values(arguments.columns, self._route(arguments, method), greeks)
            if not (good := computed(values)).all():
                row = int(np.argmin(good))
                raise arguments.error(row, failure(values, row))
        return {name: arguments.shaped(column) for name, column in values.items()}
