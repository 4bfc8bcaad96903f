"""The lengths that a problem's grids are made from: how far paths go, and how fast they spread.

A model smooths over the length 1 / k, for the frequency k that it damps by a set amount in a given
time. For a Brownian motion that is the deviation. VG hardly smooths at all.
"""

from dataclasses import dataclass

import numpy as np

from vg_pinn.methods.elements.problem import Problem
from vg_pinn.models.variance_process import VariancePath
from vg_pinn.numerics.columns import Floats

# The most that the mesh reaches beyond the spots.
_MOST_REACH = 25.0
# Over the deviation, the frequencies at which smoothing is sought; and the e-folds that it takes.
_FREQUENCIES, _SMOOTH_FOLDS = np.geomspace(0.1, 1e8, 200), 3.0
# A stochastic variance counts as this share of its mean.
_LOW_VARIANCE = 0.5


@dataclass(frozen=True)
class Scales:
    """`ends` are the mesh's. `barriers` are those that a path may reach, and `clearance` is the
    least distance from a spot to one. All are in x = ln(spot)."""

    ends: Floats
    barriers: Floats
    clearance: float
    deviation: float
    # For each of `_FREQUENCIES`, the e-folds by which it is damped by expiry.
    folds: Floats
    variance: VariancePath | None

    @classmethod
    def of(cls, problem: Problem, spots: Floats, chance: float) -> "Scales":
        """`chance` is that of leaving the mesh."""
        model, c = problem.option.model, problem.terms
        deviation = max(float(np.sqrt(model.total_variance(c["maturity"], c))), 1e-7)
        frequencies, path = _FREQUENCIES / deviation, None
        times = np.bincount([own.law for own in problem.segments], problem.years)
        folds = 0 * frequencies
        for law in np.flatnonzero(times).tolist():
            folds -= times[law] * problem.laws[law].exponent(frequencies).real
        if problem.laws[0].variance:
            path = VariancePath.of(model, c["maturity"], c)
            folds += 0.5 * _LOW_VARIANCE * path.total * frequencies**2
            # Where the variance stays near 0, far less is smoothed.
            exact = model.log_characteristic(frequencies + 0j, 0.0, c["maturity"], c)
            folds = np.fmin(folds, -exact.real)
        down, up = _reach(problem, deviation, chance)
        low, paid = spots.min() - down, sum(segment.cash for segment in problem.segments)
        left = 1 - paid * np.exp(-low)
        ends = np.array([low + np.log(max(left, 1e-6)), spots.max() + up])
        if left <= 1e-6 and np.isfinite(problem.barriers[0]):
            # Dividends may take the whole spot, which is then below any barrier.
            ends[0] = min(ends[0], problem.barriers[0] - 1)
        is_near = (problem.barriers - ends) * [1, -1] > 0
        barriers = np.where(is_near, problem.barriers, [-np.inf, np.inf])
        if problem.is_continuous and not problem.has_two_layers:
            ends = np.where(is_near, barriers, ends)
        clearance = float(np.abs(spots[:, None] - barriers).min())
        folds = np.maximum.accumulate(np.nan_to_num(folds))
        return cls(ends, barriers, clearance, deviation, folds, path)

    def smoothing(self, share: float) -> float:
        """The length that is smoothed in that share of the life."""
        place = np.searchsorted(self.folds, _SMOOTH_FOLDS / share)
        frequency = _FREQUENCIES[place] if place < len(_FREQUENCIES) else np.inf
        return float(np.sqrt(2 * _SMOOTH_FOLDS) * self.deviation / frequency)


def _reach(problem: Problem, deviation: float, chance: float) -> Floats:
    """Down and up, by Chernoff's bound. A payment that grows weighs on the way up."""
    model, c = problem.option.model, problem.terms
    growth = np.array([[0.0], [problem.grows]])
    limits = np.reshape(model.moment_limits(c["maturity"], c), (2, 1)) - growth
    excess = np.minimum(0.95 * limits, 8 / deviation) * np.geomspace(0.05, 1, 12)
    powers = (excess + growth) * [[-1], [1]]
    logs = model.log_characteristic(-1j * powers, 0.0, c["maturity"], c).real
    reach = np.fmin.reduce((np.maximum(logs, 0) - np.log(chance)) / excess, axis=1)
    carry = np.cumsum([0, *(s.years * (s.rate - s.dividend) for s in problem.segments[::-1])])
    return np.fmin(reach, _MOST_REACH) + np.array([-carry.min(), carry.max()])
