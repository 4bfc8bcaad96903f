"""The square-root process of a stochastic variance v (Cox, Ingersoll and Ross 1985):

    dv = (inflow - reversion v) dt + xi sqrt(v) dW

where W has the correlation rho with the spot. In Heston's model the inflow is kappa theta.
"""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from vg_pinn.numerics.columns import Column, FloatColumns, Floats, Rows

if TYPE_CHECKING:
    from vg_pinn.models.process import Process


class VarianceProcess(NamedTuple):
    """Each field has a value for each row. `reversion` may be below 0, as under a dual model."""

    v0: Floats
    inflow: Floats
    reversion: Floats
    xi: Floats
    rho: Floats

    def memory(self, years: Column) -> Floats:
        """(1 - exp(-reversion years)) / reversion: for how long a change in v counts."""
        folds = self.reversion * years
        folds = np.where(np.abs(folds) < 1e-9, 1e-9, folds)
        return -np.expm1(-folds) / folds * years

    def mean(self, years: Column) -> Floats:
        """Of the variance after that time."""
        return self.v0 + (self.inflow - self.reversion * self.v0) * self.memory(years)

    def integral(self, years: Column) -> Floats:
        """Of that mean up to then."""
        folds = self.reversion * years
        is_short = np.abs(folds) < 1e-4
        late = (years - self.memory(years)) / np.where(is_short, 1, self.reversion)
        late = np.where(is_short, years * years * (0.5 - folds / 6), late)
        return self.v0 * self.memory(years) + self.inflow * late

    def dual(self, is_dual: Column) -> "VarianceProcess":
        """In those rows, that of 1 / spot when the share is the unit: a call is then a put."""
        reversion = self.reversion - is_dual * self.rho * self.xi
        return self._replace(reversion=reversion, rho=self.rho * (1 - 2 * is_dual))


@dataclass(frozen=True)
class VariancePath:
    """The variance over an option's life: its process in each of the model's periods, from its mean
    at that one's start; and the time in each."""

    periods: list[VarianceProcess]
    times: list[Floats]

    @classmethod
    def of(
        cls, model: "Process", maturity: Column, p: FloatColumns, is_dual: Column = 0.0
    ) -> "VariancePath":
        periods: list[VarianceProcess] = []
        times, v0 = model.period_times(maturity, p), p["v0"]
        for process, time in zip(model.variance_periods(p), times, strict=True):
            periods.append(process.dual(is_dual)._replace(v0=v0))
            v0 = periods[-1].mean(time)
        return cls(periods, times)

    @property
    def v0(self) -> Floats:
        return self.periods[0].v0

    @functools.cached_property
    def total(self) -> Floats:
        """The mean of its integral."""
        return np.sum(
            [q.integral(t) for q, t in zip(self.periods, self.times, strict=True)], axis=0
        )

    def select(self, rows: Rows) -> "VariancePath":
        periods = [VarianceProcess(*(field[rows] for field in own)) for own in self.periods]
        return VariancePath(periods, [time[rows] for time in self.times])
