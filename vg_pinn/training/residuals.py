"""A trained network's residual, at points that a caller chooses."""

from collections.abc import Callable

from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.pide import equation
from vg_pinn.pide.integral import node_sums
from vg_pinn.pide.panels import BoundaryPanels, KinkPanels
from vg_pinn.pide.quadrature import Stencil
from vg_pinn.runs.stored import StoredNetwork
from vg_pinn.training.layers import restore_layer

# The European rule is finer than training's default, so that the rule's own error shows.
_RULES = {False: KinkPanels(nodes=20), True: BoundaryPanels(nodes=12)}


def residual_function(
    stored: StoredNetwork, european: StoredNetwork | None = None
) -> Callable[[Columns], Floats]:
    """From `x`, `tau`, both rates and the parameters, as columns of shape (rows, 1).

    An American network builds on a `european` one, and takes points as its sampler gives them.
    """
    layer = restore_layer(stored, restore_layer(european) if european else None)
    rule = _RULES[european is not None]

    @tf.function(autograph=False)
    def residuals(points: Columns, stencil: Stencil) -> Array:
        profile, local = equation.differentiate(layer.surface(points), points["x"], points["tau"])
        sums, _ = node_sums(profile, points["x"] + stencil.jumps, stencil.weights, {})
        return equation.local_terms(points, stencil, local) + sums

    return lambda points: residuals(points, rule.stencil(layer.formulas.levy, points)).numpy()
