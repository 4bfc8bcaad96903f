"""A network's errors beyond the test region: hard places, volatility terms, calendar order."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.options import MARKET_INPUTS, Options
from vg_pinn.pricing.inversion import implied_volatility
from vg_pinn.pricing.router import Router
from vg_pinn.quality.diagnosis import estimate_errors
from vg_pinn.quality.evaluation import both_methods, measure, region_points, summarise, uses_network
from vg_pinn.runs import paper
from vg_pinn.runs.config import Config, make_config

_POINTS = paper.TEST_POINTS
_CORNER_SETS = 48
_DAY = 1 / DAYS_IN_YEAR
# Out-of-the-money prices, as shares of the strike.
_PRICE_BANDS = ((1e-3, 1.0), (1e-4, 1e-3), (1e-5, 1e-4), (1e-6, 1e-5))


def report(router: Router) -> Iterator[str]:
    config = router.run.european.config
    yield f"{config.model}\n"
    for title, region in _regions(config):
        yield from _measured(router, region, title)
    yield _heading("Price errors in hard places")
    for name, points in _hard_places(config):
        inside = uses_network(router, points, "network")
        network, reference = both_methods(router, points, greeks=False)
        if inside.any():
            yield _line(name, summarise((network["price"] - reference["price"])[inside]))
    title, region = list(_regions(config))[-1]
    yield "\n" + _heading(f"Volatility points by price / strike, {title}")
    yield from _volatility_errors(router, region)
    yield "\n" + _calendar(router, config)
    if config.recipe == "fast":
        yield _check(router) + "\n"
    if router.run.american:
        for title, region in _regions(router.run.american.config):
            yield from _measured(router, region, title)
        yield _line(
            "price at corners of the domain", _american_corners(router, router.run.american.config)
        )


def _regions(config: Config) -> Iterator[tuple[str, Config]]:
    yield "whole domain", config
    box = make_config({}).ranges
    if config.model == "vg" and config.ranges != box and _covers(config, box):
        yield "paper's box", dataclasses.replace(config, ranges=box)


def _covers(config: Config, box: Columns) -> bool:
    return all(
        config.ranges[k][0] <= low and high <= config.ranges[k][1] for k, (low, high) in box.items()
    )


def _measured(router: Router, region: Config, title: str) -> Iterator[str]:
    metrics = measure(router, region)
    yield _heading(f"{region.exercise.capitalize()}, {title}, {metrics['points']:,} options")
    for name, summary in ({"price": metrics} | metrics["greeks"]).items():
        yield _line(name, summary)
    yield ""


def _heading(title: str) -> str:
    return f"{title:50}{'RMSE':>10}{'99%':>10}{'max':>10}"


def _line(name: str, errors: dict[str, float]) -> str:
    return f"{name:50}{errors['rmse']:10.2g}{errors['p99_error']:10.2g}{errors['max_error']:10.2g}"


def _forward_ratio(points: dict[str, Array]) -> Array:
    return np.exp((points["rate"] - points["dividend"]) * points["maturity"])


def _hard_places(config: Config) -> Iterator[tuple[str, dict[str, Array]]]:
    random, points = np.random.default_rng(0), region_points(config, _POINTS)
    corners = config.region.corners()
    chosen = select_rows(corners, random.integers(2 ** len(corners), size=_POINTS))
    longest = config.ranges["maturity"][1]
    chosen["maturity"] = random.choice(
        [_DAY, 7 * _DAY, longest / 20, longest / 4, longest], _POINTS
    )
    yield "corners of the box", points | chosen

    def near_kink(points: dict[str, Array]) -> dict[str, Array]:
        distance = random.choice([-1, 1], _POINTS) * 10 ** random.uniform(-6, -1, _POINTS)
        kink = -config.levy.drift(points) * points["maturity"]
        return points | {"spot": paper.STRIKE * np.exp(kink + distance) / _forward_ratio(points)}

    yield "within 10% of the kink", near_kink(points)
    short = np.exp(random.uniform(np.log(1e-9), np.log(7 * _DAY), _POINTS))
    yield "the same, maturity 1e-9 years to a week", near_kink(points | {"maturity": short})
    far = np.exp(random.uniform(np.log(1e-3), np.log(1e3), _POINTS))
    yield "spot / strike from 0.001 to 1,000", points | {"spot": paper.STRIKE * far}


def _american_corners(router: Router, config: Config) -> dict[str, float]:
    random, corners = np.random.default_rng(0), config.region.corners()
    sets = select_rows(corners, random.integers(2 ** len(corners), size=_CORNER_SETS))
    sets |= {
        name: random.choice(config.ranges[name], _CORNER_SETS) for name in ("rate", "dividend")
    }
    sets["maturity"] = config.ranges["maturity"][1] * random.choice([0.01, 0.1, 1], _CORNER_SETS)
    # Whichever of the put and the call has the more to gain from exercise.
    sets["sign"] = np.where(sets["rate"] >= sets["dividend"], 1.0, -1.0)
    points = region_points(config, 50 * _CORNER_SETS, spots=50)
    points |= {name: np.repeat(column, 50) for name, column in sets.items()}
    network, reference = both_methods(router, points, greeks=False)
    return summarise(network["price"] - reference["price"])


def _volatility_errors(router: Router, config: Config) -> Iterator[str]:
    points = region_points(config, _POINTS)
    is_put = points["spot"] * _forward_ratio(points) > paper.STRIKE
    points["sign"] = np.where(is_put, 1.0, -1.0)
    prices = [values["price"] for values in both_methods(router, points, greeks=False)]
    market = {name: points[name] for name in MARKET_INPUTS}
    kind = np.where(is_put, "put", "call")
    network, reference = (implied_volatility(price=p, kind=kind, **market) for p in prices)
    for low, high in _PRICE_BANDS:
        rows = (low <= prices[1] / paper.STRIKE) & (prices[1] / paper.STRIKE < high)
        if rows.any():
            errors = 100 * (network - reference)[rows]
            yield _line(f"{low:g} to {high:g} ({rows.sum():,} options)", summarise(errors))


def _check(router: Router) -> str:
    points, estimates, bounds = estimate_errors(router)
    network, reference = both_methods(router, points, greeks=False)
    errors = network["price"] - reference["price"]
    true, estimated, missed = map(summarise, (errors, estimates, estimates - errors))
    ratios = (estimated[name] / true[name] for name in ("rmse", "max_error"))
    return (
        "`check` over the truth: RMSE {:.2f}, max {:.2f}; ".format(*ratios)
        + f"miss over RMSE {missed['rmse'] / true['rmse']:.2f}; "
        + f"bound over max {bounds.max() / true['max_error']:.1f}."
    )


def _calendar(router: Router, config: Config) -> str:
    """With no rates, a put is worth no less for one more day."""
    count = 10 * _POINTS
    later = region_points(config, count) | dict.fromkeys(("rate", "dividend"), np.zeros(count))
    earlier = later | {"maturity": np.maximum(later["maturity"] - _DAY, 0)}
    near, far = (
        router.values_by(True, Options.of(router.model, o))["price"] for o in (earlier, later)
    )
    losses = near - far
    return (
        f"Calendar order, {count:,} pairs a day apart: {np.sum(losses > 1e-9):,} reversed by "
        f"more than 1e-9, the worst by {max(losses.max(), 0):.2g}."
    )
