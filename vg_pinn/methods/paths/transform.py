"""Options on a weighted sum of the moves between dates: geometric Asians and forward starts.

With Z the sum of weights_k Y_k and N that of numeraire_k Y_k, as in `Exposure`, a put is

    strike (1 - E[exp(N) min(exp(x + Z), 1)]),    x = ln(level / strike)

which is Lewis's integral of E[exp(N + i xi Z)], on the bent contours of the Fourier pricer. That
transform is the moves' joint characteristic function at u_k = xi weights_k - i numeraire_k. For a
Lévy model it is a product over the intervals. A variance adds Heston's Riccati equation, solved
backward with each interval's own u_k (Kim, Kim, Kim and Wee 2016; Kruse and Nögel 2005).
"""

import collections
import functools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from vg_pinn.contracts.asian import GEOMETRIC_ASIAN
from vg_pinn.contracts.forward_start import FORWARD_START
from vg_pinn.contracts.watching import Exposure
from vg_pinn.methods.base import ERROR, Names, Objection, Values
from vg_pinn.methods.fourier.shared import SharedNodes
from vg_pinn.methods.paths.groups import Group, GroupMethod, no_cash
from vg_pinn.methods.paths.intervals import Intervals
from vg_pinn.methods.refining import refine
from vg_pinn.models.piecewise_heston import RiccatiStep, peak_offset
from vg_pinn.models.variance_process import VarianceProcess
from vg_pinn.numerics.columns import Complexes, Floats, Indices
from vg_pinn.options import Options

_STEP, _LEVELS = 0.07, 4
# Nodes are taken so many at a time, until a run of terms is negligible.
_BLOCK, _RUN, _NEGLIGIBLE = 48, 4, 1e-12
_FURTHEST = 34.0
# What the tests hold it to, as a share of the geometric mean of the strike and the level.
_ERROR, _ROUNDING = 1e-9, 1e-13
_CHUNK_ROWS = 4096


