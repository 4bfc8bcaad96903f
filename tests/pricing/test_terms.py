"""Cash dividends, curves and forwards."""

import numpy as np
import pytest

import vg_pinn
from tests.helpers import NAMES, OPTION, black_scholes, shipped
from vg_pinn.models import MODELS

BS = {"spot": 100.0, "strike": 100.0, "maturity": 1.0, "rate": 0.05, "dividend": 0.0, "sigma": 0.25}
QUARTERLY = [(day / 365, 1.0) for day in (45, 136, 227, 318)]
STEEP = vg_pinn.Curve([0.5, 1], [0.01, 0.06])


def test_a_large_dividend_a_day_before_expiry():
    option = BS | {"spot": 2900, "strike": 2800, "maturity": 28 / 365, "rate": 0, "sigma": 0.2}
    prices = shipped("bs").price(
        **option, kind="call", exercise=["american", "european"], cash_dividends=[(27 / 365, 40)]
    )
    assert prices == pytest.approx([124.30, 97.85], abs=0.006)


# QuantLib 1.44's FdBlackScholesVanillaEngine at strikes 80, 100 and 120, extrapolated from grids of
# 730 and 1,460 points each way.
@pytest.mark.parametrize(
    ("kind", "exercise", "dividend", "expected"),
    [
        ("put", "american", 0, [2.183, 9.4722, 22.783]),
        ("call", "american", 0, [22.4128, 10.2764, 3.9668]),
        ("call", "american", 0.03, [21.0202, 8.902, 3.2247]),
        ("put", "european", 0.01, [2.2802, 9.6541, 22.7022]),
    ],
)
def test_a_chain_against_finite_differences(kind, exercise, dividend, expected):
    strikes = np.linspace(80, 120, 41)
    option = BS | {"strike": strikes, "dividend": dividend, "kind": kind, "exercise": exercise}
    prices = shipped("bs").price(**option, cash_dividends=QUARTERLY)
    assert (np.abs(prices[::20] - expected) <= 2e-5 * strikes[::20]).all()
    alone = shipped("bs").price(**option | {"strike": strikes[27]}, cash_dividends=QUARTERLY)
    assert prices[27] == pytest.approx(alone, abs=2e-3)


@pytest.mark.parametrize("amount", [3.0, 70.0])
@pytest.mark.parametrize("name", NAMES)
def test_one_dividend_against_direct_integration(name, amount):
    """Just before the ex-date the value is a sum of puts, weighted by its second derivative."""
    pricer = shipped(name)
    market = {"rate": 0.04, "dividend": 0.01, "method": "reference"} | MODELS[name].example()
    after = 100 * np.exp(np.linspace(-9, 7, 1601))
    gamma = pricer.greeks(spot=after, strike=100, maturity=1.2, **market)["gamma"]
    puts = pricer.price(spot=100, strike=amount + np.append(0, after), maturity=0.8, **market)
    put = np.trapezoid(gamma * puts[1:] * after, dx=0.01) - np.exp(-0.012) * puts[0]
    asset = np.exp(-0.012) * pricer.price(
        spot=100, strike=amount, maturity=0.8, kind="call", **market
    )
    prices = pricer.price(
        spot=100,
        strike=100,
        maturity=2,
        kind=["put", "call"],
        cash_dividends=[(0.8, amount)],
        **market,
    )
    assert prices == pytest.approx([put, put + asset - 100 * np.exp(-0.08)], abs=2e-3)


@pytest.mark.parametrize("name", NAMES)
def test_a_dividend_of_next_to_nothing_gives_the_flat_american_price(name):
    option = {"spot": [[75], [100], [130]], "strike": 100, "maturity": 0.7, "kind": ["put", "call"]}
    option |= {"rate": 0.06, "dividend": 0.05, "exercise": "american"} | MODELS[name].example()
    dated = shipped(name).price(**option, cash_dividends=[(0.3, 1e-9)])
    assert dated == pytest.approx(shipped(name).price(**option, method="reference"), abs=2e-3)


def test_only_dividends_in_an_options_life_count_and_method_used_says_so(pricer):
    option = OPTION | {"maturity": [0.2, 0.5, 0.0], "cash_dividends": [(-0.1, 5), (0, 5), (0.5, 2)]}
    assert pricer.method_used(**option).tolist() == ["network", "reference", "network"]
    flat = pricer.price(**OPTION | {"maturity": [0.2, 0.5, 0.0], "strike": [190, 192, 190]})
    assert pricer.price(**option) == pytest.approx(flat, abs=5e-3)
    assert 0 < pricer.error_bound(**option)[1] <= 2e-5 * 190
    with pytest.raises(ValueError, match="row 1: no network knows cash dividends"):
        pricer.price(**option, method="network")


