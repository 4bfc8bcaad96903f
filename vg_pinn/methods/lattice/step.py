"""One step back in time under a Lévy process: the expectation of the values on a grid.

With psi the characteristic exponent, it multiplies their Fourier transform by exp(dt psi(xi)), as
in Lord, Fang, Bervoets and Oosterlee's CONV method (2008). Three things differ.

- The nodes move with the drift, which a process of finite variation would not smooth. They also
  take up the slope of Im psi at the highest frequency. The multiplier is then real there, and a
  kink does not ring. The grid shifts by whole cells to follow the mean.
- The transform is periodic, and a put's two ends differ. A straight line that makes them meet is
  added first, and its own expectation is taken off after.
- Only the change of the values is transformed back, so rounding errors are in proportion to it.

The N real values are transformed as N / 2 complex ones, whose frequencies k and N / 2 - k are
then taken apart, multiplied and put together again.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from vg_pinn.kernel.graph import SINGLE
from vg_pinn.methods.lanes import fft
from vg_pinn.methods.lanes.fft import Complex
from vg_pinn.methods.lanes.routine import BackEnd
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array


class Spectrum(NamedTuple):
    """Tables for one number of points; and for each lane, `exponent` in the order of `pairs`."""

    twiddles: Array
    pairs: Array
    exponent: Array


@functools.lru_cache(maxsize=32)
def pair_table(points: int, dtype: str, is_compiled: bool) -> Array:
    """For each frequency k up to points / 4: where the transform keeps it and its partner, and
    the numbers that depend on k alone."""
    half = points // 2
    places = fft.places(half, is_compiled)
    k = np.argsort(places[: half // 2 + 1])
    angle = np.pi * k / points
    floats = {
        "share": k / points,
        "cos": np.cos(2 * angle),
        "sin": -np.sin(2 * angle),
        "cot": (k > 0) / np.tan(np.where(k > 0, angle, 1)),
        "tan": np.tan(angle),
    }
    whole = {"k": k, "own": places[k], "partner": places[-k]}
    fields = [(name, "int64") for name in whole] + [(name, dtype) for name in floats]
    table = np.empty(len(k), np.dtype(fields, align=True))
    for name, column in (*whole.items(), *floats.items()):
        table[name] = column
    return table


def load_exponent(
    m: BackEnd, spectrum: Spectrum, points: Array, table: Array, start: Array
) -> None:
    """From psi at frequencies 0 to points / 2, which are the complex numbers of `table` from
    `start`. Its imaginary part is kept in turns, and less the slope that the nodes take up."""
    half = points >> 1
    for lane in m.loop(0, m.lanes):
        own, exponent = table[2 * m.lane(start, lane) :], m.lane(spectrum.exponent, lane)
        slope = own[points + 1] / m.double(half)
        for pair in m.each(0, (points >> 2) + 1):
            k = spectrum.pairs["k"][pair]
            for place, frequency in ((2 * pair, k), (2 * pair + 1, half - k)):
                psi = Complex.at(own, frequency)
                turns = (psi.im - slope * frequency) * (0.5 / math.pi)
                Complex(psi.re, turns).store(exponent, place)


def change(
    m: BackEnd,
    spectrum: Spectrum,
    points: Array,
    values: Array,
    result: Array,
    dt: Array,
    cells: Array,
) -> None:
    """Writes 2 N times the change of the values, on a grid that has shifted up by `cells`, but
    without the straight line's: that is `values[N - 1] - values[0]` times the mean move / N."""
    gap = values[0] - values[points - 1]
    fft.forward(m, values, result, points >> 1, spectrum.twiddles)
    for place in m.each(0, (points >> 2) + 1):
        pair = spectrum.pairs[place]
        low, high = separated(pair, result, gap)
        psi = [Complex.at(spectrum.exponent, 2 * place + k) for k in (0, 1)]
        low *= less_one(m, dt * psi[0].re, dt * psi[0].im + cells * pair["share"])
        high *= less_one(m, dt * psi[1].re, cells * (pair["share"] - 0.5) - dt * psi[1].im)
        join(pair, low, high, result)
    fft.inverse(m, result, points >> 1, spectrum.twiddles)


def separated(pair: Array, transform: Array, gap: Array) -> tuple[Complex, Complex]:
    """Twice the frequencies k and k - N / 2 of the real values, plus a line that rises by `gap`."""
    a, b = Complex.at(transform, pair["own"]), Complex.at(transform, pair["partner"]).conjugate()
    even, odd = a + b, (a - b).times_i(-1) * Complex(pair["cos"], pair["sin"])
    even = Complex(even.re - gap, even.im)
    low, high = even + odd, even - odd
    return Complex(low.re, low.im + gap * pair["cot"]), Complex(
        high.re, high.im - gap * pair["tan"]
    )


def join(pair: Array, low: Complex, high: Complex, transform: Array) -> None:
    """Puts those two back, as frequencies of the complex values."""
    even, odd = low + high, ((low - high) * Complex(pair["cos"], pair["sin"]).conjugate()).times_i()
    (even - odd).conjugate().store(transform, pair["partner"])
    (even + odd).store(transform, pair["own"])


def less_one(m: BackEnd, decay: Array, turns: Array) -> Complex:
    """exp(decay + 2 pi i turns) - 1"""
    size, part = ops.expm1(decay), turns - ops.rounded(turns)
    square = part * part
    sine, cosine = (
        functools.reduce(lambda total, term: total * square + term, series)
        for series in _circle_series(m.dtype)
    )
    whole = size + 1
    return Complex(whole * (cosine * square) + size, whole * (sine * part))


@functools.cache
def _circle_series(dtype: str) -> list[list[float]]:
    """sin(2 pi t) / t and (cos(2 pi t) - 1) / t^2, as polynomials in t^2 for t up to 1 / 2, from
    the highest power down."""
    degree = 5 if dtype == SINGLE else 10
    fits = (
        Chebyshev.interpolate(function, degree, [0, 0.25])
        for function in (
            lambda square: 2 * np.pi * np.sinc(2 * np.sqrt(square)),
            lambda square: -2 * (np.pi * np.sinc(np.sqrt(square))) ** 2,
        )
    )
    return [fit.convert(kind=Polynomial).coef[::-1].tolist() for fit in fits]
