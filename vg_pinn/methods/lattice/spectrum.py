"""The Fourier transform of one grid's real values, with successive nodes across the lanes.

A vector holds W nodes, and a grid of N points is M = N / W vectors. So lane l has the nodes l,
l + W, l + 2 W and so on. With X_l the transform of that lane alone, the grid's is

    X(k + M n) = sum over l of X_l(k) exp(-2 pi i l k / N) exp(-2 pi i l n / W)

The lanes are transformed side by side, and the sum is a transform across them. This is Bailey's
four-step FFT (1990). Nothing is sorted: a table says which frequency is in each place.

A lane's M real values are transformed as M / 2 complex ones, whose frequencies k and M / 2 - k are
then taken apart, as a pair. With a variance, and on NumPy, W is 1 and that is all.
"""

import functools
from typing import NamedTuple

import numpy as np

from vg_pinn.methods.lanes import fft
from vg_pinn.methods.lanes.fft import Complex
from vg_pinn.methods.lanes.routine import BackEnd, Routine
from vg_pinn.methods.lattice.grids import LEAST_POINTS
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.numerics.ops import Array

# The vectors of `Tables.modes` for each slot.
_COS, _SIN, _SHARE, _COT = range(_FIELDS := 4)


class Tables(NamedTuple):
    """Each pair fills two slots, which are vectors of frequencies.

    `pairs` says where the lanes' transform keeps k and its partner. For each slot, `modes` has the
    turn exp(-2 pi i l k / N); each frequency's share f / N; and cot(pi f / N). `frequencies` has f,
    and `crossing` the twiddles of each round across the lanes.
    """

    twiddles: Array
    crossing: Array
    pairs: Array
    modes: Array
    frequencies: Array

    def of_size(self, m: BackEnd, points: Array) -> "Tables":
        """From those for all sizes."""
        return self._replace(
            crossing=m.vectors(self.crossing),
            pairs=self.pairs[vector_count(m, points) >> 1 :],
            modes=m.vectors(self.modes[_FIELDS * points :]),
            frequencies=self.frequencies[points:],
        )

    def share(self, slot: Array) -> Array:
        return self.modes[_FIELDS * slot + _SHARE]

    def line(self, slot: Array, gap: Array) -> Complex:
        """Twice the transform of a straight line that rises by `gap`, but at frequency 0."""
        return Complex(-gap, gap * self.modes[_FIELDS * slot + _COT])

    def take_apart(self, m: BackEnd, place: Array, transform: Array) -> list[Complex]:
        """One pair's slots, from the lanes' transform. The rounds `across` are still to come, and
        then they are twice the grid's transform."""
        pair = self.pairs[place]
        a = Complex.at(transform, pair["own"])
        b = Complex.at(transform, pair["partner"]).conjugate()
        even, odd = a + b, (a - b).times_i(-1) * Complex(pair["cos"], pair["sin"])
        slots = [even + odd, even - odd]
        return [s * self._turn(2 * place + k) for k, s in enumerate(slots)] if m.span > 1 else slots

    def put_together(
        self, m: BackEnd, place: Array, slots: list[Complex], transform: Array
    ) -> None:
        """The inverse of that, times 4."""
        if m.span > 1:
            slots = [s * self._turn(2 * place + k).conjugate() for k, s in enumerate(slots)]
        pair, (low, high) = self.pairs[place], slots
        even, odd = low + high, ((low - high) * Complex(pair["cos"], -pair["sin"])).times_i()
        (even - odd).conjugate().store(transform, pair["partner"])
        (even + odd).store(transform, pair["own"])

    def across(self, m: BackEnd, slots: list[Complex], rounds: slice) -> list[Complex]:
        """Some rounds of the transform across the lanes."""
        for number, size in list(enumerate(_block_sizes(m.span)))[rounds]:
            a, b = _swapped(m, slots[0], slots[1], size)
            slots = [a + b, (a - b) * Complex.at(self.crossing, number) if size > 1 else a - b]
        return slots

    def back_across(self, m: BackEnd, slots: list[Complex], rounds: slice) -> list[Complex]:
        """The inverse of those, times 2 for each."""
        for number, size in list(enumerate(_block_sizes(m.span)))[rounds][::-1]:
            a, b = slots
            b = b * Complex.at(self.crossing, number).conjugate() if size > 1 else b
            slots = _swapped(m, a + b, a - b, size)
        return slots

    def _turn(self, slot: Array) -> Complex:
        return Complex(self.modes[_FIELDS * slot + _COS], self.modes[_FIELDS * slot + _SIN])


def vector_count(m: BackEnd, points: Array) -> Array:
    return points >> m.span.bit_length() - 1


def pair_count(m: BackEnd, points: Array) -> Array:
    return (vector_count(m, points) >> 2) + 1


def _block_sizes(span: int) -> list[int]:
    """The distance between the lanes that each round combines."""
    return [span >> k for k in range(1, span.bit_length())]


def _swapped(m: BackEnd, a: Complex, b: Complex, size: int) -> list[Complex]:
    return list(map(Complex, m.swapped(a.re, b.re, size), m.swapped(a.im, b.im, size)))


@functools.lru_cache(maxsize=32)
def tables(own: Routine, most_points: int) -> Tables:
    """For every size of grid up to that. Each has its place, by `Tables.of_size`."""
    span, lanes = own.span, np.arange(own.span)
    fields = [(name, "int64") for name in ("own", "partner")]
    fields += [(name, own.dtype) for name in ("cos", "sin")]
    pairs = np.zeros(most_points // span, np.dtype(fields, align=True))
    modes, frequencies = own.table(2 * _FIELDS * most_points), np.zeros(2 * most_points, np.int64)
    for points in (1 << k for k in range(LEAST_POINTS, most_points.bit_length())):
        half = points // span // 2
        places = fft.places(half, own.is_compiled)
        k = np.argsort(places[: half // 2 + 1])
        some, turn = pairs[half : half + len(k)], np.exp(-1j * np.pi * k / half)
        some["own"], some["partner"] = places[k], places[-k]
        some["cos"], some["sin"] = turn.real, turn.imag
        found, numbers = _modes(np.column_stack([k, k - half]), points, span)
        frequencies[points:][: found.size] = found.ravel()
        modes[_FIELDS * points :][: numbers.size] = numbers.ravel()
    crossing = own.table(2 * span * span.bit_length())
    for number, size in enumerate(_block_sizes(span)):
        turn = np.exp(-1j * np.pi * (lanes % size) / size)
        crossing[2 * span * number :][: 2 * span] = np.append(turn.real, turn.imag)
    twiddles = fft.twiddles(most_points // span // 2, own.dtype)
    return Tables(twiddles, crossing, pairs, modes, frequencies)


def _modes(k: Indices, points: int, span: int) -> tuple[Indices, Floats]:
    """`frequencies` and `modes`, from the two frequencies of the lanes in each pair."""
    lanes = np.arange(span)
    turn = np.exp(-2j * np.pi * k[..., None] * lanes / points)
    found, step = np.repeat(k[..., None], span, axis=2), points // span
    # Each round finds one more bit of n, from the lowest, and puts it in the slot's place.
    for size in _block_sizes(span):
        swapped = found[:, 1 * (lanes & size > 0), lanes & ~size]
        found, step = np.stack([swapped, swapped + step], axis=1), 2 * step
    found = (found + points // 2) % points - points // 2
    cot = (found != 0) / np.tan(np.pi * np.where(found != 0, found, 1) / points)
    return found, np.stack([turn.real, turn.imag, found / points, cot], axis=2)
