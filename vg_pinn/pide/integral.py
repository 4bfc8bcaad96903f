"""The weighted sum over the nodes, which is nearly all of a training step's arithmetic."""

from collections.abc import Callable

from vg_pinn.arrays import Array, Columns
from vg_pinn.backend import tf
from vg_pinn.networks.base import Curve

# Node values in one slice, times the curve's width: about what a core's cache holds.
_SLICE_SIZE = 150_000


def node_sums(
    curve: Curve,
    nodes: Array,
    weights: Array,
    context: Columns,
    row_loss: Callable[[Array, Columns], Array] | None = None,
) -> tuple[Array, Array]:
    """sum_j weights_j curve(nodes_j) for each row, and a surrogate for its gradient.

    The rows go through XLA in slices, forward and backward while they are still in cache.
    (XLA on the whole step is slower than none.) So the loss must be known here:
    `row_loss(sums, context)` is each row's loss, and the surrogate is a scalar whose gradient
    is that of the total loss through the sums. The sums themselves carry no gradient.
    """
    rows, columns = nodes.shape
    slice_rows = max(
        size
        for size in range(1, rows + 1)
        if rows % size == 0 and (size == 1 or size * columns * curve.width <= _SLICE_SIZE)
    )
    own, shared = tf.nest.map_structure(tf.stop_gradient, (curve.own, curve.shared))

    @tf.function(jit_compile=True, autograph=False)
    def one_slice(own: Columns, nodes: Array, weights: Array, context: Columns) -> list[Array]:
        inputs = tf.nest.flatten((own, shared))
        with tf.GradientTape() as tape:
            tape.watch(inputs)
            sums = curve.with_tensors(own, shared).weighted_sum(nodes, weights)
            if row_loss is None:
                return [sums]
            loss = row_loss(sums, context)
        return [sums, *tape.gradient(loss, inputs, unconnected_gradients="zero")]

    def sliced(tensor: Array) -> Array:
        return tf.reshape(tf.stop_gradient(tensor), (-1, slice_rows, tensor.shape[1]))

    own_tensors, shared_tensors = tf.nest.flatten(curve.own), tf.nest.flatten(curve.shared)
    outputs = 1 if row_loss is None else 1 + len(own_tensors) + len(shared_tensors)
    sums, *gradients = tf.map_fn(
        lambda arguments: one_slice(*arguments),
        tf.nest.map_structure(sliced, (own, nodes, weights, dict(context))),
        fn_output_signature=[nodes.dtype] * outputs,
        parallel_iterations=8 if not tf.executing_eagerly() else 1,
    )
    surrogate = 0.0
    for index, gradient in enumerate(gradients):
        if index < len(own_tensors):
            tensor, gradient = own_tensors[index], tf.reshape(gradient, (rows, -1))
        else:
            tensor, gradient = shared_tensors[index - len(own_tensors)], tf.reduce_sum(gradient, 0)
        surrogate += tf.reduce_sum(gradient * (tensor - tf.stop_gradient(tensor)))
    return tf.reshape(sums, (rows, 1)), surrogate
