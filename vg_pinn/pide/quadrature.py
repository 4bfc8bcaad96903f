"""Rules that turn the generator of a Lévy process into nodes and weights."""

import abc
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from vg_pinn.arrays import Array, Columns
from vg_pinn.backend import keras
from vg_pinn.levy import LevyModel
from vg_pinn.parts import Part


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

    def grid(self) -> Array:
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
        inner_variance, drift = levy.split_jumps(grid[0], points)
        diffusion = levy.brownian_variance(points) + inner_variance
        return Stencil(np.broadcast_to(jumps, weights.shape), weights, diffusion, drift)


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class KinkPanels(Quadrature):
    """Three Gauss-Legendre panels, split at y = 0 and where x + y meets the payoff's kink.

    `x` is ln(forward / strike). The compensator uses the same nodes as the integral, so
    1 and e^x solve the discrete equation exactly, and puts and calls share one residual.
    """

    nodes: int = 12
    tail_lengths: float = 15.0

    def _jump_stencil(self, levy: LevyModel, points: Columns) -> Stencil:
        to_kink = -(points["x"] + levy.drift(points) * points["tau"])
        side = np.where(to_kink > 0, 1.0, -1.0)
        down, up = levy.tail_rates(points)
        # A call grows like e^y, which slows the decay of the upward integrand.
        near_length = 1 / np.where(side > 0, up - 1, down)
        far_length = 1 / np.where(side > 0, down, up - 1)
        split = np.clip(np.abs(to_kink), 1e-9, self.tail_lengths * near_length)

        def grading(length: Array) -> Array:
            return np.clip(np.abs(to_kink), 0.02 * length, 2 * length)

        panels = [
            (side, self._panel(0, split, 4 * near_length)),
            (side, self._panel(split, self.tail_lengths * near_length, grading(near_length))),
            (-side, self._panel(0, self.tail_lengths * far_length, grading(far_length))),
        ]
        jumps = np.hstack([sign * sizes for sign, (sizes, _) in panels])
        weights = np.hstack([widths for _, (_, widths) in panels]) * levy.density(jumps, points)
        drift = -np.sum(weights * np.expm1(jumps), axis=1, keepdims=True)
        return Stencil(jumps, weights, levy.brownian_variance(points), drift)

    def _panel(self, start: Array, length: Array, scale: Array) -> tuple[Array, Array]:
        """Nodes evenly spread within `scale` of the start, and geometrically beyond."""
        roots, root_weights = np.polynomial.legendre.leggauss(self.nodes)
        half_span = 0.5 * np.log1p(length / scale)
        offsets = scale * np.expm1(half_span * (roots + 1))
        return start + offsets, (offsets + scale) * half_span * root_weights
