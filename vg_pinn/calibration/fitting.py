"""Finding the parameters whose implied volatilities are nearest to the quotes'.

It minimises, over a region of the parameters p,

    sum over the quotes of (100 (volatility of the model's price at p - volatility of the mid))^2

The Jacobian is each price's derivative in p, over its vega. The search starts from the best of some
Sobol points, on a sample of the quotes. Standard errors come from the Jacobian at the optimum.
"""

import functools
from dataclasses import dataclass

import numpy as np

from vg_pinn.calibration import cleaning
from vg_pinn.calibration.least_squares import Minimum, minimise
from vg_pinn.calibration.quote_pricer import CORRECTION, NET_YIELD, QUOTE_TERMS, QuotePricer
from vg_pinn.errors import InputError
from vg_pinn.models.region import Region
from vg_pinn.numerics.columns import FloatColumns, Floats
from vg_pinn.numerics.ops import Columns, select_rows
from vg_pinn.numerics.sobol import fill_box
from vg_pinn.pricing.implied import volatilities

_CANDIDATES, _STARTS = 32, 4
# The starts are tried on this many quotes, and so many more for each parameter. The best goes on to
# all of them.
_SAMPLE, _SAMPLE_FOR_A_PARAMETER = 24, 6
# Volatility points for crossing a limit by its own size.
_LIMIT_PENALTY = 300.0
# What quotes are good to at best, in volatility points, however well a model fits them.
_LEAST_NOISE = 0.05
# A gap to the reference pricer of more than that, and this share of the fit's error, is mended.
_MENDED_GAP = 0.1
# That of a strike about 2.5 deviations out, over the forward and the root of the maturity.
_LEAST_VEGA = 2e-4
_READ = (*QUOTE_TERMS, "forward", "mid", "vega", "volatility", NET_YIELD, CORRECTION)


@dataclass(frozen=True)
class Optimum:
    coordinates: dict[str, float]
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    warnings: list[str]
    by_reference: bool = False


def parameters_by_quote(quotes: FloatColumns, optima: dict[float, Optimum]) -> dict[str, Floats]:
    """From the optimum of each maturity."""
    optima = dict(sorted(optima.items()))
    names = next(iter(optima.values())).parameters
    places = np.searchsorted(list(optima), quotes["maturity"])
    return {name: np.array([o.parameters[name] for o in optima.values()])[places] for name in names}