@pytest.mark.parametrize(
    "bad", [[0.5, 1], [(0.5, -1)], [(np.nan, 1)], [("2027-01-05", 1)], [(1, 2), (3,)], 2.0], ids=str
)
def test_bad_dividends_are_named(pricer, bad):
    with pytest.raises(ValueError, match="cash_dividends is"):
        pricer.price(**OPTION, cash_dividends=bad)


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_greeks_with_dividends_match_bumps(exercise):
    def price(wait=0.0, **change):
        due = [(time - wait, amount) for time, amount in QUARTERLY]
        option = BS | {"maturity": 1 - wait} | change
        return shipped("bs").price(**option, exercise=exercise, cash_dividends=due)

    greeks = shipped("bs").greeks(**BS, exercise=exercise, cash_dividends=QUARTERLY)
    for name, key, h in (
        ("delta", "spot", 1),
        ("rho", "rate", 0.005),
        ("d_sigma", "sigma", 0.01),
        ("theta_time", "wait", 0.03),
    ):
        up, down = (price(**{key: BS.get(key, 0) + step}) for step in (h, -h))
        assert greeks[name] == pytest.approx((up - down) / (2 * h), rel=0.01), name


def test_a_put_is_not_exercised_just_before_a_dividend():
    option = {k: v for k, v in BS.items() if k != "spot"}
    soon, late = (
        shipped("bs").exercise_boundary(**option, cash_dividends=[due])
        for due in ((0.02, 2), (0.9, 0.5))
    )
    assert soon < 2
    spots = late * np.array([0.99, 1.02])
    prices = shipped("bs").price(
        **option, spot=spots, exercise="american", cash_dividends=[(0.9, 0.5)]
    )
    assert prices[0] == pytest.approx(100 - spots[0]) and prices[1] > 100 - spots[1] + 1e-3
    assert (
        shipped("bs").exercise_boundary(**option, kind="call", cash_dividends=QUARTERLY) == np.inf
    )


def test_a_curve_has_flat_forwards():
    times = np.array([0, 0.25, 0.75, 3])
    assert STEEP(times) * times == pytest.approx([0, 0.0025, 0.005 + 0.25 * 0.11, 0.06 + 2 * 0.11])
    assert STEEP(0) == pytest.approx(0.01)


@pytest.mark.parametrize(
    "bad",
    [([], []), ([1, 1], [0, 0]), ([1], [np.nan]), ([1, 2], [0]), (["1y"], [0]), ([-1, 1], [0, 0])],
    ids=str,
)
def test_a_bad_curve_is_refused(bad):
    with pytest.raises(ValueError, match="a Curve"):
        vg_pinn.Curve(*bad)


def test_a_european_option_takes_the_zero_rates_and_rolls_down_the_curves():
    yields, h = vg_pinn.Curve([0.2, 2], [0.04, 0.02]), 1e-4

    def later(wait, spot=100.0):
        rates = {
            k: (c(1) - c(0) * wait) / (1 - wait) for k, c in (("rate", STEEP), ("dividend", yields))
        }
        return black_scholes(**BS | rates | {"maturity": 1 - wait, "spot": spot})

    def theta(spot):
        return (later(h, spot) - later(-h, spot)) / (2 * h)

    for method in ("network", "reference"):
        option = BS | {"rate": STEEP, "dividend": yields, "method": method}
        found = shipped("bs").greeks(**option, names=["price", "theta_time", "charm"])
        expected = [later(0), theta(100), (theta(100.01) - theta(99.99)) / 0.02]
        assert list(found.values()) == pytest.approx(expected, rel=1e-3)


def test_an_american_option_feels_the_curves_shape():
    option, pricer = BS | {"spot": 90.0, "exercise": "american"}, shipped("bs")
    # With no interest for half a year nobody exercises, and the rest is a flat problem.
    curve = vg_pinn.Curve([0.5, 1], [0, 0.05])
    z = np.linspace(-6, 6, 601)
    spots = 90 * np.exp(0.25 * np.sqrt(0.5) * z - 0.25**2 / 4)
    then = pricer.price(
        **option | {"spot": spots, "rate": 0.1, "maturity": 0.5}, method="reference"
    )
    expected = np.trapezoid(then * np.exp(-z * z / 2), z) / np.sqrt(2 * np.pi)
    assert pricer.price(**option | {"rate": curve}) == pytest.approx(expected, abs=2e-3)
    assert abs(pricer.price(**option) - expected) > 0.1
    assert pricer.method_used(**option | {"rate": STEEP, "maturity": [0.4, 1]}).tolist() == [
        "network",
        "reference",
    ]


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_a_forward_is_a_spot_that_yields_the_rate(exercise):
    option = {k: v for k, v in BS.items() if k not in ("spot", "dividend")} | {"exercise": exercise}
    greeks = shipped("bs").greeks(**option, forward=105)
    down, middle, up = (
        shipped("bs").price(**option | {"rate": r}, spot=105, dividend=r)
        for r in (0.049, 0.05, 0.051)
    )
    assert (greeks["price"], greeks["d_dividend"]) == (pytest.approx(middle), 0)
    assert greeks["rho"] == pytest.approx((up - down) / 0.002, rel=0.01)
    with pytest.raises(ValueError, match="not both"):
        shipped("bs").price(**option, forward=105, spot=100)
