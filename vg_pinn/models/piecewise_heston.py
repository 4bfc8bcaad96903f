"""Heston's or Bates's model with parameters that change at set times.

The jumps and the events are `Piecewise`'s. The variance adds v0 b + the integral of kappa theta b,
where b solves Heston's Riccati equation backward from expiry, and each period starts from the value
that the later one ended with (Mikhailov and Nögel 2003). Over a period of length t, in the symbols
of `heston.riccati_terms`,

    b -> (b (1 - e (beta + d) / 2) - s e / 2) / (1 + y),    y = -xi^2 e (b - limit) / 2
    its integral = limit t + (b - limit) e ln(1 + y) / y
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vg_pinn.models.clock import Clock
from vg_pinn.models.heston import HIGHEST_MOMENT, WIDEST_PEAK, Heston, riccati_terms
from vg_pinn.models.piecewise import Event, Piecewise
from vg_pinn.models.process import Process, Supply
from vg_pinn.models.variance_process import VariancePath, VarianceProcess
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns

_TINY = 1e-100
# Only for constant parameters are the singularities known to lie on the imaginary axis.
_WIDEST_BEND = np.pi / 8


class RiccatiStep(NamedTuple):
    """One period: b -> (factor b + offset) / (1 + y), with y = -curvature (b - limit)."""

    factor: Array
    offset: Array
    curvature: Array
    limit: Array
    e: Array
    settled: Array
    inflow: Array

    @classmethod
    def of(cls, u: Array, time: Array, p: Columns) -> "RiccatiStep":
        s, beta, d, limit, e = riccati_terms(u, time, p)
        factor, curvature = 1 - 0.5 * e * (beta + d), 0.5 * p["xi"] ** 2 * e
        return cls(factor, -0.5 * s * e, curvature, limit, e, limit * time, p["kappa"] * p["theta"])

    def applied(self, b: Array) -> tuple[Array, Array, Array, Array]:
        """b at the period's start, and its integral; and then y, and ln(1 + y) / y."""
        y = self.curvature * (self.limit - b) + _TINY
        ratio = ops.log1p(y) / y
        integral = self.settled + (b - self.limit) * self.e * ratio
        return (self.factor * b + self.offset) / (1 + y), integral, y, ratio


def peak_offset(rho: Array, xi: Array, supply: Array, variance: Array) -> Array:
    """What a period adds to `Heston.kink`, given the variance supplied in it, and the total."""
    peak = supply / (xi + _TINY)
    return rho * np.where(peak < WIDEST_PEAK * np.sqrt(variance), peak, 0)


