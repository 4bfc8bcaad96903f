"""L-BFGS: a quasi-Newton optimizer, for polishing weights that are already near a minimum.

It keeps the latest steps s and the changes y of the gradient g over them, as the rows of S and Y.
With R the upper triangle of S Y', D its diagonal, and c = s'y / y'y for the newest pair:

    a = R^-1 S g,    r = c (g - Y' a),    direction = -(r + S' R'^-1 (D a - Y r))

That is the two-loop recursion, as two triangular solves. A step tries one length along the
direction, and takes it if the loss falls enough. Otherwise the next step tries a shorter one.
Losses compare only on the same points, so a batch is held for several steps, and no pair spans two.

Source: Nocedal and Wright, Numerical Optimization, sections 3.1 and 7.2.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from vg_pinn.numerics.ops import Array
from vg_pinn.numerics.tensorflow_import import keras, tf

# Armijo's: the share of the fall that the slope promises, which a step must give.
_ENOUGH = 1e-4
# With no pair yet, a step is as long as would take this share off the loss.
_FIRST_FALL = 0.01
_SHORTER = 0.3


@keras.saving.register_keras_serializable("vg_pinn")
class Lbfgs(keras.optimizers.Optimizer):
    """For `PideSolver`, which calls `search` and repeats each batch `steps_per_batch` times."""

    def __init__(self, pairs: int = 30, steps_per_batch: int = 20, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"learning_rate": 1.0})
        self.pairs, self.steps_per_batch = pairs, steps_per_batch

    def build(self, variables: list[Any]) -> None:
        if self.built:
            return
        super().build(variables)
        size = sum(math.prod(v.shape) for v in variables)
        shapes = {"steps": [self.pairs, size], "changes": [self.pairs, size]}
        shapes |= {"gradient": [size], "direction": [size], "loss": []}
        self._steps, self._changes, self._gradient, self._direction, self._loss = (
            self.add_variable(shape, dtype="float64", name=name) for name, shape in shapes.items()
        )

    def search(
        self, evaluate: Callable[[], tuple[Array, Sequence[Array]]], variables: list[Any]
    ) -> Array:
        """One evaluation of the loss and its gradients. Returns the loss at the weights kept."""
        self.build(variables)
        is_fresh, before = self.iterations % self.steps_per_batch == 0, _flat(variables)
        _assign(variables, tf.where(is_fresh, before, before + self._direction))
        step = _flat(variables) - before
        loss, gradients = evaluate()
        loss, gradient = tf.cast(loss, tf.float64), _flat(gradients)
        change = gradient - self._gradient
        falls = loss <= self._loss + _ENOUGH * _dot(self._gradient, step)
        falls &= tf.math.is_finite(_dot(gradient, gradient))

        is_pair = ~is_fresh & falls & (_dot(step, change) > 0)
        for rows, newest in ((self._steps, step), (self._changes, change)):
            rows.assign(tf.where(is_pair, tf.concat([rows[1:], newest[None]], 0), rows))
        taken = is_fresh | falls
        self._loss.assign(tf.where(taken, loss, self._loss))
        self._gradient.assign(tf.where(taken, gradient, self._gradient))
        self._direction.assign(tf.where(taken, self._newton_step(), _SHORTER * self._direction))
        _assign(variables, tf.where(taken, _flat(variables), before))
        self._iterations.assign_add(1)
        return tf.convert_to_tensor(self._loss)

    def _newton_step(self) -> Array:
        s, y, g = map(tf.convert_to_tensor, (self._steps, self._changes, self._gradient[:, None]))
        products = tf.matmul(s, y, transpose_b=True)
        curvatures = tf.linalg.diag_part(products)
        # A row that holds no pair yet is zero, and drops out.
        triangle = tf.linalg.set_diag(products, tf.where(curvatures > 0, curvatures, 1))
        scale = tf.where(
            curvatures[-1] > 0,
            curvatures[-1] / _dot(y[-1], y[-1]),
            tf.math.divide_no_nan(_FIRST_FALL * self._loss, _dot(g, g)),
        )
        a = tf.linalg.triangular_solve(triangle, s @ g, lower=False)
        r = scale * (g - tf.matmul(y, a, transpose_a=True))
        b = curvatures[:, None] * a - y @ r
        b = tf.linalg.triangular_solve(triangle, b, lower=False, adjoint=True)
        return -(r + tf.matmul(s, b, transpose_a=True))[:, 0]

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"pairs": self.pairs, "steps_per_batch": self.steps_per_batch}


def _dot(a: Array, b: Array) -> Array:
    return tf.reduce_sum(a * b)


def _flat(tensors: Sequence[Array]) -> Array:
    return tf.concat([tf.cast(tf.reshape(tensor, [-1]), tf.float64) for tensor in tensors], 0)


def _assign(variables: Sequence[Any], values: Array) -> None:
    parts = tf.split(values, [math.prod(v.shape) for v in variables])
    for variable, part in zip(variables, parts, strict=True):
        variable.assign(tf.cast(tf.reshape(part, variable.shape), variable.dtype))
