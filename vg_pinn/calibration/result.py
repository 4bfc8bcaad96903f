"""A calibration's result, which prices. See docs/calibration.md."""

import dataclasses
import functools
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vg_pinn.calibration import samples
from vg_pinn.calibration.folder import check_folder, read_quotes, write_folder
from vg_pinn.calibration.stored import FORMAT_VERSION, RESULT_FILE, StoredCalibration
from vg_pinn.contracts.exercise import EUROPEAN
from vg_pinn.contracts.terms import is_plain, strike_is_level
from vg_pinn.errors import AccuracyWarning, InputError, warn
from vg_pinn.market.market import RATES, Market
from vg_pinn.numerics.columns import Floats
from vg_pinn.pricing.arguments import Arguments
from vg_pinn.pricing.implied import volatilities
from vg_pinn.pricing.pricer import Pricer
from vg_pinn.pricing.router import Router
from vg_pinn.pricing.simulating import checked_times
from vg_pinn.pricing.valuation import PricedRows
from vg_pinn.support import documents

# With cash dividends a density is a second difference: over this share of a standard deviation, of
# prices within this share of the strike.
_DENSITY_STEP, _DENSITY_TOLERANCE = 0.1, 1e-6
_FORWARD_PARTS = ("spot", "dividend", "cash_dividends")
# The kinds of fit.
ONE_SET, PER_EXPIRY, TERM_STRUCTURE = "one set", "per expiry", "term structure"


@dataclass
class LeftOut:
    """The errors on quotes that a fit did not see. They take new fits, so wait until asked for."""

    measure: Callable[[], dict[str, Any]] | None = None
    errors: dict[str, Any] | None = None


