"""The public pricer."""

import dataclasses
import functools
import operator
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vg_pinn.contracts.exercise import AMERICAN, EXERCISE_CODES
from vg_pinn.contracts.kinds import FEATURES
from vg_pinn.contracts.payoffs import KIND_SIGNS
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.errors import InputError
from vg_pinn.market.curves import Curve
from vg_pinn.methods.base import ERROR, Names
from vg_pinn.methods.greeks import IMPLIED, PRICE, checked_names, output_names
from vg_pinn.methods.neural.domain import trained_ranges
from vg_pinn.models import Process
from vg_pinn.options import Options, input_names
from vg_pinn.pricing.arguments import Arguments, check_names, plain_length, read_options
from vg_pinn.pricing.inversion import black_scholes_greeks
from vg_pinn.pricing.request import Request, checked_method, checked_rtol, checked_tolerance
from vg_pinn.pricing.router import Router
from vg_pinn.pricing.simulating import PathRequest
from vg_pinn.pricing.valuation import METHOD_NAMES, NETWORK, PricedRows, Valuation

_NUMBERS = frozenset({float, int, np.float64})
_CHECKS = {method: Request(method=method).limits.checks for method in ("auto", "network")}
# More rows than this take far longer than reading their arguments does.
_SHORT_ROWS = 2000
_BATCH = 65_536
_WITH_ERROR = (*PRICE, ERROR)


def load(model: str | os.PathLike[str] = "vg") -> "Pricer":
    """Opens a pricer. No code is run from its files.

    Args:
        model: A shipped model's name, such as "vg" or "heston", or a run folder.

    Warns with `AccuracyWarning` if the network's measured errors are large.

    >>> load("bs").parameters
    ('sigma',)
    """
    return Pricer(Router.open(model if isinstance(model, str) else Path(model)))


