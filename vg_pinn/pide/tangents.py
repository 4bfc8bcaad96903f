"""Derivatives of a whole matrix in each row's one input, by nested tapes."""

from collections.abc import Callable

from vg_pinn.numerics.ops import Array
from vg_pinn.numerics.tensorflow_import import tf


def with_derivatives(function: Callable[[Array], Array], t: Array, order: int) -> list[Array]:
    """The matrix at the column t, and its derivatives up to `order`.

    One tape gives the sum of a row's derivatives, in any weights; a second undoes the sum.
    """
    if not order:
        return [function(t)]
    with tf.GradientTape(watch_accessed_variables=False) as by_input:
        by_input.watch(t)
        lower = with_derivatives(function, t, order - 1)
    weights = tf.zeros_like(lower[-1])
    with tf.GradientTape(watch_accessed_variables=False) as by_weight:
        by_weight.watch(weights)
        weighted = by_input.gradient(lower[-1], t, output_gradients=weights)
    return [*lower, by_weight.gradient(weighted, weights)]
