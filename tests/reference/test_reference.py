import itertools

import numpy as np
import pytest
from scipy import stats

from tests.helpers import BOX, OPTION, black_scholes, gamma_mixture_put, market_book, random_options
from vg_pinn.methods.fourier.carr_madan import carr_madan_put
from vg_pinn.methods.fourier.contour import contour_integrals
from vg_pinn.methods.fourier.european import european_values
from vg_pinn.models import MODELS
from vg_pinn.runs.config import make_config


def reference(model="vg", greeks=False, kind="put", **inputs):
    inputs["sign"] = np.where(np.asarray(kind) == "put", 1.0, -1.0)
    columns = np.broadcast_arrays(*(np.atleast_1d(np.float64(v)) for v in inputs.values()))
    return european_values(MODELS[model], dict(zip(inputs, columns, strict=True)), greeks)


def whole_box():
    points = random_options(30, seed=1)
    yield from ({name: column[i] for name, column in points.items()} for i in range(30))
    corners = itertools.product((1e-5, 0.02, 3), BOX["sigma"], BOX["nu"], BOX["theta"])
    for (maturity, sigma, nu, theta), spot in zip(
        corners, itertools.cycle((100, 199, 202, 400, 9))
    ):
        yield (
            OPTION
            | {"spot": spot, "strike": 200, "maturity": maturity, "sigma": sigma}
            | {
                "nu": nu,
                "theta": theta,
            }
        )


def test_agrees_with_the_gamma_mixture_to_1e_9_of_strike():
    for option in whole_box():
        ours, theirs = reference(greeks=True, **option), gamma_mixture_put(**option)
        # Each Greek in units of money.
        units = {"price": 1, "delta": option["spot"], "gamma": option["spot"] ** 2, "theta_time": 1}
        for name, unit in units.items():
            assert abs(ours[name][0] - theirs[name]) * unit < 200e-9, (name, option)


def test_merton_with_huge_jumps_or_very_many():
    market = {"spot": 100, "strike": 100, "maturity": 1, "rate": 0.1, "dividend": 0, "sigma": 0.1}

    def call(**jumps):
        return reference("merton", kind="call", **market, **jumps)["price"][0]

    # The drift is -12, so the put is nearly the whole discounted strike. Weighted by the stock,
    # 12 jumps are expected: a series cut after 17 gives 92.85.
    jumps = np.arange(80)
    growth = np.exp(jumps * 3.1**2 / 2 - 0.1 * np.expm1(3.1**2 / 2))
    given = market | {"spot": 100 * growth, "sigma": np.sqrt(0.01 + jumps * 3.1**2)}
    series = stats.poisson.pmf(jumps, 0.1) @ black_scholes(**given, kind="call")
    assert call(lam=0.1, mu_j=0, sigma_j=3.1) == pytest.approx(series)
    for jumps in ({"lam": 800, "sigma_j": 0}, {"lam": 0, "sigma_j": 50}):
        assert call(mu_j=0, **jumps) == pytest.approx(black_scholes(**market, kind="call"))
    assert np.isnan(call(lam=1, mu_j=0, sigma_j=9))


def test_mertons_series_agrees_with_the_contour(monkeypatch):
    book = market_book(make_config({"model": "merton"}), 50)
    book |= {"mu_j": book["mu_j"] / 2, "sigma_j": 0.1 + book["sigma_j"] / 2}
    series = reference("merton", greeks=True, **book)
    monkeypatch.setattr("vg_pinn.methods.fourier.european.merton_series", contour_integrals)
    for name, column in reference("merton", greeks=True, **book).items():
        # Merton's exponent grows off the real axis, so the contour refuses some rows.
        rows = np.isfinite(column)
        assert rows.sum() > 40
        np.testing.assert_allclose(column[rows], series[name][rows], 1e-6, 1e-7, err_msg=name)


