"""What the lattice needs of a model: its exponent in each period, and how far it can move.

For a call that is the dual model, which has the share for its unit (Fajardo and Mordecki 2006):

    psi*(xi) = psi(-xi - i) + omega,    omega* = -omega
"""

from dataclasses import dataclass

import numpy as np

from vg_pinn.kernel.optional import evaluate
from vg_pinn.methods.lattice.grouping import run_starts
from vg_pinn.methods.lattice.variance_nodes import Variance
from vg_pinn.models import LevyModel
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import Complexes, Floats, Indices, Rows
from vg_pinn.numerics.ops import Columns

# Where, between the lowest and the highest, moments are taken. The scale is logarithmic.
_LADDER = np.linspace(0, 1, 12) ** 1.5
# So that NumPy's temporary arrays stay in the cache.
_BLOCK = 1 << 14


@dataclass(frozen=True)
class Law:
    """One period's model for several schedules, each a row of `sign` and of the `parameters`.

    `end` is on the model's own calendar. `drift` is omega, and `jump_mean` is E[X_1].
    """

    end: float
    levy: LevyModel
    parameters: dict[str, Floats]
    sign: Floats
    drift: Floats
    jump_mean: Floats
    variance: Floats

    @classmethod
    def of(cls, end: float, levy: LevyModel, parameters: Columns, sign: Floats) -> "Law":
        zero = np.zeros(len(sign))
        parameters = {name: zero + parameters[name] for name in levy.parameters}
        variance = levy.variance(parameters)
        law = cls(end, levy, parameters, sign, sign * levy.drift(parameters), zero, variance)
        # The derivative at 0, by a complex step.
        h = 1e-5 / np.maximum(1.0, np.sqrt(variance))
        law.jump_mean[:] = law.exponent(h[:, None] + 0j)[:, 0].imag / h
        return law

    def exponent(self, xi: Complexes | Floats, rows: Rows = slice(None)) -> Complexes:
        """At a row of frequencies for each of those schedules."""
        sign = self.sign[rows, None]
        own = {name: column[rows, None] for name, column in self.parameters.items()}
        is_call = sign < 0
        return self.levy.exponent(sign * xi - 1j * is_call, own) - is_call * self.drift[rows, None]

    def tabulate(
        self, rows: Indices, lengths: Floats, sizes: Indices, real: Floats, imaginary: Floats
    ) -> None:
        """Fills in psi at the first frequencies of a grid of each length, one after another."""
        ends = sizes.cumsum()
        starts = ends - sizes
        columns = [column[rows] for column in (self.sign, self.drift, *self.parameters.values())]
        table = np.array([2 * np.pi / lengths, starts, *columns])
        blocks = run_starts(starts // _BLOCK).nonzero()[0].tolist()
        for first, end in zip(blocks, [*blocks[1:], len(rows)], strict=True):
            spacing, start, sign, drift, *p = table[:, first:end].repeat(sizes[first:end], axis=1)
            part = slice(starts[first], ends[end - 1])
            frequency = spacing * (np.arange(part.start, part.stop) - start)
            own = {"sign": sign, "drift": drift, "frequency": frequency}
            groups = own, dict(zip(self.parameters, p, strict=True))
            found = evaluate(_exponent, (self.levy,), groups, self.levy.is_traceable)
            real[part], imaginary[part] = found.values()
        real[starts] = imaginary[starts] = 0

    def smoothing(self, frequency: Floats) -> Floats:
        """The power of the frequency that -Re psi grows by there: 2 for a diffusion, 1 for NIG, and
        near 0 for a process of few jumps."""
        low, high = self.exponent(frequency[:, None] * [1.0, 2.0]).real.T
        return np.log2(high / low)

    def tail_rates(self) -> Floats:
        """Down and up, for each schedule."""
        down, up = self.levy.tail_rates(self.parameters)
        is_put = self.sign > 0
        return np.array([np.where(is_put, down, up - 1), np.where(is_put, up, down + 1)]).T

    def log_moments(self, powers: Floats) -> Floats:
        """ln E[exp(s (X_1 - its mean))], at each schedule's row of s."""
        return self.exponent(-1j * powers).real - powers * self.jump_mean[:, None]


def _exponent(levy: LevyModel, own: Columns, p: Columns) -> Columns:
    """`Law.exponent` at real frequencies, as a formula that a kernel can run."""
    is_call = 0.5 - 0.5 * own["sign"]
    psi = levy.exponent(ops.as_complex(own["sign"] * own["frequency"], -is_call), p)
    return {"real": psi.real - is_call * own["drift"], "imaginary": psi.imag}


@dataclass(frozen=True)
class Tails:
    """For each schedule, down and up: some s, and ln E[exp(s |move|)] for its move from the mean.

    They bound the chance of going far at any time, by Doob's inequality for exp(y) - 1 - y. Unlike
    Chernoff's bound, that knows that a jump is unlikely in a short time.
    """

    powers: Floats
    log_moments: Floats

    @classmethod
    def of(
        cls, laws: list[Law], times: Floats, deviation: Floats, variance: Variance | None
    ) -> "Tails":
        """`times` has a column for each period."""
        most = (8 / deviation[:, None]).repeat(2, axis=1)
        if variance:
            most = np.minimum(most, 0.9 * variance.tail_rates())
        for law, time in zip(laws, times.T, strict=True):
            most = np.where(time[:, None] > 0, np.minimum(most, 0.95 * law.tail_rates()), most)
        powers = most[..., None] * np.minimum(1 / most, 1 / 16)[..., None] ** _LADDER
        signed = (powers * [[-1], [1]]).reshape(len(most), -1)
        total = variance.log_moments(signed) if variance else np.zeros(signed.shape)
        for law, time in zip(laws, times.T[:, :, None], strict=True):
            total += np.where(time > 0, time * law.log_moments(signed), 0)
        # A moment that overflows gives no bound.
        total = np.where(total > -np.inf, np.maximum(total, 0), np.inf)
        return cls(powers, total.reshape(powers.shape))

    def reach(self, chance: Floats, rows: Rows = slice(None)) -> Floats:
        """How far down and up each may get, but for that chance."""
        growth = self.log_moments[rows]
        folds = growth + np.log(-np.expm1(-growth) / chance[:, None, None])
        folds = np.logaddexp(np.logaddexp(folds, 0.5 * (folds + np.log(2))), 0)
        return (np.where(growth > 0, folds, np.inf) / self.powers[rows]).min(axis=2)

    def log_chance_of_fall(self, distance: Floats, rows: Indices) -> Floats:
        bounds = self.log_moments[rows, 0] - self.powers[rows, 0] * distance[:, None]
        return np.minimum(bounds.min(axis=1), 0)
