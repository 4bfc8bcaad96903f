"""Asians, forward starts and variance swaps, against published prices, closed forms, identities
and plain simulation."""

import csv
import json

import numpy as np
import pytest
from scipy import integrate, stats

import vg_pinn
from tests.helpers import DATA, black_scholes, shipped, use_target
from tests.paths.cases import CASES, CASH, CURVED, FLAT, HESTON, JUMPS, case, mean_and_error

STRIKES = np.array([60.0, 90.0, 100.0, 110.0, 160.0])
BS = FLAT | {"sigma": 0.25, "maturity": 1.0}
ASIAN = {"payoff": "asian", "monitoring": 12}
# Black-Scholes at a volatility of 0.15, as Heston's model.
STILL = {"v0": 0.0225, "kappa": 1.0, "theta": 0.0225, "xi": 0.0, "rho_sv": -0.7}
with (DATA / "average_prices.csv").open(encoding="utf-8") as file:
    PUBLISHED = list(csv.DictReader(file))


def assert_within_error(found, exact, most, slack=0.0):
    assert (np.abs(found.price - exact) <= found.error + slack).all()
    assert (found.error <= most).all()


@pytest.mark.parametrize("row", PUBLISHED, ids=lambda row: f"{row['model']} {row['price']}")
def test_published_prices(row):
    keywords = json.loads(row["keywords"])
    is_simulated = (row["model"], keywords["payoff"]) == ("heston", "asian")
    found, most = shipped(row["model"]).value(**keywords), 2e-2 if is_simulated else 2e-3
    assert_within_error(found, float(row["price"]), most, float(row["tolerance"]))


@pytest.mark.parametrize("name", CASES)
def test_one_fixing_or_no_wait_is_the_vanilla(name):
    pricer, p = case(name)
    inputs = CURVED | p | {"maturity": [[0.01], [0.8]], "kind": ["put", "call"] * 2 + ["call"]}
    exact = pricer.price(**inputs, strike=STRIKES, method="reference")
    for payoff, most in (("asian", 2e-2 if "v0" in p else 2e-3), ("geometric-asian", 1e-6)):
        found = pricer.value(**inputs, strike=STRIKES, payoff=payoff, monitoring=1)
        assert_within_error(found, exact, most)
    found = pricer.value(**inputs, strike=STRIKES / 100, payoff="forward-start", start=0)
    assert_within_error(found, exact, 1e-6)


@pytest.mark.parametrize(
    ("name", "cash"),
    [*((name, []) for name in CASES), *((name, CASH) for name in ("kou", "bates in pieces"))],
)
def test_every_contract_is_the_mean_of_its_paths(name, cash):
    pricer, p = case(name)
    inputs, times = CURVED | p | {"cash_dividends": cash}, [0.25, 0.5, 0.6, 0.95]
    spots = pricer.simulate(**inputs, times=times, paths=50_000, seed=3)
    begun = np.hstack([spots, np.full((len(spots), 2), 90.0)])
    squares = np.sum(np.diff(np.log(spots), prepend=np.log(100)) ** 2, axis=1)
    payments = [
        np.maximum(begun.mean(axis=1) - 95, 0),
        np.maximum(95 - stats.gmean(begun, axis=1), 0),
        np.maximum(spots[:, 3] - 1.05 * spots[:, 1], 0),
        (2 * 0.09 + 4 * squares / 0.95) / 6 - 0.1,
    ]
    maturity = np.array([1, 1, 0.95, 1])
    found = pricer.value(
        **inputs,
        payoff=["asian", "geometric-asian", "forward-start", "variance"],
        kind=["call", "put", "call", "put"],
        strike=[95, 95, 1.05, 0.1],
        maturity=maturity,
        fixings=times,
        start=0.5,
        past_fixings=2,
        past_average=[90, 90, None, 0.09],
    )
    mean, error = mean_and_error(np.transpose(payments))
    discount = np.exp(-CURVED["rate"](maturity) * maturity)
    assert_within_error(found, mean * discount, [2e-2, 2e-2, 2e-2, 2e-4], 4 * error)


@pytest.mark.parametrize("name", ["vg", "cgmy", "merton", "vg in pieces"])
def test_a_daily_asians_error_covers_its_gap_to_a_far_finer_grid(name):
    pricer, p = case(name)
    inputs = FLAT | p | {"maturity": 0.35, "strike": STRIKES, "payoff": "asian", "monitoring": 90}
    exact = pricer.value(**inputs, tolerance=1e-7)
    assert (exact.error <= 1e-5).all()
    assert_within_error(pricer.value(**inputs), exact.price, 2e-3)


