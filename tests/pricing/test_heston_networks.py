"""The shipped American networks under a stochastic variance."""

import json

import numpy as np
import pytest

from benchmarks.heston_networks import box_book
from tests.helpers import rms, shipped
from tests.reference.test_variance_reference import PUBLISHED

OPTION = {"strike": 200.0, "maturity": 0.8, "rate": 0.05, "dividend": 0.04, "exercise": "american"}
OPTION |= {"v0": 0.05, "kappa": 3.0, "theta": 0.07, "xi": 0.5, "rho_sv": -0.6}
KINDS = pytest.mark.parametrize("kind", ["put", "call"])


def test_clarke_and_parrotts_puts():
    rows = [row for row in PUBLISHED if row["source"].startswith("Clarke")]
    assert rows
    for row in rows:
        found = shipped("heston").price(**json.loads(row["keywords"]), method="network")
        assert found == pytest.approx(float(row["price"]), abs=5e-4)


@pytest.mark.parametrize(
    ("name", "most_rmse", "least_kept"), [("heston", 0.004, 0.85), ("bates", 0.006, 0.4)]
)
def test_errors_bounds_and_the_promise_on_the_box(name, most_rmse, least_kept):
    pricer, book = shipped(name), box_book(name, "american", 40)
    network, exact = (pricer.value(**book, method=m) for m in ("network", "reference"))
    errors = np.abs(network.price - exact.price)
    assert rms(errors) <= most_rmse
    assert (errors <= network.error + exact.error).all()
    auto = pricer.value(**book)
    assert np.mean(auto.method == "network") > least_kept
    assert auto.error.max() <= 2e-4 * 200
    assert (np.abs(auto.price - exact.price) <= auto.error + exact.error).all()


def test_bates_without_jumps_is_near_heston():
    option = OPTION | {"spot": [170, 200, 230], "kind": [["put"], ["call"]], "method": "network"}
    bates = shipped("bates").price(**option, lam=0, mu_j=-0.1, sigma_j=0.2)
    np.testing.assert_allclose(bates, shipped("heston").price(**option), atol=0.02)


def test_a_variance_that_stays_near_zero_goes_to_the_reference():
    sticky = {"v0": 0.02, "kappa": 0.3, "theta": 0.01, "xi": 2.0, "maturity": 2.5}
    assert shipped("heston").method_used(**OPTION | sticky, spot=195) == "reference"


@KINDS
def test_greeks_are_the_prices_slopes(kind):
    pricer, option = shipped("heston"), OPTION | {"spot": 205.0, "kind": kind, "method": "network"}
    greeks = pricer.greeks(**option)
    inputs = {"delta": "spot", "rho": "rate"} | {f"d_{name}": name for name in pricer.parameters}
    for greek, name in inputs.items():
        step = 0.01 * abs(option[name])
        up, down = (pricer.price(**option | {name: option[name] + h}) for h in (step, -step))
        assert greeks[greek] == pytest.approx((up - down) / (2 * step), rel=0.01, abs=2e-3), greek


@KINDS
def test_the_boundary_moves_away_as_the_variance_rises(kind):
    option = {k: v for k, v in OPTION.items() if k != "exercise"} | {"v0": [0.03, 0.1, 0.3]}
    network, exact = (
        shipped("heston").exercise_boundary(**option, kind=kind, method=method)
        for method in ("network", "reference")
    )
    assert (np.diff(np.abs(np.log(network / 200))) > 0).all()
    np.testing.assert_allclose(network, exact, rtol=0.02)
