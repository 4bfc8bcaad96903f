"""Training on Heston's equation, and with a barrier."""

import numpy as np
import pytest

import vg_pinn
from tests.helpers import OPTION, rms
from tuner.objectives import residual, validation_rmse
from vg_pinn.cli import main
from vg_pinn.models import MODELS
from vg_pinn.networks.mixture import out_of_the_money
from vg_pinn.numerics import ops
from vg_pinn.numerics.tensorflow_import import keras, tf
from vg_pinn.pide import variance
from vg_pinn.quality.evaluation import measure
from vg_pinn.runs.config import make_config
from vg_pinn.runs.stored import Run
from vg_pinn.training.layers import restore_layer
from vg_pinn.training.recipes import build_solver

pytestmark = pytest.mark.filterwarnings("ignore::vg_pinn.AccuracyWarning")
SMALL = {"layers": 2, "width": 16, "components": 12}


def test_the_chain_rule_gives_the_residual_of_plain_nested_tapes():
    solver = build_solver(make_config({"model": "heston", "batch_size": 8, **SMALL}))
    network, random = solver.network.formulas, np.random.default_rng(0)
    weights = {
        k: v + 0.05 * random.normal(size=v.shape).astype("f")
        for k, v in solver.network.tensors().items()
    }
    points = {k: tf.constant(v[0], tf.float32) for k, v in solver.block(0).items() if k != "step"}
    found = variance.residuals(network, weights, points)[1][:, 7]

    c = points | {"x": points["x"][:, 7:8]}
    paths = [("x",), ("x", "x"), ("x", "v0"), ("v0",), ("v0", "v0"), ("tau",)]
    u = ops.derivatives(
        lambda c: network.profile(weights, c["tau"], c, out_of_the_money(c["x"]))(c["x"]), c, paths
    )
    v, xi = c["v0"], c["xi"]
    expected = v / 2 * (u["x", "x"] - u["x",]) + c["rho_sv"] * xi * v * u["x", "v0"] - u["tau",]
    expected += xi * xi * v / 2 * u["v0", "v0"] + c["kappa"] * (c["theta"] - v) * u["v0",]
    assert rms(expected) > 1e-3
    np.testing.assert_allclose(found, expected[:, 0], rtol=2e-3, atol=2e-5)


def test_bates_learns_without_its_characteristic_function(monkeypatch):
    config = make_config({"model": "bates", "steps": 150, "batch_size": 32, **SMALL})
    solver = build_solver(config)
    before = validation_rmse(solver, config)
    with monkeypatch.context() as patch:
        patch.setattr(type(MODELS["heston"]), "log_characteristic", None)
        solver.fit(solver.dataset(), epochs=1, steps_per_epoch=150, shuffle=False, verbose=0)
    assert validation_rmse(solver, config) < 0.5 * before


def test_the_shipped_barrier_network_leaves_far_less_residual_than_its_first_guess():
    run = Run.read("nig")
    config = make_config(run.barrier.config.settings() | {"batch_size": 64})
    solver = build_solver(config, run.european)
    untrained = residual(solver, config)
    solver.network.set_weights(
        restore_layer(run.barrier, restore_layer(run.european)).get_weights()
    )
    assert residual(solver, config) < untrained / 30


@pytest.mark.parametrize("model", ["bs", "merton"])
def test_a_barrier_run_trains_without_labels_and_prices(model, tmp_path, lean_runs, monkeypatch):
    def measured_briefly(engine, config):
        monkeypatch.setattr(type(MODELS[model]), "exponent", exponent)
        return measure(engine, config, 300)

    exponent = type(MODELS[model]).exponent
    monkeypatch.setattr(type(MODELS[model]), "exponent", lambda *_: pytest.fail("a label"))
    monkeypatch.setattr("vg_pinn.quality.evaluation.measure", measured_briefly)
    flags = [word for name, value in SMALL.items() for word in (f"--{name}", str(value))]
    narrow = ["--range", "sigma", "0.15", "0.3", "--batch-size", "64", "--steps", "1200"]
    if model == "merton":
        narrow += ["--range", "mu_j", "-0.1", "0.1", "--range", "sigma_j", "0.2", "0.3"]
    assert (
        main(
            [
                "train",
                "--model",
                model,
                "--contract",
                "barrier",
                *flags,
                *narrow,
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    pricer = vg_pinn.load(tmp_path)
    assert pricer.metrics["barrier"]["rmse"] < 0.3
    option = {k: v for k, v in OPTION.items() if k not in ("nu", "theta")} | MODELS[model].example()
    option |= {"sigma": 0.2, "barrier": 170, "barrier_type": "down-out", "kind": "call"}
    assert pricer.method_used(**option) == "network"
    assert pricer.price(**option) == pytest.approx(
        pricer.price(**option, method="reference"), abs=0.5
    )
    assert keras.saving.load_model(tmp_path / "model.keras").network.formulas.levy.name == model


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"model": "heston", "exercise": "american"},
            "American exercise is not offered under heston",
        ),
        ({"model": "bates", "contract": "barrier"}, "a barrier is not offered under bates"),
        ({"model": "heston", "recipe": "paper"}, "paper recipe is not offered"),
        ({"contract": "barrier", "exercise": "american"}, "European exercise"),
        ({"contract": "barrier", "recipe": "paper"}, "fast recipe"),
    ],
)
def test_what_cannot_be_trained(settings, message):
    with pytest.raises(ValueError, match=message):
        make_config(settings)
