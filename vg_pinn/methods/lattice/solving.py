"""Prices and their errors, and then the Greeks and the bumped cases, for rows that need a grid."""

import dataclasses
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from vg_pinn.contracts.barrier import Barrier
from vg_pinn.market.market import RATES
from vg_pinn.methods.base import ERROR, Names, Values
from vg_pinn.methods.lattice.greeks import bumped_readings, finer_readings
from vg_pinn.methods.lattice.levels import Levels
from vg_pinn.methods.lattice.premiums import tie_to_european
from vg_pinn.methods.lattice.problems import Problems, problems_like, problems_of
from vg_pinn.numerics.columns import Column, Floats, Indices
from vg_pinn.options import Options


def solved(
    cases: Sequence[Options],
    names: Names,
    tolerance: Floats,
    allowed: Floats,
    patience: float,
    stop: threading.Event,
) -> list[Values]:
    """`tolerance` chooses the coarsest grids, and `allowed` is the error in price units."""
    options = cases[0]
    problems, unit = problems_of(options, tolerance), _unit(options)
    variance = problems.schedules.variance
    doubt = variance.doubt()[problems.schedules.of_row] if variance else 1.0
    levels = Levels(problems, allowed / (unit * doubt), patience, stop)
    levels.readings["value"] = levels.value
    first = _values(options, levels.readings) | {ERROR: unit * doubt * levels.error}
    tie_to_european(options, levels, first, unit, allowed)
    if len(cases) == len(names) == 1:
        return [first]
    # A move in the spot or in time is read from one sweep, which is finer for the sake of delta.
    # Other bumps ride beside the unbumped rows on one grid, whose error mostly cancels.
    is_near = [_has_same_law(case, options) for case in cases]
    near = [case for case, own in zip(cases, is_near, strict=True) if own]
    far = [options, *(case for case, own in zip(cases, is_near, strict=True) if not own)]
    bumped = _problems(problems, near)
    found = {True: _by_case(near, finer_readings(levels, bumped))}
    if len(far) > 1:
        found[False] = _by_case(far, bumped_readings(levels, _problems(problems, far)))
    first = found[True][0] | {name: first[name] for name in ("price", ERROR)}
    moved: dict[bool, Iterator[Values]] = {
        own: iter([{k: first[k] + (v[k] - base[k]) for k in names} for v in others])
        for own, (base, *others) in found.items()
    }
    return [first, *(next(moved[own]) for own in is_near[1:])]


def _has_same_law(case: Options, options: Options) -> bool:
    pairs = [(case.parameters[k], options.parameters[k]) for k in options.model.parameters]
    pairs += [(case.market.flat_part(k), options.market.flat_part(k)) for k in RATES]
    return all(a is b or np.all(a == b) for a, b in pairs)


def _unit(options: Options) -> Floats:
    """What the put at strike 1 is multiplied by."""
    terms = options.terms
    return options.full(np.where(terms["sign"] > 0, terms["strike"], options.market.spot))


def _values(options: Options, readings: np.ndarray) -> Values:
    terms, spot, unit = options.terms, options.market.spot, _unit(options)
    value, slope, sign = readings["value"], readings["slope"], terms["sign"]
    payoff = sign * (terms["strike"] - spot)
    is_free = terms["american"] > 0
    if isinstance(options.contract, Barrier):
        # A knock-in cannot be exercised until it is hit.
        is_free = is_free & ~options.contract.is_in(options.columns)
    least = np.where(is_free, np.maximum(payoff, 0), 0)
    exercised = readings["exercised"] > 0
    delta = np.where(sign > 0, slope * unit / spot, value - slope)
    gamma = (readings["curvature"] - slope) * unit / (spot * spot)
    return {
        "price": np.where(exercised, least, np.maximum(unit * value, least)),
        "delta": np.where(exercised, -sign, delta),
        "gamma": gamma if isinstance(options.contract, Barrier) else np.maximum(gamma, 0),
    }


def _by_case(cases: Sequence[Options], readings: np.ndarray) -> list[Values]:
    return list(map(_values, cases, readings))


def _problems(base: Problems, cases: Sequence[Options]) -> Problems:
    """Of the cases' rows, one case after another."""
    first = cases[0]
    if len(cases) == 1:
        return base

    def joined(columns: Sequence[Column]) -> Column:
        if not any(map(np.ndim, columns)) and len(set(map(float, columns))) == 1:
            return columns[0]
        return np.concatenate([first.full(column) for column in columns])

    def merged(mappings: Sequence[Mapping[str, Column]]) -> dict[str, Any]:
        # Only an aged case has its ages.
        names = dict.fromkeys(name for mapping in mappings for name in mapping)
        return {name: joined([mapping.get(name, 0.0) for mapping in mappings]) for name in names}

    rows: Indices = np.tile(np.arange(first.count), len(cases))
    markets = merged([{k: getattr(c.market, k) for k in ("spot", "age", *RATES)} for c in cases])
    stacked = dataclasses.replace(
        first,
        terms=merged([case.terms for case in cases]),
        market=dataclasses.replace(first.market.select(rows), **markets),
        parameters=merged([case.parameters for case in cases]),
        count=len(rows),
    )
    return problems_like(base, stacked, rows)
