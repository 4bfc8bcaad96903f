"""One step back in time when the variance v is a second state, as under Heston and Bates.

The values are transformed in z, as in `step`, and differenced in v. For each frequency k they then
obey one complex tridiagonal system, u_tau = A u, where

    A u = (xi^2 v / 2) u_vv + (inflow - reversion v + i k rho xi v) u_v - (v / 2) (k^2 + i k) u

Jumps are a multiplier that commutes with it. exp(dt A) is replaced by its Padé approximant of order
(1, 2), which is of third order in dt and damps every stiff mode. In partial fractions that is

    c (1 - dt A / p)^-1, and the same with c and p conjugated;    p = 2 + i sqrt 2

One problem takes all the lanes, with a variance in each, in as many blocks as it needs. For the
tridiagonal systems they are transposed, so that each lane has a frequency.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from vg_pinn.methods.lanes import fft
from vg_pinn.methods.lanes.fft import Complex
from vg_pinn.methods.lanes.routine import BackEnd
from vg_pinn.methods.lattice import step
from vg_pinn.methods.lattice.spectrum import Tables
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array

_POLE = complex(2, math.sqrt(2))
_RESIDUE = (1 + _POLE / 3) / (1 - _POLE / _POLE.conjugate())
_FRACTIONS = ((_POLE, _RESIDUE), (_POLE.conjugate(), _RESIDUE.conjugate()))
# Complex numbers kept for each node in v: its value, and two of elimination for each fraction.
_KEPT = 1 + 2 * len(_FRACTIONS)


def slots(points: Array, lanes: int) -> Array:
    """A block's complex numbers: two for each pair of frequencies, one for the mean move, and
    enough more to fill the last lanes."""
    return (points >> 1) + max(4, lanes)


def scratch_size(points: int, nodes: int, is_compiled: bool) -> int:
    """NumPy solves for all the frequencies at once, and compiled code for one in each lane."""
    return 2 * _KEPT * (nodes + 1) * (1 if is_compiled else slots(points, 1))


class VarianceStep(NamedTuple):
    """`nodes` are the problem's records of VARIANCE_NODE. `decays` and `phases` are the two parts
    of its jumps' exponent."""

    tables: Tables
    points: Array
    blocks: Array
    nodes: Array
    decays: Array
    phases: Array
    modes: Array
    scratch: Array

    def variances(self, m: BackEnd, block: Array) -> Array:
        return self.nodes["variance"][block * m.lanes + m.lane_numbers()]

    def advance(
        self, m: BackEnd, values: Array, work: Array, dt: Array, cells: Array, spacing: Array
    ) -> Array:
        """Leaves the transforms of all the blocks' changes in `modes`. Gives the rise of the
        straight line that was added to make them periodic, which is that for v = 0."""
        gap = m.lane(values[0] - values[self.points - 1], 0)
        for block in m.loop(0, self.blocks):
            modes = self._modes_of(m, block)
            fft.forward(
                m, values[block * self.points :], work, self.points >> 1, self.tables.twiddles
            )
            for place in m.each(0, (self.points >> 2) + 1):
                for k, mode in enumerate(self.tables.take_apart(m, place, work)):
                    (mode + self.tables.line(2 * place + k, gap)).store(modes, 2 * place + k)
            for slot in m.each(self._mean_slot, slots(self.points, m.lanes)):
                Complex(-0.5 * self.variances(m, block), 0.0).store(modes, slot)
        for first in m.each(0, slots(self.points, m.lanes), m.lanes):
            self._advance_modes(m, first, dt, cells, spacing)
        return gap

    def change(self, m: BackEnd, block: Array, work: Array) -> Array:
        """Writes one block's change, as `step.change` does, and gives the variance's mean move."""
        modes = self._modes_of(m, block)
        for place in m.each(0, (self.points >> 2) + 1):
            self.tables.put_together(
                m, place, [Complex.at(modes, 2 * place + k) for k in (0, 1)], work
            )
        fft.inverse(m, work, self.points >> 1, self.tables.twiddles)
        return modes[2 * self._mean_slot]

    @property
    def _mean_slot(self) -> Array:
        return (self.points >> 1) + 2

    def _modes_of(self, m: BackEnd, block: Array) -> Array:
        return self.modes[2 * block * slots(self.points, m.lanes) :]

    def _advance_modes(
        self, m: BackEnd, first: Array, dt: Array, cells: Array, spacing: Array
    ) -> None:
        """For the slots from `first`, one in each lane."""
        half, slot = self.points >> 1, first + m.lane_numbers()
        is_mode, frequency = slot < self._mean_slot, self.tables.frequencies[slot]
        size, sign = ops.maximum(frequency, -frequency), ops.where(frequency < 0, -1.0, 1.0)
        share = ops.where(is_mode, sign * m.double(size) / m.double(self.points), 0.0)
        psi = Complex(self.decays[size], self.phases[size])
        turns = (psi.im - self.phases[half] * 2 * abs(share)) * (0.5 / math.pi)
        jump = step.less_one(m, dt * psi.re, sign * dt * turns + cells * share)
        # The highest frequency has no sine.
        has_sine = ops.where(size < half, 1.0, 0.0)

        kept = self.scratch if m.is_compiled else self.scratch.reshape(-1, len(first))
        for block in m.loop(0, self.blocks):
            for place, part in self._tile(m, block, first):
                kept[2 * _KEPT * block * m.lanes + place] = part
        self._eliminate(m, kept, share * (2 * math.pi) / spacing, dt)
        # With the weights c, and not c p / dt, the fractions give the mean move instead.
        weights = [
            Complex(
                *(
                    ops.where(is_mode, a / dt, b)
                    for a, b in zip(_parts(c * p), _parts(c), strict=True)
                )
            )
            for p, c in _FRACTIONS
        ]
        for node in m.loop(0, self.blocks * m.lanes):
            own, below = kept[2 * _KEPT * node :], kept[2 * _KEPT * ops.maximum(node - 1, 0) :]
            moved = Complex(0.0, 0.0)
            for k, weight in enumerate(weights):
                solution = Complex.at(own, 2 + 2 * k) + Complex.at(own, 1 + 2 * k) * Complex.at(
                    below, 2 + 2 * k
                )
                solution.store(own, 2 + 2 * k)
                moved += weight * solution
            change = moved + moved * jump - Complex.at(own, 0)
            Complex(ops.where(is_mode, change.re, moved.re), has_sine * change.im).store(own, 0)
        for block in m.loop(0, self.blocks):
            modes, own = self._modes_of(m, block), kept[2 * _KEPT * block * m.lanes :]
            for part in (0, 1):
                rows = m.transposed([own[2 * _KEPT * lane + part] for lane in range(m.lanes)])
                for lane, row in enumerate(rows):
                    modes[2 * (first + lane) + part] = row

    def _tile(self, m: BackEnd, block: Array, first: Array) -> Iterator[tuple[int, Array]]:
        """A block's modes from `first`, by node, each with its place among the kept numbers."""
        modes = self._modes_of(m, block)
        for part in (0, 1):
            rows = m.transposed([modes[2 * (first + lane) + part] for lane in range(m.lanes)])
            yield from ((2 * _KEPT * lane + part, row) for lane, row in enumerate(rows))

    def _eliminate(self, m: BackEnd, kept: Array, frequency: Array, dt: Array) -> None:
        """Thomas's algorithm for (p / dt - A) y = u, from the top down. It keeps e and f, for which
        y = e (y of the node below) + f."""
        count = self.blocks * m.lanes
        for place in range(2, 2 * _KEPT):
            kept[2 * _KEPT * count + place] = 0.0
        decay = Complex(-0.5 * frequency * frequency, -0.5 * frequency)

        def eliminate(node: Array, is_first: bool) -> None:
            record, own = self.nodes[node], kept[2 * _KEPT * node :]
            below, middle, above = (
                Complex(record[name], frequency * record[f"coupled_{name}"])
                for name in ("below", "own", "above")
            )
            middle += Complex(decay.re * record["variance"], decay.im * record["variance"])
            for k, (pole, _) in enumerate(_FRACTIONS):
                e, f = (Complex.at(own, _KEPT + n + 2 * k) for n in (1, 2))
                right, upper, lower = Complex.at(own, 0), above, below
                if is_first:
                    # Its weight below is for the node two above.
                    far_e, far_f = (Complex.at(own, 2 * _KEPT + n + 2 * k) for n in (1, 2))
                    right, upper, lower = (
                        right + below * far_f,
                        above + below * far_e,
                        Complex(0.0, 0.0),
                    )
                pivot = Complex(pole.real / dt, pole.imag / dt) - middle - upper * e
                scale = 1 / (pivot.re * pivot.re + pivot.im * pivot.im)
                inverse = Complex(pivot.re * scale, -pivot.im * scale)
                (inverse * lower).store(own, 1 + 2 * k)
                (inverse * (right + upper * f)).store(own, 2 + 2 * k)

        for turn in m.loop(1, count):
            eliminate(count - turn, is_first=False)
        eliminate(0, is_first=True)


def _parts(number: complex) -> tuple[float, float]:
    return number.real, number.imag
