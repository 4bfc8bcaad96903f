"""Heston's and Bates's reference prices, against QuantLib, limits and Riccati's equation."""

import numpy as np
import pytest
from scipy import integrate

from benchmarks.heston import quantlib_puts, usual_book
from tests.helpers import black_scholes, shipped
from vg_pinn.models import MODELS

MARKET = {"spot": 100.0, "rate": 0.05, "dividend": 0.0}
USUAL = {"v0": 0.04, "theta": 0.04, "kappa": 1.5, "rho_sv": -0.7, "xi": 0.5}
JUMPS = {"lam": 0.8, "mu_j": -0.15, "sigma_j": 0.2}


def price(model="heston", **inputs):
    return shipped(model).price(**MARKET | inputs, method="reference")


def by_riccati(x, maturity, p):
    """The put at strike 1 and no rates. The equation is integrated, so there is no branch cut."""
    roots, widths = np.polynomial.legendre.leggauss(16)
    top = 9 / np.sqrt(min(p["v0"], p["theta"]) * maturity) + 28 * p["xi"] / (
        np.sqrt(1 - p["rho_sv"] ** 2) * (p["v0"] + p["kappa"] * p["theta"] * maturity)
    )
    edges = np.unique(
        [*np.linspace(0, top, int(top * (abs(x) + 0.1) / 5) + 12), 0.5, 1, 2, 4, 8, 16]
    )
    u = (edges[:-1, None] + np.diff(edges)[:, None] * (roots + 1) / 2).ravel()
    z = u - 0.5j

    def slopes(_, state):
        b, beta = state[: len(u)], p["kappa"] - 1j * p["rho_sv"] * p["xi"] * z
        return np.append(0.5 * p["xi"] ** 2 * b * b - beta * b - 0.5 * z * (z + 1j), b)

    start = np.zeros(2 * len(u), complex)
    end = integrate.solve_ivp(
        slopes, (0, maturity), start, "DOP853", [maturity], rtol=1e-12, atol=1e-13
    )
    b, area = end.y.reshape(2, -1)
    values = np.exp(1j * z * x + p["v0"] * b + p["kappa"] * p["theta"] * area).real / (u * u + 0.25)
    return 1 - (np.diff(edges)[:, None] * widths / 2).ravel() @ values / np.pi


def test_the_cases_that_other_pricers_miss():
    assert price(**USUAL | {"xi": 0.3}, strike=100, maturity=0.02, kind="call") == pytest.approx(
        1.1775, abs=5e-5
    )
    assert 0 < price(**USUAL, strike=150, maturity=0.1, kind="call") < 1e-12


@pytest.mark.parametrize(
    ("strike", "maturity", "changes"),
    [
        (100, 1 / 365, {}),
        (103, 1 / 365, {"xi": 2.0}),
        (30, 0.5, {}),
        (100, 30, {}),
        (900, 30, {"xi": 1.0, "kappa": 0.5, "theta": 0.2}),
        # Moments above the first explode almost at once.
        (160, 25, {"xi": 1.8, "kappa": 0.25, "rho_sv": 0.75, "theta": 0.9}),
    ],
)
def test_holds_a_billionth_of_the_strike(strike, maturity, changes):
    p = USUAL | changes
    found = price(**p, strike=strike, maturity=maturity, rate=0.0) / strike
    assert found == pytest.approx(by_riccati(np.log(100 / strike), maturity, p), abs=1e-9)


@pytest.mark.parametrize("xi", [0.0, 1e-12, 1e-9])
@pytest.mark.parametrize("kappa", [0.0, 2.0])
def test_without_volatility_of_variance_it_is_black_scholes(xi, kappa):
    option = {"strike": np.array([50, 100, 180]), "maturity": np.array([[1 / 365], [1], [30]])}
    memory = -np.expm1(-kappa * option["maturity"]) / (kappa * option["maturity"]) if kappa else 1
    expected = black_scholes(**MARKET, **option, sigma=np.sqrt(0.09 - 0.05 * memory))
    found = price(**USUAL | {"xi": xi, "kappa": kappa, "theta": 0.09}, **option)
    assert np.abs((found - expected) / option["strike"]).max() < 1e-9


@pytest.mark.parametrize("model", ["heston", "bates"])
def test_agrees_with_quantlib(model):
    book = usual_book(60) | {k: np.full(60, v) for k, v in JUMPS.items() if model == "bates"}
    errors = np.abs(price(model, **book) - quantlib_puts(book, 192)())
    assert np.median(errors) < 1e-10
    assert errors.max() < 2e-5


def test_bates_with_a_fixed_variance_is_merton():
    option = {"strike": np.geomspace(20, 500, 9), "maturity": np.array([[0.003], [0.4], [6]])}
    for jumps in (JUMPS, {"lam": 8.0, "mu_j": 0.2, "sigma_j": 0.01}):
        expected = shipped("merton").greeks(
            **MARKET, **option, **jumps, sigma=0.2, method="reference"
        )
        found = shipped("bates").greeks(
            **MARKET, **option, **jumps, **USUAL | {"xi": 0}, method="reference"
        )
        np.testing.assert_allclose(found["price"], expected["price"], atol=1e-8)
        for name in ("delta", "gamma", "theta_time", "d_lam", "d_mu_j", "d_sigma_j"):
            np.testing.assert_allclose(
                found[name], expected[name], atol=1e-5, rtol=1e-6, err_msg=name
            )


def test_greeks_match_bumps():
    option = MARKET | USUAL | {"strike": 110.0, "maturity": 0.7, "v0": 0.06}
    greeks = shipped("heston").greeks(**option, method="reference")
    for name, greek in {"maturity": "theta_time", **{k: f"d_{k}" for k in USUAL}}.items():
        down, up = price(**option | {name: option[name] + np.array([-1e-5, 1e-5])})
        assert greeks[greek] == pytest.approx(
            (up - down) / (-2e-5 if name == "maturity" else 2e-5), rel=1e-6
        )


def test_it_settles_far_beyond_the_domain():
    random = np.random.default_rng(3)
    ranges = {
        "v0": (1e-3, 2),
        "theta": (1e-3, 2),
        "kappa": (0.01, 50),
        "xi": (1e-3, 8),
        "maturity": (1e-3, 30),
    }
    ranges |= {"strike": (10, 1000), "lam": (0.01, 10), "sigma_j": (0.005, 0.6)}
    book = {k: np.exp(random.uniform(*np.log(v), 600)) for k, v in ranges.items()}
    book |= {"rho_sv": random.uniform(-0.99, 0.9, 600), "mu_j": random.uniform(-0.6, 0.5, 600)}
    diffusion = {k: v for k, v in book.items() if k not in JUMPS}
    # Jumps spread the law and keep its mean, which no convex payoff loses by.
    assert (price("bates", **book) >= price(**diffusion) - 2e-9 * book["strike"]).all()


def test_moments_explode_where_it_says():
    p = {k: np.array([v]) for k, v in USUAL.items()}
    down, up = MODELS["heston"].moment_limits(2.0, p)
    for order in (-down[0], up[0]):

        def slope(_, b, m):
            return 0.125 * b * b - (1.5 + 0.35 * m) * b + 0.5 * m * (m - 1)

        finished = [
            integrate.solve_ivp(slope, (0, 2), [0.0], args=(k * order,), rtol=1e-9).success
            for k in (0.99, 1.01)
        ]
        assert finished == [True, False]
