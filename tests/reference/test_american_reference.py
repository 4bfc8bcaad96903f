"""The classical American solver, against published prices, a tree and its own refinement."""

import numpy as np
import pytest

from tests.helpers import NAMES, OPTION, black_scholes, market_book, published, shipped
from vg_pinn.errors import AccuracyWarning
from vg_pinn.methods.lattice import batches, levels
from vg_pinn.models import MODELS
from vg_pinn.runs.config import make_config

BS = {
    "spot": 100.0,
    "strike": 100.0,
    "maturity": 1.0,
    "rate": 0.06,
    "dividend": 0.02,
    "sigma": 0.25,
}


def exact(name, greeks=False, **option):
    pricer = shipped(name)
    return (pricer.greeks if greeks else pricer.price)(
        **option, exercise="american", method="reference"
    )


def tree(kind="put", **o):
    """A binomial tree with a Black-Scholes last step, extrapolated (Broadie and Detemple)."""

    def price(steps):
        dt, sign = o["maturity"] / steps, 1 if kind == "put" else -1
        up = np.exp(o["sigma"] * np.sqrt(dt))
        p = (np.exp((o["rate"] - o["dividend"]) * dt) - 1 / up) / (up - 1 / up)
        spots = o["spot"] * up ** np.arange(1 - steps, steps, 2)
        values = black_scholes(**o | {"spot": spots, "maturity": dt}, kind=kind)
        while len(values := np.maximum(values, sign * (o["strike"] - spots))) > 1:
            values = np.exp(-o["rate"] * dt) * (p * values[1:] + (1 - p) * values[:-1])
            spots = spots[:-1] * up
        return values[0]

    return 2 * price(3000) - price(1500)


@pytest.mark.parametrize("name", ["bs", "cgmy"])
def test_published_prices(name):
    for option, price, tolerance in published(name, "american"):
        assert exact(name, **option) == pytest.approx(price, abs=tolerance)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"spot": 80.0, "maturity": 3.0, "rate": 0.1},
        {"kind": "call", "dividend": 0.09, "spot": 120.0},
        # Two boundaries: exercise pays only between them.
        {"rate": -0.01, "dividend": -0.05, "sigma": 0.1, "spot": 90.0},
        {"rate": -0.01, "dividend": -0.05, "sigma": 0.1, "spot": 20.0},
    ],
    ids=str,
)
def test_agrees_with_a_tree_to_1e_5_of_strike(change):
    assert exact("bs", **BS | change) == pytest.approx(tree(**BS | change), abs=1e-3)


def test_negative_rates():
    call = {"strike": 80, "maturity": 3, "rate": -0.05, "dividend": 0, "sigma": 0.03}
    assert exact("bs", **BS | call, kind="call") == 20
    put = {"spot": 36, "strike": 40, "maturity": 1, "rate": -0.012, "dividend": 0, "sigma": 0.2}
    assert exact("bs", **put) == pytest.approx(black_scholes(**put), abs=1e-10)


def test_a_long_put_and_its_boundary_are_the_perpetual_ones():
    option = BS | {"rate": 0.8, "dividend": 0, "maturity": 5, "sigma": 0.4}
    power = 2 * 0.8 / 0.4**2
    critical = 100 * power / (1 + power)
    assert exact("bs", **option) == pytest.approx(
        (100 - critical) * (critical / 100) ** power, abs=1e-3
    )
    del option["spot"]
    boundary = shipped("bs").exercise_boundary(**option, method="reference")
    assert boundary == pytest.approx(critical, rel=0.01)


def test_a_vg_call_is_the_put_of_the_swapped_tails():
    g, m = MODELS["vg"].tail_rates(OPTION)
    call = exact("vg", **OPTION | {"dividend": 0.08}, kind="call")
    dual = {"spot": 190, "strike": 200, "maturity": 1, "rate": 0.08, "dividend": 0.05}
    put = exact("cgmy", **dual, C=1 / OPTION["nu"], G=m - 1, M=g + 1, Y=0)
    assert call == pytest.approx(put, abs=2e-3)