class Pricer:
    """Prices and Greeks of options under one model. Get one from `load`.

    Arguments are scalars, arrays or data frame columns, and broadcast. Invalid input raises
    `ValueError`, naming the argument and the row; only `value` goes on past a bad row.
    A pricer pickles, and works from many threads and after a fork.
    """

    def __init__(self, router: Router, model: Process | None = None) -> None:
        self._router, self._model = router, model or router.model
        self._is_trained_model = model is None or model.name == router.model.name
        self._is_trained_model &= router.network.european_kernels.readout.is_trained
        self._inputs = dict.fromkeys(input_names(self._model))
        self._in_order = operator.itemgetter(*self._inputs)
        self._all_greeks = output_names(self._model, greeks=True)
        # By the value of `american`.
        self._kernels = {0.0: router.network.european_kernels, 1.0: router.network.kernels[VANILLA]}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._router, self._model)

    def __repr__(self) -> str:
        config = self._router.run.european.config
        return f"<Pricer model={config.model!r} recipe={config.recipe!r} domain={self.domain}>"

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the model's parameters.

        >>> load("vg").parameters
        ('sigma', 'nu', 'theta')
        """
        return self._model.parameters

    @property
    def domain(self) -> dict[str, tuple[float, float]]:
        """The ranges that the network was trained on. An input not listed is unlimited.

        Some are of quantities derived from the parameters, such as VG's tail rates.

        >>> load("bs").domain["sigma"]
        (0.01, 1.5)
        """
        return trained_ranges(self._router.run.european.config)

    @property
    def american_domain(self) -> dict[str, tuple[float, float]] | None:
        """The same for the American network, or None if there is none."""
        american = self._router.run.american
        return trained_ranges(american.config) if american else None

    @property
    def metrics(self) -> dict[str, Any]:
        """The network's errors, as measured when it was trained, at strike 200.

        Those of the American network are under "american", and of the barrier one under "barrier".
        """
        european, *others = self._router.run.networks
        return {**european.metrics, **{n.config.role: n.metrics for n in others}}

    def price(
        self,
        *,
        kind: ArrayLike = "put",
        exercise: ArrayLike = "european",
        method: str = "auto",
        rtol: float | None = None,
        **inputs: ArrayLike | Curve | None,
    ) -> NDArray[np.float64]:
        """The price of each row.

        Args:
            spot, strike: Above 0.
            maturity: Years to expiry.
            rate, dividend: Continuous, per year. Either may be a `Curve`.
            sigma, nu, ...: The model's `parameters`.
            kind: "put" or "call".
            exercise: "european", "american", or "bermudan" with a number of `exercise_dates`.
            cash_dividends: (time, amount) pairs, for all the rows.
            forward: A future's price, in the place of `spot` and `dividend`.
            payoff: "cash" or "asset", for a digital, or "touch". For "asian",
                "geometric-asian", "forward-start" and "variance", see docs/averages.md. Or from
                `register_payoff`.
            barrier, upper_barrier, barrier_type, rebate, monitoring, fixings, paid_at: See
                docs/contracts.md.
            method: "auto" takes the network where it is known to be accurate, and a reference
                pricer elsewhere. "network" raises outside its domain. "reference" never takes it.
            tolerance: The most error allowed, as a share of the strike. The cheapest method that
                meets it prices the row. If none can, `AccuracyWarning` says so.
            rtol: The most error allowed of the network, as a share of the time value.

        >>> load("vg").price(spot=100, strike=90, maturity=1, rate=0.1, dividend=0, kind="call",
        ...                  sigma=0.12, nu=0.2, theta=-0.14).round(2)
        np.float64(19.1)
        """
        return self._values(inputs, kind, exercise, method, rtol, PRICE)["price"]

    def value(
        self,
        *,
        kind: ArrayLike = "put",
        exercise: ArrayLike = "european",
        method: str = "auto",
        rtol: float | None = None,
        **inputs: ArrayLike | Curve | None,
    ) -> PricedRows:
        """Each row's price with its error, its method and the reason, from one pass.

        Takes the arguments of `price`. A bad row gets NaN and a reason, and spoils no other.

        Returns:
            A dictionary of arrays, which are also its attributes:
            price: NaN in a row that cannot be priced.
            error: As from `error_bound`; NaN if the network's has not been measured.
            method: "network" or "reference"; empty without a price.
            reason: Why the row left the network, or has no price; otherwise empty.

        >>> rows = load("bs").value(spot=100, strike=100, maturity=1, rate=0, dividend=0,
        ...                         sigma=[0.2, 2.0, -0.2])
        >>> rows.price.round(2).tolist(), rows.method.tolist()
        ([7.97, 68.27, nan], ['network', 'reference', ''])
        >>> rows.reason[2]
        'sigma=-0.2 must be greater than 0'
        """
        options, arguments, request = self._read(inputs, kind, exercise, method, rtol, _WITH_ERROR)
        valuation = self._router.value(
            options, dataclasses.replace(request, explain=True, all_or_nothing=False)
        )
        valuation.fail(arguments.unread)
        columns = {"method": _method_names(valuation), "reason": valuation.reasons()}
        return PricedRows({k: arguments.shaped(v) for k, v in (valuation.values | columns).items()})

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

        Each Greek is per unit of its input, and `theta_time` is per year of calendar time.

        Args:
            names: Only these, from those above and `charm`, `speed`, `bs_delta`, `bs_vega`, and
                `d2_<a>_<b>` for any two of spot and the parameters.
            Any other is as in `price`.

        >>> load("bs").greeks(spot=100, strike=100, maturity=1, rate=0, dividend=0, sigma=0.2,
        ...                   kind="call", names=["delta"])["delta"].round(3)
        np.float64(0.54)
        """
        if names is None:
            return self._values(inputs, kind, exercise, method, rtol, self._all_greeks)
        chosen = checked_names(self._model, names)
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
        """How far from the true price `price` may be, given the same arguments, in price units.

        A network's bound is empirical: it is fitted to measured errors, and tested by a search.
        Raises `ValueError` for a network on which that has not been done. A grid's error is what
        refining it measured.

        >>> load("bs").error_bound(spot=100, strike=100, maturity=1, rate=0, dividend=0,
        ...                        sigma=0.2) < 5e-5 * 100
        np.True_
        """
        return self._values(inputs, kind, exercise, method, rtol, _WITH_ERROR)[ERROR]

    def method_used(
        self,
        *,
        kind: ArrayLike = "put",
        exercise: ArrayLike = "european",
        method: str = "auto",
        rtol: float | None = None,
        **inputs: ArrayLike | Curve | None,
    ) -> NDArray[np.str_]:
        """Which of "network" and "reference" prices each row, given the arguments of `price`.

        >>> load("bs").method_used(spot=100, strike=100, maturity=[1, 30], rate=0, dividend=0,
        ...                        sigma=0.2).tolist()
        ['network', 'reference']
        """
        options, arguments, request = self._read(inputs, kind, exercise, method, rtol, PRICE)
        arguments.require_read()
        return arguments.shaped(
            _method_names(_sound(self._router.route(options, request), arguments))
        )

    def exercise_boundary(
        self, *, kind: ArrayLike = "put", method: str = "auto", **inputs: ArrayLike | Curve | None
    ) -> NDArray[np.float64]:
        """The critical spot of an American option: exercise a put below it, and a call above.

        Takes the arguments of `price`, but no `spot`. It is the strike at maturity 0; and where
        early exercise never pays, 0 for a put and infinity for a call.

        >>> load("bs").exercise_boundary(strike=100, maturity=1, rate=0.05, dividend=0,
        ...                              sigma=0.2).round()
        np.float64(81.0)
        """
        if "spot" in inputs or "forward" in inputs:
            raise InputError(
                "spot is what exercise_boundary finds: leave it out. For a critical forward, give "
                "the rate as dividend too."
            )
        if features := [name for name in inputs if name in FEATURES and name not in self._inputs]:
            raise InputError(f"exercise_boundary is for American options: drop {features[0]}.")
        inputs["spot"] = 1.0
        options, arguments, request = self._read(inputs, kind, AMERICAN, method, None, PRICE)
        arguments.require_read()
        # The route is that of the option at the money.
        strike = options.columns["strike"]
        options = options.shifted("spot", np.where((strike > 0) & (strike < np.inf), strike - 1, 0))
        by_network = _sound(self._router.route(options, request), arguments).methods == NETWORK
        logs = np.where(options.columns["maturity"] > 0, -np.inf * options.columns["sign"], 0)
        rows = options.waiting_can_cost()
        logs[rows] = self._router.log_boundaries(by_network[rows], options.select(rows))
        if np.isnan(logs).any():
            problem = "no exercise boundary was found, as the premium is too small to resolve"
            raise arguments.error(int(np.argmax(np.isnan(logs))), problem)
        return arguments.shaped(strike * np.exp(logs))

    def simulate(
        self, *, times: ArrayLike, paths: int, seed: int | None = None, **inputs: Any
    ) -> NDArray[np.float64]:
        """Risk-neutral spots: a row for each path, and a column for each time.

        Args:
            times: Increasing years from today. On an ex-date the spot has already dropped.
            paths: How many. More than the memory holds are refused: see `simulate_batches`.
            seed: The same one gives the same paths, on any number of threads.
            spot, rate, dividend, cash_dividends, forward, sigma, ...: As in `price`; one of each.
            step: Under Heston and Bates, the longest step of the variance, in years. The default
                keeps the bias small. Other models are exact in law.

        >>> spots = load("bs").simulate(spot=100, rate=0, dividend=0, sigma=0.2, times=[0.5, 1],
        ...                             paths=100_000, seed=1)
        >>> spots.shape, spots.mean().round()
        ((100000, 2), np.float64(100.0))
        """
        return PathRequest.read(self._model, times, paths, seed, inputs).whole()

    def simulate_batches(
        self, *, times: ArrayLike, paths: int, seed: int | None = None, **inputs: Any
    ) -> Iterator[NDArray[np.float64]]:
        """The paths of `simulate`, from a generator that gives `batch` of them at a time.

        >>> batches = load("bs").simulate_batches(spot=100, rate=0, dividend=0, sigma=0.2, times=1,
        ...                                       paths=5000, batch=3000)
        >>> [len(spots) for spots in batches]
        [3000, 2000]
        """
        batch = _BATCH if "batch" in self.parameters else inputs.pop("batch", _BATCH)
        return PathRequest.read(self._model, times, paths, seed, inputs).batches(batch)

    def _read(
        self, inputs: dict[str, Any], kind: Any, exercise: Any, method: Any, rtol: Any, names: Names
    ) -> tuple[Options, Arguments, Request]:
        tolerance = None
        if inputs.keys() != self._inputs.keys():
            # A user's model may have a parameter of that name, which comes first.
            if "tolerance" not in self._inputs:
                tolerance = checked_tolerance(inputs.pop("tolerance", None))
            check_names(inputs, self._inputs, ("kind", "exercise", "method", "rtol", "tolerance"))
        request = _request(names, checked_method(method), checked_rtol(rtol), tolerance)
        inputs["kind"], inputs["exercise"] = kind, exercise
        return (*read_options(self._model, inputs), request)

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
        if (
            rtol is None
            and not implied
            and (found := self._short_call(inputs, kind, exercise, method, names))
        ):
            return found
        options, arguments, request = self._read(inputs, kind, exercise, method, rtol, names)
        arguments.require_read()
        valuation = _sound(self._router.value(options, request), arguments)
        values = valuation.values
        if ERROR in names:
            self._router.require_errors(options, valuation)
        if implied:
            values |= black_scholes_greeks(options, values["price"], implied)
        if len(arguments.shape) == 1:
            return values
        return {name: arguments.shaped(column) for name, column in values.items()}

    def _short_call(
        self, inputs: dict[str, Any], kind: Any, exercise: Any, method: Any, names: Names
    ) -> dict[str, Any] | None:
        """The router's first pass, for one option or one chain given in plain types. Building
        `Options` would take as long as their prices. None if the network leaves any row."""
        if not (
            type(kind) is type(exercise) is type(method) is str
            and kind in KIND_SIGNS
            and exercise in EXERCISE_CODES
            and method in _CHECKS
            and inputs.keys() == self._inputs.keys()
            and self._is_trained_model
        ):
            return None
        sign, american = KIND_SIGNS[kind], EXERCISE_CODES[exercise]
        kernel = self._kernels[american].values(names, _CHECKS[method])
        if _NUMBERS.issuperset(map(type, inputs.values())):
            row = kernel.one_row((*self._in_order(inputs), sign, american))
            return dict(zip(names, map(np.float64, row), strict=False)) if row else None
        if not (rows := plain_length(inputs.values())) or rows > _SHORT_ROWS:
            return None
        values, finite = kernel({**inputs, "sign": sign, "american": american}, rows)
        return values if finite else None


@functools.lru_cache(maxsize=64)
def _request(names: Names, method: str, rtol: float | None, tolerance: float | None) -> Request:
    return Request(names, method, rtol, tolerance, all_or_nothing=True)


def _sound(valuation: Valuation, arguments: Arguments) -> Valuation:
    """Raises for its first failure."""
    if valuation.failures:
        raise arguments.error(*valuation.first_failure())
    return valuation


def _method_names(valuation: Valuation) -> NDArray[np.str_]:
    return np.array(METHOD_NAMES)[valuation.methods]
