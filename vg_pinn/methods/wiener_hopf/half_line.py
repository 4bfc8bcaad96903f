"""Functions of y > 0, held by their Fourier transforms at the frequencies xi = a tan(angle / 2).

With t = damping + i xi, a function f is held as (a + i xi) times the integral of f(y) e^(-t y). The
map from xi to the angle takes a half plane onto a disc, and the FFT of what is held gives the c in

    f(y) = e^((damping - a) y) sum c(n) L(n, 2 a y),    n = 0, 1, 2, ...

where L are Laguerre's polynomials. What lies at y < 0 has the other half of the FFT. So cutting a
function off at y = 0 is dropping that half, and so is Wiener and Hopf's factorisation. The series
resolves y = 0 far more finely than the rest, and its derivatives hold right up to there.

Sources: Weeks (1966) for the series; Weideman (1995) for the projection by FFT.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from vg_pinn.methods.lanes import fft
from vg_pinn.methods.lanes.routine import BackEnd, Routine, routine
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import Complexes, Floats, Indices
from vg_pinn.numerics.ops import Array

# The series is tapered by exp(-16 s^8), where s goes from 0 to 1, so that it does not ring.
_TAPER_FOLDS, _TAPER_POWER = 16, 8
# A polynomial that passes this size is scaled down by it, as e^(-a y) alone would underflow.
_LARGE = 1e100


@functools.lru_cache(maxsize=32)
def half_angles(points: int) -> Floats:
    return np.pi * ((np.arange(points) + 0.5) / points - 0.5)


@dataclass(frozen=True)
class HalfLines:
    """A grid for each of some problems, which holds e^(-damping y) f(y) out to `length`."""

    points: int
    length: Floats
    damping: Floats

    @property
    def a(self) -> Floats:
        return self.points / self.length

    @functools.cached_property
    def xi(self) -> Floats:
        """By problem and point."""
        return np.outer(self.a, np.tan(half_angles(self.points)))

    @functools.cached_property
    def t(self) -> Complexes:
        """The Laplace variable: e^(c y) on y > 0 has the transform 1 / (t - c)."""
        return self.damping[:, None] + 1j * self.xi

    def one(self) -> Complexes:
        """How the constant 1 on y > 0 is held."""
        return 1 + (self.a - self.damping)[:, None] / self.t

    def values(self, held: Complexes, problem: Indices, y: Floats, orders: int) -> Floats:
        """By order and row: the function of the row's problem at its y, then its derivatives."""
        n = np.arange(self.points // 2)
        shift = np.exp(1j * np.pi * n / self.points - _TAPER_FOLDS * (n / len(n)) ** _TAPER_POWER)
        series = [(scipy.fft.ifft(held)[:, : len(n)] * shift).real]
        a, damping = self.a[:, None], self.damping[:, None]
        while len(series) < orders:
            # The slope of a Laguerre polynomial is minus the sum of those before it.
            from_here = np.cumsum(series[-1][:, ::-1], axis=1)[:, ::-1]
            series.append((damping + a) * series[-1] - 2 * a * from_here)
        first = (np.arange(orders)[:, None] * len(held) + problem).ravel() * len(n)
        x = np.tile(2 * self.a[problem] * y, orders)
        state = {name: np.zeros(len(x)) for name in ("before", "total", "scalings")}
        routine(_laguerre_sums)(
            coefficients=np.ravel(series),
            first=first,
            x=x,
            rows=len(x),
            terms=len(n),
            latest=np.ones(len(x)),
            **state,
        )
        total, scalings = (state[name].reshape(orders, -1) for name in ("total", "scalings"))
        return total * np.exp(scalings * np.log(_LARGE) + (self.damping - self.a)[problem] * y)


def _laguerre_sums(
    m: BackEnd,
    coefficients: Array,
    first: Array,
    x: Array,
    rows: Array,
    terms: Array,
    latest: Array,
    before: Array,
    total: Array,
    scalings: Array,
) -> None:
    """By the recurrence (n + 1) L(n + 1) = (2 n + 1 - x) L(n) - n L(n - 1)."""
    for n in m.loop(0, terms):
        order = m.double(n)
        share = 1 / (order + 1)
        for row in m.each(0, rows):
            own, is_large = latest[row], abs(latest[row]) > _LARGE
            factor = ops.where(is_large, 1 / _LARGE, 1.0)
            total[row] = (total[row] + coefficients[first[row] + n] * own) * factor
            latest[row] = ((2 * order + 1 - x[row]) * own - order * before[row]) * (share * factor)
            before[row] = own * factor
            scalings[row] = scalings[row] + ops.where(is_large, 1.0, 0.0)


def log_filter(xi: Array, distance: Array, length: Array, points: Array) -> Array:
    """Takes out the frequencies at which e^(i xi distance) turns faster than the grid's points."""
    square = xi * xi * (2 * distance * length / (points * points))
    return -ops.minimum(ops.square(ops.square(square)), 700.0)


def projection_arguments(own: Routine, points: int) -> dict[str, Any]:
    """What `keep_living_part` needs, for a routine's call."""
    kept = np.zeros(points)
    kept[fft.places(points, own.is_compiled)[-np.arange(points // 2)]] = 1 / points
    return {"points": points, "table": fft.twiddles(points, own.dtype), "kept": kept}


def keep_living_part(m: BackEnd, held: Array, points: Array, table: Array, kept: Array) -> None:
    """In a routine: cuts each lane's function off at y = 0."""
    fft.forward(m, held, held, points, table)
    for j in m.each(0, points):
        held[2 * j], held[2 * j + 1] = held[2 * j] * kept[j], held[2 * j + 1] * kept[j]
    fft.inverse(m, held, points, table)
