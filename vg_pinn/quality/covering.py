"""Turns a fit of a network's errors into a bound that covers every error seen.

    bound = max(factor (floor + exp(power level)), least) exp(caution cornering)

`level` is the fit's output for the price, and `floor` is the fit's. A fit misses by most where
errors are small, so a factor alone would be wasted on the large ones. It also misses by most near
the corners of the box. So several powers, least bounds and cautions are tried, each with the
smallest factor that covers. The one kept is the lowest on usual rows, and routes the fewest.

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
_POWERS, _LEAST_IN_FLOORS = np.linspace(1.2, 0.5, 8), 2.0 ** np.arange(1, 8, 1 / 3)
# Sending a hundredth of the rows to the reference pricer is as bad as a bound e^0.3 times wider.
# The rows that were measured, which crowd at the corners, count too, but for less.
_ROUTING_COST, _HARD_ROUTING_COST = 30, 1
_CEILING_SLACK = 2
# It stands in if no error is over the least bound.
_LEAST_FACTOR = 1e-9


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
    least: float
    ceiling: float
    trust: float
    caution: float

    def widened(self, by: Margins) -> "Cover":
        return self._replace(
            factor=by.width * self.factor,
            least=by.width * self.least,
            ceiling=by.width * self.ceiling,
            trust=max(by.width * self.trust / by.distrust, 1),
            caution=self.caution + by.caution,
        )


def best_cover(
    seen: Fitted, usual: Fitted, floor: float, cautions: Sequence[float], least_allowed: float
) -> Cover:
    """`floor` is the fit's. `trust` is only for the rows that allow at least `least_allowed`."""
    sample = _thinned(seen, usual)
    seen = seen.rows(np.argsort(seen.levels))
    best = min(
        min(_covers(seen, usual, sample, floor, caution, least_allowed)) for caution in cautions
    )
    return best.widened(Margins(width=MARGIN))


def best_threshold(seen: Fitted, usual: Fitted, cautions: Sequence[float]) -> tuple[float, float]:
    """The threshold and the caution for which every row that came near its promise has

    level + caution cornering > threshold
    """
    breaking, sample = seen.rows(MARGIN * seen.errors > seen.allowed), _thinned(seen, usual)
    choices = []
    for caution in cautions:
        theirs, common, hard = (r.levels + caution * r.cornering for r in (breaking, usual, sample))
        threshold = float(theirs.min(initial=0) - np.log(MARGIN))
        choices.append((_routing_cost(common > threshold, hard > threshold), threshold, caution))
    return min(choices)[1:]


def _thinned(seen: Fitted, usual: Fitted) -> Fitted:
    return seen.rows(slice(None, None, len(seen.levels) // len(usual.levels) + 1))


def _routing_cost(usual: Mask, seen: Mask) -> float:
    return float(_ROUTING_COST * usual.mean() + _HARD_ROUTING_COST * seen.mean())


def _covers(
    seen: Fitted,
    usual: Fitted,
    sample: Fitted,
    fit_floor: float,
    caution: float,
    least_allowed: float,
) -> Iterator[Cover]:
    """`seen` is in order of level, and `sample` is some of it."""
    middle, ceiling = float(np.median(usual.levels)), MARGIN * seen.errors.max()
    # A ceiling within the promise spares pricing the MLP. Any other gains nothing by being tight.
    ceiling *= 1 if MARGIN * ceiling <= np.median(usual.allowed) else _CEILING_SLACK
    # Only a row with a larger error than all of a lower level can set the factor.
    errors = seen.errors * np.exp(-caution * seen.cornering)
    front = errors >= np.maximum.accumulate(errors)
    errors, levels = errors[front], seen.levels[front]
    breaking = seen.rows((MARGIN * seen.errors > seen.allowed) & (seen.allowed >= least_allowed))
    for power, least in itertools.product(_POWERS, fit_floor * _LEAST_IN_FLOORS):
        floor = fit_floor * np.exp((power - 1) * middle)
        needed = MARGIN * errors * (MARGIN * errors > least)
        factor = max(np.max(needed / (floor + np.exp(power * levels))), _LEAST_FACTOR)
        # In promises.
        theirs, common, hard = (
            np.clip(factor * (floor + np.exp(power * rows.levels)), least, ceiling)
            * (np.exp(caution * rows.cornering) / rows.allowed)
            for rows in (breaking, usual, sample)
        )
        trust = max(1, theirs.min() / MARGIN) if theirs.size else 1
        cost = np.log(np.median(common)) + _routing_cost(common > trust, hard > trust)
        yield Cover(*map(float, (cost, power, factor, floor, least, ceiling, trust, caution)))
