"""American premiums: Bermudan ones, extrapolated to continuous exercise until they settle."""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np

from vg_pinn.models import LevyModel
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.reference.bermudan import Premium, Put, Window
from vg_pinn.support.progress import progress_bar

# On the change between two extrapolations, as a share of the strike.
TOLERANCE = 8e-6
_FIRST_LEVEL, _BOUNDARY_LEVEL = 1, 4
# Grid points times doublings of the dates, at which one solution takes about half a minute.
_MAX_WORK = 2**25
# One grid serves this much of ln(spot), whichever other rows there are.
_BAND = 1.6
# Neighbours, in deviations, that must settle too: one point could agree by chance.
_PROBES = np.array([0, -0.1, 0.1, 0.3])[:, None]


def american_premiums(
    levy: LevyModel, options: Columns, greeks: tuple[str, ...] = (), tolerance: float = TOLERANCE
) -> dict[str, Array]:
    """What holding an American option is worth above the European, and the named Greeks of that.

    It is 0 where the payoff is better, and NaN where it did not settle. Rows that differ only in
    spot and strike share their grids.
    """
    is_put, spot = options["sign"] > 0, options["spot"]
    x = options["sign"] * np.log(spot / options["strike"])
    unit = np.where(is_put, options["strike"], spot)
    allowed = tolerance * np.maximum(options["strike"] / unit, 0.1)
    names = ("price", "slope", "curvature", *(g for g in greeks if g not in ("delta", "gamma")))
    u = {name: np.zeros(len(x)) for name in (names if greeks else names[:1])}
    with np.errstate(all="ignore"):
        for put, rows in distinct_puts(levy, options):
            if put.premium_bound < tolerance / 8:
                continue
            bands = np.round(x[rows] / _BAND)
            for band in np.unique(bands):
                some = rows[bands == band]
                for name, column in _band_values(put, band, x[some], allowed[some], u).items():
                    u[name][some] = column
    values = {name: unit * column for name, column in u.items()}
    if greeks:
        slope, curvature = values.pop("slope"), values.pop("curvature")
        values["delta"] = np.where(is_put, slope, values["price"] - slope) / spot
        values["gamma"] = (curvature - slope) / spot / spot
    return {name: values[name] for name in ("price", *greeks)}


def log_boundaries(levy: LevyModel, options: Columns) -> Array:
    """ln(critical spot / strike) where early exercise can pay, or NaN if none is found."""
    boundaries = np.full(len(options["sign"]), np.nan)
    with np.errstate(all="ignore"):
        for put, rows in distinct_puts(levy, options):
            if put.premium_bound < TOLERANCE / 8 or not np.isfinite(sum(put.reach())):
                continue
            ceiling = np.log(put.rate / put.dividend) if put.dividend > put.rate > 0 else 0.0
            for top in ceiling - _BAND * np.arange(12):
                window = Window.around(put, top - _BAND, top)
                found = Premium.solve(put, window, _BOUNDARY_LEVEL).boundary(top - _BAND, top)
                if found is not None:
                    boundaries[rows] = found
                    break
    return options["sign"] * boundaries


def distinct_puts(levy: LevyModel, options: Columns) -> Iterator[tuple[Put, Array]]:
    names = ("sign", "maturity", "rate", "dividend", *levy.parameters)
    keys, groups = np.unique([options[name] for name in names], axis=1, return_inverse=True)
    rows = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    with progress_bar(
        "American reference", total=len(groups), unit="row", delay=2, leave=False
    ) as bar:
        for (sign, maturity, rate, dividend, *values), some in zip(keys.T, rows, strict=False):
            rates = (rate, dividend) if sign > 0 else (dividend, rate)
            parameters = dict(zip(levy.parameters, values, strict=True))
            yield Put(levy, parameters, maturity, *rates, dual=sign < 0), some
            bar.update(len(some))


def _band_values(
    put: Put, band: float, x: Array, allowed: Array, wanted: Columns
) -> dict[str, Array]:
    if not np.isfinite(sum(put.reach())):
        return {"price": np.full_like(x, np.nan)}
    window = Window.around(put, (band - 0.5) * _BAND, (band + 0.5) * _BAND)
    solve = functools.cache(functools.partial(Premium.solve, put, window))
    premium, held, level = _settled(solve, window, x + put.deviation * _PROBES, allowed)
    values = {"price": np.clip(premium, 0, put.premium_bound)}
    if "slope" in wanted:
        values |= _spot_derivatives(solve, level, x, put.deviation)
    for name in wanted:
        if name not in values:
            (low, high), gap = _bumped(put, name)
            below, above = (
                extrapolated(functools.partial(Premium.solve, bumped, window), level, x)
                for bumped in (low, high)
            )
            values[name] = (above - below) / gap
    return {name: np.where(held, column, 0) for name, column in values.items()}


def extrapolated(solve: Callable[[int], Premium], level: int, x: Array) -> Array:
    """A Bermudan's error is, to first order, in proportion to its time step."""
    return 2 * solve(level)(x) - solve(level - 1)(x)


def _settled(
    solve: Callable[[int], Premium], window: Window, probes: Array, allowed: Array
) -> tuple[Array, Array, int]:
    """Each row's premium at the level where it settles, and if it is held; and the last level."""
    premium, held = np.full(len(allowed), np.nan), np.ones(len(allowed), dtype=bool)
    level = _FIRST_LEVEL
    before = extrapolated(solve, level, probes)
    while np.isnan(premium).any() and window.points << 2 * (level + 1) <= _MAX_WORK:
        level += 1
        after = extrapolated(solve, level, probes)
        settled = np.isnan(premium) & (np.abs(after - before).max(axis=0) <= allowed)
        premium[settled] = after[0, settled]
        held[settled] = ~solve(level).is_exercised(probes[0, settled])
        before = after
    return premium, held, level


def _spot_derivatives(
    solve: Callable[[int], Premium], level: int, x: Array, deviation: float
) -> dict[str, Array]:
    h = max(4 * solve(level).spacing, 0.01 * deviation)
    # Differences keep clear of the boundary, where gamma jumps.
    shift = h * solve(level).is_exercised(x - h)
    down, middle, up = extrapolated(solve, level, x + shift + h * np.array([[-1], [0], [1]]))
    curvature = (up - 2 * middle + down) / h**2
    return {"slope": (up - down) / (2 * h) - shift * curvature, "curvature": curvature}


def _bumped(put: Put, greek: str) -> tuple[list[Put], float]:
    """Two puts whose difference, over the gap, is the Greek."""
    if greek == "theta_time":
        h = 0.01 * put.maturity
        return [dataclasses.replace(put, maturity=put.maturity + k * h) for k in (1, -1)], 2 * h
    if greek in ("rho", "d_dividend"):
        name = "rate" if (greek == "rho") != put.dual else "dividend"
        value = getattr(put, name)
        h = float(np.clip(abs(put.rate) / 4, 1e-5, 1e-3))
        return [dataclasses.replace(put, **{name: value + k * h}) for k in (-1, 1)], 2 * h
    name = greek.removeprefix("d_")
    h = 0.01 * put.levy.step(name, put.parameters)
    sides = [{**put.parameters, name: put.parameters[name] + k * h} for k in (-1, 1)]
    # At the edge of what is valid, the difference is one-sided.
    sides = [
        dict(p if all(rule.holds(p) for rule in put.levy.constraints) else put.parameters)
        for p in sides
    ]
    return [dataclasses.replace(put, parameters=p) for p in sides], sides[1][name] - sides[0][name]
