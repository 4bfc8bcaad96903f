"""Barriers in the hard places: beside the barrier, and where a pure jump model's drift arrives."""

import numpy as np
import pytest
from scipy import special

from tests.helpers import NAMES, black_scholes, shipped, use_target
from vg_pinn import Curve
from vg_pinn.errors import AccuracyWarning
from vg_pinn.models import MODELS

CALL = {"strike": 100.0, "kind": "call", "method": "reference"}
DOWN_OUT = CALL | {"barrier": 95, "barrier_type": "down-out"}
MARKET = {"maturity": 0.5, "rate": 0.08, "dividend": 0.04}
VG = {"sigma": 0.2, "nu": 0.3, "theta": -0.2, "rate": 0.05, "dividend": 0.02}
UP_OUT = CALL | VG | {"barrier": 110, "barrier_type": "up-out", "maturity": 0.1}
JUMPS = {
    "kou": {"lam": 1.0, "p_up": 0.35, "eta_up": 10.0, "eta_down": 6.0},
    "merton": {"lam": 0.5, "mu_j": -0.15, "sigma_j": 0.2},
}
NEAR = 95 * (1 + np.array([1e-7, 1e-5, 0.01 / 95, 5e-4, 1.5e-3]))


def test_gamma_beside_the_barrier_meets_the_closed_form():
    def exact(spot):
        """By reflection, which goes on smoothly through the barrier."""
        call, image = (
            black_scholes(s, 100, **MARKET, sigma=0.25, kind="call") for s in (spot, 95**2 / spot)
        )
        return call - (95 / spot) ** (2 * 0.04 / 0.25**2 - 1) * image

    found = shipped("bs").greeks(spot=NEAR, **DOWN_OUT, **MARKET, sigma=0.25)
    down, middle, up = (exact(NEAR + h) for h in (-0.01, 0, 0.01))
    np.testing.assert_allclose(found["delta"], (up - down) / 0.02, rtol=1e-5)
    np.testing.assert_allclose(found["gamma"], (up - 2 * middle + down) / 1e-4, rtol=2e-3)
    assert found["gamma"][2] == pytest.approx(-0.01247, abs=2e-5)


@pytest.mark.parametrize("model", JUMPS)
def test_gamma_beside_the_barrier_meets_the_pricing_equation(model):
    """Jumps down from there are worth 0, and those up are an integral over prices."""
    p = JUMPS[model] | {"sigma": 0.2}
    option, levy, spots = DOWN_OUT | MARKET | p, MODELS[model], NEAR[:3]
    found = shipped(model).greeks(spot=spots, **option)
    nodes, weights = special.roots_legendre(60)
    sizes = nodes + 1
    landed = shipped(model).price(spot=np.outer(spots, np.exp(sizes)), **option)
    jumps = landed @ (weights * levy.density(sizes, p)) - p["lam"] * found["price"]
    drift = (0.04 + levy.drift(p) + 0.02) * spots * found["delta"]
    rest = found["theta_time"] + drift + jumps - 0.08 * found["price"]
    np.testing.assert_allclose(found["gamma"], -rest / (0.02 * spots**2), rtol=3e-3)


def simulated_knock_out(option, steps, paths):
    """The price of a VG call that is watched on `steps` dates, and its standard error."""
    random, step = np.random.default_rng(0), option["maturity"] / steps
    side, x = (
        (1 if "down" in option["barrier_type"] else -1),
        np.full(paths, np.log(option["spot"])),
    )
    for _ in range(steps):
        clock = random.gamma(step / VG["nu"], VG["nu"], len(x))
        x += (0.03 + MODELS["vg"].drift(VG)) * step + VG["theta"] * clock
        x += VG["sigma"] * np.sqrt(clock) * random.standard_normal(len(x))
        x = x[side * (x - np.log(option["barrier"])) > 0]
    values = np.exp(-0.05 * option["maturity"]) * np.maximum(np.exp(x) - 100, 0)
    values = np.pad(values, (0, paths - len(values)))
    return values.mean(), values.std() / np.sqrt(paths)


