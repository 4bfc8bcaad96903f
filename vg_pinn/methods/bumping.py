"""The Greeks that a method does not give itself, by finite differences of those that it does.

With V a value, x an input and h a step, a derivative is

    in the spot, a rate or a parameter    (V(x + h) - V(x - h)) / 2h
    in calendar time                      (4 V(t + h) - V(t + 2h) - 3 V(t)) / 2h

Time only moves forward, by `aged`, and stops short of the next date. At the edge of what is
valid, a parameter moves one way. A long step in a parameter is paired with one twice as long, which
cancels its bias (Richardson extrapolation). Higher derivatives are differences of differences.
"""

import collections
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from vg_pinn.ageing import aged
from vg_pinn.market.market import RATES
from vg_pinn.methods.base import ERROR, Accuracy, Method, Values
from vg_pinn.methods.greeks import TIME, Greek, greeks_of
from vg_pinn.numerics.columns import Column, Floats
from vg_pinn.options import Options

# A step above this share of its scale has a bias that is worth cancelling.
_LONG_STEP = 0.02
# The most that the scale of a rate may be.
_RATE_SCALE = 0.1


class _Term(NamedTuple):
    """One term of a finite difference. Terms with the same `key` have the same `options`."""

    key: tuple[object, ...]
    options: Options
    weight: Column


def values_and_greeks(
    method: Method, options: Options, wanted: Mapping[str, Greek], accuracy: Accuracy
) -> Values:
    """The `wanted` derivatives of the price, by name, and ERROR. The method is called once."""
    usual = greeks_of(options.model)
    own = {name: usual[name] for name in method.own_greeks(options)}
    cases: dict[tuple[object, ...], Options] = {(): options}
    plans = {}
    with np.errstate(all="ignore"):
        for name, greek in wanted.items():
            source, moves = _nearest(greek, own)
            terms = [_Term((), options, 1.0)]
            share = method.bump if len(greek) == 1 else method.higher_bump
            for moved in moves:
                terms = [new for old in terms for new in _difference(method, old, moved, share)]
            cases |= {term.key: term.options for term in terms if term.key not in cases}
            plans[name] = source, terms
        names = tuple(dict.fromkeys(("price", *(source for source, _ in plans.values()))))
        found = dict(zip(cases, method.values([*cases.values()], names, accuracy), strict=True))
        values = {ERROR: found[()][ERROR]}
        for name, (source, terms) in plans.items():
            values[name] = found[()][source]
            if len(terms) > 1:
                parts = [np.where(w == 0, 0, w * found[key][source]) for key, _, w in terms]
                values[name] = np.where(options.terms["maturity"] > 0, np.sum(parts, axis=0), 0.0)
    return values


def _nearest(greek: Greek, own: Mapping[str, Greek]) -> tuple[str, list[str]]:
    """The method's own value that leaves the fewest inputs to move, and those inputs. The spot is
    the cheapest to move, as a grid already holds every spot."""
    for name, given in own.items():
        if given == greek:
            return name, []
    needed = collections.Counter(greek)
    moves = {
        name: list((needed - collections.Counter(given)).elements())
        for name, given in own.items()
        if collections.Counter(given) <= needed
    }
    return min(moves.items(), key=lambda item: (len(item[1]), -item[1].count("spot")))


def _difference(method: Method, term: _Term, moved: str, share: float) -> Iterator[_Term]:
    """The terms of that term's derivative."""
    options = term.options
    for place, (step, weight) in enumerate(_stencil(method, options, moved, share)):
        key = (*term.key, moved, share, place)
        if step is None:
            yield _Term(term.key, options, term.weight * weight)
        else:
            bumped = aged(options, step) if moved == TIME else options.shifted(moved, step)
            yield _Term(key, bumped, term.weight * weight)


def _stencil(
    method: Method, options: Options, moved: str, share: float
) -> list[tuple[Floats | None, Floats]]:
    """Steps in the input, each with its weight. None is no step."""
    columns = options.columns
    if moved == TIME:
        h = share * method.time_scale(options) / 2
        return [(None, -1.5 / h), (h, 2 / h), (2 * h, -0.5 / h)]
    if moved == "spot":
        h = share * columns["spot"] * method.spot_scale(options)
    elif moved in RATES:
        h = share * np.fmin(method.rate_scale(options), _RATE_SCALE)
    else:
        return _parameter_stencil(options, moved, share)
    return [(-h, -0.5 / h), (h, 0.5 / h)]


def _parameter_stencil(
    options: Options, name: str, share: float
) -> list[tuple[Floats | None, Floats]]:
    model, columns = options.model, options.columns

    def valid_steps(length: Floats) -> list[Floats]:
        """Down and up; 0 for one that would leave what is valid."""
        steps = []
        for step in (-length, length):
            moved = {**columns, name: columns[name] + step}
            valid = np.all([rule.holds(moved) for rule in model.constraints], axis=0)
            steps.append(np.where(valid, step, 0.0))
        return steps

    h = share * model.step(name, columns)
    down, up = valid_steps(h)
    if share <= _LONG_STEP:
        return [(down, -1 / (up - down)), (up, 1 / (up - down))]
    far_down, far_up = valid_steps(2 * h)
    extra = np.where(far_down * far_up < 0, 1 / 3, 0)
    near, far = (1 + extra) / (up - down), -extra / (4 * h)
    return [(down, -near), (up, near), (far_down, -far), (far_up, far)]