def test_bermudans_converge_at_first_order():
    option = OPTION | {"spot": 190 * np.exp(0.1), "rate": 0.08, "dividend": 0, "tolerance": 1e-7}
    a, b, c = shipped("vg").price(**option, exercise="bermudan", exercise_dates=[64, 128, 256])
    assert np.log2((b - a) / (c - b)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", NAMES)
def test_a_tighter_tolerance_moves_no_price_by_1e_5_of_strike(name):
    book = market_book(make_config({"model": name}), 2)
    options = {k: np.repeat(v, 12) for k, v in book.items()}
    options |= {"spot": np.tile(np.geomspace(100, 400, 12), 2)}
    options |= {"kind": np.repeat(["put", "call"], 12)}
    usual, tight = (exact(name, **options, tolerance=t) for t in (None, 2e-6))
    held = usual > np.abs(options["strike"] - options["spot"]) * (usual > 0)
    held |= (options["kind"] == "put") == (options["spot"] > options["strike"])
    assert held.sum() > 8
    assert np.abs(usual - tight).max() < 200e-5


def test_greeks_match_the_trees_bumps():
    greeks = exact("bs", greeks=True, **BS)
    bumps = {"delta": ("spot", 1), "rho": ("rate", 0.01), "d_sigma": ("sigma", 0.01)}
    bumps |= {"d_dividend": ("dividend", 0.01), "theta_time": ("maturity", -0.02)}
    for greek, (name, h) in bumps.items():
        up, down = (tree(**BS | {name: BS[name] + d}) for d in (h, -h))
        assert greeks[greek] == pytest.approx((up - down) / abs(2 * h), rel=5e-3), greek
    # Where it is held, the option solves the Black-Scholes equation.
    curvature = 0.5 * 0.25**2 * 100**2 * greeks["gamma"]
    assert greeks["theta_time"] + curvature + 4 * greeks["delta"] == pytest.approx(
        0.06 * greeks["price"], abs=0.01
    )


def test_rows_share_their_grids_and_do_not_affect_each_other(monkeypatch):
    alone, solved = exact("vg", **OPTION), []
    tables = batches._exponents
    monkeypatch.setattr(batches, "_exponents", lambda *a: solved.extend(a[1]) or tables(*a))
    assert exact("vg", **OPTION | {"strike": np.arange(100.0, 300)})[90] == pytest.approx(
        alone, abs=1e-12
    )
    assert len(set(solved)) <= 2 and len(solved) <= 24


def test_settles_where_many_small_jumps_undo_a_large_drift():
    option = {"spot": [761.34, 400], "strike": 200, "maturity": 3, "rate": 0.0994, "dividend": 0.1}
    model = {"C": 243.75, "G": 25, "M": 99.9, "Y": 0.0577}
    deep, held = exact("cgmy", kind="call", **option, **model)
    # So many jumps are nearly Brownian motion, here with a volatility of 0.70.
    nearly = tree("call", **option | {"spot": 400}, sigma=np.sqrt(MODELS["cgmy"].variance(model)))
    assert (deep, held) == (pytest.approx(561.34), pytest.approx(nearly, rel=0.01))


def perpetual_put(spot, strike, rate, dividend, sigma, **_):
    half = (rate - dividend) / sigma**2 - 0.5
    power = half + np.sqrt(half * half + 2 * rate / sigma**2)
    return strike / (1 + power) * np.exp(-power * (np.log(spot / strike) + np.log1p(1 / power)))


@pytest.mark.parametrize("sigma", [1e-5, 1e-3, 3e-3])
@pytest.mark.parametrize("kind", ["put", "call"])
def test_at_very_low_volatility_the_greeks_are_the_perpetual_options(sigma, kind):
    """The drift carries the spot away at once, so half a year is as good as for ever."""
    put = BS | {"maturity": 180 / 365, "rate": 0.05, "sigma": sigma}
    layer = 100 * sigma**2 / 0.06

    def value(**changes):
        o = option | changes
        swapped = {
            "spot": o["strike"],
            "strike": o["spot"],
            "rate": o["dividend"],
            "dividend": o["rate"],
        }
        return perpetual_put(**o | (swapped if kind == "call" else {}))

    option = put if kind == "put" else put | {"rate": 0.02, "dividend": 0.05}
    greeks = exact("bs", greeks=True, kind=kind, **option)
    assert greeks["price"] == pytest.approx(value(), rel=2e-3)
    steps = {"delta": ("spot", layer / 50), "rho": ("rate", 1e-4), "d_dividend": ("dividend", 1e-4)}
    for greek, (name, h) in (steps | {"d_sigma": ("sigma", sigma / 100)}).items():
        down, up = (value(**{name: option[name] + k * h}) for k in (-1, 1))
        assert greeks[greek] == pytest.approx((up - down) / (2 * h), rel=5e-3), greek
    assert greeks["gamma"] == pytest.approx(value() / layer**2, rel=0.01)
    assert abs(greeks["theta_time"]) < 1e-6 * greeks["price"]


def test_at_very_low_volatility_a_drift_towards_the_boundary_is_a_known_wait():
    """The spot falls to strike * rate / dividend, where it is exercised, in about a year."""
    option = BS | {"spot": 42.5, "maturity": 2, "rate": 0.04, "dividend": 0.1, "sigma": 1e-3}
    wait = np.log(42.5 / 40) / 0.06
    greeks = exact("bs", greeks=True, **option)
    assert greeks["price"] == pytest.approx(60 * np.exp(-0.04 * wait), abs=1e-3)
    assert greeks["delta"] == pytest.approx(-np.exp(-0.1 * wait), rel=1e-3)
    assert greeks["gamma"] == pytest.approx(np.exp(-0.1 * wait) / 0.6 / 42.5, rel=0.03)
    assert greeks["rho"] == pytest.approx(-100 * wait * np.exp(-0.04 * wait), rel=0.01)


def test_what_does_not_settle_gets_its_best_price_its_error_and_a_warning(monkeypatch):
    option = OPTION | {"exercise": "american", "method": "reference", "tolerance": 1e-7}
    truth = shipped("vg").price(**option)
    monkeypatch.setattr(levels, "MOST_WORK", 1)
    monkeypatch.setattr("vg_pinn.methods.lattice.grids._MOST_STEPS", 2)
    with pytest.warns(AccuracyWarning, match="could not be brought within the tolerance"):
        price, error = shipped("vg").price(**option), shipped("vg").error_bound(**option)
    assert 1e-7 * 190 < abs(price - truth) <= error < 0.5


def test_the_time_value_rises_from_a_kinked_boundary_without_a_step():
    """Coarse Bermudans are all exercised a little above it, and so agree on the payoff."""
    option = {"strike": 200, "maturity": 2.87, "rate": 0.15, "dividend": 0.149}
    option |= {"sigma": 0.0616, "nu": 0.56, "theta": -1.19, "spot": np.linspace(83.5, 86, 26)}
    assert np.diff(exact("vg", **option), 2).min() > -2e-3
