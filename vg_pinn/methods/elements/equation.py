"""The pricing equation on a mesh, as u' = A u + b in the time to expiry, and steps through it.

With r the rate, q the yield, and a Lévy model's jumps and diffusion in L,

    u_tau = L u + (r - q + omega) u_x - r u
          + (v / 2) (u_xx - u_x) + rho xi v u_xv + (xi^2 v / 2) u_vv + kappa (theta - v) u_v

The second line is there only with a variance v. Values have a row for each node in x, and a column
for each in v. Diffusion is by the local discontinuous Galerkin method (Cockburn and Shu 1998), and
the drift takes its values from upwind.

A step is a polynomial in (1 - g dt A)^-1, so it needs one real factorisation. It is of fifth order,
and damps every stiff mode, such as those of a payoff's step (Nørsett 1978).
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from vg_pinn.methods.elements import jumps
from vg_pinn.methods.elements.mesh import Mesh
from vg_pinn.methods.elements.variance import Variances
from vg_pinn.models import LevyModel
from vg_pinn.models.variance_process import VarianceProcess
from vg_pinn.numerics.columns import Complexes, Floats, Indices
from vg_pinn.numerics.ops import Columns

# g, which is the inverse of the third zero of Laguerre's fifth polynomial.
_POLE, _STAGES = 0.27805384113645232, 5
# Jumps between far elements are iterated, until what is left of them is this share.
_LEFT_OVER = 1e-8
# Factorisations are kept for so many kinds of step.
_KEPT = 8


@functools.cache
def _stage_weights() -> Floats:
    """So that the sum of w_j (1 - g z)^-j agrees with exp(z) in its first derivatives at 0."""
    orders = np.arange(_STAGES)[:, None]
    rising = scipy.special.poch(np.arange(1, _STAGES + 1), orders) * _POLE**orders
    return np.linalg.solve(rising, np.ones(_STAGES))


class Law(NamedTuple):
    """One period of a model, with numbers for its parameters."""

    levy: LevyModel
    p: Columns
    variance: VarianceProcess | None

    @property
    def diffuses(self) -> bool:
        return bool(self.variance or self.levy.brownian_variance(self.p) > 0)

    def exponent(self, xi: Floats) -> Complexes:
        return self.levy.exponent(xi + 0j, self.p)


class Equation:
    """Of one law on one mesh. Each of its `terms` is a matrix in x and one in v."""

    def __init__(self, mesh: Mesh, law: Law, variances: Variances | None) -> None:
        self.mesh, self._law, (levy, p, process) = mesh, law, law
        gradient, self._central = mesh.gradient, mesh.derivative(0.5, 0.5)
        self._drift = float(levy.drift(p))
        sizes = np.minimum(np.append(mesh.sizes, np.inf), np.append(np.inf, mesh.sizes))
        frequencies = (mesh.degree + 1) / sizes
        # At each edge's own scale, small jumps are part of the drift.
        self._local_drift = self._drift + law.exponent(frequencies).imag / frequencies

        def diffusion(kernel: Floats) -> Floats:
            # The last element takes the steps at both its ends, which could hide its highest mode.
            speeds, last = 0 * sizes, np.diag(kernel)[-1] / mesh.weights[-1]
            speeds[-1] = last * (mesh.degree + 1) * frequencies[-1]
            flux = gradient[:, :-2].T @ (kernel @ gradient)
            return mesh.penalty(speeds) - flux / mesh.weights[:, None]

        plain, self._jump_rate = diffusion(np.diag(mesh.weights)), 0.0
        own = 0.5 * levy.brownian_variance(p) * plain
        # By end and node: the rate of jumps beyond the mesh.
        self.leaving: Floats = np.zeros((2, len(mesh.nodes)))
        if (bump := levy.bump(p)) and (spread := levy.jump_variance(p)):
            self._jump_rate = rate = spread / (bump[0] ** 2 + bump[1] ** 2)
            own += rate * (jumps.after_normal_jump(mesh, *bump) - np.eye(*own.shape))
            self.leaving = rate * jumps.normal_chances(mesh, *bump)
        elif levy.has_jumps and not bump:
            tails, tiny = jumps.Tails(levy, p), 1e-5
            own += diffusion(jumps.kernel_matrix(mesh, tails))
            # That leaves out the jumps' mean, which is the exponent's slope at 0.
            own += law.exponent(np.array([tiny]))[0].imag / tiny * self._central
            gaps = np.abs(mesh.edges[[0, -1], None] - mesh.nodes)
            self.leaving = np.array([tails.rate(side, gaps[side]) for side in (0, 1)])
        self._own, self._variance_terms = own, []
        self.width = variances.count if variances else 1
        if variances and process:
            in_x = (0.5 * (plain - self._central), self._central, np.eye(*own.shape))
            self._variance_terms = list(zip(in_x, variances.matrices(process), strict=True))
        self._steps: dict[tuple[float, float, float], Step] = {}

    def step(self, years: float, rate: float, dividend: float) -> "Step":
        key = years, rate, dividend
        self._steps[key] = self._steps.pop(key) if key in self._steps else self._step(*key)
        if len(self._steps) > _KEPT:
            del self._steps[next(iter(self._steps))]
        return self._steps[key]

    def _step(self, years: float, rate: float, dividend: float) -> "Step":
        carry = rate - dividend
        own = self._own + (carry + self._drift) * self._central - rate * np.eye(*self._own.shape)
        own += self.mesh.penalty(0.5 * np.abs(carry + self._local_drift))
        terms = [(own, np.eye(self.width)), *self._variance_terms]
        implicit = _POLE * years
        from_ends = sum(x[:, None, -2:] * v.sum(axis=1)[:, None] for x, v in terms)
        if self.width == 1:
            inverse = np.linalg.inv(np.eye(len(own)) - implicit * own[:, :-2])
            return Step(_by_matrices(inverse, implicit), np.asarray(from_ends))
        solve = _block_solver(self.mesh, [(-implicit * x[:, :-2], v) for x, v in terms])
        if self._jump_rate:
            solve = _with_far_jumps(
                solve, self.mesh, implicit * own[:, :-2], implicit * self._jump_rate
            )
        return Step(functools.partial(_by_stages, solve, implicit), np.asarray(from_ends))


class Step(NamedTuple):
    """`taken` gives the values a step earlier, from those now and b. `from_ends` gives the b that
    comes of the values at the closed ends."""

    taken: Callable[[Floats, Floats], Floats]
    from_ends: Floats


def _by_stages(
    solve: Callable[[Floats], Floats], implicit: float, values: Floats, source: Floats
) -> Floats:
    """`solve` is (1 - implicit A)^-1."""
    gain, total = implicit * source, 0 * values
    for weight in _stage_weights():
        values = solve(values + gain)
        total += weight * values
    return total


def _by_matrices(inverse: Floats, implicit: float) -> Callable[[Floats, Floats], Floats]:
    """The same, with the stages multiplied out."""
    # The offset keeps products clear of subnormal numbers, which are slow.
    inverse = inverse + 1e-60
    powers, weights = [inverse], _stage_weights()
    while len(powers) < _STAGES:
        powers.append(powers[-1] @ inverse)
    of_source = implicit * np.cumsum(weights[::-1])[::-1]
    first, second = np.tensordot([weights, of_source], np.array(powers), 1)
    return lambda values, source: first.dot(values) + second.dot(source)


def _block_solver(mesh: Mesh, terms: list[tuple[Floats, Floats]]) -> Callable[[Floats], Floats]:
    """Of 1 plus the terms, as far as they join an element to itself and its neighbours."""
    count, order = mesh.count, mesh.degree + 1
    in_x = np.array([x for x, _ in terms]).reshape(-1, count, order, count, order)
    in_v = np.array([v for _, v in terms])
    size, every = order * in_v.shape[1], np.arange(count)

    def blocks(rows: Indices, columns: Indices) -> Floats:
        products = np.tensordot(in_x[:, rows, :, columns], in_v, (1, 0))
        return products.transpose(0, 1, 3, 2, 4).reshape(-1, size, size)

    own = blocks(every, every) + np.eye(size)
    below, above = blocks(every[1:], every[:-1]), blocks(every[:-1], every[1:])
    for e in range(count):
        own[e] = scipy.linalg.lapack.dgetri(*scipy.linalg.lapack.dgetrf(own[e].T)[:2])[0].T
        if e:
            below[e - 1] = own[e] @ below[e - 1]
        if e < count - 1:
            above[e] = own[e] @ above[e]
            own[e + 1] -= below[e] @ above[e]

    def solve(right: Floats) -> Floats:
        found = (own @ right.reshape(count, size, 1))[..., 0]
        rows = list(found)
        for block, row, before in zip(below, rows[1:], rows, strict=False):
            row -= block.dot(before)
        for block, row, after in zip(above[::-1], rows[-2::-1], rows[::-1], strict=False):
            row -= block.dot(after)
        return found.reshape(right.shape)

    return solve


def _with_far_jumps(
    solve: Callable[[Floats], Floats], mesh: Mesh, matrix: Floats, jumps_in_step: float
) -> Callable[[Floats], Floats]:
    """`solve` left out the entries of the matrix that join elements further apart."""
    element = np.arange(len(matrix)) // (mesh.degree + 1)
    far = matrix * (np.abs(element - element[:, None]) > 1)
    turns = int(np.log(_LEFT_OVER) / np.log(jumps_in_step / (1 + jumps_in_step)))

    def solve_whole(right: Floats) -> Floats:
        found = solve(right + far @ right)
        for _ in range(turns):
            found, before = solve(right + far @ found), found
            if np.abs(far @ (found - before)).max() <= _LEFT_OVER * np.abs(found).mean():
                break
        return found

    return solve_whole
