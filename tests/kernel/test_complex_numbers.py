"""Complex arithmetic in a kernel against NumPy's."""

import numpy as np
import pytest

from tests.helpers import TARGETS, use_target
from vg_pinn.kernel.optional import evaluate
from vg_pinn.numerics import ops

FUNCTIONS = {
    "exp": ops.exp,
    "expm1": ops.expm1,
    "log": ops.log,
    "log1p": ops.log1p,
    "sqrt": ops.sqrt,
    "arithmetic": lambda z: (2 - 1j * z**2) / (z.conjugate() + 3j) - 1 / z,
    "choice": lambda z: ops.where(z.real > 0, z, 1.0),
    "root of a real": lambda z: ops.sqrt(ops.as_complex(z.real, 0.0)),
}


def all_functions(columns):
    z = ops.as_complex(columns["x"], columns["y"])
    values = {name: function(z) for name, function in FUNCTIONS.items()}
    return {k: v.real for k, v in values.items()} | {f"i {k}": v.imag for k, v in values.items()}


@pytest.mark.parametrize("target", [name for name in TARGETS if name != "numpy"])
def test_functions_match_numpy(target, monkeypatch):
    use_target(target, monkeypatch)
    random = np.random.default_rng(0)
    sizes = np.append(np.geomspace(1e-60, 1e60, 4000), random.uniform(0, 30, 8000))
    z = sizes * np.exp(2j * np.pi * random.random(len(sizes)))
    z = np.concatenate([z, z[-500:] * 1e-5 - 1, [1, -2, 1j, -1j, 1 + 1j]])
    columns = {"x": z.real, "y": z.imag}
    found, exact = (evaluate(all_functions, (), [columns], compiled) for compiled in (True, False))
    for name in FUNCTIONS:
        rows = np.abs(z) < (500 if "exp" in name else np.inf)
        ours, theirs = (v[name][rows] + 1j * v[f"i {name}"][rows] for v in (found, exact))
        # Rounding the argument of an exponential costs this much, as a logarithm's does near 1.
        slack = np.abs(z[rows] * np.exp(z[rows])) if "exp" in name else name == "log"
        assert (np.abs(ours - theirs) <= 3e-15 * (np.abs(theirs) + slack)).all(), name


def test_a_decayed_exponential_is_zero_at_any_angle():
    found = evaluate(all_functions, (), [{"x": np.full(60, -1e3), "y": np.geomspace(1, 1e59, 60)}])
    assert not found["exp"].any()
    assert not found["i exp"].any()
