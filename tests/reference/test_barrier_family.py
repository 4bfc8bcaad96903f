"""Double barriers, touches, digitals with barriers, and barriers with early exercise."""

import csv
import json

import numpy as np
import pytest

from tests.helpers import DATA, shipped
from vg_pinn import Curve, Pricer
from vg_pinn.methods.elements.method import Elements
from vg_pinn.models import MODELS
from vg_pinn.models.clock import Clock
from vg_pinn.models.piecewise import Event, Piecewise
from vg_pinn.pricing.router import Router

pytestmark = pytest.mark.filterwarnings("error::vg_pinn.AccuracyWarning")

MARKET = {"spot": 100.0, "maturity": 0.5, "rate": 0.05, "dividend": 0.02}
HESTON = {"v0": 0.05, "kappa": 2.0, "theta": 0.04, "xi": 0.5, "rho_sv": -0.6}
PARAMETERS = {
    "bs": {"sigma": 0.25},
    "vg": {"sigma": 0.2, "nu": 0.3, "theta": -0.2},
    "nig": {"alpha": 15, "beta": -5, "delta": 0.5},
    "cgmy": {"C": 0.93, "G": 23, "M": 80, "Y": 0.57},
    "kou": {"sigma": 0.1, "lam": 3, "p_up": 0.3, "eta_up": 40, "eta_down": 12},
    "merton": {"sigma": 0.15, "lam": 0.7, "mu_j": -0.2, "sigma_j": 0.03},
    "heston": HESTON,
    "bates": HESTON | {"lam": 0.5, "mu_j": -0.1, "sigma_j": 0.15},
}
CORRIDOR = {"barrier": 85, "upper_barrier": 120}
DOUBLE_OUT, DOUBLE_IN = (CORRIDOR | {"barrier_type": f"double-{way}"} for way in ("out", "in"))
CALENDAR = {"rate": Curve([0.2, 1], [0.01, 0.06]), "cash_dividends": [(0.15, 1.5), (0.4, 1.0)]}
with (DATA / "double_and_touch_prices.csv").open() as file:
    PUBLISHED = list(csv.DictReader(file))


def value(model, **terms):
    return shipped(model).value(**MARKET | PARAMETERS[model] | terms, method="reference")


def by_elements(model, process=None):
    """A pricer that has no other reference method."""
    return Pricer(Router(shipped(model)._router.network, (Elements(),)), process)


def assert_agree(first, second, slack=0.0):
    assert np.all(np.abs(first.price - second.price) <= first.error + second.error + slack)


@pytest.mark.parametrize("row", PUBLISHED, ids=lambda row: row["price"])
def test_outside_prices(row):
    terms = json.loads(row["keywords"])
    found = shipped(row["model"]).value(**terms)
    assert found.error <= 2e-5 * (1 if "payoff" in terms else terms["spot"])
    assert abs(found.price - float(row["price"])) <= found.error + float(row["tolerance"])


@pytest.mark.parametrize("model", ["vg", "nig", "cgmy", "kou", "merton"])
def test_a_one_touch_is_the_rebate_of_a_worthless_option(model):
    """Wiener and Hopf's method prices that."""
    terms = {"spot": np.array([[92.0], [100], [108]]), "barrier": np.array([88.0, 115])}
    touch = value(model, **terms, payoff="touch", paid_at="hit", barrier_type=["down-in", "up-in"])
    terms |= {"strike": terms["barrier"], "kind": ["put", "call"], "rebate": 1, "tolerance": 2e-7}
    assert_agree(touch, value(model, **terms, barrier_type=["down-out", "up-out"]))
    assert touch.error.max() <= 2e-5


def test_hestons_double_no_touch_meets_its_sine_series():
    """With no correlation or carry, ln(spot) is a Brownian motion on the variance's clock."""
    p, (low, high), spots = HESTON | {"rho_sv": 0}, np.log([85, 120]), np.array([86.0, 100, 115])
    k = np.arange(1, 4000) * np.pi / (high - low)
    # The Laplace transform of the integrated variance, at (k^2 + 1 / 4) / 2.
    root = np.sqrt(p["kappa"] ** 2 + p["xi"] ** 2 * (k * k + 0.25))
    decay = np.exp(-0.5 * root)
    below = root + p["kappa"] + (root - p["kappa"]) * decay
    logs = 2 * p["kappa"] * p["theta"] / p["xi"] ** 2
    logs *= np.log(2 * root / below) + 0.25 * (p["kappa"] - root)
    logs -= p["v0"] * (k * k + 0.25) * (1 - decay) / below
    sizes = 2 * k / (k * k + 0.25) * (1 - np.cos(k * (high - low)) * np.exp((low - high) / 2))
    y = np.log(spots) - low
    exact = np.exp(y / 2) * (np.sin(np.outer(y, k)) @ (sizes * np.exp(logs))) / (high - low)
    found = value("heston", **p | DOUBLE_OUT, spot=spots, rate=0, dividend=0, payoff="touch")
    assert (np.abs(found.price - exact) <= found.error).all() and found.error.max() <= 2e-5


