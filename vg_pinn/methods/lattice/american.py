"""American premiums: Bermudan ones, extrapolated to continuous exercise until they settle."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from vg_pinn.methods.lattice.bermudan import Premium, Put, Window
from vg_pinn.methods.lattice.extrapolation import american_time_value
from vg_pinn.methods.settling import bumped_parameters, distinct_cases
from vg_pinn.models import LevyModel
from vg_pinn.numerics.ops import Array, Columns

_FIRST_LEVEL, _BOUNDARY_LEVEL = 1, 4
# From this level on, a row whose grid is already fine enough gets more dates alone.
_GRID_LEVEL = 3
_CELLS_IN_SCALE = 40
# How far below the strike, in ln(spot), a boundary is looked for.
_DEEPEST = 19
# Grid points times doublings of the dates, at which one solution takes about half a minute.
_MAX_WORK = 2**25
# A price of a fine scale is held to a finer tolerance, as far as this much work gets it.
_MAX_EXTRA_WORK = 2**21
# One grid serves a band of ln(spot), whichever other rows there are: spots from a fifth to five
# times the strike, or for a fine scale, this many of it.
_BAND, _BAND_SCALES = 3.2, 256
# Neighbours, in scales, that must settle too: one point could agree by chance.
_PROBES = np.array([0, -0.1, 0.005, 0.1, 0.3])[:, None]


class Effort(NamedTuple):
    # On the change between two extrapolations, as a share of the strike.
    tolerance: float = 8e-6
    # After a solution of this much work, a row is taken as it stands.
    enough_work: float = math.inf


USUAL_EFFORT = Effort()


def american_premiums(
    levy: LevyModel, options: Columns, greeks: tuple[str, ...] = (), effort: Effort = USUAL_EFFORT
) -> dict[str, Array]:
    """What holding an American option is worth above the European, and the named Greeks of that.

    It is 0 where the payoff is better, and NaN where it did not settle. Rows that differ only in
    spot and strike share their grids.
    """
    is_put, spot = options["sign"] > 0, options["spot"]
    x = options["sign"] * np.log(spot / options["strike"])
    unit = np.where(is_put, options["strike"], spot)
    allowed = effort.tolerance * np.maximum(options["strike"] / unit, 0.1)
    names = ("price", "slope", "curvature", *(g for g in greeks if g not in ("delta", "gamma")))
    u = {name: np.zeros(len(x)) for name in (names if greeks else names[:1])}
    with np.errstate(all="ignore"):
        for put, rows in distinct_puts(levy, options):
            if put.premium_bound < effort.tolerance * put.fineness / 8:
                continue
            bands = np.round(x[rows] / band_width(put))
            for band in np.unique(bands):
                some = rows[bands == band]
                for name, column in _band_values(
                    put, band, x[some], allowed[some], u, effort
                ).items():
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
            if put.premium_bound < USUAL_EFFORT.tolerance / 8 or not np.isfinite(sum(put.reach)):
                continue
            ceiling = np.log(put.rate / put.dividend) if put.dividend > put.rate > 0 else 0.0
            top, width = ceiling, band_width(put) / 2
            while top > ceiling - _DEEPEST:
                window = Window.around(put, top - width, top)
                found = Premium.solve(put, window, _BOUNDARY_LEVEL).boundary(top - width, top)
                if found is not None:
                    boundaries[rows] = found
                    break
                top, width = top - width, min(4 * width, _BAND / 2)
    return options["sign"] * boundaries


def distinct_puts(levy: LevyModel, options: Columns) -> Iterator[tuple[Put, Array]]:
    names = ("sign", "maturity", "rate", "dividend", *levy.parameters)
    for case, rows in distinct_cases({name: options[name] for name in names}, "American reference"):
        yield Put.of(levy, case).shortened(), rows


def band_width(put: Put) -> float:
    return float(np.fmin(_BAND, max(_BAND_SCALES * put.scale, 2 * sum(put.reach))))


def _band_values(
    put: Put, band: float, x: Array, allowed: Array, wanted: Columns, effort: Effort
) -> dict[str, Array]:
    if not np.isfinite(sum(put.reach)):
        return {"price": np.full_like(x, np.nan)}
    window = Window.around(put, *(band + np.array([-0.5, 0.5])) * band_width(put))
    solve = functools.cache(functools.partial(Premium.solve, put, window))
    probes, fineness = x + put.scale * _PROBES, put.fineness
    values = {name: np.full_like(x, np.nan) for name in wanted}

    def settle(rows: Array, grid: int | None, levels: range) -> Array:
        """Fills in the rows that settle, and returns the others."""

        def at(level: int) -> Premium:
            return solve(level, level if grid is None else min(level, grid))

        level, done = _FIRST_LEVEL, np.zeros(len(rows), dtype=bool)
        held = done.copy()
        for level in levels:
            work = window.points << level + min(level, grid or level)
            if done.all() or work > _MAX_WORK:
                level -= 1
                break
            before, after = (extrapolated(at, k, probes[:, rows]) for k in (level - 1, level))
            most = allowed[rows] * (fineness if 4 * work <= _MAX_EXTRA_WORK else 1)
            # Close to expiry the whole premium may be less than a grid can resolve.
            change = np.minimum(np.abs(after - before).max(axis=0), put.premium_bound)
            settled = ~done & ((change <= most) | (work >= effort.enough_work))
            values["price"][rows[settled]] = np.clip(after[0, settled], 0, put.premium_bound)
            if (own := x[rows[settled]]).size:
                beside = _time_value(at, level, own) > at(level).ripple
                held[settled] = beside | ~at(level).is_exercised(own)
            done |= settled
        if "slope" in wanted and held.any():
            some = rows[held]
            for name, column in _greeks(put, window, solve, level, grid, x[some], wanted).items():
                values[name][some] = column
        for column in values.values():
            column[rows[done & ~held]] = 0
        return rows[~done]

    rows = settle(np.arange(len(x)), None, range(_FIRST_LEVEL + 1, _GRID_LEVEL + 1))
    grid = _GRID_LEVEL
    while rows.size and window.points << 2 * grid + 1 <= _MAX_WORK:
        coarse, fine = (solve(grid, grid - k)(probes[:, rows]) for k in (1, 0))
        resolved = np.abs(fine - coarse).max(axis=0) <= allowed[rows] * fineness / 4
        settle(rows[resolved], grid, range(grid + 1, _MAX_WORK.bit_length()))
        grid += 1
        rows = settle(rows[~resolved], None, range(grid, grid + 1))
    return values


def _greeks(
    put: Put,
    window: Window,
    solve: Callable[[int, int], Premium],
    level: int,
    grid: int | None,
    x: Array,
    wanted: Columns,
) -> dict[str, Array]:
    # Differences in the spot need a finer grid than a price does.
    fine = min(level, grid or level)
    while (
        window.length / (window.points << fine) > put.scale / _CELLS_IN_SCALE
        and window.points << 2 * (fine + 1) <= _MAX_EXTRA_WORK
    ):
        fine += 1
    values = _spot_derivatives(lambda k: solve(k, min(k, fine)), max(level, fine), x, put.scale)
    if put.is_perpetual and "theta_time" in wanted:
        values["theta_time"] = np.zeros_like(x)
    # A price that settles on a coarse grid still ripples too much for a bump.
    level = max(level, _GRID_LEVEL)
    for name in wanted:
        if name not in (*values, "price"):
            puts, gap = _bumped(put, name)
            below, above = (
                extrapolated(functools.partial(Premium.solve, p, window, grid=grid), level, x)
                for p in puts
            )
            values[name] = (above - below) / gap
    return values


def extrapolated(solve: Callable[[int], Premium], level: int, x: Array) -> Array:
    gain = 2 * solve(level).gain_at(x) - solve(level - 1).gain_at(x)
    return gain + _time_value(solve, level, x)


def _time_value(solve: Callable[[int], Premium], level: int, x: Array) -> Array:
    fine, coarse = solve(level), solve(level - 1)
    values = american_time_value(
        fine.time_value, coarse.time_value, x.ravel(), fine.scale, coarse.spacing, fine.ripple
    )
    return values.reshape(x.shape)


def _spot_derivatives(
    solve: Callable[[int], Premium], level: int, x: Array, scale: float
) -> dict[str, Array]:
    h = max(4 * solve(level).spacing, 0.01 * scale)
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
        # The drift may be all that matters, and small.
        drift = abs(put.rate - put.dividend) + put.deviation / put.maturity
        h = min(float(np.clip(abs(put.rate) / 4, 1e-5, 1e-3)), 0.02 * drift)
        return [dataclasses.replace(put, **{name: value + k * h}) for k in (-1, 1)], 2 * h
    sides, gap = bumped_parameters(put.levy, put.parameters, greek.removeprefix("d_"))
    return [dataclasses.replace(put, parameters=p) for p in sides], gap