@pytest.mark.parametrize(
    ("model", "ranges"),
    [
        ("nig", {"alpha": (1.2, 500), "beta/alpha": (-0.99, 0.15), "delta": (1e-3, 30)}),
        ("cgmy", {"deviation": (0.01, 3), "G": (0.1, 200), "M": (1.05, 500), "Y": (0, 1.99)}),
        (
            "kou",
            {"sigma": (1e-3, 2), "lam": (0, 200), "eta_up": (1.1, 200), "eta_down": (0.3, 200)},
        ),
        ("merton", {"sigma": (1e-3, 2), "lam": (0, 900), "mu_j": (-2, 1), "sigma_j": (0, 1)}),
    ],
)
def test_other_models_are_priced_far_outside_their_domains(model, ranges):
    region, random = (
        make_config({"model": model, "ranges": ranges}).region,
        np.random.default_rng(0),
    )
    shares = {name: random.random(200) for name in region.box}
    p = region.with_parameters(region.spread(shares, random.random(200) < 0.7))
    p |= {"maturity": 10 ** random.uniform(-5, 1.3, 200), "strike": 1, "rate": 0, "dividend": 0}
    spots = np.array([0.05, 0.9, 1, 1.1, 20])
    puts = np.array([reference(model, spot=spot, **p)["price"] for spot in spots])
    assert ((puts >= np.maximum(1 - spots, 0)[:, None] - 1e-10) & (puts <= 1 + 1e-9)).all()
    assert (np.diff(np.diff(puts, axis=0) / np.diff(spots)[:, None], axis=0) > -1e-8).all()


def test_black_scholes_keeps_its_digits_in_the_wings():
    market = {"spot": 100.0, "strike": np.geomspace(20, 500, 41), "maturity": 0.3, "sigma": 0.15}
    market |= {
        "rate": 0.01,
        "dividend": 0.03,
        "kind": np.where(market["strike"] < 100, "put", "call"),
    }
    np.testing.assert_allclose(reference("bs", **market)["price"], black_scholes(**market), 1e-9)


@pytest.mark.parametrize("spot", [50.0, 300.0])
def test_huge_variance(spot):
    market = {"spot": spot, "strike": 100, "maturity": 20, "rate": 0, "dividend": 0, "sigma": 1.5}
    values = reference("bs", greeks=True, **market)
    up, down = (black_scholes(**market | {"spot": spot + h}) for h in (1e-3, -1e-3))
    assert values["price"][0] == pytest.approx(black_scholes(**market), abs=1e-10)
    assert values["delta"][0] == pytest.approx((up - down) / 2e-3, abs=1e-9)


def test_vg_tends_to_black_scholes():
    market = {name: value for name, value in OPTION.items() if name not in ("nu", "theta")}
    price = reference(**OPTION | {"nu": 1e-9})["price"][0]
    assert price == pytest.approx(black_scholes(**market), abs=1e-6)


def test_remaining_greeks_match_bumps():
    options = random_options(40, seed=2)
    greeks = reference(greeks=True, kind="call", **options)
    inputs = {"rho": "rate"} | {f"d_{k}": k for k in ("dividend", "sigma", "nu", "theta")}
    for greek, name in inputs.items():
        up, down = (
            reference(kind="call", **options | {name: options[name] + h})["price"]
            for h in (1e-6, -1e-6)
        )
        np.testing.assert_allclose(greeks[greek], (up - down) / 2e-6, rtol=1e-6, atol=1e-5)


def test_converges_far_outside_the_box():
    random, count = np.random.default_rng(3), 1500

    def spread(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), count))

    sigma, nu = spread(1e-3, 2), spread(1e-4, 5)
    theta = np.minimum(random.uniform(-2, 1, count), 0.99 / nu - sigma**2 / 2)
    option = {"spot": spread(0.01, 100), "strike": 1, "maturity": spread(1e-8, 30), "rate": 0}
    values = reference(greeks=True, dividend=0, sigma=sigma, nu=nu, theta=theta, **option)
    assert all(np.isfinite(column).all() for column in values.values())
    assert (values["price"] >= np.maximum(1 - option["spot"], 0) - 1e-12).all()
    assert (values["price"] <= 1 + 1e-9).all()


def test_carr_madan_fft_on_the_papers_figure():
    option = OPTION | {"spot": np.linspace(100, 400, 31), "sigma": 0.4, "nu": 0.4, "theta": -0.4}
    fft = carr_madan_put(MODELS["vg"], **option)
    np.testing.assert_allclose(fft, reference(**option)["price"], atol=1e-6)
