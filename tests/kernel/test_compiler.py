"""Random formulas, compiled and differentiated, against NumPy and its finite differences."""

import numpy as np
import pytest

from tests.helpers import TARGETS, use_target
from vg_pinn.kernel.runner import Kernel
from vg_pinn.numerics import ops

INPUTS = ("a", "b", "c")
SMOOTH = (ops.silu, ops.softplus, ops.asinh, ops.erfc, lambda x: ops.log_gamma(1 + x * x))


def random_formula(seed):
    def formula(columns):
        random, values = np.random.default_rng(seed), [columns[name] for name in INPUTS]

        def width(value):
            return value.shape[1] if isinstance(value, np.ndarray) else value.width

        for _ in range(40):
            x, y = (values[i] for i in random.integers(len(values), size=2))
            y = y if width(y) in (1, width(x)) or width(x) == 1 else ops.total(y)
            size, cut = int(random.integers(1, 30)), int(random.integers(width(x)))
            match random.integers(8):
                case 0:
                    value = x * y - x / (2 + y * y)
                case 1:
                    value = SMOOTH[random.integers(len(SMOOTH))](x) + y
                case 2:
                    matrix = random.normal(size=(width(x) + 1, size))
                    value = ops.affine(x, *ops.kernel_and_bias(matrix))
                case 3:
                    value = ops.concat([x, y, x])
                case 4 if cut:
                    value = ops.split(x, [cut, width(x) - cut])[random.integers(2)]
                case 5:
                    value = x * random.normal(size=size if width(x) == 1 else width(x))
                case 6:
                    value = ops.where(x > y + 0.3, y + 0.3, x)
                case _:
                    value = ops.total(x * y)
            values.append(ops.asinh(value))
        return sum(ops.total(value) for value in values[-12:])

    return formula


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("target", [*TARGETS, "numpy"])
def test_values_and_derivatives_of_a_random_formula(target, seed, monkeypatch):
    use_target(target, monkeypatch)
    formula, random = random_formula(seed), np.random.default_rng(seed)
    # Runs of equal rows, which start and end inside tiles.
    columns = {k: np.repeat(random.normal(size=3), [70, 1, 80]) for k in "ab"}
    columns["c"] = random.normal(size=151)
    paths = [("a",), ("c",), ("c", "c"), ("a", "b")]

    def traced(inputs):
        return {"".join(k): v for k, v in ops.derivatives(formula, inputs, paths).items()}

    kernel = Kernel(traced, INPUTS, shared=("a", "b"))
    assert kernel.is_compiled == (target != "numpy")
    found, finite = kernel(columns, 151)
    assert finite
    exact = formula({name: column[:, None] for name, column in columns.items()})[:, 0]
    np.testing.assert_allclose(found[""], exact, rtol=1e-7, atol=1e-7)
    for name in ("a", "c", "cc", "ab"):
        up, down = (
            kernel(columns | {name[-1]: columns[name[-1]] + h}, 151)[0][name[:-1]]
            for h in (1e-7, -1e-7)
        )
        np.testing.assert_allclose(found[name], (up - down) / 2e-7, rtol=1e-4, atol=1e-4)


def test_says_whether_every_result_is_finite():
    kernel = Kernel(lambda c: {"y": ops.log(c["x"])}, ["x"])
    for place in (0, 31, 69):
        assert not kernel({"x": np.where(np.arange(70) == place, 0.0, 1.0)}, 70)[1]
    assert kernel({"x": np.ones(70)}, 70)[1]
    assert (kernel.one_row([1.0]), kernel.one_row([-1.0])) == ((0.0,), None)


def test_a_formula_cannot_branch_on_its_inputs():
    with pytest.raises(TypeError, match="use `where`"):
        Kernel(lambda c: {"y": c["x"] if c["x"] > 0 else -c["x"]}, ["x"])
