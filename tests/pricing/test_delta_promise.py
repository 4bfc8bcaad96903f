"""Under "auto", delta is within 0.005, and every call takes the same route."""

import numpy as np
import pytest

from tests.helpers import NAMES, gamma_mixture_put, shipped
from tests.pricing.pinned import CENTRES

HOUR = 1 / 8760
MARKET = {"strike": 100.0, "rate": 0.05, "dividend": 0.02}
NIG = MARKET | {"spot": 100.0, "maturity": HOUR / 60, "alpha": 10, "beta": -4, "delta": 0.4}


@pytest.mark.parametrize("name", NAMES)
def test_delta_near_the_money_from_a_second_to_a_week_before_expiry(name):
    pricer, random = shipped(name), np.random.default_rng(0)
    maturity = HOUR * np.geomspace(1 / 3600, 168, 3000)
    distance = np.sqrt(maturity) * random.choice([-1, 1], 3000) * 10 ** random.uniform(-5, 0, 3000)
    book = MARKET | CENTRES[name] | {"maturity": maturity, "spot": 100 * np.exp(distance)}
    auto, exact = (pricer.greeks(**book, method=m, names=["delta"]) for m in ("auto", "reference"))
    assert np.abs(auto["delta"] - exact["delta"]).max() <= 0.005
    routed = pricer.method_used(**book) == "reference"
    np.testing.assert_array_equal(auto["delta"][routed], exact["delta"][routed])
    np.testing.assert_array_equal(pricer.value(**book).method == "reference", routed)


@pytest.mark.parametrize("name", NAMES)
def test_delta_beside_the_exercise_boundary(name):
    pricer = shipped(name)
    option = MARKET | CENTRES[name] | {"maturity": [[0.02], [0.2], [2]]}
    distances = np.outer([-1, 1], np.geomspace(1e-4, 0.1, 40)).ravel()
    book = option | {"spot": pricer.exercise_boundary(**option) * np.exp(distances)}
    auto, exact = (
        pricer.greeks(**book, exercise="american", method=m, names=["delta"])["delta"]
        for m in ("auto", "reference")
    )
    assert np.abs(auto - exact).max() <= 0.005


def test_beside_the_kink_of_vg_against_the_gamma_mixture(pricer):
    option = MARKET | {"maturity": 0.02, "sigma": 0.2, "nu": 0.3, "theta": -0.2}
    kink = 100 * np.exp(-0.02 * (0.03 + np.log1p(0.3 * (0.2 - 0.02)) / 0.3))
    for spot in kink * (1 + np.array([-1e-3, -1e-5, 1e-5, 1e-3])):
        exact = gamma_mixture_put(spot, **option)["delta"]
        assert pricer.greeks(spot=spot, **option)["delta"] == pytest.approx(exact, abs=0.005)


@pytest.mark.parametrize("limit", [{}, {"tolerance": 1e-3}], ids=str)
def test_a_row_leaves_for_its_delta_though_its_price_is_good(limit):
    pricer = shipped("nig")
    network, exact = (pricer.greeks(**NIG, method=m) for m in ("network", "reference"))
    assert abs(network["delta"] - exact["delta"]) > 0.005
    assert pricer.error_bound(**NIG, method="network") < 5e-5 * 100
    assert pricer.price(**NIG, **limit) == pytest.approx(exact["price"], rel=1e-9)
    assert pricer.greeks(**NIG, **limit)["delta"] == pytest.approx(exact["delta"], rel=1e-9)
    assert "delta" in str(pricer.value(**NIG, **limit).reason)


def test_a_routed_american_row_has_a_coarse_price_and_fine_greeks(pricer):
    book = MARKET | CENTRES["vg"] | {"maturity": 0.5, "exercise": "american"}
    spots = np.linspace(60, 100, 2000)
    book["spot"] = spots[pricer.method_used(**book, spot=spots) == "reference"]
    found, exact = pricer.value(**book), pricer.price(**book, method="reference", tolerance=1e-6)
    assert 1e-5 * 100 < found.error.max() <= 2e-4 * 100
    assert (np.abs(found.price - exact) <= found.error + 1e-4).all()
    greeks, fine = (pricer.greeks(**book, method=m, names=["delta"]) for m in ("auto", "reference"))
    np.testing.assert_array_equal(greeks["delta"], fine["delta"])
    np.testing.assert_array_equal(
        pricer.greeks(**book, names=["price", "delta"])["price"], found.price
    )
