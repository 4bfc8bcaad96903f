"""The compiled contour against the same formulas on NumPy, far outside the networks' domains."""

import numpy as np
import pytest

from tests.helpers import use_target
from vg_pinn.methods.fourier.european import european_values
from vg_pinn.models import MODELS
from vg_pinn.models.vg import VarianceGamma
from vg_pinn.numerics.ops import select_rows
from vg_pinn.runs.config import make_config

HESTON = {"v0": (1e-4, 4), "kappa": (0, 50), "theta": (0, 4), "xi": (0, 10), "rho_sv": (-1, 1)}
RANGES = {
    "vg": {"sigma": (1e-3, 1), "nu": (1e-4, 1), "theta": (-2, 0.4)},
    "bs": {"sigma": (1e-4, 5)},
    "nig": {"alpha": (1.2, 500), "beta/alpha": (-0.99, 0.15), "delta": (1e-3, 30)},
    "cgmy": {"deviation": (0.01, 3), "G": (0.1, 200), "M": (1.05, 500), "Y": (0, 1.99)},
    "kou": {"sigma": (1e-3, 2), "lam": (0, 200), "eta_up": (1.1, 200), "eta_down": (0.3, 200)},
    "heston": HESTON,
    "bates": HESTON | {"v0": (0.01, 4), "rho_sv": (-0.99, 0.99)},
}


def wide_book(model, rows=300):
    region, random = (
        make_config({"model": model, "ranges": RANGES[model]}).region,
        np.random.default_rng(1),
    )
    shares = {name: np.clip(random.uniform(-0.15, 1.15, rows), 0, 1) for name in region.box}
    book = region.with_parameters(region.spread(shares, random.random(rows) < 0.5))
    return book | {
        "maturity": 10 ** random.uniform(-5, 1.3, rows),
        "spot": np.exp(random.normal(size=rows) * random.choice([0, 0.01, 1], rows)),
        "strike": np.ones(rows),
        "sign": np.ones(rows),
        "rate": np.zeros(rows),
        "dividend": np.zeros(rows),
    }


@pytest.mark.parametrize("model", RANGES)
def test_the_kernel_agrees_with_numpy(model, monkeypatch):
    book = wide_book(model)
    compiled = european_values(MODELS[model], book, in_spot=1)
    use_target("numpy", monkeypatch)
    plain = european_values(MODELS[model], book, in_spot=1)
    rows = np.isfinite(plain["delta"])
    assert rows.mean() > 0.97
    np.testing.assert_allclose(compiled["price"][rows], plain["price"][rows], 0, 2e-10)
    np.testing.assert_allclose(compiled["delta"][rows], plain["delta"][rows], 0, 1e-8)


def test_a_row_does_not_depend_on_the_others():
    book = wide_book("vg", 40)
    together = european_values(MODELS["vg"], book, greeks=True)
    for row in (0, 17, 39):
        alone = european_values(MODELS["vg"], select_rows(book, [row]), greeks=True)
        assert all(alone[name][0] == together[name][row] for name in alone)


def test_a_users_subclass_may_call_numpy():
    class OwnGamma(VarianceGamma):
        def exponent(self, xi, p):
            return np.asarray(super().exponent(xi, p))

    book = wide_book("vg", 20)
    own, built_in = (european_values(model, book)["price"] for model in (OwnGamma(), MODELS["vg"]))
    np.testing.assert_allclose(own, built_in, 0, 1e-10)
