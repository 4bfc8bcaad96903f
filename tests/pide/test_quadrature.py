"""Each rule is judged by the residual that it leaves on the exact solution."""

from dataclasses import dataclass

import numpy as np
import pytest

from tests.helpers import BOX, market_book, random_options, rms
from vg_pinn.methods.fourier.european import european_values
from vg_pinn.models import MODELS
from vg_pinn.pide.equation import Derivatives, local_terms
from vg_pinn.pide.integral import heaviest_first
from vg_pinn.pide.panels import KinkPanels
from vg_pinn.pide.quadrature import Trapezoid
from vg_pinn.runs.config import make_config
from vg_pinn.training.samplers import KinkSampler

VG = MODELS["vg"]


def exact_residual(rule, points, strike, levy=VG):
    points = {name: column[:, None] for name, column in points.items()}

    def put(x, greeks):
        option = points | {
            "spot": np.exp(x),
            "maturity": points["tau"],
            "strike": strike,
            "sign": 1,
        }
        flat = {name: np.broadcast_to(value, x.shape).ravel() for name, value in option.items()}
        return {k: v.reshape(x.shape) for k, v in european_values(levy, flat, greeks).items()}

    stencil, here, spot = rule.stencil(levy, points), put(points["x"], True), np.exp(points["x"])
    w_x = spot * here["delta"]
    local = Derivatives(here["price"], w_x, w_x + spot**2 * here["gamma"], -here["theta_time"])
    nodes = put(points["x"] + stencil.jumps, False)["price"]
    return local_terms(points, stencil, local).numpy()[:, 0] + (stencil.weights * nodes).sum(axis=1)


def paper_points(count):
    options = random_options(count, seed=4)
    return options | {"x": np.log(options["spot"]), "tau": options["maturity"]}


def test_papers_grid():
    grid = Trapezoid().grid()
    assert len(grid) == 74
    np.testing.assert_allclose(grid[[0, 48, 49, 58, 59, 73]], [0.01, 0.49, 0.5, 0.95, 1, 3.8])
    np.testing.assert_allclose(
        np.diff(Trapezoid(fine=True).grid()), np.repeat(np.diff(grid), 2) / 2
    )


def test_trapezoid_rule_leaves_a_small_residual_and_the_fine_one_a_smaller():
    points = paper_points(40)
    coarse, fine = (rms(exact_residual(Trapezoid(f), points, 200)) for f in (False, True))
    assert coarse < 0.1
    assert fine < coarse / 2


def test_trapezoid_rule_is_of_second_order():
    @dataclass(frozen=True)
    class Uniform(Trapezoid):
        gaps: int = 0

        def grid(self):
            return np.linspace(0.01, 3.01, self.gaps + 1)

    point = {k: v[:1] for k, v in paper_points(1).items()} | {"sigma": np.array([0.3])}
    a, b, c = (exact_residual(Uniform(gaps=n), point, 200)[0] for n in (150, 300, 600))
    assert np.log2((a - b) / (b - c)) == pytest.approx(2, abs=0.15)


def test_kink_panels_converge_fast_where_training_samples():
    points = {k: v[:100] for k, v in KinkSampler(BOX, 16, seed=0).block(VG, 0).items()}
    half, default, double = (exact_residual(KinkPanels(n), points, 1) for n in (6, 12, 24))
    assert rms(default) < min(1.5e-6, rms(half) / 100)
    assert np.abs(default).max() < 1e-5
    assert np.abs(double).max() < 3e-7


@pytest.mark.parametrize("model", ["nig", "cgmy", "merton", "kou"])
def test_both_rules_carry_to_the_other_models(model):
    config = make_config({"model": model})
    points = {k: v[:40] for k, v in KinkSampler(config.ranges, 16, 0).block(config.levy, 0).items()}
    half, default = (exact_residual(KinkPanels(n), points, 1, config.levy) for n in (6, 12))
    assert rms(default * np.sqrt(points["tau"])) < min(2e-6, rms(half) / 10)
    book = market_book(config, 8)
    book |= {"x": np.log(book["spot"]), "tau": book["maturity"]}
    coarse, fine = (
        rms(exact_residual(Trapezoid(f), book, 200, config.levy)) for f in (False, True)
    )
    assert fine < min(coarse, 1)


@pytest.mark.parametrize("rule", [Trapezoid(), KinkPanels()])
def test_without_jumps_a_rule_gives_the_black_merton_scholes_equation(rule):
    assert np.abs(exact_residual(rule, paper_points(50), 200, MODELS["bs"])).max() < 1e-8


def test_reordering_for_speed_keeps_each_rows_sum():
    points = {name: column[:, None] for name, column in paper_points(60).items()}
    stencil = Trapezoid().stencil(VG, points)
    before = {"x": points["x"], "jumps": stencil.jumps, "weights": stencil.weights}
    after = {k: v[0] for k, v in heaviest_first({k: v[None] for k, v in before.items()}).items()}

    def sums(b):
        return (b["weights"] * np.cos(b["x"] + b["jumps"])).sum(axis=1)[np.argsort(b["x"][:, 0])]

    assert np.mean(after["weights"] == 0) > 0.15
    np.testing.assert_allclose(sums(after), sums(before), atol=1e-5)
