"""A network or a payoff of one's own in training, and the examples that show them."""

import importlib
import json
import pickle

import numpy as np
import pytest

import vg_pinn
from tests.helpers import ROOT, black_scholes, rms
from vg_pinn.cli import main
from vg_pinn.contracts.registry import get_payoff
from vg_pinn.networks.payoff import Target
from vg_pinn.numerics.tensorflow_import import keras, tf
from vg_pinn.runs.config import make_config
from vg_pinn.training.recipes import build_solver

MARKET = {"maturity": 1.0, "rate": 0.05, "dividend": 0.02, "sigma": 0.3}

pytestmark = pytest.mark.filterwarnings("ignore::vg_pinn.AccuracyWarning")


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module


def loss_and_gradients(solver):
    batch = {name: tf.constant(values[0]) for name, values in solver.block(0).items()}
    with tf.GradientTape() as tape:
        loss = solver.batch_loss(batch, training=True)
    return float(loss), tape.gradient(loss, solver.trainable_weights)


def test_a_keras_copy_of_the_mlp_has_its_loss_and_gradient():
    own = build_solver(
        make_config({"recipe": "paper-tuned", "layers": 1, "width": 4, "batch_size": 4})
    )
    own.network.matrices[1].assign(np.random.default_rng(0).normal(size=(5, 1)))
    copy = keras.Sequential([keras.layers.Dense(4, "silu"), keras.layers.Dense(1)])
    solver = vg_pinn.Problem(batch_size=4).solver(copy)
    copy.set_weights([part for m in own.network.matrices[:2] for part in (m[:-1], m[-1])])
    (loss, gradients), (true_loss, true) = map(loss_and_gradients, (solver, own))
    assert loss == pytest.approx(true_loss, rel=1e-4)
    for kernel, bias, matrix in zip(gradients[::2], gradients[1::2], true, strict=True):
        np.testing.assert_allclose(np.vstack([kernel, bias]), matrix, rtol=1e-2, atol=1e-3)


def test_the_gated_example_is_solved_for_and_round_trips(example, tmp_path):
    import keras_tuner

    problem = vg_pinn.Problem(model="bs")
    solver = example("deep_galerkin").GatedSearch(problem).build(keras_tuner.HyperParameters())
    solver.optimizer.apply(loss_and_gradients(solver)[1], solver.trainable_weights)
    solver.optimizer.apply(loss_and_gradients(solver)[1], solver.trainable_weights)
    solver.save(tmp_path / "gated.keras")
    prices = problem.prices(solver, spot=[150, 250], **MARKET)
    assert prices.all()
    loaded = keras.saving.load_model(tmp_path / "gated.keras")
    np.testing.assert_array_equal(problem.prices(loaded, spot=[150, 250], **MARKET), prices)
    with pytest.raises(ValueError, match=r"must map \(rows, 5\), of x, tau, sigma"):
        problem.solver(keras.Sequential([keras.layers.Dense(2)]))


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    small, names = {"MODEL": "bs", "STEPS": 150, "TRIALS": 1, "OUT": str(tmp_path)}, {}
    notebook = (ROOT / "examples/from_equation_to_network.ipynb").read_text(encoding="utf-8")
    for cell in json.loads(notebook)["cells"]:
        if cell["cell_type"] == "code":
            assert not cell["outputs"]
            exec("".join(cell["source"]), names)
            names |= small
    names["plt"].close("all")
    untrained = names["problem"].errors(names["problem"].solver(names["mlp"]()))
    assert names["errors"]["rmse"] < untrained["rmse"] / 4
    assert names["served"] == pytest.approx(names["pricer"].price(**names["option"]), abs=1e-3)


def call_spread(spot, strike, ops):
    return ops.maximum(spot - strike, 0) - ops.maximum(spot - 1.25 * strike, 0)


def test_a_payoff_is_learnt_scored_loaded_and_served(tmp_path, monkeypatch):
    vg_pinn.register_payoff(call_spread)
    monkeypatch.setattr("vg_pinn.quality.plots.run_figures", lambda *_: {})
    monkeypatch.setattr("vg_pinn.workflow._diagnose", lambda *_: {})
    flags = "--recipe paper-tuned --model bs --payoff call_spread --steps 500 --layers 3 --width 24"
    assert main(["train", *flags.split(), "--learning-rate=0.02", "--out", str(tmp_path)]) == 0
    assert __name__ not in (tmp_path / "config.toml").read_text()
    pricer = pickle.loads(pickle.dumps(vg_pinn.load(tmp_path)))
    # The spread is worth up to 50.
    assert pricer.metrics["rmse"] < 1.5

    option = MARKET | {"spot": np.linspace(30, 95, 14), "strike": 50.0}
    long, short = (black_scholes(**option | {"strike": k}, kind="call") for k in (50, 62.5))
    prices = pricer.price(payoff="call_spread", method="network", **option)
    assert 0 < rms(prices - (long - short)) < 1.5 / 4
    assert pricer.price(kind="call", **option) == pytest.approx(long, abs=1e-7)

    request = {k: tf.constant(np.broadcast_to(v, 14), tf.float64) for k, v in option.items()}
    saved = tf.saved_model.load(str(tmp_path / "saved_model/1"))
    words = tf.constant(["call_spread"] * 13 + ["cash"])
    reply = saved.signatures["serving_default"](**request, payoff=words)
    np.testing.assert_allclose(reply["price"][:13], prices[:13], atol=1e-4)
    assert reply["status"][13] == 1

    def changed(spot, strike, ops):
        return 1.01 * call_spread(spot, strike, ops)

    changed.__name__ = "call_spread"
    vg_pinn.register_payoff(changed)
    assert set(pricer.method_used(payoff="call_spread", **option)) == {"reference"}
    with pytest.raises(ValueError, match="'call_spread' has changed since the run"):
        vg_pinn.load(tmp_path)


def test_a_calls_far_conditions_are_the_puts():
    @vg_pinn.register_payoff
    def own_call(spot, strike, ops):
        return ops.maximum(spot - strike, 0)

    target = Target.of(get_payoff("own_call"))
    assert (target.cash, target.shares, *target.breaks) == pytest.approx((-200, 1, 200))
    solver = build_solver(make_config({"recipe": "paper-tuned", "payoff": "own_call"}))
    c = solver.block(0)
    lower = 200 * np.exp(-c["rate"] * c["tau"]) - np.exp(-c["dividend"] * c["tau"])
    np.testing.assert_allclose(target.scale * c["boundary values"], lower * [1, 0], atol=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--payoff put_spread", "use paper-tuned"),
        ("--recipe paper-tuned --payoff cash", "one that register_payoff added"),
        ("--recipe paper-tuned --payoff put_sprad", "did you mean 'put_spread'"),
        ("--recipe paper-tuned --payoff by_numpy", "cannot be compiled"),
    ],
)
def test_a_payoff_that_cannot_be_learnt_is_refused_at_once(
    flags, message, example, tmp_path, capsys
):
    @vg_pinn.register_payoff
    def by_numpy(spot, strike, ops):
        return np.clip(strike - spot, 0, 10).astype(float)

    example("put_spread")
    assert main(["train", *flags.split(), "--out", str(tmp_path / "run")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run").exists()
