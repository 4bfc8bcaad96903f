"""A loop in the graph that takes a long request a piece at a time, to bound its memory."""

import functools
from collections.abc import Callable

from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import tf

# Shorter pieces spend their time in starting operations, and longer ones leave the cache.
PIECE_ROWS = 2048
_PIECES_AT_ONCE = 4


def in_pieces(
    serve: Callable[[Columns], Columns], request: Columns, types: Columns
) -> dict[str, Array]:
    """`serve` maps some rows' inputs to their outputs, whose TensorFlow types are `types`."""
    # This fails on columns of different lengths, whose pieces might pass for a request.
    shape = functools.reduce(tf.broadcast_dynamic_shape, map(tf.shape, request.values()))
    whole = {name: tf.broadcast_to(column, shape) for name, column in request.items()}
    count = tf.maximum((shape[0] + PIECE_ROWS - 1) // PIECE_ROWS, 1)

    def add_piece(number: Array, pieces: Columns) -> tuple[Array, Columns]:
        start = [number * PIECE_ROWS]
        size = tf.minimum(shape - start, PIECE_ROWS)
        reply = serve({name: tf.slice(column, start, size) for name, column in whole.items()})
        return number + 1, {name: held.write(number, reply[name]) for name, held in pieces.items()}

    empty = {
        name: tf.TensorArray(dtype, count, element_shape=(None,), infer_shape=False)
        for name, dtype in types.items()
    }
    _, pieces = tf.while_loop(
        lambda number, _: number < count, add_piece, (0, empty), parallel_iterations=_PIECES_AT_ONCE
    )
    return {name: held.concat() for name, held in pieces.items()}
