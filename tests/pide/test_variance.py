"""Residuals under stochastic volatility, against the equation written out with nested tapes."""

import numpy as np
import pytest

from tests.helpers import rms
from vg_pinn.networks.mixture import out_of_the_money
from vg_pinn.networks.premium import as_put
from vg_pinn.numerics import ops
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.pide.variance import european_residuals
from vg_pinn.pide.variance_boundary import barrier_residuals, premium_equation
from vg_pinn.runs.config import make_config
from vg_pinn.training.recipes import build_solver
from vg_pinn.workflow import european_base

SPOT = 7


def untrained(**settings):
    """A network with random weights, and one step's points."""
    config = make_config({"layers": 2, "width": 16, "components": 12, "batch_size": 16} | settings)
    solver, random = build_solver(config, european_base(config)), np.random.default_rng(0)
    weights = {
        k: v if "/" in k else v + 0.05 * random.normal(size=v.shape).astype("f")
        for k, v in solver.network.tensors().items()
    }
    points = {k: tf.constant(v[0]) for k, v in solver.block(0).items() if k != "step"}
    return solver.network.formulas, weights, points


def equation(function, c, drift=0.0):
    """The function, and the terms with its derivatives."""
    paths = [("x",), ("x", "x"), ("x", "v0"), ("v0",), ("v0", "v0"), ("tau",)]
    u, v, xi = ops.derivatives(function, c, paths), c["v0"], c["xi"]
    terms = v / 2 * (u["x", "x"] - u["x",]) + c["rho_sv"] * xi * v * u["x", "v0"] - u["tau",]
    terms += xi * xi * v / 2 * u["v0", "v0"] + c["kappa"] * (c["theta"] - v) * u["v0",]
    return u[()], terms + drift * u["x",]


def assert_same(found, expected):
    assert rms(expected) > 1e-3
    np.testing.assert_allclose(found[:, SPOT], expected[:, 0], rtol=2e-3, atol=2e-5)


def test_european():
    network, weights, points = untrained(model="heston")
    _, expected = equation(
        lambda c: network.profile(weights, c["tau"], c, out_of_the_money(c["x"]))(c["x"]),
        points | {"x": points["x"][:, SPOT, None]},
    )
    assert_same(european_residuals(network, weights, points)[1], expected)


def test_barrier():
    network, weights, points = untrained(model="heston", contract="barrier")

    def correction(c):
        return network.profile(weights, network.mixture(weights, c["tau"], c), c["tau"], c)(c["x"])

    c = points | {"x": points["x"][:, SPOT, None]}
    _, expected = equation(correction, c, c["rate"] - c["dividend"])
    assert_same(barrier_residuals(network, weights, points)[1], expected)


def premium_after_a_jump(network, weights, c):
    """By the trapezoid rule, with the payoff less the European price where it is exercised."""
    z = np.linspace(-7, 7, 1201)
    means = []
    for row in range(len(c["x"])):
        one = {k: v.numpy()[row, None].astype(float) for k, v in c.items()}
        own = {k: v.numpy() for k, v in weights.items()}
        x = one["x"] + one["mu_j"] + one["sigma_j"] * z[:, None]
        european = {k.split("/")[1]: v for k, v in own.items() if "/" in k}
        held = network.european.unit_price(european, one | {"log_moneyness": x})
        profile = network.profile(own, one["tau"], as_put(one))
        y = one["sign"] * x - profile.origin
        premium = profile(np.maximum(y, 0)) * np.exp(x * (one["sign"] < 0))
        values = np.where(y > 0, premium, -one["sign"] * np.expm1(x) - held)
        means.append(np.average(values[:, 0], weights=np.exp(-z * z / 2)))
    return np.array(means, "f")[:, None]


@pytest.mark.parametrize("model", ["heston", "bates"])
def test_american_puts_and_calls_under_the_model_itself(model):
    """Training sees a call as the dual model's put. Here it is a call."""
    network, weights, points = untrained(model=model, exercise="american")
    sign = points["sign"]
    assert set(sign.numpy()[:, 0]) == {-1, 1}
    c = as_put(points)
    c["x"] = network.log_boundary(weights, c) + sign * points["x"][:, SPOT, None]

    def premium(c):
        profile = network.profile(weights, c["tau"], as_put(c))
        return profile(sign * c["x"] - profile.origin) * tf.exp((1 - sign) / 2 * c["x"])

    drift = c["rate"] - c["dividend"]
    if model == "bates":
        drift -= c["lam"] * np.expm1(c["mu_j"] + c["sigma_j"] ** 2 / 2)
    value, expected = equation(premium, c, drift)
    expected -= c["rate"] * value
    if model == "bates":
        expected += c["lam"] * (premium_after_a_jump(network, weights, c) - value)
    in_units = expected * tf.exp((sign - 1) / 2 * c["x"])
    assert_same(premium_equation(network, weights, points).residuals, in_units)


def test_the_premium_meets_the_payoff_smoothly_whatever_the_weights():
    network, weights, points = untrained(model="bates", exercise="american")
    weights = {k: v.numpy() for k, v in weights.items()}
    c = as_put({k: v.numpy().astype(float) for k, v in points.items()})
    european = {k.split("/")[1]: v for k, v in weights.items() if "/" in k}

    def above_payoff(distance):
        x = network.log_boundary(weights, c) + c["sign"] * distance
        at = c | {"log_moneyness": x}
        premium = network.profile(weights, c["tau"], as_put(c))(distance) * np.exp(
            x * (c["sign"] < 0)
        )
        price = network.european.unit_price(european, at) + premium
        return (price + c["sign"] * np.expm1(x)) / np.exp(x * (c["sign"] < 0))

    assert np.abs(above_payoff(0.0)).max() < 1e-12
    assert np.abs(above_payoff(1e-7)).max() < 1e-4 * 1e-7
