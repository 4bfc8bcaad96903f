"""The lattice: its events in combination, its measured errors, and the ways that it is run."""

import importlib.util
import os
import signal
import threading
from unittest import mock

import numpy as np
import pytest
from scipy import special

from benchmarks.peers import quantlib_american
from tests.helpers import NAMES, OPTION, ROOT, TARGETS, black_scholes, shipped, use_target
from vg_pinn import Curve
from vg_pinn.ageing import aged
from vg_pinn.market.market import Market, Underlying
from vg_pinn.methods.base import USUAL_ACCURACY, Accuracy
from vg_pinn.methods.lanes.routine import Routine
from vg_pinn.methods.lattice import batches, method
from vg_pinn.methods.lattice.problems import problems_of
from vg_pinn.models import MODELS
from vg_pinn.models.piecewise import Piecewise
from vg_pinn.options import Options

MARKET = {"spot": 100.0, "strike": 100.0, "maturity": 1.0, "rate": 0.06, "dividend": 0.02}
QUARTERLY = [(day / 365, 1.0) for day in (45, 136, 227, 318)]
# It sends a row to the lattice, and changes no price.
NOTHING = [(1e-4, 1e-9)]
TYPES = ["down-out", "down-in", "up-out", "up-in"]


def puts(model, underlying=None, **columns):
    c = MARKET | {"sign": 1.0, "american": 1.0} | columns
    market = Market(c["spot"], c["rate"], c["dividend"], (underlying or Underlying(),))
    return Options.of(model, c, market, max(map(np.size, c.values())))


def solved(options, accuracy=USUAL_ACCURACY):
    return method.Lattice().values([options], ("price",), accuracy)[0]


def test_fat_tails_with_a_dividend_of_next_to_nothing():
    option = MARKET | {"maturity": 10, "rate": 0.05, "dividend": 0}
    option |= {"alpha": 2, "beta": -1.4, "delta": 1}
    found = shipped("nig").value(**option, cash_dividends=[(5, 1e-7)])
    exact = shipped("nig").price(**option, method="reference")
    assert exact == pytest.approx(47.3477, abs=1e-4)
    assert abs(found.price - exact) <= found.error <= 2e-3


def test_an_exercised_put_has_the_payoffs_greeks():
    option = MARKET | {"spot": 86.6, "maturity": 0.25, "rate": 0.05, "dividend": 0, "sigma": 0.2}
    greeks = shipped("bs").greeks(**option, exercise="american", method="reference")
    assert (greeks.pop("price"), greeks.pop("delta")) == (100 - 86.6, -1)
    assert list(greeks.values()) == pytest.approx([0] * len(greeks), abs=1e-7)


@pytest.mark.parametrize("seconds", [0.5, 10, 600])
def test_mertons_dated_rows_seconds_from_expiry(seconds):
    """So little time is left that the dividend only lowers the spot."""
    maturity, strikes = seconds / (365 * 86400), np.array([90, 98.99, 99, 99.01, 110])
    option = MARKET | MODELS["merton"].example() | {"maturity": maturity, "strike": strikes}
    found = shipped("merton").value(
        **option, exercise="american", cash_dividends=[(1e-3 * maturity + 2e-9, 1)]
    )
    exact = shipped("merton").price(**option | {"spot": 99}, method="reference")
    assert (np.abs(found.price - exact) <= found.error).all()
    assert (found.error <= 2e-5 * strikes).all()


@pytest.mark.parametrize("tolerance", [1e-4, None, 2e-6])
def test_the_error_covers_quantlibs_american_puts(tolerance):
    random, count = np.random.default_rng(3), 64
    book = {
        "maturity": np.ceil(1000 ** random.random(count)) / 365,
        "strike": np.full(count, 100.0),
    }
    ranges = {"sigma": (0.05, 0.7), "rate": (0.005, 0.12), "dividend": (0, 0.08)}
    book |= {name: random.uniform(*ends, count) for name, ends in ranges.items()}
    deviation = book["sigma"] * np.sqrt(book["maturity"])
    book["spot"] = 100 * np.exp(deviation * random.normal(-0.5, 0.8, count))
    found = shipped("bs").value(
        **book, exercise="american", method="reference", tolerance=tolerance
    )
    assert (np.abs(found.price - quantlib_american("highPrecision")(book)()) <= found.error).all()
    assert (found.error <= 100 * (tolerance or 1e-5)).all()


