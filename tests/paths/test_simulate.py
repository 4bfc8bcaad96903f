"""`simulate`, against Fourier prices, the lattice and exact laws."""

import re

import numpy as np
import pytest
from scipy import stats

import vg_pinn
from tests.helpers import DATA, ROOT, shipped, use_target
from tests.paths.cases import CASES, CASH, CURVED, FLAT, HESTON, case, mean_and_error
from vg_pinn.methods.paths.intervals import Law
from vg_pinn.methods.simulation.quantiles import EXACT, quantiles
from vg_pinn.models import MODELS

STRIKES = np.array([80.0, 100.0, 115.0])


def assert_puts_match(pricer, inputs, times, paths=60_000, slack=0.0):
    spots = pricer.simulate(**inputs, times=times, paths=paths, seed=1)
    rate = inputs["rate"](times) if callable(inputs["rate"]) else inputs["rate"]
    payoffs = np.maximum(STRIKES[:, None] - spots[:, None], 0) * np.exp(-rate * np.array(times))
    found, error = mean_and_error(payoffs)
    exact = pricer.price(**inputs, strike=STRIKES[:, None], maturity=times, method="reference")
    assert (np.abs(found - exact) <= 4 * error + slack + 1e-4).all()
    return spots


@pytest.mark.parametrize("name", CASES)
def test_simulated_puts_and_forwards_are_the_fourier_ones(name):
    (pricer, p), times = case(name), np.array([0.02, 0.35, 1.0])
    spots = assert_puts_match(pricer, CURVED | p, times)
    found, error = mean_and_error(spots)
    forwards = 100 * np.exp((CURVED["rate"](times) - CURVED["dividend"](times)) * times)
    assert (np.abs(found - forwards) < 4 * error).all()


@pytest.mark.parametrize(
    "own",
    [
        {"v0": 0.04, "kappa": 0.5, "xi": 1.0, "rho_sv": -0.9},
        {"v0": 0.19, "kappa": 15.6, "theta": 0.075, "xi": 3.3, "rho_sv": -0.5},
        {"xi": 0.0},
        {"kappa": 0.0, "rho_sv": 1.0},
        {"v0": 0.0, "rho_sv": -1.0},
    ],
    ids=str,
)
def test_hestons_scheme_holds_at_the_edges(own):
    assert_puts_match(shipped("heston"), FLAT | HESTON | own, [0.1, 1.0], 40_000)


@pytest.mark.parametrize("rho", [-0.9, 0.3])
def test_one_long_step_of_the_variance_keeps_the_forward(rho):
    inputs = FLAT | HESTON | {"rho_sv": rho, "times": 2, "paths": 100_000, "seed": 1}
    spots = shipped("heston").simulate(**inputs, step=2)
    found, error = mean_and_error(spots)
    assert abs(found - 100 * np.exp(0.06)) < 4 * error
    assert spots[0] != shipped("heston").simulate(**inputs | {"paths": 1})[0]


def test_cash_dividends_are_the_lattices():
    pricer, p = case("vg")
    assert_puts_match(pricer, CURVED | p | {"cash_dividends": CASH}, [0.1, 0.5, 1.0], slack=2e-3)


def test_the_spot_drops_on_an_ex_date_and_stays_at_nothing():
    calm = {"spot": 100, "rate": 0, "dividend": 0, "sigma": 1e-9, "paths": 2}
    cash = [(0.1 + 0.2, 30), (0.5, 20), (0.7, 60)]
    spots = shipped("bs").simulate(**calm, cash_dividends=cash, times=[0, 0.3, 0.6, 0.8, 1])
    np.testing.assert_allclose(spots, [[100, 70, 50, 0, 0]] * 2, atol=1e-5)
    future = {"forward": 90, "rate": 0.1, "sigma": 1e-9, "times": 2, "paths": 1}
    assert shipped("bs").simulate(**future) == pytest.approx(90)


@pytest.mark.parametrize("time", [1 / 252, 2.0])
def test_inverted_quantiles_are_those_of_a_known_law(time):
    """With no up jumps to speak of, a bilateral gamma is minus a gamma variable."""
    p = {"down_shape": 5.0, "up_shape": 1e-12, "down_rate": 9.0, "up_rate": 20.0}
    law, scores = Law.of(case("bilateral")[0]._model, p), np.linspace(-5, 5, 401)
    exact = law.drift * time - stats.gamma.isf(stats.norm.cdf(scores), 5 * time) / 9
    errors = np.abs(quantiles(law, time, EXACT)(scores) - exact) / np.sqrt(law.variance * time)
    assert errors @ stats.norm.pdf(scores) * 0.025 < 1e-6
    assert errors.max() < 2e-3


