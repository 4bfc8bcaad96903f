"""Training on Heston's equation, and with a barrier."""

import pytest

import vg_pinn
from tests.helpers import OPTION
from tuner.objectives import residual, trained_router, validation_rmse
from vg_pinn.cli import main
from vg_pinn.models import MODELS
from vg_pinn.numerics.tensorflow_import import keras, tf
from vg_pinn.quality.evaluation import measure
from vg_pinn.runs.config import make_config
from vg_pinn.runs.stored import Run
from vg_pinn.training.layers import restore_layer
from vg_pinn.training.recipes import build_solver
from vg_pinn.workflow import european_base

pytestmark = pytest.mark.filterwarnings("ignore::vg_pinn.AccuracyWarning")
SMALL = {"layers": 2, "width": 16, "components": 12}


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
        ({"model": "bates", "contract": "barrier"}, "a barrier network is not offered under bates"),
        ({"model": "heston", "recipe": "paper"}, "paper recipe is not offered"),
        ({"contract": "barrier", "exercise": "american"}, "European exercise"),
        ({"contract": "barrier", "recipe": "paper"}, "fast recipe"),
    ],
)
def test_what_cannot_be_trained(settings, message):
    with pytest.raises(ValueError, match=message):
        make_config(settings)


@pytest.mark.parametrize(
    "role", [{"model": "bates", "exercise": "american"}, {"contract": "barrier"}], ids=str
)
def test_stochastic_volatility_learns_beside_a_boundary_without_its_characteristic_function(
    role, monkeypatch
):
    narrow = {"xi": [0.1, 0.5], "kappa": [2, 5], "maturity": [0, 1]}
    config = make_config(
        {"model": "heston", "steps": 150, "batch_size": 16, "ranges": narrow, **SMALL, **role}
    )
    solver = build_solver(config, european_base(config))

    def error():
        return measure(trained_router(solver, config), config, 600, "validation", False)["rmse"]

    before = error()
    with monkeypatch.context() as patch:
        patch.setattr(type(MODELS["heston"]), "log_characteristic", None)
        step = tf.function(solver.train_step, autograph=False)
        for batch in solver.dataset().take(config.steps):
            step(batch)
    assert error() < 0.3 * before