@pytest.mark.parametrize(
    ("model", "terms"),
    [
        ("vg", DOUBLE_OUT | {"payoff": "touch", "rebate": 0.3}),
        ("kou", DOUBLE_IN | {"payoff": "touch", "paid_at": "hit"}),
        ("nig", DOUBLE_IN | {"payoff": "asset", "strike": 105, "kind": "call"}),
        ("merton", {"barrier": 115, "barrier_type": "up-out", "payoff": "cash", "strike": 95}),
        ("bs", DOUBLE_IN | {"strike": 112, "exercise": "american", "rebate": 1}),
        ("cgmy", DOUBLE_OUT | {"strike": 95, "kind": "call", "exercise": "bermudan"}),
        ("bates", DOUBLE_OUT | {"strike": 95, "kind": "call", "tolerance": 1e-4}),
    ],
)
def test_the_lattice_and_the_elements_agree_on_dates(model, terms):
    terms = MARKET | PARAMETERS[model] | terms | CALENDAR | {"fixings": [0.15, 0.3, 0.45]}
    assert_agree(shipped(model).value(**terms), by_elements(model).value(**terms))


def test_a_term_structure_with_a_clock_and_an_event():
    sets = [PARAMETERS["kou"], PARAMETERS["kou"] | {"sigma": 0.25, "lam": 1}]
    clock = Clock(np.array([0, 0.1, 0.3]), np.array([1.3, 0.4, 1.1]))
    model = Piecewise(MODELS["kou"], [0.2, 1], sets, clock, [Event(0.25, 0.06)])
    usual, elements = Pricer(shipped("kou")._router, model), by_elements("kou", model)
    terms = MARKET | sets[0] | {"rate": CALENDAR["rate"], "strike": 100, "kind": "call"}
    dated = terms | DOUBLE_OUT | {"monitoring": 5}
    assert_agree(usual.value(**dated), elements.value(**dated))
    single = usual.value(**terms, barrier=120, barrier_type="up-out", rebate=2)
    assert_agree(single, elements.value(**terms | DOUBLE_OUT | {"barrier": 1e-3}, rebate=2))


@pytest.mark.parametrize(("model", "payoff"), [("nig", "cash"), ("heston", "vanilla")])
def test_in_and_out_make_the_plain_option(model, payoff):
    terms = {"strike": 102, "payoff": payoff, "cash_dividends": [(0.3, 2.0)]}
    both = value(model, **terms, **CORRIDOR, barrier_type=["double-in", "double-out"])
    plain = value(model, **terms)
    assert abs(both.price.sum() - plain.price) <= both.error.sum() + plain.error


def test_simulated_paths_agree():
    terms = MARKET | PARAMETERS["nig"] | CALENDAR
    times, maturity = np.array([0.1, 0.15, 0.33, 0.5]), terms.pop("maturity")
    spots = shipped("nig").simulate(**terms, times=times, paths=200_000, seed=3)
    is_beyond = (spots <= 85) | (spots >= 120)
    paid = is_beyond.any(axis=1) * np.exp(-terms["rate"](times) * times)[is_beyond.argmax(axis=1)]
    terms |= DOUBLE_IN | {"maturity": maturity, "fixings": times, "paid_at": "hit"}
    found = shipped("nig").price(**terms, payoff="touch")
    assert abs(found - paid.mean()) < 3 * paid.std() / np.sqrt(len(paid))


def test_a_digital_with_dividends_is_the_slope_of_puts():
    puts = value("kou", **CALENDAR, strike=np.array([99.9, 100.1]), tolerance=1e-8).price
    digital = value("kou", **CALENDAR, strike=100, payoff="cash").price
    assert digital == pytest.approx(np.diff(puts)[0] / 0.2, abs=3e-5)


def test_a_dividend_that_takes_the_whole_spot_hits_any_barrier():
    terms = {"payoff": "touch", "barrier": 1e-9, "barrier_type": "down-out"}
    assert value("bs", **terms, cash_dividends=[(0.1, 200)]).price < 2e-5