def test_two_fixings_are_an_integral_of_black_scholes_prices():
    def given_first(z, strike):
        first = 100 * np.exp((0.03 - 0.25**2 / 2) * 0.3 + 0.25 * 0.3**0.5 * z)
        put = black_scholes(first, max(2 * strike - first, 1e-9), 0.7, 0.04, 0.01, 0.25)
        return stats.norm.pdf(z) * put / 2 * np.exp(-0.04 * 0.3)

    exact = [integrate.quad(given_first, -8, 8, (k,))[0] for k in STRIKES[1:4]]
    found = shipped("bs").value(
        **BS, strike=STRIKES[1:4], payoff="asian", fixings=[0.3, 1], tolerance=1e-9
    )
    assert_within_error(found, exact, 1e-7)


def test_numpy_takes_the_same_recursion_as_the_compiled_one(monkeypatch):
    pricer, p = case("nig")
    inputs = FLAT | p | ASIAN | {"maturity": 1, "strike": STRIKES}
    compiled = pricer.price(**inputs)
    for target in ("numpy", "generic"):
        use_target(target, monkeypatch)
        np.testing.assert_allclose(pricer.price(**inputs), compiled, 0, 1e-10)


@pytest.mark.parametrize("name", ["vg", "heston"])
def test_asian_parity_and_a_strike_that_the_past_has_covered(name):
    pricer, p = case(name)
    inputs = FLAT | p | ASIAN | {"maturity": 1, "past_fixings": 12, "past_average": 130}
    call, put = pricer.price(**inputs, strike=STRIKES, kind=[["call"], ["put"]])
    mean = (130 + 100 * np.exp(0.03 * np.arange(1, 13) / 12).mean()) / 2
    np.testing.assert_allclose(call - put, np.exp(-0.04) * (mean - STRIKES), 0, 1e-6)
    assert put[0] == pytest.approx(0, abs=1e-12)


def test_a_geometric_asians_greeks_are_the_closed_forms():
    def exact(spot=100.0, sigma=0.25, rate=0.04, passed=0.0):
        times = np.arange(1, 13) / 12 - passed
        variance = sigma**2 * np.minimum.outer(times, times).mean()
        mean = spot * np.exp((rate - 0.01 - sigma**2 / 2) * times.mean() + variance / 2)
        return black_scholes(mean, 105, 1, 0, 0, variance**0.5) * np.exp(-rate * times[-1])

    found = shipped("bs").greeks(**BS, strike=105, payoff="geometric-asian", monitoring=12)
    assert found["price"] == pytest.approx(exact(), abs=1e-9)
    assert found["gamma"] == pytest.approx((exact(100.1) - 2 * exact() + exact(99.9)) * 100, 1e-4)
    inputs = {"delta": ("spot", 100), "d_sigma": ("sigma", 0.25), "rho": ("rate", 0.04)}
    for greek, (name, at) in (inputs | {"theta_time": ("passed", 0)}).items():
        slope = (exact(**{name: at + 1e-5}) - exact(**{name: at - 1e-5})) / 2e-5
        assert found[greek] == pytest.approx(slope, 1e-5)


def test_simulated_prices_and_greeks_are_the_grids_where_the_variance_is_still():
    inputs = CURVED | ASIAN | JUMPS | {"maturity": 1, "strike": STRIKES, "kind": "call"}
    exact = shipped("merton").greeks(**inputs, sigma=0.15)
    found = shipped("bates").value(**inputs, **STILL)
    assert_within_error(found, exact["price"], 2e-2)
    names = ["price", "delta", "gamma", "theta_time", "rho", "d_lam"]
    greeks = shipped("bates").greeks(**inputs, **STILL, names=names)
    np.testing.assert_array_equal(greeks["price"], found.price)
    for name in names:
        assert np.abs(greeks[name] - exact[name]).max() < 0.03 * np.abs(exact[name]).max()


def test_the_first_jumps_have_their_greek():
    inputs = FLAT | ASIAN | {"maturity": 0.1, "strike": 95, "sigma": 0.1, "mu_j": -0.5}
    inputs |= {"sigma_j": 0.2}
    slope = np.diff(shipped("merton").price(**inputs, lam=[0, 1e-3], tolerance=1e-9)) / 1e-3
    assert shipped("merton").greeks(**inputs, lam=0)["d_lam"] == pytest.approx(slope[0], 1e-3)


def test_one_fixing_with_cash_dividends_is_the_lattices_vanilla():
    pricer, p = case("vg")
    inputs = CURVED | p | {"maturity": 1, "strike": STRIKES, "cash_dividends": CASH}
    found = pricer.value(**inputs, payoff="asian", monitoring=1)
    assert_within_error(found, pricer.price(**inputs), 2e-2, slack=2e-3)