@pytest.mark.filterwarnings("error")
def test_vg_where_the_drift_just_reaches_the_barrier():
    option = UP_OUT | {"spot": 107.76}
    found, *dated = (shipped("vg").value(**option, monitoring=n) for n in (0, 25, 100))
    mean, deviation = simulated_knock_out(option, 25, 400_000)
    assert dated[0]["price"] == pytest.approx(mean, abs=4 * deviation)
    assert found["error"] <= 5e-3
    # Dates converge at first order.
    limit = (4 * dated[1]["price"] - dated[0]["price"]) / 3
    assert found["price"] == pytest.approx(limit, abs=found["error"])


@pytest.mark.filterwarnings("error")
def test_vg_with_daily_dates_beside_the_barrier():
    option = DOWN_OUT | VG | {"barrier": 90, "spot": 90.01, "maturity": 1.0}
    found = shipped("vg").value(**option, monitoring=250)
    mean, deviation = simulated_knock_out(option, 250, 150_000)
    assert found["price"] == pytest.approx(mean, abs=4 * deviation)
    assert found["error"] <= 1e-4


def test_a_price_short_of_its_tolerance_has_an_honest_error(monkeypatch):
    option = UP_OUT | {"spot": 107.76}
    best = shipped("vg").value(**option)
    monkeypatch.setattr("vg_pinn.methods.wiener_hopf.barrier._MAX_POINTS", 2**10)
    with pytest.warns(AccuracyWarning, match="could not be brought within the tolerance"):
        rough = shipped("vg").value(**option)
    assert abs(rough["price"] - best["price"]) <= rough["error"] - best["error"] < 0.5


def test_a_gamma_that_does_not_settle_comes_with_a_warning(monkeypatch):
    monkeypatch.setattr("vg_pinn.methods.wiener_hopf.barrier._MAX_POINTS", 2**11)
    with pytest.warns(AccuracyWarning, match="does not settle for 1 of the barriers.*spot=107.76"):
        shipped("vg").greeks(**UP_OUT, spot=[100, 107.76], names=["gamma"], tolerance=1e-3)


def random_barriers(model, rows):
    random, levy = np.random.default_rng(3), MODELS[model]
    shares = np.clip(random.uniform(-0.3, 1.3, (len(levy.default_ranges), rows)), 0, 1)
    box = {
        k: low + (high - low) * s
        for (k, (low, high)), s in zip(levy.default_ranges.items(), shares, strict=True)
    }
    side, barrier = random.choice([-1, 1], rows), 100 * np.exp(random.uniform(-0.3, 0.3, rows))
    return levy.from_coordinates(box) | {
        "spot": barrier * np.exp(side * 10 ** random.uniform(-3, -0.3, rows)),
        "strike": 100.0,
        "barrier": barrier,
        "barrier_type": np.char.add(
            np.where(side > 0, "down-", "up-"), random.choice(["in", "out"], rows)
        ),
        "kind": random.choice(["put", "call"], rows),
        "maturity": 10 ** random.uniform(-1, 0.5, rows),
        "rate": random.uniform(0, 0.1, rows),
        "dividend": random.uniform(0, 0.1, rows),
        "rebate": random.choice([0, 3], rows),
        "monitoring": random.choice([0, 0, 3, 12], rows),
        "method": "reference",
    }


@pytest.mark.filterwarnings("ignore::vg_pinn.errors.AccuracyWarning")
@pytest.mark.parametrize("model", NAMES)
def test_the_error_covers_the_gap_to_a_far_finer_solution(model):
    book = random_barriers(model, 40)
    rough, fine = (shipped(model).value(**book, tolerance=t) for t in (2e-4, 2e-7))
    assert (np.abs(rough["price"] - fine["price"]) <= rough["error"]).all()
    assert rough["error"].max() <= 2e-4 * 100


def test_a_row_does_not_depend_on_the_others():
    book = random_barriers("kou", 20) | {"rate": Curve([0.2, 0.7, 2], [0.01, 0.05, 0.03])}
    together = shipped("kou").price(**book)
    for row in range(0, 20, 3):
        alone = {k: v[row] if isinstance(v, np.ndarray) else v for k, v in book.items()}
        assert shipped("kou").price(**alone) == together[row]


def test_numpy_agrees_with_the_compiled_routines(monkeypatch):
    book = random_barriers("kou", 4) | {"names": ["price", "delta"]}
    compiled = shipped("kou").greeks(**book)
    use_target("numpy", monkeypatch)
    for name, values in shipped("kou").greeks(**book).items():
        np.testing.assert_allclose(values, compiled[name], 0, 1e-7)