@pytest.mark.parametrize("name", NAMES)
def test_the_error_covers_exact_european_prices_at_the_corners(name):
    model, random, count = MODELS[name], np.random.default_rng(5), 32
    corners = {k: random.choice(ends, count) for k, ends in model.default_ranges.items()}
    book = MARKET | model.from_coordinates(corners) | {"kind": np.resize(["put", "call"], count)}
    book["maturity"] = 1000 ** random.random(count) / 365
    deviation = np.sqrt(model.variance(book) * book["maturity"])
    book["spot"] = 100 * np.exp(deviation * random.normal(size=count))
    found = shipped(name).value(**book, cash_dividends=NOTHING)
    exact = shipped(name).price(**book, method="reference")
    assert (np.abs(found.price - exact) <= found.error).all()
    assert np.median(found.error) < 2e-3


def test_american_steps_are_of_nearly_second_order():
    option = puts(MODELS["vg"], sigma=0.2, nu=0.3, theta=-0.2)
    problems, rows = problems_of(option, np.array([1e-5])), np.zeros(3, int)
    requests = batches.Requests.of(problems, rows, rows + 4, np.array([1, 2, 3]), rows == 0)
    a, b, c = batches.read(problems, requests, threading.Event())["value"]
    assert 1.6 < np.log2((b - a) / (c - b)) < 2.2


@pytest.mark.parametrize("name", ["bs", "nig"])
def test_barriers_agree_with_the_transform_on_the_half_line(name):
    option = MARKET | MODELS[name].example() | {"monitoring": 6, "kind": [["put"], ["call"]]}
    option |= {"barrier_type": TYPES, "barrier": [85, 85, 125, 125], "rebate": 1.5}
    found, other = (shipped(name).value(**option, cash_dividends=c) for c in (NOTHING, None))
    assert (np.abs(found.price - other.price) <= found.error + other.error).all()
    assert found.error.max() <= 1e-4


def by_quadrature(kind, barrier_type, barrier, rebate, sigma=0.25):
    """Four dates of exercise and of monitoring, with a dividend of 3 between the first two."""
    h, sign = np.log(barrier / 100) / 100.5, 1 if kind == "put" else -1
    x = abs(h) * np.arange(-1000, 1001)
    spots = 100 * np.exp(x)

    def back(values, time):
        moves = abs(h) * (np.arange(-500, 502) - 0.5) + (0.04 - sigma**2 / 2) * time
        weights = np.diff(special.ndtr(moves / np.sqrt(sigma**2 * time - h * h / 12)))
        return np.exp(-0.06 * time) * np.convolve(np.pad(values, 500, "edge"), weights, "valid")

    payoff = np.maximum(sign * (100 - spots), 0)
    is_hit, is_in = (spots - barrier) * h > 0, barrier_type.endswith("in")
    vanilla, own = 0 * x, 0 * x + rebate * is_in
    for date in (4, 3, 2, 1):
        vanilla = np.maximum(vanilla, payoff)
        own = np.where(is_hit, vanilla, own) if is_in else np.maximum(own, payoff)
        own = own if is_in else np.where(is_hit, rebate, own)
        if date == 2:
            vanilla, own = (np.interp(spots - 3, spots, back(v, 0.125)) for v in (vanilla, own))
        vanilla, own = (back(v, 0.125 if date == 2 else 0.25) for v in (vanilla, own))
    return own[1000]


@pytest.mark.parametrize("barrier_type", TYPES)
@pytest.mark.parametrize("kind", ["put", "call"])
def test_a_bermudan_barrier_with_a_dividend_against_quadrature(kind, barrier_type):
    terms = {"kind": kind, "barrier_type": barrier_type, "rebate": 2.0}
    terms["barrier"] = 85.0 if barrier_type.startswith("down") else 118.0
    dates = {"exercise": "bermudan", "exercise_dates": 4, "monitoring": 4}
    found = shipped("bs").price(**MARKET, **terms, **dates, sigma=0.25, cash_dividends=[(0.375, 3)])
    assert found == pytest.approx(by_quadrature(**terms), abs=1e-3)


