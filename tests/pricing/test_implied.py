import numpy as np
import pytest

from tests.helpers import black_scholes, published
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
