"""Early exercise, dividends and barriers under Heston and Bates."""

import csv
import json

import numpy as np
import pytest
import QuantLib as ql

from tests.helpers import DATA, shipped, use_target
from vg_pinn import Curve

MARKET = {"spot": 100.0, "strike": 100.0, "maturity": 1.0, "rate": 0.05, "dividend": 0.02}
# Feller's condition fails for both, and by far for the second.
USUAL = {"v0": 0.05, "kappa": 2.0, "theta": 0.04, "xi": 0.5, "rho_sv": -0.6}
ROUGH = {"v0": 0.03, "kappa": 0.6, "theta": 0.06, "xi": 1.2, "rho_sv": -0.85}
JUMPS = {"lam": 0.5, "mu_j": -0.15, "sigma_j": 0.2}
CURVE = Curve([0.3, 1], [0.01, 0.06])
CASH = [(0.2, 1.5), (0.7, 1.5)]
with (DATA / "heston_prices.csv").open() as file:
    PUBLISHED = list(csv.DictReader(file))


def value(name, **option):
    return shipped(name).value(**MARKET | option, method="reference")


@pytest.mark.parametrize("row", PUBLISHED, ids=lambda row: f"{row['model']} {row['price']}")
def test_outside_prices(row):
    option = json.loads(row["keywords"])
    found = value(row["model"], **option)
    assert abs(found.price - float(row["price"])) <= float(row["tolerance"]) + found.error
    assert found.error <= (5e-5 if "barrier" in option else 2e-5) * option["strike"]


@pytest.mark.parametrize(("name", "model"), [("heston", ROUGH), ("bates", USUAL | JUMPS)])
def test_with_nothing_on_the_way_both_grids_give_the_fourier_price(name, model):
    option = model | {"spot": [80.0, 100, 125], "kind": [["put"], ["call"]], "rate": CURVE}
    exact = value(name, **option).price
    for idle in ({"cash_dividends": [(0.4, 1e-9)]}, {"barrier": 0.01, "barrier_type": "down-out"}):
        found = value(name, **option, **idle)
        assert (np.abs(found.price - exact) <= found.error).all()


@pytest.mark.parametrize(
    "terms",
    [
        {"exercise": "american"},
        {"exercise": "american", "cash_dividends": CASH, "rate": CURVE},
        {"exercise": "bermudan", "exercise_dates": 5},
        {"barrier": 85, "barrier_type": "down-in", "monitoring": 6, "rebate": 2},
        {"barrier": 120, "barrier_type": "up-out", "rebate": 2, "rate": CURVE},
        {"barrier": 85, "barrier_type": "down-in", "rebate": 2},
    ],
    ids=lambda terms: " ".join(terms),
)
def test_as_the_variance_stands_still_bates_becomes_merton(terms):
    option = terms | JUMPS | {"spot": [90.0, 105], "kind": [["put"], ["call"]]}
    still = {"v0": 0.04, "kappa": 1, "theta": 0.04, "xi": 1e-6, "rho_sv": -0.5}
    own, levy = value("bates", **option, **still), value("merton", **option, sigma=0.2)
    assert (np.abs(own.price - levy.price) <= own.error + levy.error).all()


def by_quantlib(option, engine, sizes):
    """On grids of those numbers of steps, spots and variances."""
    today, count = ql.Date(1, 1, 2027), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, MARKET[k], count))
        for k in ("rate", "dividend")
    )
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(100)), *USUAL.values())
    prices = []
    for size in sizes:
        option.setPricingEngine(engine(ql.HestonModel(process), *size))
        prices.append(option.NPV())
    return prices


def test_an_american_put_meets_quantlibs_extrapolated_grids():
    today = ql.Date(1, 1, 2027)
    put = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.AmericanExercise(today, today + 365)
    )
    sizes = [(50, 200, 50), (100, 200, 50), (100, 400, 100)]
    fewer_steps, usual, more_nodes = by_quantlib(put, ql.FdHestonVanillaEngine, sizes)
    # It is of first order in time, and of second in the two states.
    expected = usual + (usual - fewer_steps) + (more_nodes - usual) * 4 / 3
    assert value("heston", **USUAL, exercise="american").price == pytest.approx(expected, abs=1e-3)


def test_the_lattices_error_falls_with_its_tolerance():
    option = USUAL | {"spot": np.linspace(85, 120, 8), "cash_dividends": [(0.4, 1e-9)]}
    exact = value("heston", **option | {"cash_dividends": None}).price
    rough, fine = (value("heston", **option, tolerance=t) for t in (3e-4, 1e-6))
    assert (np.abs(fine.price - exact) <= fine.error).all() and fine.error.max() <= 1e-4
    assert np.abs(fine.price - exact).max() < np.abs(rough.price - exact).max() / 10


def test_more_dates_tend_to_the_continuous_barrier():
    """The gap is a series in the root of the spacing."""
    option = USUAL | {"kind": "call", "barrier": 88, "barrier_type": "down-out"}
    prices = value("heston", **option, monitoring=[16, 64, 256, 0]).price
    limit = np.polyfit([1 / 4, 1 / 8, 1 / 16], prices[:3], 2)[-1]
    assert limit == pytest.approx(prices[3], abs=0.01)


@pytest.mark.parametrize(
    "terms", [{"exercise": "american"}, {"barrier": 85, "barrier_type": "down-out", "kind": "call"}]
)
def test_greeks_match_bumps(terms):
    option = MARKET | USUAL | terms | {"method": "reference"}
    steps = {"delta": ("spot", 1), "theta_time": ("maturity", -0.05), "rho": ("rate", 0.005)}
    steps |= {"d_v0": ("v0", 0.005), "d_rho_sv": ("rho_sv", 0.1), "d_xi": ("xi", 0.05)}
    greeks = shipped("heston").greeks(**option, names=list(steps))
    for greek, (name, h) in steps.items():
        down, up = shipped("heston").price(**option | {name: option[name] + np.array([-h, h])})
        assert greeks[greek] == pytest.approx((up - down) / abs(2 * h), rel=0.02, abs=5e-3), greek


def test_the_exercise_boundary_falls_as_todays_variance_rises():
    option = MARKET | USUAL | {"v0": np.array([0.0, 0.02, 0.2]), "method": "reference"}
    del option["spot"]
    boundary = shipped("heston").exercise_boundary(**option)
    assert (np.diff(boundary) < -2).all()
    spots = boundary * [[0.99], [1.02]]
    gains = shipped("heston").price(**option, spot=spots, exercise="american") - (100 - spots)
    assert (gains[0] < 1e-9).all() and (gains[1] > 1e-3).all()


@pytest.mark.parametrize("target", ["avx2", "numpy"])
def test_other_targets_agree(target, monkeypatch):
    option = USUAL | JUMPS | {"exercise": "american", "maturity": 0.1, "tolerance": 3e-4}
    expected = value("bates", **option).price
    use_target(target, monkeypatch)
    assert value("bates", **option).price == pytest.approx(expected, abs=1e-8)


def test_the_error_holds_at_a_perfect_correlation():
    """Early exercise is worth next to nothing here, so the Fourier price is the truth."""
    option = {"spot": 100, "strike": 105, "maturity": 1, "rate": 0.05, "dividend": 1e-7}
    option |= {"v0": 0.04, "kappa": 0.2, "theta": 0.04, "xi": 0.5, "rho_sv": 1, "kind": "call"}
    european, american = (
        shipped("heston").value(**option, exercise=style, method="reference", tolerance=1e-4)
        for style in ("european", "american")
    )
    assert abs(american.price - european.price) <= american.error
