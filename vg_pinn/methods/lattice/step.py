"""One step back in time under a Lévy process: the expectation of the values on a grid.

With psi the characteristic exponent, it multiplies their Fourier transform by exp(dt psi(xi)), as
in Lord, Fang, Bervoets and Oosterlee's CONV method (2008). Three things differ.

- The nodes move with the drift, which a process of finite variation would not smooth. They also
  take up the slope of Im psi at the highest frequency. The multiplier is then real there, and a
  kink does not ring. The grid shifts by whole cells to follow the mean.
- The transform is periodic, and a put's two ends differ. A straight line that makes them meet is
  added first, and its own expectation is taken off after.
- Only the change of the values is transformed back, so rounding errors are in proportion to it.
"""

import functools
import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from vg_pinn.kernel.graph import SINGLE
from vg_pinn.methods.lanes import fft
from vg_pinn.methods.lanes.fft import Complex
from vg_pinn.methods.lanes.routine import BackEnd
from vg_pinn.methods.lattice.spectrum import Tables, pair_count, vector_count
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array

# The rounds across the lanes, in two parts.
_FIRST, _LAST = slice(2), slice(2, None)


def slot_items(points: Array, span: int) -> Array:
    """The size of an array with a complex number for each frequency in the slots."""
    return points + 4 * span


def load_exponent(
    m: BackEnd, tables: Tables, points: Array, decays: Array, phases: Array, exponent: Array
) -> None:
    """Into the order of the slots, from the two parts of psi at frequencies 0 to points / 2. The
    imaginary part is kept in turns, and less the slope that the nodes take up."""
    slope = phases[points >> 1] / m.double(points >> 1)
    for place in m.each(0, slot_items(points, m.span) >> 1):
        frequency = tables.frequencies[place]
        size, own = ops.maximum(frequency, -frequency), place + (place & -m.span)
        turns = (phases[size] - slope * size) * (0.5 / math.pi)
        exponent[own], exponent[own + m.span] = (
            decays[size],
            ops.where(frequency < 0, -turns, turns),
        )


def find_multipliers(
    m: BackEnd,
    tables: Tables,
    points: Array,
    exponent: Array,
    dt: Array,
    cells: Array,
    result: Array,
) -> None:
    """Each less 1, for a grid that shifts up by `cells`."""
    dt, cells = m.vector(dt), m.vector(cells)
    for slot in m.each(0, 2 * pair_count(m, points)):
        psi = Complex.at(m.vectors(exponent), slot)
        found = less_one(m, dt * psi.re, dt * psi.im + cells * tables.share(slot))
        found.store(m.vectors(result), slot)


def change(
    m: BackEnd, tables: Tables, points: Array, multipliers: Array, values: Array, result: Array
) -> None:
    """Writes 2 N times the change of the values, but without the straight line's: that is
    `values[N - 1] - values[0]` times the mean move / N. It works in the memory after that too."""
    gap, half = m.vector(values[0] - values[points - 1]), vector_count(m, points) >> 1
    multipliers, values, slots, result = map(
        m.vectors, (multipliers, values, result[points:], result)
    )
    fft.forward(m, values, result, half, tables.twiddles)
    # In one loop, the chain of operations would be too long for the processor to overlap its turns.
    for place in m.each(0, pair_count(m, points)):
        for k, slot in enumerate(tables.across(m, tables.take_apart(m, place, result), _FIRST)):
            slot.store(slots, 2 * place + k)
    for place in m.each(0, pair_count(m, points)):
        pair = tables.across(m, [Complex.at(slots, 2 * place + k) for k in (0, 1)], _LAST)
        pair = [
            (mode + tables.line(2 * place + k, gap)) * Complex.at(multipliers, 2 * place + k)
            for k, mode in enumerate(pair)
        ]
        for k, slot in enumerate(tables.back_across(m, pair, _LAST)):
            slot.store(slots, 2 * place + k)
    for place in m.each(0, pair_count(m, points)):
        pair = [Complex.at(slots, 2 * place + k) for k in (0, 1)]
        tables.put_together(m, place, tables.back_across(m, pair, _FIRST), result)
    fft.inverse(m, result, half, tables.twiddles)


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
