"""Barriers, digitals and Bermudans by the reference pricers, against independent truth."""

import csv
import itertools

import numpy as np
import pytest
import QuantLib as ql
from scipy import special

from tests.helpers import DATA, NAMES, black_scholes, shipped
from vg_pinn import AccuracyWarning, Curve
from vg_pinn.market.curves import rolled
from vg_pinn.models import MODELS

MARKET = {"spot": 100.0, "strike": 100.0, "maturity": 1.0, "rate": 0.08, "dividend": 0.04}
VG = {"sigma": 0.2, "nu": 0.3, "theta": -0.2}
TYPES = {
    "down-out": ql.Barrier.DownOut,
    "down-in": ql.Barrier.DownIn,
    "up-out": ql.Barrier.UpOut,
    "up-in": ql.Barrier.UpIn,
}
TODAY = ql.Settings.instance().evaluationDate


def price(model, **inputs):
    return shipped(model).price(**MARKET | inputs, method="reference")


def usual(model):
    return MODELS[model].example() | ({"C": 2.0} if model == "cgmy" else {})


def black_scholes_process(spot=100.0):
    count = ql.Actual365Fixed()
    dividend, rate = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, count)) for r in (0.04, 0.08)
    )
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.25, count)
    )
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)), dividend, rate, volatility
    )


def payoff_of(kind, strike):
    return ql.PlainVanillaPayoff(ql.Option.Put if kind == "put" else ql.Option.Call, strike)


@pytest.mark.parametrize("kind", ["put", "call"])
@pytest.mark.parametrize("barrier_type", TYPES)
def test_continuous_barriers_meet_the_closed_forms(barrier_type, kind):
    for strike, gap, rebate, days in [
        (90, 0.05, 3, 365),
        (110, 0.05, 0, 365),
        (100, 0.001, 3, 2),
        (100, 0.5, 0, 3650),
    ]:
        barrier = 100 * np.exp(-gap if "down" in barrier_type else gap)
        option = ql.BarrierOption(
            TYPES[barrier_type],
            barrier,
            rebate,
            payoff_of(kind, strike),
            ql.EuropeanExercise(TODAY + days),
        )

        def exact(spot, option=option):
            option.setPricingEngine(ql.AnalyticBarrierEngine(black_scholes_process(spot)))
            return option.NPV()

        terms = {
            "strike": strike,
            "barrier": barrier,
            "rebate": rebate,
            "maturity": days / 365,
            "kind": kind,
        }
        found = shipped("bs").greeks(
            **MARKET | terms, barrier_type=barrier_type, sigma=0.25, names=["price", "delta"]
        )
        assert found["price"] == pytest.approx(exact(100), abs=5e-5 * strike)
        assert found["delta"] == pytest.approx((exact(100.01) - exact(99.99)) / 0.02, abs=2e-3)


