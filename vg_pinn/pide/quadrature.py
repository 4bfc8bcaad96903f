"""Rules that turn the jump integral of the pricing equation into a sum over nodes.

    integral [w(x + y) - w(x) - w_x (e^y - 1)] k(y) dy
        = sum_j weights_j (w(x + jumps_j) - w(x)) + drift w_x + variance / 2 (w_xx - w_x)

w is the price, x = ln(spot), and k the Lévy density. `drift` compensates the jumps that have nodes.
The jumps too small for a node act as a diffusion, with their own `variance`.

Source: Fu and Hirsa, section 4.1 and the appendix, whose rule is `Trapezoid`.
"""

import abc
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from vg_pinn.models import LevyModel
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import keras
from vg_pinn.pide.gauss import from_zero
from vg_pinn.pide.parts import Part


class Stencil(NamedTuple):
    """The generator at each point, one row a point:

    diffusion / 2 (w_xx - w_x) + drift w_x + sum_j weights_j (w(x + jumps_j) - w(x))
    """

    jumps: Array
    weights: Array
    diffusion: Array
    drift: Array


class Quadrature(Part, abc.ABC):
    # Whether the nodes ignore the density, so that some of them may weigh nothing.
    fixed_grid: ClassVar[bool] = False

    @property
    def cancels(self) -> bool:
        """Whether nodes close to the point weigh so much that their sum needs float64."""
        return not self.fixed_grid

    def stencil(self, levy: LevyModel, points: Columns) -> Stencil:
        """`points` holds `x`, `tau` and the model's parameters, as columns of shape (n, 1)."""
        if levy.has_jumps:
            return self._jump_stencil(levy, points)
        # One node of weight zero, because tf.data crashes when it unbatches an empty column.
        zero = np.zeros_like(points["x"])
        return Stencil(zero, zero, levy.brownian_variance(points), zero)

    @abc.abstractmethod
    def _jump_stencil(self, levy: LevyModel, points: Columns) -> Stencil: ...


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class Trapezoid(Quadrature):
    """The paper's appendix: 74 nodes a side, and a second derivative for |y| <= 0.01.

    `fine` halves every gap.
    """

    fine: bool = False
    fixed_grid = True

    def grid(self) -> Floats:
        """The positive nodes. The first is epsilon."""
        nodes = np.concatenate(
            [0.01 * np.arange(1, 50), 0.5 + 0.05 * np.arange(10), 1 + 0.2 * np.arange(15)]
        )
        if self.fine:
            return np.sort(np.concatenate([nodes, (nodes[1:] + nodes[:-1]) / 2]))
        return nodes

    def _jump_stencil(self, levy: LevyModel, points: Columns) -> Stencil:
        grid = self.grid()
        widths = np.convolve(np.diff(grid), [0.5, 0.5])
        jumps = np.concatenate([-grid, grid])
        weights = levy.density(jumps, points) * np.tile(widths, 2)
        closed_forms = levy.split_jumps(grid[0], points)
        inner_variance, drift = closed_forms or (
            _small_jump_variance(levy, points, grid[0]),
            compensator(jumps, weights),
        )
        diffusion = levy.brownian_variance(points) + inner_variance
        return Stencil(np.broadcast_to(jumps, weights.shape), weights, diffusion, drift)


def compensator(jumps: Floats, weights: Floats) -> Floats:
    """The drift with which e^x solves the discrete equation exactly."""
    return -np.sum(weights * np.expm1(jumps), axis=1, keepdims=True)


def _small_jump_variance(levy: LevyModel, points: Columns, epsilon: float) -> Floats:
    reach = np.full_like(points["x"], epsilon)
    sides = (from_zero(levy, points, side, reach, reach, 12) for side in (-1, 1))
    down, up = (v + np.sum(w * y * y, axis=1, keepdims=True) for y, w, v in sides)
    return down + up
