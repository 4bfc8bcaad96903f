"""Finding the parameters whose implied volatilities are nearest to the quotes'.

It minimises, over a region of the parameters p,

    sum over the quotes of weight (100 (the model's volatility at p - the mid's volatility))^2

The Jacobian is each price's derivative in p, over its vega. The search starts from the best of some
Sobol points, on a sample of the quotes. Standard errors come from the Jacobian at the optimum.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from vg_pinn.calibration import cleaning
from vg_pinn.calibration.least_squares import Minimum, minimise
from vg_pinn.calibration.quote_pricer import CORRECTION, NET_YIELD, QUOTE_TERMS, QuotePricer
from vg_pinn.calibration.space import Space
from vg_pinn.errors import InputError
from vg_pinn.numerics.columns import FloatColumns, Floats
from vg_pinn.numerics.ops import Columns, select_rows
from vg_pinn.numerics.sobol import fill_box
from vg_pinn.pricing.implied import volatilities

_CANDIDATES, _STARTS = 32, 4
# The starts are tried on this many quotes, and so many more for each parameter. The best goes on to
# all of them.
_SAMPLE, _SAMPLE_FOR_A_PARAMETER = 24, 6
# What quotes are good to at best, in volatility points, however well a model fits them.
LEAST_NOISE = 0.05
# A gap to the reference pricer of more than that, and this share of the fit's error, is mended.
_MENDED_GAP = 0.1
# That of a strike about 2.5 deviations out, over the forward and the root of the maturity.
_LEAST_VEGA = 2e-4
_ON_EDGE, _UNDETERMINED = "is on the edge of", "is poorly determined"
_READ = (*QUOTE_TERMS, "forward", "mid", "vega", "volatility", "weight", NET_YIELD, CORRECTION)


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
        self.space, self.process = Space(model.region, model.controls.bounds), model.region.process
        self.routes, self.scale = model.routes(quotes), np.sqrt(quotes["weight"])
        # Each residual of the anchor is a `pull` times a distance from the `origin`.
        self.pull, self.origin = np.zeros(0), np.zeros(0)
        if (earlier := model.controls.earlier) and earlier.anchor:
            self.pull = np.sqrt(earlier.anchor * len(self.scale)) * self.space.length
            self.origin = self.space.points(_as_before(model, quotes))[0]

    def tiled(self, sets: int) -> Columns:
        q = {**self.quotes, "route": self.routes}
        return q if sets == 1 else {k: np.tile(q[k], sets) for k in (*_READ, "route") if k in q}

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        (sets, count), rows = points.shape, len(self.routes)
        derived, slopes = self.space.derived(points)
        p = dict(zip(self.process.parameters, derived.T, strict=False))
        valid = self.space.is_valid(p)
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
        residuals = [self.scale * errors, derived[:, count:]]
        jacobians = [self.scale[:, None] * (by_parameter @ slopes[:, :count]), slopes[:, count:]]
        if self.pull.size:
            residuals.append(self.pull * (points - self.origin))
            jacobians.append(np.broadcast_to(np.diag(self.pull), (sets, count, count)))
        return np.hstack(residuals), np.hstack(jacobians)

    def minimum(self, starts: Columns, tolerance: float, damping: float) -> Minimum:
        points = self.space.points(starts)
        with np.errstate(all="ignore"):
            return minimise(self, points, tolerance, 20 * points.shape[1], damping)


def _as_before(model: QuotePricer, quotes: FloatColumns) -> Columns:
    assert model.controls.earlier
    middle = np.median(quotes["maturity"], keepdims=True)
    return model.controls.earlier.coordinates(model.region.process, middle)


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
    """From the coordinates `start`, or an earlier fit's, or else from the best of several."""
    if start is None and model.controls.earlier:
        start = _as_before(model, quotes)
    if start is None:
        count, most = len(quotes["mid"]), _SAMPLE + _SAMPLE_FOR_A_PARAMETER * len(model.region.box)
        sample = select_rows(quotes, np.linspace(0, count - 1, min(count, most)).astype(int))
        # A far wing's vega would let that one quote rule.
        least = _LEAST_VEGA * sample["forward"] * np.sqrt(sample["maturity"])
        rough = _Objective(model, sample | {"vega": np.maximum(sample["vega"], least)}, rough=True)
        start = rough.space.coordinates(rough.minimum(_starts(rough), 1e-2, 1e-2).point)
    whole = _Objective(model, quotes)
    found = whole.minimum(start, 1e-5, 1e-5)
    if not np.isfinite(found.cost):
        raise InputError(f"{whole.process.name} cannot price these quotes: check their units.")
    return _optimum(whole, found)