@dataclass(frozen=True)
class Calibration:
    """A fitted model, from `calibrate` or `load_calibration`.

    >>> import vg_pinn
    >>> fit = vg_pinn.calibrate("examples/synthetic_chain.csv")
    >>> list(fit.params), fit.iv_rmse < 0.1
    (['sigma', 'nu', 'theta'], True)

    Errors are in volatility points, and `inside_spread` is a share, or None without spreads.

    With `per_expiry`, `params` and `standard_errors` map each expiry to its own; with
    `term_structure`, to those of the time since the expiry before. `quotes` holds the fitted quotes
    as columns. `ranking` lists every model that was fitted, the best first.
    """

    model: str
    exercise: str
    per_expiry: bool
    params: dict[str, Any]
    standard_errors: dict[str, Any]
    iv_rmse: float
    inside_spread: float | None
    reference_gap: float | None
    quotes_used: int
    dropped: dict[str, int]
    spot: float
    quote_date: str | None
    expiries: list[dict[str, Any]]
    notes: list[str]
    warnings: list[str]
    quotes: dict[str, Floats] = field(repr=False, compare=False)
    ranking: list[dict[str, Any]] = field(default_factory=list)
    quote_time: str | None = None
    # As given: (time, amount), and (time, zero rate). An expiry's `dividend` is net of the cash.
    cash_dividends: list[list[float]] = field(default_factory=list)
    rate_curve: list[list[float]] = field(default_factory=list)
    term_structure: bool = False
    # The underlying's name, if the chain gave it; and the lowest and the highest strike fitted.
    underlying: str | None = None
    strike_range: list[float] = field(default_factory=list)
    # A trading clock's `weight` and closed days; and each event's `date` and `move`.
    clock: dict[str, Any] | None = None
    events: list[dict[str, Any]] = field(default_factory=list)
    # The chain's `file` and `sha256`, the `flags` and the `version`.
    source: dict[str, Any] | None = field(default=None, compare=False)
    _router: Router | None = field(default=None, repr=False, compare=False)
    _left_out: LeftOut = field(default_factory=LeftOut, repr=False, compare=False)

    def price(
        self, *, maturity: ArrayLike, kind: ArrayLike = "put", **inputs: Any
    ) -> NDArray[np.float64]:
        """Prices on the fit's spot and curves. A plain put or call also has the fit's exercise.

        Args:
            maturity, kind: As in `Pricer.price`. A fit `per_expiry` knows its own expiries only, to
                within a day.
            inputs: `strike`, and any other argument of `Pricer.price`, which overrides the fit's.

        Warns with `AccuracyWarning` of options well past the fitted expiries or strikes.

        >>> import vg_pinn
        >>> fit = vg_pinn.calibrate("examples/synthetic_chain.csv")
        >>> fit.price(strike=[95, 105], maturity=0.3, kind="call").shape
        (2,)
        """
        return self._ask(Pricer.price, maturity=maturity, kind=kind, **inputs)

    def greeks(
        self, *, maturity: ArrayLike, kind: ArrayLike = "put", **inputs: Any
    ) -> dict[str, NDArray[np.float64]]:
        """As `Pricer.greeks`, with the arguments of `price`. Under a term structure, a Greek in a
        parameter is for a parallel shift.

        >>> fit.greeks(strike=95, maturity=0.3, names=["delta"])  # doctest: +SKIP
        """
        return self._ask(Pricer.greeks, maturity=maturity, kind=kind, **inputs)

    def value(self, *, maturity: ArrayLike, kind: ArrayLike = "put", **inputs: Any) -> PricedRows:
        """As `Pricer.value`, with the arguments of `price`.

        >>> fit.value(strike=[95, -1], maturity=0.3).reason  # doctest: +SKIP
        """
        return self._ask(Pricer.value, maturity=maturity, kind=kind, **inputs)

    def simulate(self, *, times: ArrayLike, **inputs: Any) -> NDArray[np.float64]:
        """As `Pricer.simulate`, on the fit's market. A fit `per_expiry` takes the parameters of
        the last time, which must be one of its expiries.

        >>> fit.simulate(times=[0.1, 0.3], paths=10_000, seed=1)  # doctest: +SKIP
        """
        return self._simulated(Pricer.simulate, times, inputs)

    def simulate_batches(self, *, times: ArrayLike, **inputs: Any) -> Iterator[NDArray[np.float64]]:
        """As `Pricer.simulate_batches`, with the arguments of `simulate`.

        >>> fit.simulate_batches(times=[0.1, 0.3], paths=10**8, seed=1)  # doctest: +SKIP
        """
        return self._simulated(Pricer.simulate_batches, times, inputs)

    def implied_volatility(self, strike: ArrayLike, maturity: ArrayLike) -> NDArray[np.float64]:
        """Black's volatility of a European option on the fit's forward; NaN without time value.

        >>> fit.implied_volatility([90, 100, 110], 0.3)  # doctest: +SKIP
        """
        arguments = Arguments.read({"strike": strike, "maturity": maturity})
        arguments.require_read()
        c = {name: arguments.full(name) for name in ("strike", "maturity")}
        with np.errstate(all="ignore"):
            c["spot"], c["rate"] = self._forward_and_rate(c["maturity"])
        is_put = c["strike"] < c["spot"]
        terms = {k: arguments.shaped(c[k]) for k in ("strike", "maturity")}
        kind = arguments.shaped(np.where(is_put, "put", "call"))
        prices = self.price(**terms, kind=kind, exercise=EUROPEAN, method=self._exact_method)
        c |= {"dividend": c["rate"], "sign": np.where(is_put, 1.0, -1.0)}
        return arguments.shaped(volatilities(c, np.ravel(prices)))

    def density(self, level: ArrayLike, maturity: ArrayLike) -> NDArray[np.float64]:
        """The risk-neutral density of the spot at that maturity, per unit of the spot.

        >>> fit.density([90, 100, 110], 0.3)  # doctest: +SKIP
        """
        arguments = Arguments.read({"strike": level, "maturity": maturity})
        arguments.require_read()
        levels, years = arguments.full("strike"), arguments.full("maturity")
        for name, column in (("level", levels), ("maturity", years)):
            for row in np.flatnonzero(~(column > 0))[:1].tolist():
                raise arguments.error(row, f"{name}={column[row]:g} must be greater than 0")
        pricer, fitted = self._priced_at(years)
        fitted |= {"maturity": years, "exercise": EUROPEAN, "method": self._exact_method}
        forward, rate = self._forward_and_rate(years)
        if not self.cash_dividends:
            # The price is of degree 1 in the spot and the strike, which ties their curvatures.
            gamma = pricer.greeks(strike=levels, names=["gamma"], **fitted)["gamma"]
            return arguments.shaped(gamma * (self.spot / levels) ** 2 * np.exp(rate * years))
        deviation = np.sqrt(pricer._model.total_variance(years, fitted))
        step = _DENSITY_STEP * levels * np.minimum(deviation, 1)
        fitted |= {"kind": np.where(levels < forward, "put", "call")}
        low, own, high = pricer.price(
            strike=levels + np.outer([-1, 0, 1], step), tolerance=_DENSITY_TOLERANCE, **fitted
        )
        return arguments.shaped(
            np.maximum(low - 2 * own + high, 0) / step**2 * np.exp(rate * years)
        )

    def left_out(self) -> dict[str, Any] | None:
        """Errors in volatility points on quotes that a new fit did not see: `expiries`, with each
        inner one left out in turn (and `by_expiry`), and `strikes`, with every other one.

        It is None for a plain set of parameters. The first call takes a fit for each expiry.

        >>> fit.left_out()["expiries"]  # doctest: +SKIP
        """
        if (own := self._left_out).measure:
            own.errors, own.measure = own.measure(), None
        return own.errors

    @functools.cached_property
    def _stored(self) -> StoredCalibration:
        return StoredCalibration.of(self.to_json())

    @functools.cached_property
    def _pricer(self) -> Pricer:
        network = (self._router or Router.open(self.model)).network
        return Pricer(Router(network), self._stored.model_from(network.model))

    @property
    def _exact_method(self) -> str:
        """A wing's volatility or density needs more digits than a network has."""
        return "reference" if self._pricer._model.has_exponent else "auto"

    def _forward_and_rate(self, years: Floats) -> tuple[Floats, Floats]:
        market = Market(self.spot, 0.0, 0.0, (self._stored.underlying,))
        rate, dividend = (market.zero_rate(name, years) + 0 * years for name in RATES)
        return (self.spot - market.cash_value(years)) * np.exp((rate - dividend) * years), rate

    def _ask(self, ask: Callable[..., Any], /, **inputs: Any) -> Any:
        pricer, fitted = self._priced_at(inputs["maturity"], ask is not Pricer.value)
        choosing = {k: inputs[k] for k in ("payoff", "barrier") if inputs.get(k) is not None}
        if choosing and self.exercise != EUROPEAN:
            read = Arguments.read(choosing)
            is_listed = np.broadcast_to(is_plain(read.columns), math.prod(read.shape))
            fitted["exercise"] = read.shaped(np.where(is_listed, self.exercise, EUROPEAN))
        found = ask(pricer, **self._overridden(fitted, inputs))
        given = {"maturity": inputs["maturity"], "strike": inputs.get("strike", np.nan)}
        terms = Arguments.read(given | {"payoff": inputs.get("payoff")})
        strike = np.where(strike_is_level(terms.full("payoff")), terms.full("strike"), self.spot)
        far_rows = self._stored.beyond_quotes(terms.full("maturity"), strike)
        for words, far in far_rows.items():
            if far.any():
                first = f"row {np.argmax(far)}"
                text = self._stored.extrapolation_warning(int(far.sum()), words, first)
                warn(text, AccuracyWarning)
        return found

    def _simulated(self, ask: Callable[..., Any], times: ArrayLike, inputs: dict[str, Any]) -> Any:
        horizon = checked_times(times)[-1:]
        pricer, fitted = self._priced_at(horizon[0])
        del fitted["exercise"]
        found = ask(pricer, times=times, **self._overridden(fitted, inputs))
        for words, far in self._stored.beyond_quotes(horizon, np.nan * horizon).items():
            if far.any():
                text = f"the fit's quotes say little of options that {words}, as these paths do"
                warn(f"{text}: fit quotes that cover them.", AccuracyWarning)
        return found

    def _overridden(self, fitted: dict[str, Any], inputs: dict[str, Any]) -> dict[str, Any]:
        if "forward" in inputs and "forward" not in self._pricer.parameters:
            fitted = {k: v for k, v in fitted.items() if k not in _FORWARD_PARTS}
        return fitted | inputs

    def _priced_at(self, maturity: ArrayLike, strict: bool = True) -> tuple[Pricer, dict[str, Any]]:
        """The pricer, and the fit's arguments to it."""
        arguments = Arguments.read({"maturity": maturity})
        years = arguments.full("maturity")
        p = {name: self._stored.at(name, years) for name in self._pricer.parameters}
        if strict:
            arguments.require_read()
            for row in np.flatnonzero(np.isnan(next(iter(p.values()))))[:1].tolist():
                problem = f"maturity={years[row]:g} is no expiry of this fit: fit a term_structure"
                raise arguments.error(row, problem)
        fitted = {"exercise": self.exercise} | {k: arguments.shaped(v) for k, v in p.items()}
        return self._pricer, self.market | fitted

    @property
    def market(self) -> dict[str, Any]:
        """`spot`, `rate`, `dividend` and `cash_dividends`, as `Pricer.price` takes them."""
        own = self._stored.underlying
        return {"spot": self.spot, **own.curves, "cash_dividends": list(own.cash_dividends)}

    def to_json(self) -> dict[str, Any]:
        """Plain values: all but the quotes."""
        content = {name: getattr(self, name) for name in _saved_fields()}
        return {"format_version": FORMAT_VERSION, **content, "left_out": self._left_out.errors}

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Writes calibration.json, quotes.csv, smiles.png and report.html.

        Args:
            folder: It is made if need be. `vg-pinn price --params` takes it.
            overwrite: Whether to replace a fit that is there.

        >>> fit.save("fits/today")  # doctest: +SKIP
        """
        from vg_pinn.calibration.report import report_html
        from vg_pinn.calibration.smiles import smiles_figure

        folder = Path(folder)
        check_folder(folder, overwrite)
        if not self.quotes:
            raise InputError("this fit was opened without its quotes.csv: copy its JSON instead.")
        self.left_out()
        figure = smiles_figure(self.model, self.exercise, self.iv_rmse, self.expiries, self.quotes)
        content = self.to_json()
        report = report_html(
            content, self.quotes, figure, samples.densities(self), samples.surface(self)
        )
        write_folder(folder, content, self.quotes, figure, report)


def load_calibration(path: str | os.PathLike[str]) -> Calibration:
    """Opens a saved fit, of this version or an earlier one.

    Args:
        path: Its folder, or its calibration.json. The `quotes` come from the quotes.csv beside it.

    >>> load_calibration("fits/today").price(strike=95, maturity=0.3)  # doctest: +SKIP
    """
    path = Path(path) / RESULT_FILE if Path(path).is_dir() else Path(path)
    StoredCalibration.read(path)
    content = documents.read_versioned_json(path, FORMAT_VERSION)
    saved = {name: content[name] for name in _saved_fields() if name in content}
    quotes = read_quotes(path.parent, saved.get("quotes_used", 0))
    try:
        return Calibration(**saved, quotes=quotes, _left_out=LeftOut(None, content.get("left_out")))
    except TypeError as error:
        raise InputError(f"{path} is not a whole result ({error}): calibrate again.") from None


def _saved_fields() -> list[str]:
    names = (own.name for own in dataclasses.fields(Calibration))
    return [name for name in names if name != "quotes" and not name.startswith("_")]
