"""A term structure of rates or of dividend yields."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vg_pinn.errors import InputError
from vg_pinn.numerics.columns import Column, Floats


@dataclass(frozen=True, init=False)
class Curve:
    """Zero rates by maturity. Give it as `rate` or as `dividend`.

    The forward rate is flat between two times and before the first, and the last one goes on.

    Args:
        times: Increasing years from today.
        rates: The continuous zero rate to each time.

    >>> Curve([1, 2], [0.02, 0.03])([0.5, 1.5, 4]).round(4)
    array([0.02  , 0.0267, 0.035 ])
    """

    times: tuple[float, ...]
    rates: tuple[float, ...]

    def __init__(self, times: ArrayLike, rates: ArrayLike) -> None:
        for name, given in (("times", times), ("rates", rates)):
            values = np.atleast_1d(np.asarray(given))
            if values.dtype.kind not in "fiu" or values.ndim > 1 or not np.isfinite(values).all():
                raise InputError(f"a Curve's {name} are {given!r}: give a list of finite numbers.")
            object.__setattr__(self, name, tuple(map(float, values)))
        if not 0 < len(self.times) == len(self.rates):
            raise InputError(
                f"a Curve has {len(self.times)} times and {len(self.rates)} rates: "
                "give one rate for each time, and at least one."
            )
        if self.times[0] < 0 or self.times[-1] == 0 or (np.diff(self.times) <= 0).any():
            raise InputError(
                f"a Curve's times are {list(self.times)}: give increasing years from today."
            )

    def __call__(self, maturity: ArrayLike) -> NDArray[np.float64]:
        """The zero rate to each maturity, in years."""
        return np.asarray(mean_rate(self, 0.0, np.asarray(maturity, float)), np.float64)[()]


def knots(curve: Curve) -> tuple[Floats, Floats]:
    """The times from 0 at which the forward rate changes, and its integral up to each."""
    skipped = int(curve.times[0] == 0)
    times = np.array([0.0, *curve.times[skipped:]])
    return times, times * np.array([0.0, *curve.rates[skipped:]])


def accrued(curve: Curve, time: Column) -> Floats:
    """The integral of the forward rate from 0 to each time. The first rate goes back before 0."""
    times, integrals = knots(curve)
    first, last = (np.diff(integrals) / np.diff(times))[[0, -1]]
    beyond = first * np.minimum(time, 0) + last * np.maximum(time - times[-1], 0)
    return np.interp(time, times, integrals) + beyond


def mean_rate(curve: Curve, start: Column, length: Column) -> Floats:
    """The mean forward rate over that many years from `start`."""
    # Up to the next knot it is the forward rate itself, so nothing divides by a length of 0.
    times = knots(curve)[0]
    ends = np.append(times[1:], np.inf)[np.searchsorted(times[1:], start + 1e-9, "right")]
    length = np.maximum(length, np.minimum(ends - start, 1))
    return (accrued(curve, start + length) - accrued(curve, start)) / length


def forward_range(curve: Curve, start: Column, length: Floats) -> tuple[Floats, Floats]:
    """The lowest and the highest forward rate over that many years from `start`."""
    times, integrals = knots(curve)
    forwards, inner = np.diff(integrals) / np.diff(times), times[1:-1]
    first = np.searchsorted(inner, start + 1e-9, "right")
    last = np.maximum(np.searchsorted(inner, start + length - 1e-9), first)
    # Row i of each table runs over the spans from i on.
    earlier = np.tri(int(np.max(first, initial=0)) + 1, len(forwards), k=-1, dtype=bool)
    low = np.minimum.accumulate(np.where(earlier, np.inf, forwards), axis=1)
    high = np.maximum.accumulate(np.where(earlier, -np.inf, forwards), axis=1)
    return low[first, last], high[first, last]


def rolled(curve: Curve, wait: float) -> Curve:
    """As it will be after that time, if its forward rates come true."""
    times = np.array([*(t for t in curve.times[:-1] if t > wait), max(curve.times[-1], wait + 1)])
    return Curve(times - wait, mean_rate(curve, wait, times - wait))