def test_american_barriers_at_their_limits():
    option = MARKET | {"sigma": 0.2, "exercise": "american", "cash_dividends": QUARTERLY}
    price = shipped("bs").price
    vanilla, terms = price(**option), {"monitoring": 12, "barrier": [1e3, 60, 101]}
    never, too_late, hit = price(**option, **terms, barrier_type=["up-out", "down-out", "down-in"])
    # The holder exercises just before a knock-out, which costs next to nothing so deep.
    assert [never, hit] == pytest.approx([vanilla] * 2, abs=2e-3)
    assert vanilla - 0.02 < too_late < vanilla + 2e-3
    out, late = price(**option, monitoring=12, barrier=110, barrier_type=["up-out", "up-in"])
    assert max(out, late) < vanilla <= out + late


def test_a_term_structure_is_a_change_of_clock():
    """With the variance and the rates all four times as high in the first quarter."""
    sets = [{"sigma": 0.4}, {"sigma": 0.2}]
    model = Piecewise(MODELS["bs"], [0.25, 1.0], sets)
    curve = Curve([0.25, 1], [0.12, 0.03 * 1.75])
    spots = np.array([80.0, 100, 120])
    found = solved(
        puts(model, Underlying(rate=curve), spot=spots, rate=0.0, dividend=0.0, sigma=0.4)
    )
    flat = MARKET | {"spot": spots, "maturity": 1.75, "rate": 0.03, "dividend": 0, "sigma": 0.2}
    expected = shipped("bs").price(**flat, exercise="american", tolerance=2e-6)
    assert (np.abs(found["price"] - expected) <= found["error"] + 2e-4).all()


def test_a_plug_in_needs_only_a_numpy_exponent():
    spec = importlib.util.spec_from_file_location("own", ROOT / "examples/bilateral_gamma.py")
    with mock.patch("vg_pinn.register_model", lambda model: model):
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    vg = {"sigma": 0.2, "nu": 0.3, "theta": -0.2}
    down, up = map(float, MODELS["vg"].tail_rates(vg))
    own = {"down_shape": 1 / 0.3, "up_shape": 1 / 0.3, "down_rate": down, "up_rate": up}
    share, signs = Underlying(cash_dividends=tuple(QUARTERLY)), np.array([1.0, -1.0])
    found = solved(puts(module.BilateralGamma(), share, sign=signs, **own))
    expected = solved(puts(MODELS["vg"], share, sign=signs, **vg))
    assert found["price"] == pytest.approx(expected["price"], abs=1e-4)


def test_all_spots_and_days_come_from_one_problem():
    share = Underlying(rate=Curve([0.1, 1], [0.01, 0.03]), cash_dividends=((4.5 / 365, 1.0),))
    spots, days = (column.ravel() for column in np.meshgrid([92.0, 100, 108], [0, 3, 4.5, 10]))
    cells = aged(puts(MODELS["bs"], share, spot=spots, sigma=0.3, strike=100.0), days / 365)
    assert len(problems_of(cells, np.full(12, 2e-5)).solves) == 1
    together = solved(cells)
    for row in range(12):
        alone = solved(cells.select(np.array([row])), Accuracy(5e-6))
        assert abs(together["price"][row] - alone["price"][0]) <= together["error"][row]


def test_a_long_chain_is_interpolated_within_its_error(monkeypatch):
    option = MARKET | {"sigma": 0.25, "dividend": 0, "exercise": "american"}
    option, strikes = option | {"cash_dividends": QUARTERLY}, np.linspace(60, 140, 200)
    exact = shipped("bs").price(**option | {"strike": strikes[::9]}, tolerance=2e-6)
    tables, counts = batches._exponents, []
    monkeypatch.setattr(batches, "_exponents", lambda *a: counts.append(len(a[1])) or tables(*a))
    found = shipped("bs").value(**option | {"strike": strikes})
    assert (np.abs(found.price[::9] - exact) <= found.error[::9]).all()
    # Strike by strike, it would start with four solutions each.
    assert sum(counts) < 500


