"""`greeks(names=...)`."""

import numpy as np
import pytest
from scipy import stats

import vg_pinn
from tests.helpers import OPTION, shipped

BS = {
    "spot": 100.0,
    "strike": np.array([85.0, 110.0]),
    "maturity": 0.5,
    "rate": 0.05,
    "dividend": 0.02,
}


def black_scholes_call(sigma):
    root = np.sqrt(0.5)
    d1 = (np.log(100 / BS["strike"]) + (0.03 + sigma**2 / 2) * 0.5) / (sigma * root)
    d2, density, carry = d1 - sigma * root, np.exp(-0.01) * stats.norm.pdf(d1), np.exp(-0.01)
    return {
        "charm": 0.02 * carry * stats.norm.cdf(d1)
        - density * (0.03 - d2 * sigma * root) / (sigma * root),
        "speed": -density / (100**2 * sigma * root) * (d1 / (sigma * root) + 1),
        "d2_spot_sigma": -density * d2 / sigma,
        "d2_sigma_spot": -density * d2 / sigma,
        "d2_sigma_sigma": 100 * density * root * d1 * d2 / sigma,
        "bs_vega": 100 * density * root,
        "bs_delta": carry * stats.norm.cdf(d1),
    }


@pytest.mark.parametrize("method", ["network", "reference"])
def test_closed_forms(method):
    expected = black_scholes_call(0.3)
    found = shipped("bs").greeks(**BS, sigma=0.3, kind="call", method=method, names=list(expected))
    assert list(found) == list(expected)
    for name, values in expected.items():
        assert found[name] == pytest.approx(values, rel=2e-3), name


def test_a_grids_coarse_step_in_a_parameter_leaves_no_bias():
    """Early exercise can pay here, but so far up that the call is worth the European."""
    call = BS | {"sigma": 0.3, "kind": "call", "exercise": "american", "method": "reference"}
    found = shipped("bs").greeks(**call, names=["d2_sigma_sigma"])["d2_sigma_sigma"]
    assert found == pytest.approx(black_scholes_call(0.3)["d2_sigma_sigma"], rel=2e-3)


def test_the_black_scholes_greeks_are_at_the_models_own_volatility(pricer):
    option = BS | {"kind": "call"}
    found = pricer.greeks(
        **option, sigma=0.2, nu=0.3, theta=-0.2, names=["price", "bs_vega", "bs_delta"]
    )
    expected = black_scholes_call(vg_pinn.implied_volatility(**option, price=found["price"]))
    for name in ("bs_vega", "bs_delta"):
        assert found[name] == pytest.approx(expected[name], rel=1e-4)


@pytest.mark.parametrize(("exercise", "error"), [("european", 0.03), ("american", 0.1)])
def test_network_and_reference_agree(pricer, exercise, error):
    names = ["charm", "speed", "d2_spot_sigma", "d2_sigma_theta"]
    option = OPTION | {"strike": 160.0, "exercise": exercise, "names": names}
    network, exact = (pricer.greeks(**option, method=m) for m in ("network", "reference"))
    assert network == pytest.approx(exact, rel=error)


def test_an_unknown_name_is_refused_with_the_nearest(pricer):
    with pytest.raises(ValueError, match=r"'d2_spot_sigm' is unknown.*d2_spot_sigma"):
        pricer.greeks(**OPTION, names=["delta", "d2_spot_sigm"])
