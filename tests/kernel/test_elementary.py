"""The kernel's own functions against SciPy's, over their whole range and on every target."""

import numpy as np
import pytest
from scipy import special

from tests.helpers import TARGETS, use_target
from vg_pinn.kernel.runner import Kernel
from vg_pinn.numerics import ops

TRUTH = {
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "asinh": np.arcsinh,
    "erfc": special.erfc,
    "log_gamma": special.gammaln,
    "softplus": lambda x: np.logaddexp(x, 0),
    "silu": lambda x: x * special.expit(x),
    "relu": lambda x: np.maximum(x, 0),
}


def evaluate(formula, x):
    return Kernel(formula, ["x"])({"x": x}, len(x))[0]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("target", TARGETS)
def test_functions_match_scipy(target, dtype, monkeypatch):
    use_target(target, monkeypatch)
    kind = np.finfo(dtype)
    sizes = np.geomspace(16.0 * float(kind.tiny), float(kind.max) / 1e4, 4001)
    near = np.random.default_rng(0).uniform(-1, 1, (3, 4000)) * [[2], [30], [np.log(kind.max) - 3]]
    edges = [0, 1, -1, np.inf, -np.inf, np.nan]
    x = np.concatenate([sizes, -sizes, *near, edges]).astype(dtype).astype(float)

    def formula(columns):
        argument = ops.single(columns["x"]) if dtype is np.float32 else columns["x"]
        return {name: getattr(ops, name)(argument) for name in TRUTH}

    with np.errstate(all="ignore"):
        for name, found in evaluate(formula, x).items():
            exact = TRUTH[name](x).astype(dtype).astype(float)
            # What rounding the argument of an exponential costs.
            growth = {"erfc": x * x, "log": 0, "log1p": 0, "sqrt": 0, "asinh": 0}.get(name, abs(x))
            relative = kind.eps * (4 + np.minimum(growth, 750)) + 5e-10 * (name == "erfc")
            allowed = relative * np.abs(exact) + 1e3 * kind.tiny + 3e-14 * (name == "log_gamma")
            good = (found == exact) | (np.abs(found - exact) <= allowed)
            good |= np.isnan(found) & np.isnan(exact)
            good |= (name == "log_gamma") & (x == -np.inf)
            assert good.all(), (name, x[~good][:3], found[~good][:3], exact[~good][:3])


def test_erfc_has_no_seams():
    """At 0 its sign turns, and where z^2 is an odd multiple of ln(2) / 2 its exponent steps."""
    seams = np.sqrt(np.log(2) * np.array([0, 0.5, 1.5, 2.5]))
    z = (np.append(seams, -seams)[:, None] + 1e-7 * np.arange(-20, 21)).ravel()
    values = evaluate(lambda c: {"y": ops.erfc(c["x"])}, z)["y"].reshape(8, -1)
    assert np.abs(np.diff(values, 3)).max() < 5e-15


@pytest.mark.parametrize("power", [0, 1, 2, 3, -2, 0.5, -1.5, 0.3])
def test_powers(power):
    x = np.geomspace(1e-3, 1e3, 50)
    found = evaluate(lambda c: {"of": c["x"] ** power, "to": 1.1 ** c["x"]}, x)
    np.testing.assert_allclose(found["of"], x**power, rtol=1e-14)
    np.testing.assert_allclose(found["to"], 1.1**x, rtol=1e-13)
