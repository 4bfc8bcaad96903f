"""Turns a fit of a network's errors into a bound that covers every error seen.

    bound = factor (floor + exp(power level)) exp(caution cornering)

`level` is the fit's output for the price. A fit misses by most where errors are small, so a factor
alone would be wasted on the large ones. With few sets it also misses by most near the corners of
the box. So several powers, floors and cautions are tried, each with the least factor that covers.
The one kept is the lowest on uniform rows, and routes the fewest of them.

Whether the network may price a row is a threshold on each output, set just below the lowest level
at which an error came near its promise.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vg_pinn.numerics.columns import Floats, Mask, Rows

# An error within this factor of a promise counts as breaking it, and a threshold is this factor
# below the level of any that does. The bound is this factor, twice, above every error seen: a new
# search can find a ratio of error to fit that is up to 1.4 times the highest so far.
MARGIN = 1.3
_POWERS, _FLOOR_MULTIPLES = np.linspace(1.2, 0.5, 8), 2.0 ** np.arange(-3, 9, 0.75)
# Sending a hundredth of the rows to the reference pricer is as bad as a bound e^0.3 times wider.
# The rows that were measured, which crowd at the corners, count too, but for less.
_ROUTING_COST, _HARD_ROUTING_COST = 30, 1
_CEILING_SLACK = 2


class Fitted(NamedTuple):
    """For each row: the fit's output, the error, the most error that the promise allows, and the
    envelope's `cornering`."""

    levels: Floats
    errors: Floats
    allowed: Floats
    cornering: Floats

    def rows(self, rows: Rows) -> "Fitted":
        return Fitted(*(column[rows] for column in self))


class Margins(NamedTuple):
    """What multiplies a bound, is added to its caution, and lowers the level that is trusted. The
    first alone sends no more rows to the reference."""

    width: float = 1.0
    caution: float = 0.0
    distrust: float = 1.0


class Cover(NamedTuple):
    """No bound of up to `trust` promises has hidden an error near the promise."""

    cost: float
    power: float
    factor: float
    floor: float
    ceiling: float
    trust: float
    caution: float

    def widened(self, by: Margins) -> "Cover":
        return self._replace(
            factor=by.width * self.factor,
            ceiling=by.width * self.ceiling,
            trust=max(by.width * self.trust / by.distrust, 1),
            caution=self.caution + by.caution,
        )


def best_cover(
    seen: Fitted, uniform: Fitted, floor: float, cautions: Sequence[float], least_allowed: float
) -> Cover:
    """`floor` is the fit's. `trust` is only for the rows that allow at least `least_allowed`."""
    sample = _thinned(seen, uniform)
    seen = seen.rows(np.argsort(seen.levels))
    best = min(
        min(_covers(seen, uniform, sample, floor, caution, least_allowed)) for caution in cautions
    )
    return best.widened(Margins(width=MARGIN))


def best_threshold(seen: Fitted, uniform: Fitted, cautions: Sequence[float]) -> tuple[float, float]:
    """The threshold and the caution for which every row that came near its promise has

    level + caution cornering > threshold
    """
    breaking, sample = seen.rows(MARGIN * seen.errors > seen.allowed), _thinned(seen, uniform)
    choices = []
    for caution in cautions:
        theirs, usual, hard = (
            r.levels + caution * r.cornering for r in (breaking, uniform, sample)
        )
        threshold = float(theirs.min(initial=0) - np.log(MARGIN))
        choices.append((_routing_cost(usual > threshold, hard > threshold), threshold, caution))
    return min(choices)[1:]


def _thinned(seen: Fitted, uniform: Fitted) -> Fitted:
    return seen.rows(slice(None, None, len(seen.levels) // len(uniform.levels) + 1))


def _routing_cost(uniform: Mask, seen: Mask) -> float:
    return float(_ROUTING_COST * uniform.mean() + _HARD_ROUTING_COST * seen.mean())


def _covers(
    seen: Fitted,
    uniform: Fitted,
    sample: Fitted,
    fit_floor: float,
    caution: float,
    least_allowed: float,
) -> Iterator[Cover]:
    """`seen` is in order of level, and `sample` is some of it."""
    middle, ceiling = float(np.median(uniform.levels)), MARGIN * seen.errors.max()
    # A ceiling within the promise spares pricing the MLP. Any other gains nothing by being tight.
    ceiling *= 1 if MARGIN * ceiling <= np.median(uniform.allowed) else _CEILING_SLACK
    # Only a row with a larger error than all of a lower level can set the factor.
    errors = seen.errors * np.exp(-caution * seen.cornering)
    front = errors >= np.maximum.accumulate(errors)
    errors, levels = errors[front], seen.levels[front]
    breaking = seen.rows((MARGIN * seen.errors > seen.allowed) & (seen.allowed >= least_allowed))
    for power, multiple in itertools.product(_POWERS, _FLOOR_MULTIPLES):
        floor = multiple * fit_floor * np.exp((power - 1) * middle)
        factor = MARGIN * np.max(errors / (floor + np.exp(power * levels)))
        # In promises.
        theirs, usual, hard = (
            np.minimum(factor * (floor + np.exp(power * rows.levels)), ceiling)
            * (np.exp(caution * rows.cornering) / rows.allowed)
            for rows in (breaking, uniform, sample)
        )
        trust = max(1, theirs.min() / MARGIN) if theirs.size else 1
        cost = np.log(np.median(usual)) + _routing_cost(usual > trust, hard > trust)
        yield Cover(*map(float, (cost, power, factor, floor, ceiling, trust, caution)))
