"""The jump integral's sum over the nodes, which is nearly all of a training step's arithmetic.

    sum_j weights_j w(x + jumps_j)

w is the network's price profile. This module runs that sum, and its gradient, in slices of rows
that fit in the processor's cache. `sums` has the formula for each kind of profile.
"""

from collections.abc import Callable

import numpy as np

from vg_pinn.networks.base import Profile
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.pide.sums import weighted_sum

# Node values in one slice, times the profile's width: about what a core's cache holds.
_SLICE_SIZE = 150_000
# XLA compiles once for each number of nodes, so a slice takes a multiple of this.
_NODE_STEP = 15


def heaviest_first(batches: dict[str, Floats]) -> dict[str, Floats]:
    """Reorders (steps, rows, columns) arrays so that `node_sums` can skip negligible nodes.

    On a fixed grid, a quarter of the weights are too small to change their row's float32 total.
    They become zeros at the end of the row, and rows with as many of them come together.
    """
    weights = batches["weights"]
    weights = np.where(weights > 2.0**-24 * weights.sum(axis=2, keepdims=True), weights, 0)
    nodes = np.argsort(-weights, axis=2, kind="stable")
    rows = np.argsort(np.count_nonzero(weights, axis=2), axis=1, kind="stable")[:, :, None]
    stencil = {"jumps": batches["jumps"], "weights": weights}
    batches = batches | {k: np.take_along_axis(v, nodes, axis=2) for k, v in stencil.items()}
    return {name: np.take_along_axis(values, rows, axis=1) for name, values in batches.items()}


def node_sums(
    profile: Profile,
    nodes: Array,
    weights: Array,
    context: Columns,
    row_loss: Callable[[Array, Columns], Array] | None = None,
    trim: bool = False,
) -> tuple[Array, Array]:
    """sum_j weights_j profile(nodes_j) for each row, and a surrogate for its gradient.

    The rows go through XLA in slices, forward and backward while they are still in cache.
    So the loss must be known here:
    `row_loss(sums, context)` is each row's loss, and the surrogate is a scalar whose gradient
    is that of the total loss through the sums. The sums themselves carry no gradient.
    `trim` skips the nodes that `heaviest_first` has left without weight.
    """
    rows, columns = nodes.shape
    slice_rows = max(
        size
        for size in range(1, rows + 1)
        if rows % size == 0 and (size == 1 or size * columns * profile.width <= _SLICE_SIZE)
    )
    own, shared = tf.nest.map_structure(tf.stop_gradient, (profile.own, profile.shared))

    @tf.function(jit_compile=True, autograph=False)
    def one_slice(own: Columns, nodes: Array, weights: Array, context: Columns) -> list[Array]:
        inputs = tf.nest.flatten((own, shared))
        with tf.GradientTape() as tape:
            tape.watch(inputs)
            sums = weighted_sum(profile.with_tensors(own, shared), nodes, weights)
            if row_loss is None:
                return [sums]
            loss = row_loss(sums, context)
        return [sums, *tape.gradient(loss, inputs, unconnected_gradients="zero")]

    def trimmed_slice(arguments: tuple[Columns, Array, Array, Columns]) -> list[Array]:
        own, nodes, weights, context = arguments
        if not trim:
            return one_slice(own, nodes, weights, context)
        in_use = tf.reduce_any(weights != 0, axis=0)
        last = tf.reduce_max(tf.where(in_use, tf.range(columns), 0))
        used = (last // _NODE_STEP + 1) * _NODE_STEP
        return one_slice(own, nodes[:, :used], weights[:, :used], context)

    def sliced(tensor: Array) -> Array:
        return tf.reshape(tf.stop_gradient(tensor), (-1, slice_rows, tensor.shape[1]))

    own_tensors, shared_tensors = tf.nest.flatten(profile.own), tf.nest.flatten(profile.shared)
    outputs = 1 if row_loss is None else 1 + len(own_tensors) + len(shared_tensors)
    sums, *gradients = tf.map_fn(
        trimmed_slice,
        tf.nest.map_structure(sliced, (own, nodes, weights, dict(context))),
        fn_output_signature=[own_tensors[0].dtype] * outputs,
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