@dataclass(frozen=True)
class WeightedMoves:
    model: Intervals
    exposure: Exposure

    def log_transform(self, xi: Complexes) -> Complexes:
        """ln E[exp(N + i xi Z)], for xi of one axis."""
        u = self.exposure.weights[:, None] * xi - 1j * self.exposure.numeraire[:, None]
        found = self._diffusion(u) if self.model.variances else 0 * xi
        for law, times in self.model.lived_laws():
            # Where a move is only in the numeraire, its factor is 1.
            lived = (times > 0) & (self.exposure.weights > 0)
            found = found + times[lived] @ law.exponent(u[lived])
        return found

    @functools.cached_property
    def mean(self) -> float:
        """E[exp(N + Z)]."""
        return float(np.exp(self.log_transform(np.array([-1j]))[0].real))

    def payments(self, strike: Floats, level: Floats, sign: Floats) -> tuple[Floats, Floats]:
        """Of puts and calls, with their errors. A strike may be 0 or less."""
        covered, error = np.minimum(strike, level), np.zeros(len(strike))
        if self.exposure.weights @ self.model.times.sum(axis=1) > 0:
            live = np.flatnonzero(strike > 0)
            for rows in np.array_split(live, 1 + len(live) // _CHUNK_ROWS) if live.size else ():
                x = np.log(level[rows] / strike[rows])
                scale = np.exp(x / 2)
                found, _ = refine(functools.partial(self._covered, x), _ERROR * scale)
                covered[rows] = strike[rows] * found["price"]
                error[rows] = strike[rows] * np.maximum(found[ERROR], _ERROR * scale)
        forward = level * self.mean
        covered = np.minimum(covered, np.minimum(strike, forward))
        return np.where(sign > 0, strike, forward) - covered, error + _ROUNDING * forward

    def _covered(self, x: Floats, level: int, rows: Indices) -> Values:
        """E[exp(N) min(exp(x + Z), 1)]. The trapezoid rule's error is nearly the square of its gap
        to the rule with twice the step, and is taken to be the power 3/2."""
        x, sums = x[rows], np.full((2, len(rows)), np.nan)
        nodes = SharedNodes.of(_STEP / 2**level, self._widest_bend)
        for side, (xi, weights) in enumerate(zip(*nodes.up_to(_FURTHEST), strict=True)):
            if level < _LEVELS and (own := (x < self._kink) == side).any():
                sums[:, own] = self._sums(x[own], xi, -weights)
        gap = np.abs(sums[0] - sums[1]) / np.exp(x / 2)
        return {"price": sums[0], ERROR: gap**1.5 * np.exp(x / 2)}

    def _sums(self, x: Floats, xi: Complexes, weights: Complexes) -> Floats:
        """With all the nodes, and with every other. A row stops at its first negligible terms, as
        far beyond those they may grow again when the correlation is near 1 or -1."""
        sums, going = np.zeros((2, len(x))), np.arange(len(x))
        for first in range(0, len(xi) - _BLOCK, _BLOCK):
            own = xi[first : first + _BLOCK]
            terms = np.exp(self.log_transform(own) + 1j * own * x[going, None])
            terms *= weights[first : first + _BLOCK]
            sizes = np.abs(terms) * np.exp(self._log_revival(own) - x[going, None] / 2)
            is_spent = (sizes <= _NEGLIGIBLE).reshape(len(going), -1, _RUN).all(axis=2)
            is_spent = np.logical_or.accumulate(is_spent, axis=1).repeat(_RUN, axis=1)
            terms = np.where(is_spent, 0, terms.real)
            sums[:, going] += terms.sum(axis=1), 2 * terms[:, ::2].sum(axis=1)
            if not (going := going[~is_spent[:, -1] & np.isfinite(sums[0, going])]).size:
                break
        sums[:, going] = np.nan
        return sums

    @functools.cached_property
    def _pieces(self) -> tuple[Indices, Floats, VarianceProcess]:
        """Each one's interval, its time, and its variance's process, in the order of time."""
        intervals, periods = np.nonzero(self.model.times)
        table = np.array(self.model.variances, float)[periods]
        return intervals, self.model.times[intervals, periods], VarianceProcess(*table.T)

    def _diffusion(self, u: Complexes) -> Complexes:
        intervals, times, own = self._pieces
        p = {"kappa": own.reversion, "theta": own.inflow, "xi": own.xi, "rho_sv": own.rho}
        steps = RiccatiStep.of(u[intervals], times[:, None], {k: v[:, None] for k, v in p.items()})
        # Only this much of each step must wait for the one after it.
        pole, later = 1 + steps.curvature * steps.limit, np.zeros_like(steps.limit)
        b = later[-1]
        for k in range(len(times) - 1, -1, -1):
            later[k] = b
            b = (steps.factor[k] * b + steps.offset[k]) / (pole[k] - steps.curvature[k] * b)
        return self.model.variances[0].v0 * b + own.inflow @ steps.applied(later)[1]

    @functools.cached_property
    def _kink(self) -> float:
        """The x at which the transform's phase stops turning, which decides the contour's side."""
        weights = self.exposure.weights
        kink = -sum(law.drift * (weights @ times) for law, times in self.model.lived_laws())
        if self.model.variances:
            intervals, times, own = self._pieces
            supply = own.inflow * times
            supply[0] += self.model.variances[0].v0
            # As for one European option, a peak that is very wide is no peak.
            total, weights = supply @ weights[intervals], weights[intervals]
            variance = own._replace(v0=self.model.variances[0].v0).mean(np.cumsum(times))
            offsets = peak_offset(own.rho, own.xi, total, (variance * times) @ weights**2)
            kink += offsets @ (supply * weights) / max(total, 1e-300)
        return float(kink)

    @functools.cached_property
    def _widest_bend(self) -> float:
        laws = self.model.lived_laws()
        bends = [law.model.widest_bend(-0.5, times.sum(), law.p) for law, times in laws]
        return float(min(bends, default=np.pi / 4))

    def _log_revival(self, xi: Complexes) -> Floats:
        """By how much the logarithm of the transform may rise again beyond each xi."""
        u, found = self.exposure.weights[:, None] * xi, np.zeros(len(xi))
        for law, times in self.model.lived_laws():
            found += np.sum(np.atleast_2d(law.model.log_revival(u, times[:, None], law.p)), axis=0)
        return found


def option_payments(
    groups: Sequence[Group], levels: Sequence[Floats] | None = None
) -> tuple[list[Floats], Floats]:
    """Of the option that each group's `exposure` describes, and the first group's errors. Groups
    that differ only in the spot are priced together. `levels` may replace the contract's own."""
    places: dict[Hashable, list[int]] = collections.defaultdict(list)
    for place, group in enumerate(groups):
        places[group.key].append(place)
    found = np.empty((2, len(groups), len(groups[0].terms["sign"])))
    for own in places.values():
        strike, level = np.hstack([groups[place].strike_and_level() for place in own])
        level = level if levels is None else np.hstack([levels[place] for place in own])
        moves = WeightedMoves(groups[own[0]].model, groups[own[0]].exposure)
        sign = np.tile(groups[0].terms["sign"], len(own))
        found[:, own] = np.reshape(moves.payments(strike, level, sign), (2, len(own), -1))
    return list(found[0]), found[1, 0]


class Transform(GroupMethod):
    contracts: ClassVar[Names] = (GEOMETRIC_ASIAN, FORWARD_START)

    def objections(self, options: Options) -> Iterator[Objection]:
        yield from super().objections(options)
        yield no_cash(options)

    def payments(self, groups: Sequence[Group], allowed: Floats) -> tuple[list[Floats], Floats]:
        return option_payments(groups)
