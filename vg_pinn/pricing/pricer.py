"""The public pricer."""

import operator
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vg_pinn.contracts.exercise import AMERICAN, EXERCISE_CODES
from vg_pinn.contracts.features import FEATURES
from vg_pinn.contracts.vanilla import KIND_SIGNS
from vg_pinn.errors import InputError
from vg_pinn.market.curves import Curve
from vg_pinn.numerics.ops import Array, select_rows
from vg_pinn.pricing import rules
from vg_pinn.pricing.arguments import Arguments, check_names, read_with_terms
from vg_pinn.pricing.engine import (
    BEYOND_RTOL,
    CHECKS,
    OUTSIDE_REMEDY,
    Engine,
    checked_rtol,
    computed,
    failure,
)
from vg_pinn.pricing.greeks import IMPLIED, PRICE, checked_names, output_names
from vg_pinn.pricing.inversion import black_scholes_greeks
from vg_pinn.pricing.kernels import BOUND, Names
from vg_pinn.pricing.terms_engine import TermsEngine

_NUMBERS = frozenset({float, int, np.float64})


def load(model: str | os.PathLike[str] = "vg") -> "Pricer":
    """Opens a shipped model by name, or a run folder. No code is run from the files.

    Warns with `AccuracyWarning` if the network's measured errors are large.
    """
    engine = Engine.open(model if isinstance(model, str) else Path(model))
    european, *others = engine.run.networks
    return Pricer(engine, {**european.metrics, **{n.config.role: n.metrics for n in others}})


