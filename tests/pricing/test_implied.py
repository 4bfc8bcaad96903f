import numpy as np
import pytest

import vg_pinn
from tests.helpers import DATA, black_scholes, published, shipped
from vg_pinn import implied_volatility

MARKET = {"spot": 100.0, "strike": 100.0, "maturity": 1.0, "rate": 0.0, "dividend": 0.0}


def test_published_prices_give_their_volatility():
    for option, price, _ in published("bs"):
        sigma = option.pop("sigma")
        assert implied_volatility(price=price, **option) == pytest.approx(sigma, abs=1e-7)


def test_round_trip_deep_into_the_wings():
    strike, sigma = np.meshgrid(np.geomspace(1, 1e4, 101), np.geomspace(0.005, 5, 40))
    option = MARKET | {
        "strike": strike,
        "rate": -0.01,
        "kind": np.where(strike < 99, "put", "call"),
    }
    price = black_scholes(sigma=sigma, **option)
    shown = price > 1e-290
    assert price[shown].min() < 1e-250
    np.testing.assert_allclose(implied_volatility(price=price, **option)[shown], sigma[shown], 1e-9)


def test_in_the_money():
    option = MARKET | {"strike": [80, 130], "dividend": 0.03, "kind": ["call", "put"]}
    price = black_scholes(sigma=0.3, **option | {"strike": np.array([80, 130])})
    np.testing.assert_allclose(implied_volatility(price=price, **option), 0.3)


def test_nan_where_there_is_no_volatility():
    assert np.isnan(implied_volatility(price=[-1, 100, 101, np.nan], **MARKET)).all()
    assert np.isnan(implied_volatility(price=1, **MARKET | {"maturity": 0}))
    assert np.isnan(implied_volatility(price=[49, 50], **MARKET | {"strike": 150})).all()
    assert implied_volatility(price=0, **MARKET | {"strike": 50}) == 0


def test_invalid_market_input_is_named():
    with pytest.raises(ValueError, match="row 1: strike=-5"):
        implied_volatility(price=1, **MARKET | {"strike": [5, -5]})


def test_many_rows_keep_nine_digits():
    random, count = np.random.default_rng(1), 20_000
    sigma, maturity = np.exp(random.uniform(-4, 1, count)), np.exp(random.uniform(-7, 2, count))
    distance = sigma * np.sqrt(maturity) * random.uniform(-6, 6, count)
    market = {
        "spot": 100 * np.exp(distance),
        "strike": 100,
        "maturity": maturity,
        "rate": 0,
        "dividend": 0,
    }
    market["kind"] = np.where(distance > 0, "put", "call")
    prices = black_scholes(**market, sigma=sigma)
    prices[:2] = -1, 0
    found = vg_pinn.implied_volatility(price=prices, **market)
    np.testing.assert_allclose(found, [np.nan, 0, *sigma[2:]], rtol=1e-9)


def test_american_volatilities_against_quantlib():
    rows = np.genfromtxt(DATA / "american_volatilities.csv", delimiter=",", names=True)
    market = {name: rows[name] for name in ("price", "maturity", "rate", "dividend", "spot")}
    puts = vg_pinn.implied_volatility(**market, strike=100, exercise="american")
    assert puts == pytest.approx(rows["sigma"], abs=2e-4)
    dual = market | {
        "spot": 100,
        "strike": rows["spot"],
        "rate": rows["dividend"],
        "dividend": rows["rate"],
    }
    assert vg_pinn.implied_volatility(**dual, kind="call", exercise="american") == pytest.approx(
        puts, abs=4e-5
    )


def test_an_american_price_that_fixes_no_volatility_gives_nan():
    option = {
        "spot": 60,
        "strike": 100,
        "maturity": 1,
        "rate": 0.08,
        "dividend": 0,
        "exercise": "american",
    }
    found = vg_pinn.implied_volatility(price=[39, 40, 100, np.nan, 41], **option)
    assert np.isnan(found).tolist() == [True, True, True, True, False]


@pytest.mark.parametrize(
    "terms",
    [
        {"rate": 0.05, "dividend": 0, "cash_dividends": [(0.2, 2), (0.45, 2)]},
        {"rate": vg_pinn.Curve([0.25, 1], [0.01, 0.06]), "dividend": 0},
        {"rate": -0.01, "dividend": -0.04},
    ],
    ids=["cash", "curve", "two boundaries"],
)
def test_volatilities_come_back_under_any_terms(terms):
    option = {"spot": 100, "strike": 108, "maturity": 0.5, "kind": ["put", "call", "put"]} | terms
    option["exercise"] = ["american", "american", "european"]
    prices = shipped("bs").price(**option, sigma=0.27, method="reference")
    assert vg_pinn.implied_volatility(price=prices, **option) == pytest.approx(0.27, abs=2e-4)
