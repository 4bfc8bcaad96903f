"""A term structure of rates or of dividend yields."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vg_pinn.errors import InputError
from vg_pinn.numerics.ops import Array


@dataclass(frozen=True, init=False)
class Curve:
    """Continuous zero `rates` at increasing `times`, in years. Give it as `rate` or `dividend`.

    The forward rate is flat between two times and before the first, and the last one goes on.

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
        """The zero rate to each maturity."""
        # It is constant up to the first knot.
        time = np.maximum(np.asarray(maturity, float), self._knots[0][1])
        return self._accrued(time) / time

    @property
    def _knots(self) -> tuple[Array, Array]:
        times, first = np.unique([0.0, *self.times], return_index=True)
        return times, times * np.array([0.0, *self.rates])[first]

    def _accrued(self, time: Array) -> Array:
        times, accrued = self._knots
        last = (accrued[-1] - accrued[-2]) / (times[-1] - times[-2])
        return np.interp(time, times, accrued) + last * np.maximum(time - times[-1], 0)


def forward_range(curve: Curve, maturity: Array) -> tuple[Array, Array]:
    """The lowest and the highest forward rate before each maturity."""
    times, accrued = curve._knots
    forwards = np.diff(accrued) / np.diff(times)
    last = np.clip(np.searchsorted(times, maturity) - 1, 0, len(forwards) - 1)
    return np.minimum.accumulate(forwards)[last], np.maximum.accumulate(forwards)[last]


def rolled(curve: Curve, wait: float) -> Curve:
    """As it will be after that time, if its forward rates come true."""
    times = np.array([*(t for t in curve.times[:-1] if t > wait), max(curve.times[-1], wait + 1)])
    return Curve(times - wait, (curve._accrued(times) - curve._accrued(wait)) / (times - wait))