def test_a_subclass_is_not_drawn_as_its_parent():
    class Twice(type(MODELS["vg"])):
        def exponent(self, xi, p):
            return 2 * super().exponent(xi, p)

        def drift(self, p):
            return 2 * super().drift(p)

    pricer = vg_pinn.Pricer(shipped("vg")._router, Twice())
    assert_puts_match(pricer, FLAT | case("vg")[1], [1.0])


@pytest.mark.parametrize("name", ["bates", "cgmy"])
def test_a_seeds_paths_depend_on_no_threads_batches_or_count(name, monkeypatch):
    pricer, p = case(name)
    inputs = FLAT | p | {"times": np.arange(1, 19) / 100, "seed": 7}
    monkeypatch.setenv("VG_PINN_THREADS", "1")
    spots = pricer.simulate(**inputs, paths=25_000)
    monkeypatch.setenv("VG_PINN_THREADS", "3")
    np.testing.assert_array_equal(pricer.simulate(**inputs, paths=25_000), spots)
    batches = list(pricer.simulate_batches(**inputs, paths=20_000, batch=7000))
    assert list(map(len, batches)) == [7000, 7000, 6000]
    np.testing.assert_array_equal(np.vstack(batches), spots[:20_000])
    assert len(np.unique(spots[:, -1])) == 25_000
    assert not np.isin(pricer.simulate(**inputs | {"seed": 8}, paths=5), spots).any()


def test_numpy_takes_the_same_steps_as_the_kernel(monkeypatch):
    inputs = FLAT | HESTON | {"xi": 1.5, "times": [0.01, 0.02], "paths": 2000, "seed": 1}
    compiled = shipped("heston").simulate(**inputs)
    use_target("numpy", monkeypatch)
    np.testing.assert_allclose(shipped("heston").simulate(**inputs), compiled, rtol=1e-6)


def test_too_many_paths_are_refused_with_their_size_but_come_in_batches():
    inputs = FLAT | {"sigma": 0.2, "times": np.arange(1, 11), "paths": 10**12}
    with pytest.raises(ValueError, match=r"need 80,000\.0 GB .* simulate_batches"):
        shipped("bs").simulate(**inputs)
    with pytest.raises(ValueError, match="smaller batch"):
        shipped("bs").simulate_batches(**inputs, batch=10**12)
    assert next(shipped("bs").simulate_batches(**inputs)).shape == (65_536, 10)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"times": [1, 0.5]}, "times is .* increasing"),
        ({"times": [-1, 1]}, "times is"),
        ({"times": []}, "times is"),
        ({"times": ["2026-01-01"]}, "times is"),
        ({"times": 1e7}, "steps of the variance"),
        ({"paths": 0}, "paths is 0"),
        ({"paths": 2.5}, "paths is 2.5"),
        ({"seed": -1}, "seed is -1"),
        ({"step": 0}, "step is 0"),
        ({"spot": [100, 101]}, "spot has 2 values"),
        ({"spot": "much"}, "spot='much' must be a number"),
        ({"xi": -1}, "xi=-1 must be 0 or more"),
        ({"strike": 100}, "'strike' is unknown"),
    ],
    ids=str,
)
def test_bad_input_is_named(bad, message):
    with pytest.raises(ValueError, match=message):
        shipped("heston").simulate(**FLAT | HESTON | {"times": 1, "paths": 10} | bad)


def test_a_fit_simulates_what_it_prices():
    fit, times = vg_pinn.load_calibration(DATA / "pinned/term_structure.json"), [0.2, 0.9]
    spots = fit.simulate(times=times, paths=60_000, seed=1)
    found, error = mean_and_error(np.maximum(fit.spot - spots, 0))
    exact = fit.price(strike=fit.spot, maturity=times) * np.exp(fit.market["rate"](times) * times)
    assert (np.abs(found - exact) < 4 * error).all()
    np.testing.assert_array_equal(
        next(fit.simulate_batches(times=times, paths=9, seed=1)), spots[:9]
    )
    with pytest.warns(vg_pinn.AccuracyWarning, match="after its last expiry"):
        fit.simulate(times=5, paths=1)
    with pytest.raises(ValueError, match="no expiry of this fit"):
        vg_pinn.load_calibration(DATA / "pinned/per_expiry.json").simulate(times=0.7, paths=1)


def test_the_pages_examples_print_what_it_says(capsys):
    page, names = (ROOT / "docs/simulation.md").read_text(encoding="utf-8"), {}
    for code in re.findall(r"```python\n(.*?)```", page, re.S)[:3]:
        exec(code, names)
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*# (.*)", page)
