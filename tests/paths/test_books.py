"""Asians, forward starts and variance swaps in books, in risk, and as days pass."""

import numpy as np
import pytest

from tests.helpers import ROOT, black_scholes, shipped
from vg_pinn.ageing import aged
from vg_pinn.pricing.arguments import read_options
from vg_pinn.pricing.request import Request

MARKET = {"spot": 100.0, "rate": 0.03, "dividend": 0.0, "sigma": 0.3}
FLAGS = ("--model=bs", *(f"--{name}={value}" for name, value in MARKET.items()))
DAY = 1 / 365


def price(**inputs):
    return shipped("bs").price(**MARKET | inputs)


def aged_price(steps, **inputs):
    given = MARKET | {"kind": "put", "exercise": "european"} | inputs
    options = read_options(shipped("bs")._model, given)[0]
    for years in steps:
        options = aged(options, years)
    return shipped("bs")._router.value(options, Request()).values["price"]


@pytest.mark.parametrize("steps", [[0.6], [0.25, 0.0, 0.35]], ids=str)
def test_fixings_that_pass_take_the_spot_after_its_dividends(steps):
    terms = {"payoff": ["asian", "geometric-asian", "forward-start", "variance"], "maturity": 1}
    terms |= {"strike": [100, 100, 1.1, 0.04], "monitoring": 4, "start": 0.5}
    found = aged_price(steps, **terms, cash_dividends=[(0.3, 10), (0.55, 5)])
    now = {"spot": 85, "maturity": 0.4}
    left = now | {"strike": 100, "fixings": [0.15, 0.4], "past_fixings": 2}
    drift = 0.03 - 0.3**2 / 2
    squares = np.log(0.9) ** 2 + (np.log(85 / 90) + drift * 0.15) ** 2 + (drift * 0.25) ** 2
    expected = [
        price(**left, payoff="asian", past_average=95),
        price(**left, payoff="geometric-asian", past_average=9000**0.5),
        black_scholes(**MARKET | now, strike=99),
        (squares + 0.3**2 * 0.4 - 0.04) * np.exp(-0.03 * 0.4),
    ]
    np.testing.assert_allclose(found, expected, 1e-9)


def test_after_expiry_each_has_its_payoff():
    terms = {"payoff": ["asian", "forward-start", "variance"], "strike": [100, 1.1, 0.04]}
    terms |= {"maturity": 1, "monitoring": [2, 0, 0], "start": 0.5, "cash_dividends": [(0.7, 10)]}
    np.testing.assert_allclose(aged_price([2], **terms), [5, 20, np.log(0.9) ** 2 - 0.04])


def test_the_example_book_has_pythons_prices(command):
    result = command("price", ROOT / "examples/averages.csv", "--quote-date=2026-12-18", *FLAGS)
    half, begun = 182 * DAY, {"past_fixings": 3, "past_average": 97.5}
    fixings = np.array([28, 63, 91]) * DAY
    expected = [
        price(payoff="asian", kind="call", strike=100, maturity=1, monitoring=12),
        price(payoff="asian", strike=100, maturity=fixings[-1], fixings=fixings, **begun),
        price(payoff="geometric-asian", kind="call", strike=105, maturity=half, monitoring=26),
        price(payoff="forward-start", kind="call", strike=1.05, maturity=1, start=half),
        price(payoff="variance", strike=0.04, maturity=half, monitoring=126),
    ]
    assert result.prices == pytest.approx(expected, 1e-9)


def test_each_name_has_its_own_dividends(command):
    book = "underlying,spot,payoff,strike,maturity,monitoring\n"
    book += "A,100,asian,100,1,4\nB,100,asian,100,1,4\n"
    cash = "underlying,time,amount\nA,0.3,2\nB,0.6,4\n"
    result = command("price", "book.csv", "--dividends=cash.csv", *FLAGS, book=book, cash=cash)
    terms = {"payoff": "asian", "strike": 100, "maturity": 1, "monitoring": 4}
    expected = [price(**terms, cash_dividends=[own]) for own in ((0.3, 2), (0.6, 4))]
    assert result.prices == pytest.approx(expected, 1e-9)


def test_a_product_column_must_agree_with_the_payoff(command):
    book = """\
product,payoff,strike,maturity,monitoring
Asian option,asian,100,1,4
Variance Swap,variance,0.04,1,4
Asian,,100,1,
Asian average strike,asian,100,1,4
"""
    result = command("price", "book.csv", *FLAGS, book=book)
    assert np.isfinite(result.prices).tolist() == [True, True, False, False]
    assert "give it the payoff asian" in result.rows[2]["error"]


def test_a_shock_is_a_return_of_a_variance_swap_and_its_gamma_agrees(command):
    book = "quantity,payoff,strike,maturity\n1000,variance,0.2,0.5\n"
    shocks = ("--spot-shocks", "-20%", "20%", "3", "--shock=vol", "--shocks", "0%", "5%", "2")
    report = command("risk", "book.csv", *FLAGS, *shocks, "--json", book=book).json
    scale = 1000 * np.exp(-0.015)
    jumps = np.log([0.8, 1, 1.2]) ** 2 / 0.5
    expected = scale * np.array([jumps, jumps + 0.35**2 - 0.3**2])
    np.testing.assert_allclose(report["scenarios"]["profit"], expected, atol=1e-8)
    assert report["total"]["gamma"] == pytest.approx(scale * 2 / 0.5 / 100**2, 1e-4)


def test_a_swap_that_is_owed_stays_so_when_the_volatility_moves(command):
    book = "quantity,payoff,strike,maturity\n1000,variance,0.2,0.5\n"
    flags = ("--spot=100", "--rate=0", "--dividend=0", "--sigma=0.3", "--nu=1e-4", "--theta=0")
    shocks = ("--spot-shocks", "0%", "0%", "1", "--shock=vol", "--shocks", "5%", "5%", "1")
    report = command("risk", "book.csv", *flags, *shocks, "--json", book=book).json
    assert np.ravel(report["scenarios"]["profit"]) == pytest.approx(1000 * (0.35**2 - 0.3**2), 1e-2)


def test_pnl_fixes_at_the_second_days_spot(command, fit):
    for name in "ABC":
        fit(f"old/{name}", 100, sigma=0.3)
        fit(f"new/{name}", 104, day=7, sigma=0.3)
    book = """\
underlying,quantity,payoff,strike,expiry,fixings,start
A,1,asian,100,2028-01-04,2027-01-05;2027-01-07;2028-01-04,
B,1,forward-start,1.1,2028-01-04,,2027-01-07
C,1,variance,0.04,2028-01-04,,
"""
    result = command("pnl", "book.csv", "--from=old", "--to=new", "--json", book=book)
    now, names = {"spot": 104, "maturity": 362 * DAY}, result.json["names"]
    expected = [
        price(**now, payoff="asian", strike=100, monitoring=1, past_fixings=2, past_average=104),
        black_scholes(**MARKET | now, strike=1.1 * 104),
        (np.log(1.04) ** 2 + 0.09 * 362 * DAY - 0.04) * np.exp(-0.03 * 362 * DAY),
    ]
    assert [names[name]["to"] for name in "ABC"] == pytest.approx(expected, 1e-8)
    for name in "ABC":
        assert [names[name][part] for part in ("volatility", "rates")] == pytest.approx([0, 0])
    assert abs(names["C"]["residual"]) < 0.05 * names["C"]["gamma"]
    assert "1 contracts have a fixing between" in result.err