def test_hestons_forward_start_is_a_mixture_over_the_variance_at_the_start():
    """With the share as the unit, that variance is a scaled noncentral chi-square."""
    p = HESTON | {"xi": 0.3}
    kappa = p["kappa"] - p["rho_sv"] * p["xi"]
    scale = p["xi"] ** 2 * -np.expm1(-kappa * 0.5) / (4 * kappa)
    law = stats.ncx2(4 * 1.5 * 0.04 / p["xi"] ** 2, 0.05 * np.exp(-kappa * 0.5) / scale, 0, scale)
    roots, weights = np.polynomial.legendre.leggauss(80)
    v = (0.5 + 0.5 * roots) ** 3
    weights = weights * law.pdf(v) * 1.5 * v ** (2 / 3)
    later = FLAT | p | {"v0": v, "maturity": 0.7, "strike": STRIKES[:, None], "method": "reference"}
    exact = shipped("heston").price(**later) @ weights * np.exp(-0.01 * 0.5)
    found = shipped("heston").value(
        **FLAT, **p, maturity=1.2, strike=STRIKES / 100, payoff="forward-start", start=0.5
    )
    assert_within_error(found, exact, 1e-6)


@pytest.mark.parametrize("rho", [-0.99, 1.0])
def test_a_near_perfect_correlation_has_a_price(rho):
    p = {"v0": 0.5, "kappa": 5.3, "theta": 0.77, "xi": 0.1, "rho_sv": rho}
    inputs = FLAT | p | {"maturity": 0.86, "strike": STRIKES}
    found = shipped("heston").value(**inputs, payoff="geometric-asian", monitoring=1)
    assert_within_error(found, shipped("heston").price(**inputs, method="reference"), 1e-6)


def test_theta_stops_short_of_an_event():
    """A swap loses the variance of the time that passes, and an event is not in the next hour."""
    pricer, p = case("vg in pieces")
    inputs = {"spot": 100, "rate": 0, "dividend": 0, "maturity": 1000, "strike": 0}
    theta = pricer.greeks(**inputs, **p, payoff="variance", names=["theta_time"])["theta_time"]
    assert theta == pytest.approx(-1.3 * (0.04 + 0.3 * 0.04) / 1000, 1e-5)


@pytest.mark.parametrize("name", ["bs", "heston"])
def test_an_overflow_spoils_only_its_row(name):
    pricer, p = case(name)
    inputs = FLAT | p | ASIAN | {"strike": 100, "maturity": [1, 1, 1, 1e-14]}
    found = pricer.value(**inputs | {"rate": [0, 1e3, -1e3, 0]})
    assert np.isfinite(found.price).tolist() == [True, False, False, True]
    assert "overflows" in found.reason[1]


def test_a_fit_prices_them_on_its_term_structure():
    fit = vg_pinn.load_calibration(DATA / "pinned/term_structure.json")
    found = fit.price(maturity=0.9, strike=1, payoff="forward-start", start=0)
    assert found == pytest.approx(fit.price(maturity=0.9, strike=fit.spot), 1e-8)


def test_a_forward_start_that_starts_at_expiry_pays_a_share_of_the_spot():
    found = shipped("bs").price(**BS, strike=[0.9, 1.1], payoff="forward-start", start=1)
    np.testing.assert_allclose(found, [0, 10 * np.exp(-0.01)])


def test_variance_swaps_have_their_closed_forms():
    swap = {"payoff": "variance", "strike": 0.04, "maturity": 2}
    found = shipped("bs").price(**BS | swap, monitoring=[0, 8])
    exact = 0.25**2 + np.array([0, (0.03 - 0.25**2 / 2) ** 2 / 4]) - 0.04
    np.testing.assert_allclose(found, np.exp(-0.08) * exact, 1e-9)
    continuous, daily = shipped("bates").price(
        **FLAT, **HESTON, **JUMPS, **swap, monitoring=[0, 5000]
    )
    exact = 0.04 + 0.01 * -np.expm1(-3) / 3 + 0.6 * 2 * 0.15**2 - 0.04
    assert continuous == pytest.approx(np.exp(-0.08) * exact, 1e-12)
    assert 0 < abs(daily - continuous) < 1e-5


def test_a_continuous_variance_swap_counts_a_dividends_drop_up_to_a_half():
    inputs = BS | {"sigma": 1e-6, "rate": 0, "dividend": 0, "payoff": "variance", "strike": 0}
    found = shipped("bs").price(**inputs, cash_dividends=[(0.3, 10), (0.6, 200)])
    assert found == pytest.approx(np.log(0.9) ** 2 + np.log(0.5) ** 2, 1e-6)


