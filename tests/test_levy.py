"""One contract for every model: its parts must describe the same process."""

import numpy as np
import pytest
from scipy import integrate

from vg_pinn.levy import MODELS


@pytest.fixture(params=[(name, share) for name in MODELS for share in (0.15, 0.9)], ids=str)
def case(request):
    name, share = request.param
    ranges = MODELS[name].default_ranges
    return MODELS[name], {k: np.float64(a + share * (b - a)) for k, (a, b) in ranges.items()}


def against_density(levy, p, function, low=0.0, high=30.0):
    def both_sides(y):
        return sum(function(z) * levy.density(z, p) for z in (y, -y))

    breaks = [y for y in (1e-3, 0.1, 1) if low < y < high]
    return integrate.quad_vec(both_sides, max(low, 1e-14), high, points=breaks, epsabs=1e-12)[0]


@pytest.mark.parametrize("xi", [0.7, -3.0, 2 - 0.5j])
def test_density_gives_the_exponent(case, xi):
    levy, p = case
    jumps = against_density(levy, p, lambda y: np.expm1(1j * xi * y) - 1j * xi * np.expm1(y))
    diffusion = -0.5 * levy.brownian_variance(p) * xi * (xi + 1j)
    assert jumps + diffusion == pytest.approx(levy.exponent(xi, p) + 1j * xi * levy.drift(p))


def test_density_gives_the_variance(case):
    levy, p = case
    variance = against_density(levy, p, np.square) + levy.brownian_variance(p)
    assert variance == pytest.approx(levy.variance(p))


def test_discounted_price_is_a_martingale(case):
    levy, p = case
    assert levy.exponent(-1j, p) + levy.drift(p) == pytest.approx(0, abs=1e-14)


def test_closed_forms_of_the_split_at_epsilon(case):
    levy, p = case
    inner, outer = levy.split_jumps(0.01, p)
    assert inner == pytest.approx(against_density(levy, p, np.square, high=0.01))
    assert outer == pytest.approx(against_density(levy, p, lambda y: -np.expm1(y), low=0.01))


def test_vg_tail_rates_are_the_papers():
    sigma, nu, theta = 0.3, 0.4, -0.25
    root = np.sqrt(theta**2 / sigma**4 + 2 / (sigma**2 * nu))
    rates = MODELS["vg"].tail_rates({"sigma": sigma, "nu": nu, "theta": theta})
    assert rates == pytest.approx((root + theta / sigma**2, root - theta / sigma**2))