class _Objective:
    """Over a unit cube that stands for the region. Prices and their Jacobian come from one call.

    A `rough` one divides price errors by the market's vega, which is safe far from the optimum.
    """

    def __init__(self, model: QuotePricer, quotes: FloatColumns, rough: bool = False) -> None:
        self.model, self.quotes, self.rough = model, quotes, rough
        self.region, self.process = model.region, model.region.process
        self.routes = model.routes(quotes)
        low, high = np.transpose(list(self.region.box.values()))
        # A wide range of positive values is crossed in the logarithm; any other, in its asinh.
        self.unit = np.where(
            (low > 0) & (8 * low < high), 1e-3 * low, np.minimum(0.2 * (high - low), 0.5) + 1e-12
        )
        self.start = np.arcsinh(low / self.unit)
        self.length = np.arcsinh(high / self.unit) - self.start
        self.low, self.high = low, high

    def coordinates(self, points: Floats) -> dict[str, Floats]:
        values = self.unit * np.sinh(self.start + self.length * points)
        return dict(zip(self.region.box, np.moveaxis(values, -1, 0), strict=True))

    def points(self, coordinates: Columns) -> Floats:
        values = np.column_stack([coordinates[name] for name in self.region.box])
        return (np.arcsinh(values / self.unit) - self.start) / np.maximum(self.length, 1e-300)

    def derived(self, points: Floats) -> tuple[Floats, Floats]:
        """The parameters, and then by how much each limit is crossed; and the slopes of those."""
        steps = 1e-7 * np.eye(points.shape[1] + 1, points.shape[1], -1)
        p = self.process.from_coordinates(self.coordinates(points[:, None] + steps))
        excesses = []
        for name, (low, high) in self.region.limits.items():
            value = self.process.quantity(name, p)
            nearest = np.clip(value, low, high)
            excesses.append(_LIMIT_PENALTY * (value - nearest) / np.maximum(abs(nearest), 1e-9))
        values = np.stack([*p.values(), *excesses], axis=1)
        return values[:, :, 0], (values[:, :, 1:] - values[:, :, :1]) / 1e-7

    def tiled(self, sets: int) -> Columns:
        q = {**self.quotes, "route": self.routes}
        return q if sets == 1 else {k: np.tile(q[k], sets) for k in (*_READ, "route") if k in q}

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        (sets, count), rows = points.shape, len(self.routes)
        derived, slopes = self.derived(points)
        p = dict(zip(self.process.parameters, derived.T, strict=False))
        valid = np.all(
            [constraint.holds(p) for constraint in self.process.constraints] or [[True] * sets],
            axis=0,
        )
        errors, by_parameter = np.full((sets, rows), np.nan), np.zeros((sets, rows, count))
        if valid.any():
            q, greeks = self.tiled(int(valid.sum())), [f"d_{name}" for name in p]
            repeated = {name: np.repeat(column[valid], rows) for name, column in p.items()}
            values = self.model.quick_values(q, repeated, greeks, q["route"])
            found, vega = volatility_errors(q, values["price"], self.rough)
            errors[valid] = found.reshape(-1, rows)
            by_parameter[valid] = (
                np.column_stack([values[k] for k in greeks]) / vega[:, None]
            ).reshape(-1, rows, count)
        return np.hstack([errors, derived[:, count:]]), np.hstack(
            [by_parameter @ slopes[:, :count], slopes[:, count:]]
        )

    def minimum(self, starts: Columns, tolerance: float, damping: float) -> Minimum:
        with np.errstate(all="ignore"):
            return minimise(self, self.points(starts), tolerance, 20 * len(self.low), damping)


def volatility_errors(
    q: FloatColumns, prices: Floats, rough: bool = False
) -> tuple[Floats, Floats]:
    """In volatility points, and the price of one point."""
    linear = (prices - q["mid"]) / q["vega"]
    if rough:
        return linear, q["vega"]
    volatility = volatilities(q, prices)
    vega = cleaning.vega(q, np.where(volatility > 0, volatility, np.nan))
    found = vega > 0
    return np.where(found, 100 * (volatility - q["volatility"]), linear), np.where(
        found, vega, q["vega"]
    )


def fit(model: QuotePricer, quotes: FloatColumns, start: Columns | None = None) -> Optimum:
    """From the coordinates `start`, or else from the best of several."""
    if start is None:
        count, most = len(quotes["mid"]), _SAMPLE + _SAMPLE_FOR_A_PARAMETER * len(model.region.box)
        sample = select_rows(quotes, np.linspace(0, count - 1, min(count, most)).astype(int))
        # A far wing's vega would let that one quote rule.
        least = _LEAST_VEGA * sample["forward"] * np.sqrt(sample["maturity"])
        rough = _Objective(model, sample | {"vega": np.maximum(sample["vega"], least)}, rough=True)
        start = rough.coordinates(rough.minimum(_starts(rough), 1e-2, 1e-2).point)
    whole = _Objective(model, quotes)
    found = whole.minimum(start, 1e-5, 1e-5)
    if not np.isfinite(found.cost):
        raise InputError(f"{whole.process.name} cannot price these quotes: check their units.")
    return _optimum(whole, found)


