"""The fast recipe's quadrature for the jump integral: three Gaussian panels for each point.

Gaussian rules need a smooth integrand. That of the pricing equation is not smooth at the jump
size 0, where the Lévy density is singular, nor at the jump that lands on the payoff's kink, the
exercise boundary or the barrier. So the panels meet at those two places, and reach many tail
lengths beyond. `gauss` has the rule for one panel.
"""

from dataclasses import dataclass

import numpy as np

from vg_pinn.models import LevyModel
from vg_pinn.networks.barrier import layer_span
from vg_pinn.numerics.columns import Column, Floats
from vg_pinn.numerics.ops import Columns
from vg_pinn.numerics.tensorflow_import import keras
from vg_pinn.pide import gauss
from vg_pinn.pide.quadrature import Quadrature, Stencil, compensator


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class KinkPanels(Quadrature):
    """Split at y = 0 and where x + y meets the payoff's kink; x is ln(forward / strike).

    The first panel lies beyond the kink. The last node is y = 0, with minus the weight of the
    others, so that their cancellation happens within one sum. The compensator uses the same
    nodes, so 1 and e^x solve the discrete equation exactly, and puts and calls share a residual.
    """

    nodes: int = 12
    tail_lengths: float = 18.0
    single: bool = False

    @property
    def cancels(self) -> bool:
        return not self.single

    def _jump_stencil(self, levy: LevyModel, points: Columns) -> Stencil:
        to_kink = -(points["x"] + levy.drift(points) * points["tau"])
        # Small jumps blur the kink, and then no panel need end at it.
        activity = np.maximum(levy.activity(points), 1e-3)
        count, size = levy.jump_count(points["tau"], points), levy.jump_size(points)
        blur = size * np.minimum(count, 1) ** (1 / activity) * np.minimum(activity, 1)
        to_kink = np.copysign(np.maximum(np.abs(to_kink), blur), to_kink)
        # Many jumps, or diffusion, soften it, and then nodes need not crowd there.
        brownian = np.sqrt(levy.brownian_variance(points) * points["tau"])
        softness = np.hypot(size * (count / (1 + count)) ** 2, 2 * brownian)
        return _with_own_node(*self._panels(levy, points, to_kink, softness))

    def _panels(
        self, levy: LevyModel, points: Columns, to_kink: Floats, softness: Column
    ) -> gauss.Panel:
        side = np.where(to_kink > 0, 1.0, -1.0)
        if normal := levy.bump(points):
            panels = self._normal_panels(
                levy, points, side, gauss.normal_share(*normal, to_kink), normal
            )
        else:
            panels = self._tail_panels(levy, points, side, np.abs(to_kink), softness)
        return _joined(levy, points, panels)

    def _tail_panels(
        self, levy: LevyModel, points: Columns, side: Column, distance: Floats, softness: Column
    ) -> list[gauss.Panel]:
        down, up = levy.tail_rates(points)
        # A call grows like e^y, which slows the decay of the upward integrand.
        near = 1 / np.where(side > 0, up - 1, down)
        far = 1 / np.where(side > 0, down, up - 1)
        split = np.clip(distance, 1e-9, self.tail_lengths * near)

        def graded(length: Floats, finest: Floats) -> tuple[Floats, Floats]:
            scale = np.clip(np.maximum(finest, softness), 3e-3 * length, 3 * length)
            return self.tail_lengths * length, scale

        return [
            gauss.away_from_zero(
                levy, points, side, split, *graded(near, self._nearest(distance)), self.nodes
            ),
            gauss.from_zero(levy, points, side, split, 6 * near, self.nodes),
            gauss.from_zero(levy, points, -side, *graded(far, distance), self.nodes),
        ]

    def _nearest(self, distance: Floats) -> Floats:
        """The distance that the nodes of the first panel are graded for."""
        return distance

    def _normal_panels(
        self,
        levy: LevyModel,
        points: Columns,
        side: Column,
        share: Floats,
        normal: tuple[Floats, Floats],
    ) -> list[gauss.Panel]:
        mass = levy.jump_count(1.0, points)
        beyond, behind = (1 + side) / 2, (1 - side) / 2
        halfway = (share + behind) / 2
        ends = ((share, beyond), (share, halfway), (halfway, behind))
        return [gauss.across_normal(*normal, mass, start, end, self.nodes) for start, end in ends]


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class BoundaryPanels(KinkPanels):
    """Split at the exercise boundary, which is x below the point. The first panel lies past it.

    A call (`sign` -1) gets the stencil of the dual model, whose density is e^-y k(-y).
    Unless the jump sizes are normal, the first panel lands at the same places for a set's `spots`.
    """

    spots: int = 1

    def _nearest(self, distance: Floats) -> Floats:
        return np.repeat(distance[:: self.spots], self.spots, axis=0)

    def _jump_stencil(self, levy: LevyModel, points: Columns) -> Stencil:
        sign = points["sign"]
        jumps, weights, diffusion = self._panels(levy, points, -sign * points["x"], 0.0)
        return _with_own_node(sign * jumps, weights * np.exp(jumps * (sign < 0)), diffusion)


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class BarrierPanels(KinkPanels):
    """Split at the barrier, which is at x = 0. The first half of the nodes lies past it.

    Unless the jump sizes are normal, those nodes land at the same places whatever x is.
    """

    def _jump_stencil(self, levy: LevyModel, points: Columns) -> Stencil:
        side, distance = -points["side"], np.abs(points["x"])
        if normal := levy.bump(points):
            share = gauss.normal_share(*normal, -points["x"])
            panels = self._normal_panels(levy, points, side, share, normal)
            mass, end = levy.jump_count(1.0, points), (1 + side) / 2
            panels[0] = gauss.across_normal(*normal, mass, share, end, 2 * self.nodes)
        else:
            panels = self._tail_panels(levy, points, side, distance, 0.0)
            down, up = levy.tail_rates(points)
            # The compensator weighs a jump up by e^y.
            length = np.where(side > 0, 1 / (up - 1), 1 / down)
            deviation = np.sqrt(levy.variance(points) * points["tau"])
            finest = np.exp(-layer_span(levy)) * np.minimum(3 * deviation, 3 * length)
            reach = self.tail_lengths * length
            panels[0] = gauss.away_from_zero(
                levy, points, side, distance, reach, finest, 2 * self.nodes
            )
        return _with_own_node(*_joined(levy, points, panels))


def _joined(levy: LevyModel, points: Columns, panels: list[gauss.Panel]) -> gauss.Panel:
    return gauss.Panel(
        np.hstack([panel.jumps for panel in panels]),
        np.hstack([panel.weights for panel in panels]),
        levy.brownian_variance(points) + sum(panel.variance for panel in panels),
    )


def _with_own_node(jumps: Floats, weights: Floats, diffusion: Column) -> Stencil:
    own_weight = -weights.sum(axis=1, keepdims=True)
    return Stencil(
        np.hstack([jumps, np.zeros_like(own_weight)]),
        np.hstack([weights, own_weight]),
        diffusion,
        compensator(jumps, weights),
    )