def test_listed_fixings_may_include_today_and_the_past():
    def price(**terms):
        return shipped("bs").price(**BS, strike=100, payoff="asian", **terms)

    later, begun = [0.5, 1], {"past_fixings": 2, "past_average": 95}
    expected = price(monitoring=2, **begun)
    assert price(fixings=[-0.5, -0.1, *later], past_average=95) == expected
    assert price(fixings=[-0.5, 0, *later], **begun) == expected
    assert price(fixings=[-0.5, 0, *later], past_average=90) == expected
    assert price(fixings=[0, *later]) == price(fixings=later, past_fixings=1, past_average=100)
    assert price(fixings=[-1, -0.5], past_average=90) == pytest.approx(10 * np.exp(-0.04))


def test_at_expiry_each_is_worth_its_payoff():
    found = shipped("heston").value(
        **FLAT | HESTON | {"maturity": 0, "monitoring": 3, "start": 0, "past_fixings": 1},
        payoff=["asian", "geometric-asian", "forward-start", "variance"],
        strike=[110, 110, 1.1, 0.04],
        past_average=[80, 16 * 100, None, 0.03],
    )
    np.testing.assert_allclose(found.price, [15, 0, 10, -0.01])
    assert not found.error.any()


def test_rows_do_not_depend_on_each_other():
    pricer, p = case("kou")
    columns = {"spot": [100, 90, 100, 100], "sigma": [0.15, 0.15, 0.3, 0.15]}
    columns |= {"monitoring": [4, 4, 4, 6], "past_average": [90, 99, 80, 90]}
    inputs = FLAT | p | {"maturity": 1, "strike": 100, "past_fixings": 2}
    for payoff in ("asian", "geometric-asian"):
        together = pricer.price(**inputs | columns, payoff=payoff)
        rows = ({name: column[row] for name, column in columns.items()} for row in range(4))
        alone = [pricer.price(**inputs | row, payoff=payoff) for row in rows]
        np.testing.assert_allclose(together, alone, 0, 1e-9)


def test_a_tolerance_that_is_out_of_reach_is_warned_of(monkeypatch):
    monkeypatch.setattr("vg_pinn.methods.simulation.method._MOST_WORK", 2**19)
    inputs = FLAT | HESTON | ASIAN | {"maturity": 0.1, "strike": 100}
    with pytest.warns(vg_pinn.AccuracyWarning, match="could not be brought"):
        assert shipped("heston").value(**inputs, tolerance=1e-9).error > 1e-7


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"payoff": "asian"}, "an Asian option needs its dates"),
        (ASIAN | {"exercise": "american"}, "an Asian option is offered with European exercise"),
        (ASIAN | {"exercise": "bermudan", "exercise_dates": 2}, "European exercise only"),
        (ASIAN | {"barrier": 80, "barrier_type": "down-out"}, "barrier=80 is not offered on an"),
        (ASIAN | {"past_fixings": 2}, "give their past_average"),
        (ASIAN | {"past_fixings": -1}, "past_fixings=-1 must be a whole number"),
        (ASIAN | {"past_average": 90}, "past_average needs past_fixings"),
        (ASIAN | {"method": "network"}, "no network prices an Asian"),
        (ASIAN | {"start": 0.5}, "start is given without"),
        ({"payoff": "asian", "fixings": [-1, 1]}, "give their past_average"),
        ({"payoff": "asian", "fixings": [-2, -1, 1], "past_fixings": 1}, "fewer than the fixings"),
        ({"payoff": "forward-start", "strike": 1}, "needs start"),
        ({"payoff": "forward-start", "strike": 1, "start": -0.1}, "has passed"),
        ({"payoff": "forward-start", "strike": 1, "start": 2}, "after expiry"),
        ({"payoff": "forward-start", "start": 0.5}, "strike=100 must be a share"),
        ({"payoff": "variance"}, "strike=100 must be a variance"),
        ({"payoff": "variance", "strike": 0, "past_fixings": 2}, "needs dates"),
        ({"payoff": "variance", "strike": 0, "fixings": [-1, 1]}, "give past_fixings"),
    ],
    ids=str,
)
@pytest.mark.parametrize("cash", [[], CASH], ids=["plain", "cash"])
def test_what_is_not_priced_is_refused_by_name(terms, message, cash):
    with pytest.raises(ValueError, match=message):
        shipped("bs").price(**BS | {"strike": 100, "cash_dividends": cash} | terms)