def needs_reference(model: QuotePricer, quotes: FloatColumns, optimum: Optimum) -> bool:
    """Whether the optimum is on the edge of the network's region, or the network is far out."""
    if not model.region.process.has_exponent:
        return False
    if _edges(model.region, optimum.parameters):
        return True
    if model.method == "reference":
        return False
    own = model.quick_values(quotes, optimum.parameters, (), model.routes(quotes))["price"]
    true, vega = model.exact().values(quotes, optimum.parameters)["price"], quotes["vega"]
    gap, error = (np.sqrt(np.mean(np.square(d / vega))) for d in (own - true, true - quotes["mid"]))
    return bool(gap > max(_LEAST_NOISE, _MENDED_GAP * error))


@functools.cache
def _unit_candidates(names: tuple[str, ...]) -> Columns:
    return fill_box(_CANDIDATES, dict.fromkeys(names, (0.02, 0.98)), (0, 6))


def _starts(objective: _Objective) -> Columns:
    """The best of some Sobol points, half of them spread in the logarithm."""
    region, count = objective.region, len(objective.routes)
    logarithmic = np.arange(_CANDIDATES) >= _CANDIDATES // 2
    points = region.pulled_inside(region.spread(_unit_candidates(tuple(region.box)), logarithmic))
    parameters = {
        k: np.repeat(v, count) for k, v in region.process.from_coordinates(points).items()
    }
    q, mid = objective.tiled(_CANDIDATES), objective.quotes["mid"]
    prices = objective.model.quick_values(q, parameters, (), q["route"])["price"].reshape(
        _CANDIDATES, count
    )
    # In logarithms, or the wings alone would choose.
    misses = np.mean(np.log((prices + 0.01 * mid) / mid) ** 2, axis=1)
    return select_rows(points, np.argsort(misses)[:_STARTS])


def _edges(region: Region, parameters: Columns) -> list[tuple[str, float]]:
    """Those that the parameters are on, but for the model's own limits."""
    edges = []
    for name, bounds in (region.box | region.limits).items():
        value = float(region.process.quantity(name, parameters))
        for edge in filter(np.isfinite, bounds):
            is_on = abs(value - edge) <= 5e-3 * (abs(edge) or 0.2)
            if is_on and edge not in region.widened.ranges.get(name, ()):
                edges.append((name, edge))
    return edges


def _optimum(objective: _Objective, found: Minimum) -> Optimum:
    region, count, quotes = objective.region, len(found.point), len(objective.routes)
    noise = float(np.sqrt(np.sum(found.residuals[:quotes] ** 2) / (quotes - count)))
    _, singular, directions = np.linalg.svd(found.jacobian[:quotes], full_matrices=False)
    # The covariance in the unit cube, for unit noise, is root @ root.T.
    root = directions.T / np.maximum(singular, 1e-9)
    errors = noise * np.linalg.norm(
        objective.derived(found.point[None])[1][0, :count] @ root, axis=1
    )
    values = np.clip(
        list(objective.coordinates(found.point).values()), objective.low, objective.high
    )
    inside = region.pulled_inside(dict(zip(region.box, values, strict=True)))
    parameters = {k: float(v) for k, v in region.process.from_coordinates(inside).items()}

    where = "the range searched" if objective.model.is_widened else "the trained domain"
    warnings = [
        f"{name} is on the edge of {where}, at {edge:.4g}: the best fit may lie beyond it."
        for name, edge in _edges(region, parameters)
    ]
    stretch = np.hypot(objective.unit, values) * objective.length
    doubts = max(noise, _LEAST_NOISE) * stretch * np.linalg.norm(root, axis=1)
    widths = (np.ptp(region.process.default_ranges[name]) for name in region.box)
    warnings += [
        f"{name} is poorly determined: these quotes leave it {value:.3g} +/- {doubt:.2g}."
        for name, value, doubt, width in zip(region.box, values, doubts, widths, strict=True)
        if doubt > 0.5 * max(abs(value), 0.05 * width)
    ]
    return Optimum(
        {name: float(value) for name, value in inside.items()},
        parameters,
        dict(zip(parameters, errors.tolist(), strict=True)),
        warnings,
    )
