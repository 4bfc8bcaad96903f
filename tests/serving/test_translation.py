"""A translated formula against the same formula on NumPy, and against its own derivatives."""

import numpy as np
import pytest

from vg_pinn.numerics import ops
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.serving.translation import on_tensors

X = np.array([0.3, 1.7, 2.5, 11.0])


def translated(formula, x=X):
    with tf.Graph().as_default(), tf.compat.v1.Session() as session:
        column = tf.compat.v1.placeholder(tf.float64, (None,))
        return session.run(on_tensors(formula, {"x": column}), {column: x})


def every_operation(columns):
    x, ladder = columns["x"], np.array([0.5, 1.0, 2.0])
    wide = ops.concat([x * ladder, -x, 1 / (1 + x)])
    left, right = ops.split(ops.affine(wide, np.arange(20.0).reshape(5, 4) / 99, 0.1), [1, 3])
    names = "exp expm1 log log1p sqrt rsqrt asinh erfc log_gamma sigmoid silu softplus rounded"
    return {name: getattr(ops, name)(x) for name in names.split()} | {
        "layers": left - ops.total(ops.silu(right) * ops.tile(x, 3)),
        "limits": ops.clip(abs(1 - x), 0.8, 2.0) + ops.relu(x - 2),
        "choice": ops.where((x > 1) & ~(x >= 2.5) | (x == 11), x, 7.0),
        "single": ops.cast_like(ops.single(x), x),
        "gap": ops.erfc_gap(ops.exp(x * x / 99), x / 99**0.5, 2.0 * x, 0.5 * x),
    }


def test_every_operation_gives_what_numpy_does():
    found = translated(every_operation)
    for name, expected in every_operation({"x": X[:, None]}).items():
        np.testing.assert_allclose(found[name], expected[:, 0], rtol=1e-11, err_msg=name)


def test_derivatives_that_are_constant_fill_every_row():
    def formula(columns):
        paths = [("x",), ("x", "x"), ("x", "x", "x")]
        found = ops.derivatives(lambda c: ops.total(c["x"] ** 2 * np.ones(3)), columns, paths)
        return {str(len(path)): value for path, value in found.items()}

    found = translated(formula)
    np.testing.assert_allclose([found[k] for k in "0123"], [3 * X**2, 6 * X, [6] * 4, [0] * 4])


def test_nan_is_not_finite_after_tensorflow_has_simplified_the_graph():
    found = translated(lambda c: {"bad": ~ops.is_finite(c["x"])}, np.array([1, np.nan, np.inf]))
    assert found["bad"].tolist() == [False, True, True]


def test_a_formula_that_calls_tensorflow_itself_is_served_as_it_is():
    found = translated(lambda c: {"y": ops.total(tf.sin(c["x"]) * np.ones(2))})
    assert found["y"] == pytest.approx(2 * np.sin(X))
