"""The law of an arithmetic average under independent increments, on a periodic grid.

Let X_k be the logarithm of the sum of the fixings from k on, over its mean as seen from date k - 1.
With a_k the share of fixing k in that mean, and from the last date back,

    X_k = Y_k + ln(a_k + (1 - a_k) exp(X_{k+1}))

where the two terms are independent (Carverhill and Clewlow 1990). The law is a mass on each node. A
step moves each mass to its place under the logarithm, and shares it among the six nearest nodes so
that five moments are kept. It then adds Y_k, by a product of Fourier transforms.

The masses are stored times exp(tilt x). So what a heavy tail carries off the left end comes back on
the right with almost no weight; and what is then missing is a mass at the left end.

The grid's nodes fill the lanes in turn. Its transform is then one in each lane, and a short one
across the lanes for each frequency (Bailey's four steps).
"""

import functools
import itertools
import math
import operator
from typing import NamedTuple

import numpy as np

from vg_pinn.methods.lanes import fft
from vg_pinn.methods.lanes.fft import Complex
from vg_pinn.methods.lanes.routine import BackEnd, Routine, routine
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import Complexes, Floats, Indices
from vg_pinn.numerics.ops import Array

LEAST_POINTS = 128
# The nodes that share a mass, from the one below it; and room for them beyond the grid's ends.
OFFSETS, _MARGIN = range(-2, 4), 8


class Grid(NamedTuple):
    """Node j is at x = left + j width / points."""

    left: float
    width: float
    points: int

    @property
    def tilt(self) -> float:
        """This makes the errors from the two ends alike."""
        return -self.left / self.width

    @property
    def nodes(self) -> Floats:
        return self.left + self.width / self.points * np.arange(self.points)

    @property
    def frequencies(self) -> Floats:
        """Those from 0 up."""
        return 2 * np.pi / self.width * np.arange(self.points // 2 + 1)


def tilted_masses(grid: Grid, shares: Floats, factors: Complexes, which: Indices) -> Floats:
    """Those of X_1. `shares` are the a_k, and `factors[which[k]]` is E[exp((tilt - i xi) Y_k)] at
    the grid's frequencies xi."""
    own = routine(_sweep)
    lanes, length = own.lanes, grid.points // own.lanes
    order, turns, across = _layout(own, grid.points)
    both_signs = np.concatenate([factors, factors[:, -2:0:-1].conj()], axis=1)[:, order]
    # exp(x), and what undoes and redoes the tilt. The last also scales the transforms.
    nodes = np.exp(np.multiply.outer([1, -grid.tilt, grid.tilt], grid.nodes))
    nodes[2] /= grid.points
    work = own.empty(12 * length + 1)
    # The routine reads `shared` and `moved` both a number and a vector at a time.
    data, shared, moved = work[: 2 * length], work[2 * length : 4 * length], work[4 * length : -1]
    own(
        steps=len(shares),
        length=length,
        shares=np.ascontiguousarray(shares[::-1]),
        which=np.ascontiguousarray(which[::-1] * length * 2),
        scale=np.array([grid.left, grid.points / grid.width]),
        factors=_interleaved(both_signs),
        nodes=nodes.reshape(-1, lanes),
        turns=turns,
        across=across,
        table=fft.twiddles(length, own.dtype),
        data=data,
        total=work[-1:],
        moved=moved.reshape(-1),
        moved_lanes=moved,
        shared=shared.reshape(-1),
        shared_lanes=shared[_MARGIN // lanes :],
    )
    return data[::2].reshape(-1)


def _interleaved(values: Complexes) -> Floats:
    """The real parts of the last axis, which is the lanes, and then its imaginary parts."""
    parts = np.empty((*values.shape[:-1], 2, values.shape[-1]))
    parts[..., 0, :], parts[..., 1, :] = values.real, values.imag
    return parts


@functools.lru_cache(maxsize=32)
def _layout(own: Routine, points: int) -> tuple[Indices, Floats, Floats]:
    """By place and lane: the frequency that is there, and the turn before the transform across the
    lanes. Then that transform's matrix."""
    lanes, length = np.arange(own.lanes), points // own.lanes
    frequency = np.argsort(fft.places(length, own.is_compiled))[:, None]
    turns = np.exp(-2j * np.pi * frequency * lanes / points)
    across = np.exp(-2j * np.pi * np.outer(lanes, lanes) / own.lanes)
    return frequency + length * lanes, _interleaved(turns), _interleaved(across)


def _sweep(m: BackEnd, **a: Array) -> None:
    length, data = a["length"], a["data"]
    for j in m.each(0, 2 * length):
        data[j] = 0.0
    for step in m.loop(0, a["steps"]):
        _move(m, a, a["shares"][step])
        fft.forward(m, data, data, length, a["table"])
        factors = a["factors"][a["which"][step] :]
        for k in m.each(0, length):
            turn = Complex.at(a["turns"], k)
            spectrum = _across(m, Complex.at(data, k) * turn, a["across"])
            product = (spectrum * Complex.at(factors, k)).conjugate()
            (_across(m, product, a["across"]) * turn).conjugate().store(data, k)
        fft.inverse(m, data, length, a["table"])


def _across(m: BackEnd, entry: Complex, matrix: Array) -> Complex:
    """The Fourier transform of the lanes."""
    terms = [
        Complex.at(matrix, lane) * Complex(m.lane(entry.re, lane), m.lane(entry.im, lane))
        for lane in range(m.lanes)
    ]
    return functools.reduce(Complex.__add__, terms)


def _move(m: BackEnd, a: dict[str, Array], share: Array) -> None:
    """From the law of X to that of ln(share + (1 - share) exp(X)).

    `moved` has rows: each node's mass, the node below its new place, and the weights of the six.
    """
    length, data, nodes, total = a["length"], a["data"], a["nodes"], a["total"]
    points, moved, rows, shared = length * m.lanes, a["moved"], a["moved_lanes"], a["shared"]
    total[0] = 0.0
    for j in m.each(0, length):
        place = (ops.log(share + (1 - share) * nodes[j]) - a["scale"][0]) * a["scale"][1]
        below = m.real(m.floor(place, 0, points - 1))
        mass = data[2 * j] * nodes[length + j]
        m.add_at(total, 0 * j, mass)
        for row, number in enumerate((mass, below, *lagrange_weights(place - below))):
            rows[row * length + j] = number
    moved[0] = moved[0] + (1 - m.lane_sum(total[0]))
    for j in m.each(0, points + 2 * _MARGIN):
        shared[j] = 0.0
    for j in m.each(0, points):
        mass, first = moved[j], m.floor(moved[points + j], 0, points) + _MARGIN
        for row, offset in enumerate(OFFSETS, 2):
            m.add_at(shared, first + offset, mass * moved[row * points + j])
    for j in m.each(0, length):
        data[2 * j], data[2 * j + 1] = a["shared_lanes"][j] * nodes[2 * length + j], 0.0


def lagrange_weights(place: Array) -> list[Array]:
    """Of the nodes at the `OFFSETS`, in the polynomial through them."""
    gaps = [place - offset for offset in OFFSETS]
    before, after = (
        list(itertools.accumulate(own, operator.mul, initial=1.0))
        for own in (gaps[:-1], gaps[:0:-1])
    )
    scales = (math.prod(own - other for other in OFFSETS if other != own) for own in OFFSETS)
    return [a * b * (1 / scale) for a, b, scale in zip(before, after[::-1], scales, strict=True)]
