"""A trained European network's residual, at points that a caller chooses."""

from collections.abc import Callable

from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.pide import equation
from vg_pinn.pide.integral import node_sums
from vg_pinn.pide.panels import KinkPanels
from vg_pinn.pide.quadrature import Stencil
from vg_pinn.runs.stored import StoredNetwork
from vg_pinn.training.layers import restore_layer

# Finer than any that training uses by default, so that the rule's own error shows.
_RULE = KinkPanels(nodes=20)


def residual_function(stored: StoredNetwork) -> Callable[[Columns], Array]:
    """From `x`, `tau`, both rates and the parameters, as columns of shape (rows, 1)."""
    layer = restore_layer(stored)

    @tf.function(autograph=False)
    def residuals(points: Columns, stencil: Stencil) -> Array:
        curve, local = equation.differentiate(layer.surface(points), points["x"], points["tau"])
        sums, _ = node_sums(curve, points["x"] + stencil.jumps, stencil.weights, {})
        return equation.local_terms(points, stencil, local) + sums

    return lambda points: residuals(points, _RULE.stencil(layer.levy, points)).numpy()