def test_strikes_that_share_their_multipliers_change_no_bit(monkeypatch):
    share, strikes = Underlying(cash_dividends=((0.3, 2.0),)), np.array([90.0, 100, 110])
    option = puts(MODELS["vg"], share, strike=strikes, **MODELS["vg"].example())
    shared = solved(option)["price"]
    monkeypatch.setattr(batches, "_MOST_KEPT", 0)
    np.testing.assert_array_equal(solved(option)["price"], shared)


@pytest.mark.parametrize("target", [*(name for name in TARGETS if name != "host"), "numpy"])
def test_every_processor_and_numpy_agree(target, monkeypatch):
    share = Underlying(cash_dividends=((0.3, 2.0),))
    option = puts(MODELS["kou"], share, sign=np.array([1.0, -1.0]), **MODELS["kou"].example())
    # The tighter tolerance takes float64, whose vectors have other widths.
    accuracies = Accuracy(), Accuracy(3e-6)
    expected = [solved(option, accuracy)["price"] for accuracy in accuracies]
    use_target(target, monkeypatch)
    for accuracy, prices, gap in zip(accuracies, expected, (1e-4, 1e-9), strict=True):
        assert solved(option, accuracy)["price"] == pytest.approx(prices, abs=gap)


def test_threads_change_no_bit_and_stop_on_ctrl_c(monkeypatch):
    book = OPTION | {"maturity": np.linspace(0.01, 0.1, 600), "exercise": "american"}
    prices = []
    for threads in "13":
        monkeypatch.setenv("VG_PINN_THREADS", threads)
        prices.append(shipped("vg").price(**book, method="reference"))
    np.testing.assert_array_equal(*prices)

    solve, calls = method.solved, []

    def interrupting(*arguments):
        calls.append(threading.current_thread())
        if threading.current_thread() is threading.main_thread():
            os.kill(os.getpid(), signal.SIGINT)
        return solve(*arguments)

    monkeypatch.setattr(method, "solved", interrupting)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            shipped("vg").price(**book, method="reference", tolerance=1e-7)
    finally:
        signal.signal(signal.SIGINT, before)
    # There are six pieces.
    assert len(calls) < 6
    assert not any(t.is_alive() for t in calls if t is not threading.main_thread())


def test_a_call_that_dividends_may_ruin_is_worth_its_exercise_before_them():
    option = MARKET | {"dividend": 0, "sigma": 0.3, "kind": "call"}
    found = shipped("bs").price(**option, exercise="american", cash_dividends=[(0.5, 1e4)])
    assert found == pytest.approx(black_scholes(**option | {"maturity": 0.5}), abs=2e-3)


@pytest.mark.parametrize("name", ["bs", "vg"])
def test_far_out_of_the_money_the_price_keeps_its_relative_accuracy(name):
    option = MARKET | MODELS[name].example() | {"maturity": 0.1, "method": "reference"}
    option["spot"] = 100 * np.geomspace(1, 1.6 if name == "bs" else 6, 30)
    ratio = shipped(name).price(**option, exercise="american") / shipped(name).price(**option)
    assert ratio.min() >= 1
    assert ratio.max() < 1.03


def test_a_price_does_not_depend_on_what_its_memory_held_before(monkeypatch):
    """This option's values cross its payoff in a vector at the end of the grid."""
    option = {"spot": 58, "strike": 58, "maturity": 182 / 365, "dividend": 0, "sigma": 0.35}
    option |= {"rate": Curve([0.25, 1], [0.039, 0.036]), "kind": "call", "exercise": "bermudan"}
    option |= {"barrier": 50, "barrier_type": "down-out", "rebate": 0.5}
    empty, prices = Routine.empty, []
    for left in (0.0, np.nan):

        def used(*arguments, left=left, **keywords):
            (memory := empty(*arguments, **keywords)).fill(left)
            return memory

        monkeypatch.setattr(Routine, "empty", used)
        prices.append(shipped("bs").value(**option, fixings=np.array([28, 91, 154]) / 365).price)
    assert prices[0] == prices[1]