class PiecewiseHeston(Piecewise):
    def variance_periods(self, p: Columns) -> list[VarianceProcess]:
        processes = [self.model.variance_periods(own)[0] for own in self._sets(p)]
        return [processes[piece] for _, piece, _ in self._periods]

    def without_jumps(self) -> Process:
        sets = [{name: own[name] for name in Heston.parameters} for own in self.sets]
        return PiecewiseHeston(Heston(), self.ends, sets, self.clock)

    def _backward(self, tau: Array, p: Columns) -> Iterator[tuple[Array, Columns]]:
        """The time and the parameters of each period that some row lives in, the last first."""
        sets, times = self._sets(p), self.period_times(tau, p)
        for time, (_, piece, _) in zip(times[::-1], self._periods[::-1], strict=True):
            if np.any(time > 0):
                yield time, sets[piece]

    def total_variance(self, tau: Array, p: Columns) -> Array:
        return super().total_variance(tau, p) + VariancePath.of(self, tau, p).total

    def kink(self, tau: Array, p: Columns) -> Array:
        path, found = VariancePath.of(self, tau, p), super().kink(tau, p)
        today = p["v0"]
        for own, time in zip(path.periods, path.times, strict=True):
            supply = today * (time > 0) + own.inflow * time
            found, today = (
                found + peak_offset(own.rho, own.xi, supply, path.total),
                today * (time <= 0),
            )
        return found

    def log_characteristic(self, xi: Array, x: Array, tau: Array, p: Columns) -> Array:
        b: Array = 0.0
        found = super().log_characteristic(xi, x, tau, p)
        for time, own in self._backward(tau, p):
            step = RiccatiStep.of(xi, time, own)
            b, integral, _, _ = step.applied(b)
            found = found + step.inflow * integral
        return found + p["v0"] * b

    def time_derivative(self, xi: Array, tau: Array, p: Columns) -> Array:
        b: Array = 0.0
        found: Array = 0.0
        for time, own in self._backward(tau, p):
            step, d = RiccatiStep.of(xi, time, own), riccati_terms(xi, time, own)[2]
            later, (b, _, y, _) = b, step.applied(b)
            # From the closed form, as Riccati's own right side cancels once b has settled.
            gap = (later - step.limit) * np.exp(-d * time) / (1 + y)
            slope = p["v0"] * gap * (0.5 * own["xi"] ** 2 * gap - d) + step.inflow * b
            found = np.where(self._has_length(time, tau), slope, found)
        return super().time_derivative(xi, tau, p) + self._speed_today(p) * found

    def moment_limits(self, tau: Array, p: Columns) -> tuple[Array, Array]:
        """By bisection on whether b reaches infinity before today."""
        periods = list(self._backward(tau, p))
        shape = np.broadcast_shapes(np.shape(tau), *map(np.shape, p.values()))
        side = np.reshape([-1.0, 1.0], (2,) + (1,) * len(shape))
        low, width = np.full((2, *shape), -np.log(HIGHEST_MOMENT)), 2 * np.log(HIGHEST_MOMENT)
        for _ in range(14):
            width /= 2
            excess = np.exp(low + width)
            low += width * _stays_finite(np.maximum(side, 0) + side * excess, periods)
        return np.exp(low[0]), 1 + np.exp(low[1])

    def tail_lengths(self, tau: Array, p: Columns) -> tuple[Array, Array]:
        path = VariancePath.of(self, tau, p)
        supply = p["v0"] + sum(q.inflow * t for q, t in zip(path.periods, path.times, strict=True))
        tails = [
            np.where(time > 0, 0.5 * q.xi * path.total / supply * (1 + np.abs(q.rho)), 0)
            for q, time in zip(path.periods, path.times, strict=True)
        ]
        jumps = self._over_periods(
            tau, p, lambda levy, _, q: np.maximum(*levy.jump_reach(q)) * (levy.jump_variance(q) > 0)
        )
        longest = functools.reduce(np.maximum, tails + jumps)
        return longest, longest

    def widest_bend(self, height: Array, tau: Array, p: Columns) -> Array:
        jumps = super().widest_bend(height, tau, p) if "lam" in self.parameters else np.inf
        return np.minimum(jumps, _WIDEST_BEND)


def _stays_finite(order: Array, periods: Sequence[tuple[Array, Columns]]) -> Array:
    """Whether that moment is. In a period, b is a ratio whose denominator is 1 + (beta - xi^2 b) h,
    with h = tanh(d t / 2) / d, where d may be imaginary (Andersen and Piterbarg 2007)."""
    b, finite, source = 0 * order, np.isfinite(order), order * (order - 1)
    with np.errstate(all="ignore"):
        for time, p in periods:
            beta = p["kappa"] - p["rho_sv"] * p["xi"] * order
            square, pull = beta * beta - p["xi"] ** 2 * source, beta - p["xi"] ** 2 * b
            d = np.sqrt(np.abs(square)) + _TINY
            h = np.where(square < 0, np.tan(0.5 * d * time), np.tanh(0.5 * d * time)) / d
            finite &= np.where(square < 0, 0.5 * d * time < np.arctan2(d, -pull), 1 + pull * h > 0)
            b = np.where(finite, (b * (1 - beta * h) + source * h) / (1 + pull * h), 0)
    return finite


def piecewise(
    model: Process,
    ends: Sequence[float],
    sets: Sequence[Mapping[str, float]],
    clock: Clock,
    events: Sequence[Event],
) -> Piecewise:
    """Of the class that suits the model."""
    kind = PiecewiseHeston if Supply.VARIANCE in model.supplies else Piecewise
    return kind(model, ends, sets, clock, events)
