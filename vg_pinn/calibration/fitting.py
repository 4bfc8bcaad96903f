"""Bounded least squares in volatility points, from several starts."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from vg_pinn.calibration import cleaning
from vg_pinn.errors import InputError
from vg_pinn.models.region import Region
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.numerics.sobol import fill_box
from vg_pinn.pricing import rules
from vg_pinn.pricing.engine import Engine
from vg_pinn.pricing.implied import volatilities

_CANDIDATES, _STARTS = 32, 4
# The starts are tried on this many quotes; the best goes on to all of them.
_SAMPLE = 256
# Volatility points for crossing a limit by its own size.
_LIMIT_PENALTY = 300.0
# What quotes are good to at best, in volatility points, however well a model fits them.
_LEAST_NOISE = 0.05


@dataclass(frozen=True)
class Model:
    """A pricer of quotes, with the region that its parameters are fitted in."""

    engine: Engine
    region: Region
    method: str

    def options(self, quotes: Columns, parameters: Columns) -> dict[str, Array]:
        columns = {name: quotes[name] for name in (*rules.MARKET_INPUTS, "sign", "american")}
        count = len(quotes["sign"])
        return columns | {name: np.broadcast_to(value, count) for name, value in parameters.items()}

    def routes(self, quotes: Columns) -> Array:
        """Fixed for a whole fit, so that the objective is smooth."""
        centre = self.region.process.from_coordinates(self.region.centre)
        return self.engine.in_domain(self.options(quotes, centre)) & (self.method != "reference")

    def values(
        self, quotes: Columns, parameters: Columns, greeks: Sequence[str] = ()
    ) -> dict[str, Array]:
        options = self.options(quotes, parameters)
        return self.engine.values(options, self.routes(quotes), tuple(greeks))


@dataclass(frozen=True)
class Optimum:
    coordinates: dict[str, float]
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    warnings: list[str]


class _Objective:
    """Over the region's coordinates. A price and its Jacobian come from one call.

    A `rough` one divides price errors by the market's vega, which is safe far from the optimum.
    """

    def __init__(self, model: Model, quotes: Columns, rough: bool = False) -> None:
        self.rough = rough
        self.model, self.quotes, self.region = model, quotes, model.region
        self.process, self.routes = model.region.process, model.routes(quotes)
        self.low, self.high = np.transpose(list(self.region.box.values()))
        self.evaluate = functools.lru_cache(maxsize=4)(self._evaluate)

    def parameters(self, point: Array) -> dict[str, Array]:
        return self.process.from_coordinates(dict(zip(self.region.box, point, strict=True)))

    def _derived(self, point: Array) -> Array:
        """The parameters, and then by how much each limit is crossed."""
        p, excesses = self.parameters(point), []
        for name, (low, high) in self.region.limits.items():
            value = self.process.quantity(name, p)
            nearest = np.clip(value, low, high)
            excesses.append(_LIMIT_PENALTY * (value - nearest) / max(abs(nearest), 1e-9))
        return np.array([*p.values(), *excesses])

    def slopes(self, point: Array) -> Array:
        steps = np.diag(1e-7 * (self.high - self.low) + 1e-12)
        differences = [self._derived(point + h) - self._derived(point - h) for h in steps]
        return np.transpose(differences) / (2 * steps.diagonal())

    def _evaluate(self, key: tuple[float, ...]) -> tuple[Array, Array]:
        point, count, q = np.array(key), len(key), self.quotes
        p = self.parameters(point)
        size = len(q["mid"]) + len(self.region.limits)
        # SciPy answers a residual that is not finite with a shorter step.
        failed = np.full(size, np.nan), np.zeros((size, count))
        if not all(constraint.holds(p) for constraint in self.process.constraints):
            return failed
        greeks = [f"d_{name}" for name in p]
        options = self.model.options(q, p)
        values = self.model.engine.values(options, self.routes, greeks)
        errors, vega = self._errors(values["price"] + q.get("correction", 0.0))
        by_parameter = np.column_stack([values[name] / vega for name in greeks])
        slopes = self.slopes(point)
        residuals = np.append(errors, self._derived(point)[count:])
        jacobian = np.vstack([by_parameter @ slopes[:count], slopes[count:]])
        return (residuals, jacobian) if np.isfinite(jacobian).all() else failed

    def _errors(self, prices: Array) -> tuple[Array, Array]:
        """In volatility points, and the price of one point."""
        q = self.quotes
        linear = (prices - q["mid"]) / q["vega"]
        if self.rough:
            return linear, q["vega"]
        volatility = volatilities(q, prices)
        vega = cleaning.vega(q, np.where(volatility > 0, volatility, np.nan))
        found = vega > 0
        errors = 100 * (volatility - q["volatility"])
        return np.where(found, errors, linear), np.where(found, vega, q["vega"])

    def minimise(self, start: Array, tolerance: float) -> tuple[float, Array]:
        # SciPy wants room on both sides, even in a range of one value.
        high = np.maximum(self.high, self.low + 1e-9)
        margin = 1e-6 * (high - self.low)
        start = np.clip(start, self.low + margin, high - margin)
        if not np.isfinite(self.evaluate(tuple(start))[0]).all():
            return np.inf, start
        result = scipy.optimize.least_squares(
            lambda point: self.evaluate(tuple(point))[0],
            start,
            lambda point: self.evaluate(tuple(point))[1],
            bounds=(self.low, high),
            x_scale="jac",
            ftol=tolerance,
            xtol=tolerance,
            max_nfev=20 * len(start),
        )
        return result.cost, result.x


def fit(model: Model, quotes: Columns, start: Columns | None = None) -> Optimum:
    """From the coordinates `start`, or else from the best of several."""
    whole = _Objective(model, quotes)
    if start is None:
        count = len(quotes["mid"])
        sample = select_rows(quotes, np.linspace(0, count - 1, min(count, _SAMPLE)).astype(int))
        rough = _Objective(model, sample, rough=True)
        results = [rough.minimise(point, 1e-3) for point in _starts(model, sample)]
        point = min(results, key=lambda result: result[0])[1]
    else:
        point = np.array(list(start.values()))
    cost, point = whole.minimise(point, 1e-5)
    if not np.isfinite(cost):
        raise InputError(f"{whole.process.name} cannot price these quotes: check their units.")
    return _optimum(whole, point)


def _starts(model: Model, quotes: Columns) -> Array:
    """The best of some Sobol points, half of them spread in the logarithm."""
    region, count = model.region, len(quotes["mid"])
    unit = fill_box(_CANDIDATES, dict.fromkeys(region.box, (0.02, 0.98)), (0, 6))
    logarithmic = np.arange(_CANDIDATES) >= _CANDIDATES // 2
    points = region.pulled_inside(region.spread(unit, logarithmic))
    parameters = {
        k: np.repeat(v, count) for k, v in region.process.from_coordinates(points).items()
    }
    repeated = {name: np.tile(column, _CANDIDATES) for name, column in quotes.items()}
    prices = model.values(repeated, parameters)["price"].reshape(_CANDIDATES, count)
    # In logarithms, or the wings alone would choose.
    misses = np.mean(np.log((prices + 0.01 * quotes["mid"]) / quotes["mid"]) ** 2, axis=1)
    return np.transpose(list(points.values()))[np.argsort(misses)[:_STARTS]]


def _optimum(objective: _Objective, point: Array) -> Optimum:
    region, count, quotes = objective.region, len(point), len(objective.quotes["mid"])
    residuals, jacobian = (part[:quotes] for part in objective.evaluate(tuple(point)))
    noise = float(np.sqrt(np.sum(residuals**2) / (quotes - count)))
    widths = objective.high - objective.low + 1e-9
    _, singular, directions = np.linalg.svd(jacobian * widths, full_matrices=False)
    # The covariance of the coordinates, for unit noise, is root @ root.T.
    root = widths[:, None] * directions.T / np.maximum(singular, 1e-9)
    errors = noise * np.linalg.norm(objective.slopes(point)[:count] @ root, axis=1)
    inside = region.pulled_inside(dict(zip(region.box, point, strict=True)))
    parameters = {k: float(v) for k, v in region.process.from_coordinates(inside).items()}

    warnings = []
    for name, bounds in (region.box | region.limits).items():
        value = float(region.process.quantity(name, parameters))
        for edge in filter(np.isfinite, bounds):
            if abs(value - edge) <= 5e-3 * max(abs(edge), 0.2):
                warnings.append(
                    f"{name} is on the edge of the trained domain, at {edge:.4g}: "
                    "the best fit may lie beyond it."
                )
    doubts = max(noise, _LEAST_NOISE) * np.linalg.norm(root, axis=1)
    warnings += [
        f"{name} is poorly determined: these quotes leave it {value:.3g} +/- {doubt:.2g}."
        for name, value, doubt, width in zip(region.box, point, doubts, widths, strict=True)
        if doubt > 0.5 * max(abs(value), 0.05 * width)
    ]
    return Optimum(
        {name: float(value) for name, value in inside.items()},
        parameters,
        dict(zip(parameters, errors.tolist(), strict=True)),
        warnings,
    )
