"""A model with one set of parameters, over the intervals between some dates.

Y_k is the move of ln(spot / forward) in interval k, so that E[exp(Y_k)] = 1. It is the sum of a
Lévy increment for each of the model's periods that the interval meets; and under Heston and Bates,
of the diffusion that the variance drives.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from vg_pinn.models import LevyModel, Process
from vg_pinn.models.process import Supply
from vg_pinn.models.variance_process import VarianceProcess
from vg_pinn.numerics.columns import Column, Complexes, Floats, Indices
from vg_pinn.numerics.ops import Array, Columns

# Less than this share of the time, up to a year, is left of a period only by rounding.
_INSTANT = 1e-13
# The moments that a bound on a tail tries, as shares of the highest.
_ORDERS = np.geomspace(1e-6, 1, 64)


@dataclass(frozen=True)
class Law:
    """A Lévy process. Those of one class and parameters are equal, so that work can be kept."""

    model: LevyModel = field(compare=False)
    kind: type
    values: tuple[tuple[str, float], ...]

    @classmethod
    def of(cls, model: LevyModel, p: Columns) -> "Law":
        return cls(model, type(model), tuple((k, np.float64(p[k])) for k in model.parameters))

    @property
    def p(self) -> dict[str, Array]:
        return dict(self.values)

    @property
    def drift(self) -> float:
        return float(self.model.drift(self.p))

    @functools.cached_property
    def variance(self) -> float:
        return float(self.model.variance(self.p))

    def exponent(self, xi: Complexes) -> Complexes:
        """ln E[exp(i xi Y)] for a year, the drift included."""
        return self.model.log_characteristic(xi, 0.0, 1.0, self.p)


@dataclass(frozen=True)
class Intervals:
    """`times[k, j]` is the model's time that interval k spends in period j. Each period has one of
    the `laws`, and one of the `variances` if the model has any."""

    times: Floats
    laws: list[Law]
    variances: list[VarianceProcess]

    @classmethod
    def of(cls, model: Process, p: Columns, dates: Floats) -> "Intervals":
        """From today to the first of the increasing `dates`, and then between them."""
        ends = np.transpose(model.period_times(np.append(0.0, dates), p))
        times = np.diff(ends, axis=0)
        return cls(
            np.where(times > _INSTANT * min(dates[-1], 1), times, 0.0),
            [Law.of(levy, own) for _, levy, own in model.levy_periods(p)],
            model.variance_periods(p) if Supply.VARIANCE in model.supplies else [],
        )

    def pieces(self) -> list[tuple[int, int]]:
        """Each interval with each period that it meets, in the order of time."""
        return [(interval, period) for interval, period in np.argwhere(self.times).tolist()]

    @functools.cached_property
    def distinct(self) -> tuple[Indices, Indices]:
        """One interval of each sort, and each interval's sort. Those of a sort have one law."""
        sorts: dict[bytes, int] = {}
        which = [sorts.setdefault(own.tobytes(), len(sorts)) for own in self.times.round(13)]
        return np.unique(which, return_index=True)[1], np.array(which)

    def lived_laws(self) -> Iterator[tuple[Law, Floats]]:
        """Those that move the spot at all, each with its time in every interval."""
        for law, times in zip(self.laws, self.times.T, strict=True):
            if times.any() and law.variance > 0:
                yield law, times


def tail_reach(
    laws: Sequence[tuple[Law, Column]], side: int, chance: float, tilt: int = 0
) -> float:
    """A distance d, down (`side` -1) or up (1), that the sum of those laws' moves over their times
    passes with a probability below chance * exp(tilt d). This is Chernoff's bound."""
    spent = [(law, np.sum(times)) for law, times in laws]
    limit = min(float(law.model.tail_rates(law.p)[side > 0]) for law, _ in spent)
    # The narrowest part of the law sets the highest moment that is of any use.
    orders = _ORDERS * 100 / np.sqrt(sum(law.variance * time for law, time in spent))
    least = max(-tilt, 0)
    orders = least + orders / (1 + orders / (limit - least))
    with np.errstate(all="ignore"):
        cumulants = sum(time * law.exponent(-1j * side * orders).real for law, time in spent)
        return float(np.nanmin((cumulants - np.log(chance)) / (orders + tilt)))