def test_published_monthly_knock_outs():
    with (DATA / "barrier_prices.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 8
    for row in rows:
        numbers = dict(pair.split("=") for pair in row["parameters"].split())
        numbers |= {name: row[name] for name in ("barrier", "monitoring", *MARKET)}
        found = price(
            row["model"],
            kind=row["kind"],
            barrier_type=row["barrier_type"],
            **{k: float(v) for k, v in numbers.items()},
        )
        assert found == pytest.approx(float(row["price"]), abs=1e-5)


def test_two_dates_are_an_integral_of_digitals():
    """On the first date the spot is lognormal, and after it the payoff is European."""
    z, widths = np.polynomial.legendre.leggauss(200)
    mean, deviation = np.log(100) + (0.04 - 0.25**2 / 2) / 2, 0.25 * np.sqrt(0.5)
    logs = np.log(95) + (z + 1) * 1.2
    weights = (
        1.2
        * widths
        * np.exp(-0.5 * ((logs - mean) / deviation) ** 2)
        / (deviation * np.sqrt(2 * np.pi))
    )
    rebates = (
        2
        * np.exp(-0.04)
        * special.ndtr((np.log(95 / np.exp(logs)) - mean + np.log(100)) / deviation)
    )
    later = black_scholes(np.exp(logs), 100, 0.5, 0.08, 0.04, 0.25, "call") + rebates
    expected = np.exp(-0.04) * (weights @ later + 2 * special.ndtr((np.log(95) - mean) / deviation))
    found = price(
        "bs", sigma=0.25, kind="call", barrier=95, barrier_type="down-out", monitoring=2, rebate=2
    )
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("dates", [4, 26])
def test_vg_agrees_with_exact_simulation(dates):
    random, paths, step = np.random.default_rng(dates), 400_000, 1 / dates
    clock = random.gamma(step / VG["nu"], VG["nu"], (paths, dates))
    moves = VG["theta"] * clock + VG["sigma"] * np.sqrt(clock) * random.standard_normal(clock.shape)
    spots = 100 * np.exp(np.cumsum(moves + (0.04 + MODELS["vg"].drift(VG)) * step, axis=1))
    for (barrier_type, barrier), kind in itertools.product(
        [("down-out", 88), ("up-out", 115), ("down-in", 88), ("up-in", 115)], ["put", "call"]
    ):
        hits = spots <= barrier if "down" in barrier_type else spots >= barrier
        vanilla = np.exp(-0.08) * np.maximum((100 - spots[:, -1]) * (1 if kind == "put" else -1), 0)
        if "out" in barrier_type:
            values = np.where(
                hits.any(axis=1), 2 * np.exp(-0.08 * step * (hits.argmax(axis=1) + 1)), vanilla
            )
        else:
            values = np.where(hits.any(axis=1), vanilla, 2 * np.exp(-0.08))
        found = price(
            "vg",
            **VG,
            kind=kind,
            barrier=barrier,
            barrier_type=barrier_type,
            monitoring=dates,
            rebate=2,
        )
        assert found == pytest.approx(values.mean(), abs=4 * values.std() / np.sqrt(paths))


@pytest.mark.parametrize("model", NAMES)
@pytest.mark.parametrize("monitoring", [0, 1, 52])
def test_in_and_out_make_the_vanilla_and_watching_costs(model, monitoring):
    option = usual(model) | {
        "kind": np.array([["put"], ["call"]]),
        "barrier": [80, 125],
        "monitoring": monitoring,
    }
    out, into = (
        price(model, **option, barrier_type=[f"down-{k}", f"up-{k}"]) for k in ("out", "in")
    )
    vanilla = price(model, **usual(model), kind=option["kind"])
    np.testing.assert_allclose(out + into, vanilla + 0 * out, atol=1e-7)
    assert (out > 0).all()
    if monitoring == 1:
        # Only the payoff beyond the barrier is lost: a vanilla struck there, and a digital.
        terms = usual(model) | {"kind": ["put", "call"], "strike": [80, 125]}
        lost = price(model, **terms) + np.array([20, 25]) * price(model, **terms, payoff="cash")
        np.testing.assert_allclose(np.diag(into), lost, atol=1e-4)
    if monitoring == 52:
        assert (
            price(model, **option | {"monitoring": 0}, barrier_type=["down-out", "up-out"]) < out
        ).all()


@pytest.mark.parametrize(
    ("model", "parameters", "low", "high"),
    [
        ("bs", {"sigma": 0.25}, 0.47, 0.55),
        ("kou", usual("kou"), 0.47, 0.55),
        ("nig", {"alpha": 15, "beta": -5, "delta": 0.5}, 0.7, 0.95),
        ("vg", VG, 0.95, 1.05),
    ],
)
def test_discrete_monitoring_tends_to_continuous_at_the_models_own_order(
    model, parameters, low, high
):
    option = parameters | {"barrier": 85, "barrier_type": "down-out", "kind": "put"}
    continuous, *discrete = price(model, **option, monitoring=[0, 128, 256, 512])
    steps = np.diff(discrete)
    order = np.log2(steps[0] / steps[1])
    assert low < order < high
    assert discrete[-1] + steps[1] / (2**order - 1) == pytest.approx(continuous, abs=5e-3)


def test_a_pure_jump_price_steps_at_a_barrier_that_it_drifts_away_from():
    near = {"spot": 100.01, "barrier": 100, "barrier_type": "down-out", "kind": "call"}
    assert price("vg", **VG, **near) > 3
    assert price("bs", sigma=0.25, **near) < 0.02


def test_a_price_that_cannot_settle_comes_with_a_warning(monkeypatch):
    monkeypatch.setattr("vg_pinn.methods.wiener_hopf.barrier._MAX_POINTS", 2**10)
    with pytest.warns(AccuracyWarning, match="could not be brought within the tolerance"):
        price("vg", **VG, spot=100.0001, barrier=100, barrier_type="down-out", kind="call")


@pytest.mark.parametrize("payoff", ["cash", "asset"])
def test_digitals_and_their_greeks_meet_black_scholes(payoff):
    def exact(spot, strike, maturity, rate, dividend, sigma):
        d = (np.log(spot / strike) + (rate - dividend) * maturity) / (sigma * np.sqrt(maturity))
        half, sign = 0.5 * sigma * np.sqrt(maturity), np.array([[-1], [1]])
        if payoff == "cash":
            return np.exp(-rate * maturity) * special.ndtr(sign * (d - half))
        return spot * np.exp(-dividend * maturity) * special.ndtr(sign * (d + half))

    option = MARKET | {"strike": np.array([60.0, 100, 130]), "sigma": 0.25}
    found = shipped("bs").greeks(
        **option, kind=[["put"], ["call"]], payoff=payoff, method="reference"
    )
    np.testing.assert_allclose(found["price"], exact(**option), atol=1e-10)
    for name, greek in {
        "spot": "delta",
        "rate": "rho",
        "dividend": "d_dividend",
        "sigma": "d_sigma",
        "maturity": "theta_time",
    }.items():
        down, up = (exact(**option | {name: option[name] + h}) for h in (-1e-5, 1e-5))
        np.testing.assert_allclose(
            found[greek],
            (up - down) / (-2e-5 if name == "maturity" else 2e-5),
            rtol=1e-4,
            atol=1e-7,
        )
    down, middle, up = (exact(**option | {"spot": spot}) for spot in (99.99, 100, 100.01))
    np.testing.assert_allclose(
        found["gamma"], (up - 2 * middle + down) / 1e-4, rtol=1e-3, atol=1e-8
    )


@pytest.mark.parametrize("model", [*NAMES, "heston", "bates"])
def test_a_cash_digital_is_a_tight_spread(model):
    option = usual(model) | {
        "maturity": np.array([[0.05], [2]]),
        "strike": np.array([80.0, 104, 130]),
    }
    down, up = (price(model, **option | {"strike": option["strike"] + h}) for h in (-1e-3, 1e-3))
    np.testing.assert_allclose(price(model, **option, payoff="cash"), (up - down) / 2e-3, atol=1e-7)


@pytest.mark.parametrize("kind", ["put", "call"])
def test_bermudans_agree_with_quantlibs_grid(kind):
    exercise = ql.BermudanExercise([TODAY + 146 * k for k in range(1, 6)])
    option = ql.VanillaOption(payoff_of(kind, 105), exercise)
    for spot in (70.0, 100.0, 190.0):
        option.setPricingEngine(
            ql.FdBlackScholesVanillaEngine(black_scholes_process(spot), 1000, 2400)
        )
        terms = {"spot": spot, "strike": 105, "maturity": 2, "kind": kind, "sigma": 0.25}
        found = shipped("bs").greeks(
            **MARKET | terms,
            exercise="bermudan",
            exercise_dates=5,
            names=["price", "delta", "gamma"],
        )
        assert list(found.values()) == pytest.approx(
            [option.NPV(), option.delta(), option.gamma()], abs=5e-4
        )


def test_a_published_vg_bermudan():
    """Lord, Fang, Bervoets and Oosterlee 2008, on the CONV method."""
    option = {"strike": 110, "rate": 0.1, "dividend": 0, "sigma": 0.12, "nu": 0.2, "theta": -0.14}
    assert price("vg", **option, exercise="bermudan", exercise_dates=10) == pytest.approx(
        9.040646119, abs=1e-3
    )


@pytest.mark.parametrize("model", NAMES)
def test_bermudans_rise_from_the_european_to_the_american(model):
    option = usual(model) | {"kind": "put", "strike": 104}
    values = price(model, **option, exercise="bermudan", exercise_dates=[1, 4, 128, 256])
    assert values[0] == price(model, **option)
    assert (np.diff(values) > 0).all()
    assert 2 * values[3] - values[2] == pytest.approx(
        price(model, **option, exercise="american"), abs=2e-3
    )


@pytest.mark.parametrize(
    "terms",
    [
        {"barrier": 120, "barrier_type": "up-out", "rebate": 1.5},
        {"barrier": 85, "barrier_type": "down-in", "monitoring": 12},
        {"exercise": "bermudan", "exercise_dates": 6},
    ],
)
def test_greeks_match_bumps(terms):
    option = MARKET | usual("kou") | terms
    greeks = shipped("kou").greeks(**option, method="reference")
    for name, greek, h in [
        ("spot", "delta", 0.5),
        # A shorter maturity would move a contract's dates, which the passing of time does not.
        *[("maturity", "theta_time", -0.02)] * ("rebate" in terms),
        ("rate", "rho", 0.004),
        ("sigma", "d_sigma", 0.005),
        ("lam", "d_lam", 0.1),
    ]:
        down, up = price("kou", **option | {name: option[name] + np.array([-h, h])})
        assert greeks[greek] == pytest.approx((up - down) / abs(2 * h), rel=0.01), greek


@pytest.mark.parametrize("terms", [{"barrier": 92, "barrier_type": "down-out", "monitoring": 4}])
def test_between_two_dates_theta_obeys_the_pricing_equation(terms):
    option = MARKET | {"sigma": 0.25} | terms
    g = shipped("bs").greeks(**option)
    expected = 0.08 * g["price"] - 0.04 * 100 * g["delta"] - 0.25**2 / 2 * 100**2 * g["gamma"]
    assert g["theta_time"] == pytest.approx(expected, rel=2e-3)


CURVES = {"rate": Curve([0.3, 1], [0.01, 0.09]), "dividend": Curve([0.6, 1], [0.12, 0.05])}


def test_under_curves_a_barrier_agrees_with_simulation_and_with_its_own_limit():
    random, times = np.random.default_rng(0), np.linspace(0, 1, 9)[1:]
    rate, dividend = (curve(times) * times for curve in CURVES.values())
    motion = np.cumsum(random.standard_normal((1_000_000, 8)), axis=1) * np.sqrt(1 / 8)
    spots = 100 * np.exp(rate - dividend + 0.15 * motion - 0.15**2 / 2 * times)
    hits, payoffs = spots <= 92, np.exp(-0.09) * np.maximum(spots[:, -1] - 100, 0)
    values = np.where(hits.any(axis=1), 3 * np.exp(-rate[hits.argmax(axis=1)]), payoffs)
    option = {"sigma": 0.15, "kind": "call", "barrier": 92, "barrier_type": "down-out", "rebate": 3}
    eight, continuous, *many = price("bs", **option, **CURVES, monitoring=[8, 0, 250, 1000, 4000])
    assert eight == pytest.approx(values.mean(), abs=4e-3 * values.std())
    assert abs(eight - price("bs", **option, rate=0.09, dividend=0.05, monitoring=8)) > 0.3
    assert continuous == pytest.approx((8 * many[2] - 6 * many[1] + many[0]) / 3, abs=1e-3)


@pytest.mark.parametrize("kind", ["put", "call"])
def test_under_curves_bermudans_tend_to_the_american(kind):
    option = VG | CURVES | {"kind": kind, "strike": 90 if kind == "call" else 108}
    coarse, fine = price("vg", **option, exercise="bermudan", exercise_dates=[200, 400])
    assert 2 * fine - coarse == pytest.approx(price("vg", **option, exercise="american"), abs=3e-3)


@pytest.mark.parametrize(
    "terms",
    [{"barrier": 88, "barrier_type": "down-in"}, {"exercise": "bermudan", "exercise_dates": 3}],
)
def test_under_curves_theta_and_rho_move_the_curves(terms):
    option, wait = MARKET | {"sigma": 0.2} | terms | CURVES, 1e-3
    greeks = shipped("bs").greeks(**option)
    later = {name: rolled(curve, wait) for name, curve in CURVES.items()} | {"maturity": 1 - wait}
    assert greeks["theta_time"] == pytest.approx(
        (price("bs", **option | later) - greeks["price"]) / wait, rel=0.02
    )
    down, up = (
        price("bs", **option | {"rate": Curve([0.3, 1], [0.01 + h, 0.09 + h])})
        for h in (-0.002, 0.002)
    )
    assert greeks["rho"] == pytest.approx((up - down) / 0.004, rel=0.005)
