"""A user's payoffs, against closed forms and against the contracts that they are made of."""

import csv
import sys

import numpy as np
import pytest
from scipy import integrate, stats

import vg_pinn
from tests.helpers import OPTION, black_scholes, shipped
from vg_pinn.cli import main
from vg_pinn.models import MODELS

MARKET = {"spot": 103.0, "maturity": np.array([1e-4, 0.05, 2]), "rate": 0.05, "dividend": 0.01}
VG = {name: OPTION[name] for name in ("sigma", "nu", "theta")}


@vg_pinn.register_payoff
def gap_call(spot, strike, ops):
    return ops.where(spot >= strike, spot - 0.9 * strike, 0.0)


@vg_pinn.register_payoff
def squared(spot, strike, ops):
    return spot * spot / strike


@vg_pinn.register_payoff
def narrow_butterfly(spot, strike, ops):
    """At a fixed level, beside a put that scales with the strike."""
    return ops.maximum(0.05 - abs(spot - 104.3), 0) + ops.maximum(strike - spot, 0)


@vg_pinn.register_payoff
def log_put(spot, strike, ops):
    return ops.maximum(ops.log(strike / spot), 0)


@pytest.mark.parametrize("name", ["vg", "bs", "nig", "cgmy", "merton", "kou", "heston", "bates"])
def test_a_power_is_a_moment_under_every_model(name):
    model, tau = MODELS[name], MARKET["maturity"]
    p = {k: np.full(3, v) for k, v in model.example().items()}
    if "xi" in p:
        p |= {"xi": np.full(3, 0.5)}
    growth = model.log_characteristic(-2j + 0 * tau, np.log(103) + 0.04 * tau, tau, p).real
    rows = shipped(name).value(payoff="squared", strike=100, **MARKET, **p)
    assert np.all(np.abs(rows.price - np.exp(growth - 0.05 * tau) / 100) <= rows.error)
    assert np.all(rows.error < 1e-6 * rows.price)


def test_a_powers_greeks_are_those_of_its_closed_form():
    found = shipped("bs").greeks(payoff="squared", strike=100, sigma=0.3, **MARKET)
    tau, speed = MARKET["maturity"], 0.05 - 2 * 0.01 + 0.3**2
    factors = {"price": 1, "delta": 2 / 103, "gamma": 2 / 103**2, "theta_time": -speed}
    factors |= {"rho": tau, "d_dividend": -2 * tau, "d_sigma": 0.6 * tau}
    for name, factor in factors.items():
        np.testing.assert_allclose(found[name], factor * 103**2 / 100 * np.exp(speed * tau), 1e-6)


def test_a_jump_and_a_kink_are_a_digital_and_a_call_under_a_curve(pricer):
    option = MARKET | VG | {"strike": np.array([[90.0], [120.0]]), "kind": "call"}
    option["rate"] = vg_pinn.Curve([0.5, 2], [0.02, 0.05])
    own, call, cash = (
        pricer.greeks(payoff=payoff, method="reference", **option)
        for payoff in ("gap_call", "vanilla", "cash")
    )
    for name, values in own.items():
        true = call[name] + 0.1 * option["strike"] * cash[name]
        np.testing.assert_allclose(values, true, rtol=1e-5, atol=1e-6, err_msg=name)


def test_a_curve_with_a_kink_against_the_normal_density():
    def paid(z):
        return -np.log(1.03) - (0.04 - 0.045) * 2 - 0.3 * np.sqrt(2) * z

    end = paid(0) / (0.3 * np.sqrt(2))
    true = np.exp(-0.1) * integrate.quad(lambda z: paid(z) * stats.norm.pdf(z), -12, end)[0]
    row = shipped("bs").value(payoff="log_put", strike=100, sigma=0.3, **MARKET | {"maturity": 2})
    assert abs(row.price - true) <= row.error < 1e-7


def test_a_narrow_feature_at_a_fixed_level_is_found_from_any_strike():
    option, strikes = MARKET | {"sigma": 0.3}, np.array([[1.0], [100.0]])
    puts = [black_scholes(**option, strike=k) for k in (104.25, 104.3, 104.35, strikes)]
    prices = shipped("bs").price(payoff="narrow_butterfly", strike=strikes, **option)
    np.testing.assert_allclose(prices, puts[0] - 2 * puts[1] + puts[2] + puts[3], atol=1e-9)


def test_at_expiry_it_is_the_function_itself(pricer):
    option = OPTION | {"spot": [189, 190], "maturity": 0}
    assert pricer.price(payoff="gap_call", **option).tolist() == [0, 19]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"exercise": "american"}, "European exercise only"),
        ({"exercise": "bermudan", "exercise_dates": 4}, "European exercise only"),
        ({"barrier": 150, "barrier_type": "down-out"}, "barrier"),
        ({"cash_dividends": [(0.5, 1)]}, "not offered with cash_dividends"),
        ({"payoff": "squared", "sigma": 1.0, "nu": 1.0, "theta": 0.0}, "does not converge"),
        ({"payoff": "explosive"}, "'explosive' is not finite at spot=7"),
    ],
)
def test_what_cannot_be_priced_has_a_reason(pricer, changes, reason):
    @vg_pinn.register_payoff
    def explosive(spot, strike, ops):
        return ops.exp(spot)

    row = pricer.value(**OPTION | {"payoff": "gap_call"} | changes)
    assert np.isnan(row.price)
    assert reason in row.reason


@pytest.mark.parametrize(
    "name", ["cash", "Vanilla", "touch", "geometric_asian", "none", "<lambda>"]
)
def test_a_built_in_name_is_refused(name):
    def function(spot, strike, ops):
        return spot

    function.__name__ = name
    with pytest.raises(ValueError, match=r"is built in|cannot name a payoff"):
        vg_pinn.register_payoff(function)


def test_a_function_of_scalars_is_refused_with_the_remedy():
    def scalar(spot, strike, ops):
        return max(strike - spot, 0)

    with pytest.raises(ValueError, match=r"use ops\.maximum"):
        vg_pinn.register_payoff(scalar)


def test_a_book_finds_a_payoff_in_a_plugin(tmp_path, monkeypatch):
    (tmp_path / "book_plugin.py").write_text(
        "import vg_pinn\n@vg_pinn.register_payoff\n"
        "def short_put(spot, strike, ops):\n    return -ops.maximum(strike - spot, 0)\n"
    )
    (tmp_path / "book.csv").write_text(
        "spot,strike,maturity,kind,payoff\n100,95,0.5,put,\n100,95,0.5,,Short Put\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("VG_PINN_PLUGINS", "book_plugin")
    flags = ["--model", "bs", "--sigma", "0.2", "--rate", "0.03", "--dividend", "0", "--out"]
    assert main(["price", str(tmp_path / "book.csv"), *flags, str(tmp_path / "out.csv")]) == 0
    del sys.modules["book_plugin"]
    with (tmp_path / "out.csv").open() as file:
        prices = [float(row["price"]) for row in csv.DictReader(file)]
    put = black_scholes(spot=100, strike=95, maturity=0.5, rate=0.03, dividend=0, sigma=0.2)
    assert prices == pytest.approx([put, -put], abs=1e-5)