def test_an_american_knock_in_meets_its_reflection():
    """Haug (2001): it is an American call, at the spot reflected in the barrier."""
    terms = {"strike": 100, "kind": "call", "exercise": "american", "dividend": 0.12}
    spots = np.array([96.0, 105, 125])
    found = value("bs", **terms, spot=spots, barrier=95, barrier_type="down-in")
    exact = (spots / 95) ** (1 + 0.14 / 0.25**2) * value("bs", **terms, spot=95**2 / spots).price
    np.testing.assert_allclose(found.price, exact, atol=2e-3)
    # It cannot be exercised yet, with dates or without.
    dated = value("bs", **terms, spot=125, barrier=95, barrier_type="down-in", monitoring=12)
    assert dated.price < found.price[-1] < 25


def test_an_american_knock_out_is_exercised_at_its_barrier():
    terms = {"strike": 100, "kind": "call", "dividend": 0, "barrier": 120, "barrier_type": "up-out"}
    assert_agree(value("bs", **terms, exercise="american"), value("bs", **terms, rebate=20))


def test_a_jump_through_the_barrier_comes_before_exercise():
    """As for a Bermudan that is watched on each of its dates, whose gap is of first order."""
    terms = {"strike": 100, "barrier": 80, "barrier_type": "down-out"}
    dates = np.array([200, 400])
    dated = value("vg", **terms, exercise="bermudan", exercise_dates=dates, monitoring=dates).price
    found = value("vg", **terms, exercise="american").price
    assert found == pytest.approx(2 * dated[1] - dated[0], abs=3e-3)


@pytest.mark.parametrize("dates", [{}, {"monitoring": 6}])
def test_greeks_match_bumps(dates):
    terms = MARKET | PARAMETERS["kou"] | DOUBLE_OUT | dates | {"payoff": "touch"}
    steps = {"delta": ("spot", 0.2), "rho": ("rate", 0.005), "d_lam": ("lam", 0.1)}
    steps |= {} if dates else {"theta_time": ("maturity", -0.01)}
    greeks = shipped("kou").greeks(**terms, names=["price", "gamma", *steps])
    for greek, (name, h) in steps.items():
        moved = terms | {name: terms[name] + np.array([-h, h]), "tolerance": 1e-6}
        down, up = shipped("kou").price(**moved)
        assert greeks[greek] == pytest.approx((up - down) / abs(2 * h), rel=5e-3), greek
    down, own, up = shipped("kou").price(**terms | {"spot": [99.5, 100, 100.5]}, tolerance=1e-6)
    assert greeks["gamma"] == pytest.approx((up - 2 * own + down) / 0.25, rel=0.01)


@pytest.mark.parametrize("monitoring", [0, 12])
def test_a_touch_that_is_decided(monitoring):
    terms = CORRIDOR | {"payoff": "touch", "spot": [[125], [100]], "maturity": [[0.5], [0]]}
    terms |= {"barrier_type": ["double-in", "double-in", "double-out"], "monitoring": monitoring}
    terms |= MARKET | PARAMETERS["vg"] | terms | {"paid_at": ["hit", "expiry", None]}
    greeks = shipped("vg").greeks(**terms)
    np.testing.assert_allclose(greeks["price"], [[1, np.exp(-0.025), 0], [0, 0, 1]], atol=1e-7)
    np.testing.assert_allclose(greeks["delta"], 0, atol=1e-7)
    np.testing.assert_allclose(greeks["theta_time"][0], [0, 0.05 * np.exp(-0.025), 0], atol=1e-5)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"payoff": "touch"}, "a touch needs a barrier"),
        (DOUBLE_OUT | {"payoff": "touch", "exercise": "american"}, "European exercise only"),
        (DOUBLE_OUT | {"payoff": "touch", "paid_at": "hit"}, "is for a one-touch"),
        (DOUBLE_IN | {"payoff": "touch", "paid_at": "once"}, "paid_at='once' is unknown"),
        (DOUBLE_IN | {"strike": 100, "paid_at": "hit"}, "paid_at is given without payoff='touch'"),
        (DOUBLE_OUT | {"strike": 100, "upper_barrier": 80}, "upper_barrier=80, barrier=85 is no"),
        (DOUBLE_OUT | {"strike": 100, "upper_barrier": None}, "upper_barrier=nan"),
        (CORRIDOR | {"strike": 100, "barrier_type": "down-out"}, "upper_barrier is given without"),
        (DOUBLE_OUT, "strike must be given"),
        (DOUBLE_OUT | {"payoff": ["touch", "cash"]}, "row 1: strike=nan"),
    ],
)
def test_what_makes_no_sense_is_refused(terms, message):
    with pytest.raises(ValueError, match=message):
        shipped("bs").price(**MARKET, sigma=0.2, **terms)
