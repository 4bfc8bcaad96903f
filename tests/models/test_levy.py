"""One contract for every model: its parts must describe the same process."""

import numpy as np
import pytest
from scipy import integrate

from tests.helpers import NAMES
from vg_pinn.methods.fourier.european import european_values
from vg_pinn.models import MODELS
from vg_pinn.numerics.tensorflow_import import keras, tf
from vg_pinn.runs.config import make_config
from vg_pinn.training.recipes import build_solver


@pytest.fixture(params=[(name, share) for name in NAMES for share in (0.15, 0.9)], ids=str)
def case(request):
    name, share = request.param
    levy = MODELS[name]
    point = {k: np.float64(a + share * (b - a)) for k, (a, b) in levy.default_ranges.items()}
    return levy, levy.from_coordinates(point)


def against_density(levy, p, function, low=0.0, high=30.0):
    """In t = y^(1/4), which tames the singularity at 0."""

    def both_sides(t):
        return 4 * t**3 * sum(function(y) * levy.density(y, p) for y in (t**4, -(t**4)))

    ends = np.array([low, high]) ** 0.25
    breaks = [t for t in (0.2, 0.5, 0.75, 1) if ends[0] < t < ends[1]]
    return integrate.quad_vec(both_sides, *ends, points=breaks, epsabs=1e-10, epsrel=1e-9)[0]


def curved_part(z):
    """e^z - 1 - z, without cancellation."""
    return z * z * (1 / 2 + z / 6 + z * z / 24) if abs(z) < 1e-3 else np.expm1(z) - z


@pytest.mark.parametrize("xi", [0.7, -3.0, 2 - 0.5j])
def test_density_gives_the_exponent(case, xi):
    levy, p = case
    jumps = against_density(levy, p, lambda y: curved_part(1j * xi * y) - 1j * xi * curved_part(y))
    diffusion = -0.5 * levy.brownian_variance(p) * xi * (xi + 1j)
    assert jumps + diffusion == pytest.approx(levy.exponent(xi, p) + 1j * xi * levy.drift(p))


def test_density_gives_the_variance(case):
    levy, p = case
    variance = against_density(levy, p, np.square) + levy.brownian_variance(p)
    assert variance == pytest.approx(levy.variance(p))


def test_density_has_the_stated_activity_and_tails(case):
    levy, p = case
    if levy.has_jumps and not levy.bump(p):
        power = np.log2(levy.density(1e-9, p) / levy.density(2e-9, p))
        assert power == pytest.approx(1 + levy.activity(p), abs=1e-6)
        for side, rate in zip((-1, 1), levy.tail_rates(p), strict=True):
            near, far = (levy.density(side * k / rate, p) for k in (400, 401))
            assert np.log(near / far) == pytest.approx(1, abs=0.01)


def test_discounted_price_is_a_martingale(case):
    levy, p = case
    assert levy.exponent(-1j, p) + levy.drift(p) == pytest.approx(0, abs=1e-14)


def test_puts_and_calls_meet_parity_at_the_forward(case):
    """Each side of the forward is computed by an integral, or a sum, of its own."""
    levy, p = case
    market = {"spot": [1 - 1e-11, 1 + 1e-11], "strike": 1, "maturity": 0.4, "rate": 0, "sign": 1}
    columns = {k: np.broadcast_to(np.float64(v), 2) for k, v in (p | market).items()}
    values = european_values(levy, columns | {"dividend": np.zeros(2)}, greeks=True)
    for name, (below, above) in values.items():
        assert below == pytest.approx(above, rel=1e-6, abs=1e-9), name


def test_tensors_give_what_arrays_give(case):
    levy, p = case
    tensors = {name: tf.constant([value]) for name, value in p.items()}
    for name, arguments in {"features": (0.3,), "jump_size": (), "skew": ()}.items():
        theirs = getattr(levy, name)(*(tf.constant([a], tf.float64) for a in arguments), tensors)
        np.testing.assert_allclose(np.ravel(theirs), getattr(levy, name)(*arguments, p), atol=1e-12)


@pytest.mark.parametrize("name", NAMES)
def test_saving(name, tmp_path):
    solver = build_solver(make_config({"model": name, "layers": 1, "width": 4, "batch_size": 4}))
    last = solver.network.matrices[-1]
    last.assign(np.random.default_rng(0).normal(0, 0.1, last.shape))
    solver.save(tmp_path / "solver.keras")
    loaded = keras.saving.load_model(tmp_path / "solver.keras")
    batch = {k: v[0] for k, v in solver.block(0).items()}
    np.testing.assert_equal({k: v[0] for k, v in loaded.block(0).items()}, batch)
    np.testing.assert_array_equal(loaded(batch), solver(batch))


def test_vg_closed_forms_of_the_split_at_epsilon():
    levy, p = MODELS["vg"], {"sigma": 0.3, "nu": 0.4, "theta": -0.25}
    inner, outer = levy.split_jumps(0.01, p)
    assert inner == pytest.approx(against_density(levy, p, np.square, high=0.01))
    assert outer == pytest.approx(against_density(levy, p, lambda y: -np.expm1(y), low=0.01))


def test_vg_tail_rates_are_the_papers():
    sigma, nu, theta = 0.3, 0.4, -0.25
    root = np.sqrt(theta**2 / sigma**4 + 2 / (sigma**2 * nu))
    rates = MODELS["vg"].tail_rates({"sigma": sigma, "nu": nu, "theta": theta})
    assert rates == pytest.approx((root + theta / sigma**2, root - theta / sigma**2))


def test_cgmy_is_vg_at_0_and_smooth_through_its_poles():
    vg, p, xi = MODELS["vg"], {"sigma": 0.3, "nu": 0.4, "theta": -0.25}, 3 - 0.4j
    g, m = vg.tail_rates(p)

    def exponent(y):
        return MODELS["cgmy"].exponent(xi, {"C": 1 / p["nu"], "G": g, "M": m, "Y": y})

    assert exponent(0.0) == pytest.approx(vg.exponent(xi, p), rel=1e-13)
    for y in (0.0, 0.5, 1.0):
        assert exponent(y) == pytest.approx(
            (exponent(y - 1e-7) + exponent(y + 1e-7)) / 2, rel=1e-11
        )
