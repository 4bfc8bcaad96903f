"""Functions of y > 0 by their Fourier transforms, at frequencies xi = a tan(angle / 2).

That map takes a half plane onto a disc. So cutting a function off at y = 0, and Wiener and Hopf's
factorisation, are both a matter of dropping half of an FFT (Weideman 1995, on the Hilbert
transform). The basis is Laguerre's, which resolves the barrier far more finely than the rest.
"""

import functools
from dataclasses import dataclass

import numpy as np
import scipy

from vg_pinn.numerics.ops import Array

# The abscissa of the Laplace inversion, in half e-folds: it leaves an error of e^-15.
_ABSCISSA = 15.0
_CELLS_AT_ONCE = 2**16


def living_part(values: Array) -> Array:
    """Of a function on the circle, the part whose inverse transform lies on y > 0."""
    coefficients = scipy.fft.ifft(values)
    coefficients[..., values.shape[-1] // 2 :] = 0
    return scipy.fft.fft(coefficients, overwrite_x=True)


@dataclass(frozen=True)
class HalfLine:
    """Holds f(y) e^(-damping y) out to `length`, as (a + i xi) times its transform."""

    points: int
    length: float
    damping: float

    @property
    def a(self) -> float:
        return self.points / self.length

    @functools.cached_property
    def xi(self) -> Array:
        return self.a * np.tan(np.pi * ((np.arange(self.points) + 0.5) / self.points - 0.5))

    @functools.cached_property
    def t(self) -> Array:
        """The Laplace variable: e^(c y) on y > 0 has the transform 1 / (t - c)."""
        return self.damping + 1j * self.xi

    def held(self, transform: Array) -> Array:
        return (self.a + 1j * self.xi) * transform

    def log_filter(self, distance: Array) -> Array:
        """Takes out the frequencies at which e^(i xi distance) turns faster than the nodes."""
        square = self.xi**2 * (2 * distance * self.length / self.points**2)
        return -np.minimum(np.square(np.square(square)), 700)

    def values(self, held: Array, y: Array) -> Array:
        """The function and its first two derivatives."""
        terms = held * (self.a - 1j * self.xi) / (2 * self.a * self.points)
        derivatives = np.column_stack([terms, terms * self.t, terms * self.t**2])
        pieces = np.array_split(y[:, None], 1 + len(y) * self.points // _CELLS_AT_ONCE)
        return np.vstack(
            [(np.exp(s * self.t + self.log_filter(s)) @ derivatives).real for s in pieces]
        ).T


def watched_always(
    generator: Array, time: float, start: Array, income: Array, terms: int, control: Array
) -> tuple[Array, Array]:
    """Solves V' = generator V + income on y > 0, with V = 0 beyond, from V = `start`; and likewise
    from `control`, with no barrier and no income.

    The Laplace transform in time is inverted by Euler's summation (Abate and Whitt 1995).
    """
    k, averaged = np.arange(terms), terms // 2
    tapered = scipy.special.bdtrc(k - (terms - averaged), averaged, 0.5)
    weights = (-1.0) ** k * np.where(k < terms - averaged, 1, tapered) * np.where(k == 0, 0.5, 1)
    abscissa = max(generator.real.max(), 0) * time + 0.5 * _ABSCISSA
    rates, weights = (abscissa + 1j * np.pi * k[:, None]) / time, weights * np.exp(abscissa) / time
    barred, free = np.zeros_like(start), np.zeros_like(start)
    for some in np.array_split(k, 1 + terms * len(generator) // _CELLS_AT_ONCE)[:terms]:
        symbol = rates[some] - generator
        living = np.exp(living_part(np.log(np.abs(symbol)) + 1j * np.angle(symbol)))
        source, inverse = start + income / rates[some], 1 / symbol
        barred += weights[some] @ (living_part(source * living * inverse) / living)
        free += weights[some] @ inverse
    return _real_part(barred), _real_part(free * control)


def _real_part(held: Array) -> Array:
    return 0.5 * (held + held[::-1].conj())