def confirmed_prices(model: QuotePricer, quotes: FloatColumns, optimum: Optimum) -> Floats | None:
    """The exact prices, unless the reference must finish the fit: as the optimum is on the edge of
    the network's region, or the network is far out there."""
    if edge_warnings(model, optimum.parameters):
        return None
    true, vega = model.exact().values(quotes, optimum.parameters)["price"], quotes["vega"]
    if model.method == "reference":
        return true
    own = model.quick_values(quotes, optimum.parameters, (), model.routes(quotes))["price"]
    gap, error = rms((own - true) / vega), rms((true - quotes["mid"]) / vega)
    return None if gap > max(LEAST_NOISE, _MENDED_GAP * error) else true


@functools.cache
def _unit_candidates(names: tuple[str, ...]) -> Columns:
    return fill_box(_CANDIDATES, dict.fromkeys(names, (0.02, 0.98)), (0, 6))


def _starts(objective: _Objective) -> Columns:
    """The best of some Sobol points, half of them spread in the logarithm."""
    region, space, count = objective.model.trained, objective.space, len(objective.routes)
    logarithmic = np.arange(_CANDIDATES) >= _CANDIDATES // 2
    points = region.spread(_unit_candidates(tuple(region.box)), logarithmic)
    points = {k: np.clip(points[k], a, b) for k, (a, b) in space.region.box.items()}
    points = space.region.pulled_inside(points) if space.region.limits else points
    parameters = {k: np.repeat(v, count) for k, v in space.parameters(points).items()}
    q, mid = objective.tiled(_CANDIDATES), objective.quotes["mid"]
    prices = objective.model.quick_values(q, parameters, (), q["route"])["price"].reshape(
        _CANDIDATES, count
    )
    # In logarithms, or the wings alone would choose.
    misses = np.mean(np.log((prices + 0.01 * mid) / mid) ** 2, axis=1)
    return select_rows(points, np.argsort(misses)[:_STARTS])


def edge_warnings(model: QuotePricer, parameters: Columns) -> list[str]:
    """For the edges of its region that the parameters are on, but for the model's own limits and
    the user's bounds."""
    region, warnings = model.region, []
    beyond = (model.trained.widened if model.is_widened else model.trained).widened.ranges
    where = "the range searched" if model.is_widened else "the trained domain"
    for name, bounds in (region.box | region.limits).items():
        value = float(region.process.quantity(name, parameters))
        for edge in filter(np.isfinite, bounds):
            others = (value, *beyond.get(name, ()), *model.controls.bounds.get(name, ()))
            is_on, *is_wanted = np.abs(np.subtract(others, edge)) <= 5e-3 * (abs(edge) or 0.2)
            if is_on and not any(is_wanted):
                warnings.append(
                    f"{name} {_ON_EDGE} {where}, at {edge:.4g}: the best fit may lie beyond it."
                )
    return warnings


def open_ends(warnings: Iterable[str]) -> int:
    """How many of a fit's warnings say that the quotes do not pin a parameter down."""
    return sum(_ON_EDGE in text or _UNDETERMINED in text for text in warnings)


def covariance_root(jacobian: Floats) -> Floats:
    """For unit noise, the covariance of the unknowns is root @ root.T."""
    _, singular, directions = np.linalg.svd(np.linalg.qr(jacobian, mode="r"), full_matrices=False)
    return directions.T / np.maximum(singular, 1e-9)


def _optimum(objective: _Objective, found: Minimum) -> Optimum:
    space, count, quotes = objective.space, len(found.point), len(objective.routes)
    region, is_free = space.region, space.length > 0
    noise = float(np.sqrt(np.sum(found.residuals[:quotes] ** 2) / (quotes - is_free.sum())))
    root = np.zeros((count, is_free.sum()))
    # The anchor says nothing of how well the quotes fix a parameter.
    jacobian = found.jacobian[: len(found.jacobian) - len(objective.pull)]
    root[is_free] = covariance_root(jacobian[:, is_free])
    errors = noise * np.linalg.norm(space.derived(found.point[None])[1][0, :count] @ root, axis=1)
    values = np.clip(list(space.coordinates(found.point).values()), space.low, space.high)
    inside = region.pulled_inside(dict(zip(region.box, values, strict=True)))
    parameters = {k: float(v) for k, v in space.parameters(inside).items()}

    stretch = np.hypot(space.unit, values) * space.length
    doubts = max(noise, LEAST_NOISE) * stretch * np.linalg.norm(root, axis=1)
    widths = (np.ptp(region.process.default_ranges[name]) for name in region.box)
    warnings = edge_warnings(objective.model, parameters) + [
        f"{name} {_UNDETERMINED}: these quotes leave it {value:.3g} +/- {doubt:.2g}."
        for name, value, doubt, width in zip(region.box, values, doubts, widths, strict=True)
        if doubt > 0.5 * max(abs(value), 0.05 * width)
    ]
    return Optimum(
        {name: float(value) for name, value in inside.items()},
        parameters,
        dict(zip(parameters, errors.tolist(), strict=True)),
        warnings,
    )


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
