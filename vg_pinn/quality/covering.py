"""Turns a fit of a network's errors into a bound that covers every error seen.

    bound = factor (floor + exp(power level))

`level` is the fit's output for the price. A fit misses by most where errors are small, so a factor
alone would be wasted on the large ones: several powers and floors are tried, each with the least
factor that covers. The one kept is the lowest on uniform rows, and routes the fewest of them.

Whether the network may price a row is a threshold on each output, set just below the lowest level
at which an error came near its promise.
"""

import itertools
from typing import NamedTuple

import numpy as np

from vg_pinn.numerics.columns import Floats

# An error within this factor of a promise counts as breaking it, and a threshold is this factor
# below the level of any that does. The bound is this factor, twice, above every error seen: a new
# search can find a ratio of error to fit that is up to 1.4 times the highest so far.
MARGIN = 1.3
_POWERS, _FLOOR_MULTIPLES = np.linspace(1.1, 0.5, 13), 2.0 ** np.arange(-3, 5, 0.5)
# Sending a hundredth of the rows to the reference pricer is as bad as a bound e^0.3 times wider.
_ROUTING_COST = 30
_CEILING_SLACK = 2


class Fitted(NamedTuple):
    """For each row: the fit's output, the error, and the most error that the promise allows."""

    levels: Floats
    errors: Floats
    allowed: Floats


class Cover(NamedTuple):
    """No bound of up to `trust` promises has hidden an error near the promise. `routed` is the
    share of uniform rows whose bound is above that."""

    cost: float
    power: float
    factor: float
    floor: float
    ceiling: float
    trust: float
    routed: float


def best_cover(seen: Fitted, uniform: Fitted, fit_floor: float) -> Cover:
    middle, ceiling = float(np.median(uniform.levels)), MARGIN * seen.errors.max()
    # A ceiling within the promise spares pricing the MLP. Any other gains nothing by being tight.
    ceiling *= 1 if MARGIN * ceiling <= np.median(uniform.allowed) else _CEILING_SLACK
    # Only a row with a larger error than all of a lower level can set the factor.
    order = np.argsort(seen.levels)
    front = order[seen.errors[order] >= np.maximum.accumulate(seen.errors[order])]
    breaking = Fitted(*(column[MARGIN * seen.errors > seen.allowed] for column in seen))
    covers = []
    for power, multiple in itertools.product(_POWERS, _FLOOR_MULTIPLES):
        floor = multiple * fit_floor * np.exp((power - 1) * middle)
        factor = MARGIN * np.max(seen.errors[front] / (floor + np.exp(power * seen.levels[front])))
        theirs, bounds = (
            np.minimum(factor * (floor + np.exp(power * rows.levels)), ceiling)
            for rows in (breaking, uniform)
        )
        trust = max(1, (theirs / breaking.allowed).min() / MARGIN) if theirs.size else 1
        routed = np.mean(bounds > trust * uniform.allowed)
        cost = np.log(np.median(bounds)) + _ROUTING_COST * routed
        covers.append(Cover(*map(float, (cost, power, factor, floor, ceiling, trust, routed))))
    best = min(covers)
    # `trust` grows with the bound, so this sends no more rows to the reference.
    return best._replace(
        factor=MARGIN * best.factor, ceiling=MARGIN * best.ceiling, trust=MARGIN * best.trust
    )