class Pricer:
    """Prices and Greeks of options under one model. Get one from `load`.

    Arguments are scalars, arrays or data frame columns, and broadcast. Maturities are in years;
    rates are continuous. Invalid input raises `ValueError`, naming the argument and the row.
    It pickles, and works from many threads and after a fork.
    """

    def __init__(self, engine: Engine, metrics: dict[str, Any]) -> None:
        self._engine, self._metrics = engine, metrics
        self._inputs = dict.fromkeys(rules.input_names(engine.process))
        self._in_order = operator.itemgetter(*self._inputs)
        self._all_greeks = output_names(engine.process, greeks=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._engine, self._metrics)

    def __repr__(self) -> str:
        config = self._engine.run.european.config
        return f"<Pricer model={config.model!r} recipe={config.recipe!r} domain={self.domain}>"

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the model's parameters."""
        return self._engine.process.parameters

    @property
    def domain(self) -> dict[str, tuple[float, float]]:
        """The ranges that the network was trained on. An input not listed is unlimited.

        Some are of quantities derived from the parameters, such as VG's tail rates.
        """
        return rules.trained_ranges(self._engine.run.european.config)

    @property
    def american_domain(self) -> dict[str, tuple[float, float]] | None:
        """The same for the American network, or None if there is none."""
        american = self._engine.run.american
        return rules.trained_ranges(american.config) if american else None

    @property
    def metrics(self) -> dict[str, Any]:
        """The network's errors, as measured when it was trained, at strike 200.

        Those of the American network are under "american", and of the barrier one under "barrier".
        """
        return dict(self._metrics)

    def price(
        self,
        *,
        kind: ArrayLike = "put",
        exercise: ArrayLike = "european",
        method: str = "auto",
        rtol: float | None = None,
        **inputs: ArrayLike | Curve | None,
    ) -> NDArray[np.float64]:
        """Prices, from `spot`, `strike`, `maturity`, `rate`, `dividend` and the parameters.

        `rate` and `dividend` may be a `Curve`. `cash_dividends` are (time, amount) pairs, for all
        the rows. `forward` may stand for `spot` and `dividend`, as for an option on a future.

        Other contracts take `payoff`; `barrier`, `barrier_type`, `rebate` and `monitoring`; or
        `exercise="bermudan"` and `exercise_dates`. See docs/contracts.md.

        `method="auto"` takes the network where it is known to be accurate, and the reference
        pricer elsewhere; `"network"` raises outside its domain; `"reference"` never takes it.
        With `rtol`, the network's `error_bound` must also be within that share of the time value.

        >>> load("vg").price(spot=100, strike=90, maturity=1, rate=0.1, dividend=0, kind="call",
        ...                  sigma=0.12, nu=0.2, theta=-0.14).round(2)
        np.float64(19.1)
        """
        return self._values(inputs, kind, exercise, method, rtol, PRICE)["price"]

    def greeks(
        self,
        *,
        kind: ArrayLike = "put",
        exercise: ArrayLike = "european",
        method: str = "auto",
        rtol: float | None = None,
        names: Sequence[str] | None = None,
        **inputs: ArrayLike | Curve | None,
    ) -> dict[str, NDArray[np.float64]]:
        """`price`, `delta`, `gamma`, `theta_time`, `rho`, `d_dividend` and each `d_<parameter>`.

        Takes the arguments of `price`. Each Greek is per unit of its input, and `theta_time`
        is per year of calendar time. `names` chooses among these and `charm`, `speed`,
        `d2_<a>_<b>` for any two of spot and the parameters, `bs_delta` and `bs_vega`.
        """
        if names is None:
            return self._values(inputs, kind, exercise, method, rtol, self._all_greeks)
        chosen = checked_names(self._engine.process, names)
        own = tuple(dict.fromkeys(name for name in (*PRICE, *chosen) if name not in IMPLIED))
        implied = tuple(name for name in chosen if name in IMPLIED)
        values = self._values(inputs, kind, exercise, method, rtol, own, implied)
        return {name: values[name] for name in chosen}

    def error_bound(
        self,
        *,
        kind: ArrayLike = "put",
        exercise: ArrayLike = "european",
        method: str = "auto",
        rtol: float | None = None,
        **inputs: ArrayLike | Curve | None,
    ) -> NDArray[np.float64]:
        """How far from the true price `price` may be, given its arguments, in price units.

        A network's bound is empirical: it is fitted to measured errors, and a search has failed to
        break it. Raises `ValueError` for a network on which that has not been done.
        """
        return self._values(inputs, kind, exercise, method, rtol, BOUND)["error_bound"]

    def method_used(
        self,
        *,
        kind: ArrayLike = "put",
        exercise: ArrayLike = "european",
        method: str = "auto",
        rtol: float | None = None,
        **inputs: ArrayLike | Curve | None,
    ) -> NDArray[np.str_]:
        """Which of "network" and "reference" prices each row, given the arguments of `price`."""
        engine, arguments = self._read(inputs, kind, exercise)
        by_network = _route(engine, arguments, method, rtol)
        return arguments.shaped(np.where(by_network, "network", "reference"))

    def exercise_boundary(
        self, *, kind: ArrayLike = "put", method: str = "auto", **inputs: ArrayLike | Curve | None
    ) -> NDArray[np.float64]:
        """The critical spot of an American option: exercise a put below it, and a call above.

        Takes the arguments of `price`, but no `spot`. It is the strike at maturity 0; and where
        early exercise never pays, 0 for a put and infinity for a call.
        """
        if "spot" in inputs or "forward" in inputs:
            raise InputError(
                "spot is what exercise_boundary finds: leave it out. For a critical forward, give "
                "the rate as dividend too."
            )
        if features := [name for name in inputs if name in FEATURES]:
            raise InputError(f"exercise_boundary is for American options: drop {features[0]}.")
        # The route is that of the option at the money.
        engine, arguments = self._read(inputs | {"spot": 1.0}, kind, AMERICAN)
        arguments.require(engine.validity)
        arguments = arguments.with_values(spot=arguments.values["strike"])
        columns, by_network = arguments.columns, _route(engine, arguments, method)
        logs = np.where(columns["maturity"] > 0, -np.inf * columns["sign"], 0)
        rows = np.flatnonzero(engine.on_grid(columns))
        logs[rows] = engine.log_boundaries(select_rows(columns, rows), by_network[rows])
        if np.isnan(logs).any():
            problem = "no exercise boundary was found, as the premium is too small to resolve"
            raise arguments.error(int(np.argmax(np.isnan(logs))), problem)
        return arguments.shaped(columns["strike"] * np.exp(logs))

    def _read(self, inputs: dict[str, Any], kind: Any, exercise: Any) -> tuple[Engine, Arguments]:
        if inputs.keys() != self._inputs.keys():
            check_names(inputs, self._inputs, ("kind", "exercise", "method", "rtol"))
        elif Curve not in (type(inputs["rate"]), type(inputs["dividend"])):
            return self._engine, Arguments.read(inputs, kind, exercise)
        arguments, terms = read_with_terms(inputs, kind, exercise)
        return TermsEngine(self._engine, [terms]) if terms else self._engine, arguments

    def _values(
        self,
        inputs: dict[str, Any],
        kind: Any,
        exercise: Any,
        method: str,
        rtol: float | None,
        names: Names,
        implied: Names = (),
    ) -> dict[str, Any]:
        """The kernel checks the rows as it prices them. Only those it refuses need a look."""
        checks = CHECKS.get(method) if isinstance(method, str) else None
        if (
            checks
            and rtol is None
            and not implied
            and (row := self._one_option(inputs, kind, exercise, checks, names))
        ):
            return dict(zip(names, map(np.float64, row), strict=True))
        engine, arguments = self._read(inputs, kind, exercise)
        if checks:
            values, finite = engine.attempt(
                arguments.values,
                arguments.rows,
                names,
                arguments.any_american,
                method,
                checked_rtol(rtol),
            )
            if not finite:
                rows = np.flatnonzero(~computed(values))
                left = _routed(engine, arguments.subset(rows), method, rtol, names)
                for name, column in left.items():
                    values[name][rows] = column
        else:
            values = _routed(engine, arguments, method, rtol, names)
        if implied:
            values |= black_scholes_greeks(engine, arguments.columns, values["price"], implied)
        return {name: arguments.shaped(column) for name, column in values.items()}

    def _one_option(
        self, inputs: dict[str, Any], kind: Any, exercise: Any, checks: int, names: Names
    ) -> Sequence[float] | None:
        """Plain numbers and words need no arrays, which would cost more than their price."""
        if not (
            type(kind) is type(exercise) is str
            and kind in KIND_SIGNS
            and exercise in EXERCISE_CODES
            and _NUMBERS.issuperset(map(type, inputs.values()))
            and inputs.keys() == self._inputs.keys()
        ):
            return None
        american = EXERCISE_CODES[exercise]
        kernel = (self._engine.vanilla if american else self._engine.european).values(names, checks)
        return kernel.one_row((*self._in_order(inputs), KIND_SIGNS[kind], american, 0))


def _route(engine: Engine, arguments: Arguments, method: str, rtol: float | None = None) -> Any:
    """Checks the rows, and says which go to the network."""
    arguments.require(engine.validity)
    by_network = engine.uses_network(arguments.columns, method, checked_rtol(rtol))
    if method == "network":
        arguments.require(engine.domain, OUTSIDE_REMEDY)
        if not by_network.all():
            raise arguments.error(int(np.argmin(by_network)), BEYOND_RTOL)
    return by_network


def _routed(
    engine: Engine, arguments: Arguments, method: str, rtol: float | None, names: Names
) -> dict[str, Array]:
    by_network = _route(engine, arguments, method, rtol)
    if names == BOUND:
        values = {BOUND[0]: engine.error_bounds(arguments.columns, by_network)}
    else:
        values = engine.values(arguments.columns, by_network, names[1:])
    if not (good := computed(values)).all():
        row = int(np.argmin(good))
        raise arguments.error(row, failure(values, row))
    return values
