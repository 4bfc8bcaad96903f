"""Exposures, and moves of the implied volatility."""

import numpy as np
import pytest

import vg_pinn
from tests.helpers import black_scholes

MARKET = {"spot": 100, "rate": 0.03, "dividend": 0.01}
MODELS = {
    "bs": {"sigma": 0.25},
    "vg": {"sigma": 0.2, "nu": 0.3, "theta": -0.25},
    "heston": {"v0": 0.04, "kappa": 2, "theta": 0.06, "xi": 0.6, "rho_sv": -0.7},
}


def test_exposures_are_those_of_black_scholes_by_name_and_expiry():
    book = {"underlying": ["A", "A", "B"], "quantity": [2, -1, 3], "strike": [100, 90, 105]}
    book["expiry"] = ["2027-03-18", "2028-01-04", "2028-01-04"]
    market = MARKET | {"spot": {"A": 100, "B": 100}}
    report = vg_pinn.risk(
        book, model="bs", sigma=0.25, quote_date="2027-01-04", multiplier=100, grid=False, **market
    )

    def value(up=0.0, days=0.0, points=0.0):
        years, sigma = np.array([0.2, 1, 1]) - days / 365, 0.25 + points / 100
        prices = black_scholes(100 * (1 + up), np.array(book["strike"]), years, 0.03, 0.01, sigma)
        return prices * [200, -100, 300]

    h = 1e-3
    expected = {
        "delta_cash": (value(h) - value(-h)) / (2 * h),
        "gamma_cash": (value(h) - 2 * value() + value(-h)) / h**2 / 100,
        "theta_day": (value(days=h) - value()) / h,
        "vega": (value(points=h) - value()) / h,
    }
    for name, own in expected.items():
        assert report.names[name].to_list() == pytest.approx([own[:2].sum(), own[2]], rel=2e-3)
    assert report.vega["expiry"].to_list() == book["expiry"]
    assert report.vega["vega"].to_list() == pytest.approx(expected["vega"], rel=1e-3)


@pytest.mark.parametrize(
    ("model", "exercise", "strike"),
    [
        *((model, "european", 100) for model in MODELS),
        ("vg", "european", 75),
        ("vg", "american", 100),
    ],
)
def test_the_implied_volatility_moves_by_what_was_asked(model, exercise, strike):
    option = {"strike": strike, "maturity": 0.5, "exercise": exercise, **MARKET}
    shocks = {"shock": "vol", "shocks": (-5, 5, 11), "spot_shocks": (0, 0, 1)}
    report = vg_pinn.risk({"quantity": [1]}, model=model, **shocks, **option, **MODELS[model])
    profit = report.grid["profit"].to_numpy()
    vols = vg_pinn.implied_volatility(price=report.total["value"] + profit, **option)
    most = 3e-5 if exercise == "european" else 2e-4
    assert vols - vols[5] == pytest.approx(np.linspace(-0.05, 0.05, 11), abs=most)
    assert report.total["vega"] == pytest.approx((profit[6] - profit[4]) / 2, rel=3e-3)


def test_a_move_that_leaves_no_volatility_has_no_total():
    option = {"strike": 100, "maturity": 0.5, **MARKET, **MODELS["vg"]}
    with pytest.warns(UserWarning, match="cannot be priced"):
        report = vg_pinn.risk({"quantity": [1]}, shock="vol", shocks=("-40%", 0, 2), **option)
    assert report.grid["profit"].is_nan().to_list() == [True] * 21 + [False] * 21
