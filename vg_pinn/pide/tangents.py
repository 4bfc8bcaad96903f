"""The derivative of a whole matrix in each row's one input, by nested tapes.

Unlike jets, tapes pass through any TensorFlow operation that a user's model may hold.
"""

from collections.abc import Callable

from vg_pinn.numerics.ops import Array
from vg_pinn.numerics.tensorflow_import import tf


def with_derivative(function: Callable[[Array], Array], t: Array) -> tuple[Array, Array]:
    """The matrix at the column t, and its derivative.

    One tape gives the sum of a row's derivatives, in any weights; a second undoes the sum.
    """
    with tf.GradientTape(watch_accessed_variables=False) as by_input:
        by_input.watch(t)
        values = function(t)
    weights = tf.zeros_like(values)
    with tf.GradientTape(watch_accessed_variables=False) as by_weight:
        by_weight.watch(weights)
        weighted = by_input.gradient(values, t, output_gradients=weights)
    return values, by_weight.gradient(weighted, weights)
