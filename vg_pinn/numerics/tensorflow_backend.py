"""The array namespace on TensorFlow, for training and for a model that cannot be traced."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator, Sequence

from vg_pinn.numerics.ops import Array, Columns, Path
from vg_pinn.numerics.tensorflow_import import tf

exp, expm1, log, log1p = tf.exp, tf.math.expm1, tf.math.log, tf.math.log1p
sqrt, rsqrt, asinh = tf.sqrt, tf.math.rsqrt, tf.asinh
erfc, log_gamma, softplus, relu = tf.math.erfc, tf.math.lgamma, tf.nn.softplus, tf.nn.relu
maximum, minimum, is_finite, sigmoid = tf.maximum, tf.minimum, tf.math.is_finite, tf.sigmoid
rounded = tf.round
_SINGLE = contextvars.ContextVar("single", default="float32")


def silu(z: Array) -> Array:
    """z / (1 + e^-z). XLA runs this form faster than `tf.nn.silu`."""
    half = 0.5 * z
    return half + half * tf.tanh(half)


def where(condition: Array, chosen: Array, other: Array) -> Array:
    """A plain number takes the type of the other branch."""
    dtype = next((v.dtype for v in (chosen, other) if tf.is_tensor(v)), None)
    return tf.where(condition, *(tf.convert_to_tensor(v, dtype) for v in (chosen, other)))


def single(values: Array) -> Array:
    return tf.cast(values, _SINGLE.get())


@contextlib.contextmanager
def single_as(dtype: str) -> Iterator[None]:
    """Formulas cast an MLP's inputs with `single`. Within this, that suits weights of `dtype`."""
    token = _SINGLE.set(dtype)
    try:
        yield
    finally:
        _SINGLE.reset(token)


def cast_like(values: Array, other: Array) -> Array:
    return tf.cast(values, other.dtype)


def total(values: Array) -> Array:
    # XLA would fuse a plain sum with the erfc and exp before it, and then not vectorise them.
    return values @ tf.ones((values.shape[-1], 1), values.dtype)


def affine(inputs: Array, kernel: Array, bias: Array) -> Array:
    """Also takes (rows, nodes, units), as one plain product."""
    if len(inputs.shape) == 2:
        return tf.nn.bias_add(inputs @ kernel, bias)
    outputs = affine(tf.reshape(inputs, (-1, kernel.shape[0])), kernel, bias)
    return tf.reshape(outputs, (-1, inputs.shape[1] or tf.shape(inputs)[1], kernel.shape[1]))


def kernel_and_bias(matrix: Array) -> tuple[Array, Array]:
    kernel, bias = tf.split(matrix, [matrix.shape[0] - 1, 1])
    return kernel, tf.reshape(bias, [-1])


def concat(parts: Sequence[Array]) -> Array:
    return tf.concat(parts, axis=1)


def split(values: Array, widths: Sequence[int]) -> list[Array]:
    return tf.split(values, list(widths), axis=1)


def derivatives(
    function: Callable[[Columns], Array], inputs: Columns, paths: Sequence[Path]
) -> dict[Path, Array]:
    """A tape for each order. Rows are independent, so the gradient of their sum is each row's."""
    order = max(map(len, paths), default=0)
    if not order:
        return {(): function(inputs)}
    highest = [path for path in paths if len(path) == order]
    lower = list(dict.fromkeys(path[: order - 1] for path in paths))
    with tf.GradientTape(persistent=True, watch_accessed_variables=False) as tape:
        tape.watch([inputs[path[-1]] for path in highest])
        values = derivatives(function, inputs, lower)
    for stem in dict.fromkeys(path[:-1] for path in highest):
        sources = {path: inputs[path[-1]] for path in highest if path[:-1] == stem}
        slopes = tape.gradient(values[stem], list(sources.values()), unconnected_gradients="zero")
        values |= dict(zip(sources, slopes, strict=True))
    return values


def evaluate(formula: Callable[[Columns], Columns], columns: Columns) -> dict[str, Array]:
    """From NumPy arrays to NumPy arrays, by way of tensors."""
    values = formula({name: tf.constant(column) for name, column in columns.items()})
    return {name: tensor.numpy() for name, tensor in values.items()}
