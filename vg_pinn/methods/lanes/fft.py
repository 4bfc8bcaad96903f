"""The fast Fourier transform of one sequence in each lane, for lengths that are powers of 2.

It is Cooley and Tukey's in radix 4, taken depth first so that the work stays in the cache. The
forward transform splits by frequency and the inverse by time, so neither sorts its data: frequency
k is at the place `places(n)[k]`, and a convolution never needs to know. Item 2 j of an array is the
real part of entry j, and item 2 j + 1 its imaginary part.

`forward` and `inverse` are for use inside a routine; `transform` is for Python.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from vg_pinn.methods.lanes.routine import BackEnd, Routine, routine
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.numerics.ops import Array

LEAST_POINTS = 4


class Complex(NamedTuple):
    re: Array
    im: Array

    @classmethod
    def at(cls, array: Array, index: Array) -> "Complex":
        return cls(array[2 * index], array[2 * index + 1])

    def store(self, array: Array, index: Array) -> None:
        array[2 * index], array[2 * index + 1] = self

    def __add__(self, other: Any) -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: Any) -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, other: Any) -> "Complex":
        return Complex(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )

    def conjugate(self) -> "Complex":
        return Complex(self.re, -self.im)

    def times_i(self, sign: int = 1) -> "Complex":
        return Complex(-self.im, self.re) if sign > 0 else Complex(self.im, -self.re)


@functools.lru_cache(maxsize=32)
def twiddles(points: int, dtype: str) -> Floats:
    """At n / 4 + j, for each length n up to `points`: w = exp(-2 pi i j / n), w^2 and w^3."""
    assert points >= LEAST_POINTS and points.bit_count() == 1
    quarters = [1 << k for k in range(points.bit_length() - 2)]
    turns = np.concatenate([[0], *(np.arange(quarter) / (4 * quarter) for quarter in quarters)])
    return np.exp(-2j * np.pi * np.outer(turns, [1, 2, 3])).view(float).ravel().astype(dtype)


@functools.lru_cache(maxsize=32)
def places(points: int, is_compiled: bool) -> Indices:
    """Where each frequency is: with its bits reversed, or in NumPy's arrays, in order."""
    if not is_compiled:
        return np.arange(points)
    found = np.zeros(1, np.int64)
    while len(found) < points:
        found = np.concatenate([2 * found, 2 * found + 1])
    return found


def forward(m: BackEnd, source: Array, result: Array, points: Array, table: Array) -> None:
    """`table` is from `twiddles`. The result may be written over the source."""
    if m.is_compiled:
        for _ in m.when(points > 8):
            m.call(_split, source, result, points, table)
        _leaves(m, source, result, points, 1, _split_leaf)
    else:
        result[: 2 * points] = scipy.fft.fft(source[: 2 * points].view(complex)).view(float)


def inverse(m: BackEnd, data: Array, points: Array, table: Array) -> None:
    """In place, and not divided by the number of points."""
    if m.is_compiled:
        for _ in m.when(points > 8):
            m.call(_join, data, points, table)
        _leaves(m, data, data, points, 1, _join_leaf)
    else:
        entries = data[: 2 * points].view(complex)
        entries[:] = scipy.fft.ifft(entries, norm="forward")


def transform(data: Floats, backward: bool = False) -> None:
    """Either of them, in place, on `transformer(dtype).empty(points, 2)`."""
    own = transformer(data.dtype.name)
    assert data.shape[1:] == (2, own.lanes)
    own(data=data, points=len(data), table=twiddles(len(data), own.dtype), backward=int(backward))


def transformer(dtype: str) -> Routine:
    return routine(_either, dtype)


def _either(m: BackEnd, data: Array, points: Array, table: Array, backward: Array) -> None:
    for _ in m.when(backward < 1):
        forward(m, data, data, points, table)
    for _ in m.when(backward > 0):
        inverse(m, data, points, table)


def _split(m: BackEnd, source: Array, result: Array, points: Array, table: Array) -> None:
    quarter = points >> 2
    for j in m.loop(0, quarter):
        a, b, c, d = (Complex.at(source[2 * k * quarter :], j) for k in range(4))
        w = [Complex.at(table[6 * quarter :], 3 * j + k) for k in range(3)]
        a, b, c, d = _split_four(a, b, c, d)
        for k, entry in enumerate((a, b * w[1], c * w[0], d * w[2])):
            entry.store(result[2 * k * quarter :], j)
    _leaves(m, result, result, quarter, 4, _split_leaf)
    for _ in m.when(quarter > 8):
        for start in m.loop(0, 2 * points, 2 * quarter):
            m.call(_split, result[start:], result[start:], quarter, table)


def _join(m: BackEnd, data: Array, points: Array, table: Array) -> None:
    quarter = points >> 2
    for _ in m.when(quarter > 8):
        for start in m.loop(0, 2 * points, 2 * quarter):
            m.call(_join, data[start:], quarter, table)
    _leaves(m, data, data, quarter, 4, _join_leaf)
    for j in m.loop(0, quarter):
        a, b, c, d = (Complex.at(data[2 * k * quarter :], j) for k in range(4))
        w = [Complex.at(table[6 * quarter :], 3 * j + k).conjugate() for k in range(3)]
        for k, entry in enumerate(_join_four(a, b * w[1], c * w[0], d * w[2])):
            entry.store(data[2 * k * quarter :], j)


def _leaves(
    m: BackEnd,
    source: Array,
    result: Array,
    points: Array,
    count: int,
    leaf: Callable[[list[Complex]], list[Complex]],
) -> None:
    """That many successive transforms, if they are of 4 or of 8 points, which fit in registers."""
    for size in (4, 8):
        for _ in m.when((points >= size) & (points <= size)):
            for start in m.loop(0, 2 * size * count, 2 * size):
                for k, entry in enumerate(
                    leaf([Complex.at(source[start:], k) for k in range(size)])
                ):
                    entry.store(result[start:], k)


def _split_four(a: Complex, b: Complex, c: Complex, d: Complex) -> list[Complex]:
    """Frequencies 0, 2, 1 and 3."""
    even, odd, gap, turned = a + c, b + d, a - c, (b - d).times_i(-1)
    return [even + odd, even - odd, gap + turned, gap - turned]


def _join_four(a: Complex, b: Complex, c: Complex, d: Complex) -> list[Complex]:
    even, odd, gap, turned = a + b, c + d, a - b, (c - d).times_i()
    return [even + odd, gap + turned, even - odd, gap - turned]


def _eighths(entries: list[Complex], sign: int) -> list[Complex]:
    """Entry k times exp(2 pi i sign k / 8)."""
    a, b, c, d = entries
    b, d = b + b.times_i(sign), d.times_i(sign) - d
    b, d = (Complex(z.re * math.sqrt(0.5), z.im * math.sqrt(0.5)) for z in (b, d))
    return [a, b, c.times_i(sign), d]


def _split_leaf(entries: list[Complex]) -> list[Complex]:
    if len(entries) == 4:
        return _split_four(*entries)
    pairs = list(zip(entries[:4], entries[4:], strict=True))
    gaps = _eighths([a - b for a, b in pairs], -1)
    return _split_four(*(a + b for a, b in pairs)) + _split_four(*gaps)


def _join_leaf(entries: list[Complex]) -> list[Complex]:
    if len(entries) == 4:
        return _join_four(*entries)
    pairs = list(zip(_join_four(*entries[:4]), _eighths(_join_four(*entries[4:]), 1), strict=True))
    return [a + b for a, b in pairs] + [a - b for a, b in pairs]
