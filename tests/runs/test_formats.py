"""What earlier releases stored must still open, and give what it gave."""

import json
import shutil

import numpy as np
import pytest

import vg_pinn
from tests.helpers import DATA, NAMES, OPTION
from tuner.cli import main as tuner_main
from tuner.plan import Plan
from tuner.space import Space
from vg_pinn.numerics.tensorflow_import import keras
from vg_pinn.runs.arrays import load_arrays
from vg_pinn.runs.config import make_config
from vg_pinn.runs.folder import RunFolder, read_settings
from vg_pinn.training.loop import fit
from vg_pinn.training.recipes import build_solver

STORED = DATA / "format1"

pytestmark = pytest.mark.filterwarnings("ignore::vg_pinn.AccuracyWarning")


@pytest.mark.parametrize("recipe", ["fast", "paper"])
def test_a_stored_run_gives_its_prices_checkpoint_and_keras_model(recipe, tmp_path):
    run = RunFolder(shutil.copytree(STORED / recipe, tmp_path / "run"))
    expected = json.loads((STORED / "prices.json").read_text())[recipe]
    prices = vg_pinn.load(run.path).price(**OPTION | {"spot": [150, 200, 250]})
    np.testing.assert_allclose(prices, expected, atol=1e-4)

    restored = build_solver(run.config())
    fit(restored, run.config(), run)
    assert int(restored.optimizer.iterations) == run.config().steps
    for solver in (restored, keras.saving.load_model(run.path / "model.keras")):
        weights = {weight.name: weight.numpy() for weight in solver.network.weights}
        np.testing.assert_equal(weights, load_arrays(run.weights_file))


@pytest.mark.parametrize("name", [*NAMES[1:], "american"])
def test_a_run_of_format_2_gives_its_prices(name):
    options, prices = json.loads((DATA / "format2/prices.json").read_text())[name]
    found = vg_pinn.load(DATA / "format2" / name).price(**options, method="network")
    np.testing.assert_allclose(found, prices, atol=1e-4)


@pytest.mark.parametrize("name", ["nig", "cgmy", "kou", "vg/american"])
def test_a_run_of_format_3_gives_its_prices_and_bounds(name):
    options, prices, bounds = json.loads((DATA / "format3/values.json").read_text())[name]
    pricer = vg_pinn.load(DATA / "format3" / name.replace("/", "-"))
    np.testing.assert_allclose(pricer.price(**options, method="network"), prices, atol=1e-4)
    if bounds:
        np.testing.assert_allclose(
            pricer.error_bound(**options, method="network"), bounds, rtol=1e-3
        )


def test_an_american_keras_model_of_format_2_opens_and_trains_on():
    solver = keras.saving.load_model(DATA / "format2/american-model.keras")
    batch = next(iter(solver.dataset()))
    loss = json.loads((DATA / "format2/american-loss.json").read_text())
    assert float(solver.batch_loss(batch)) == pytest.approx(loss, rel=1e-3)
    assert np.isfinite(solver.train_step(batch)["loss"])


def test_an_american_search_keeps_the_defaults_that_it_began_with(tmp_path):
    settings = {"exercise": "american", "width": [8, 16]}
    once = {"batch_size": 256, "components": 24, "learning_rate": 3e-3}
    begun = Plan(Space.from_settings(settings | once))
    begun.claim(tmp_path)
    continued = Plan(Space.from_settings(settings)).continuing(tmp_path)
    continued.claim(tmp_path)
    assert continued.fingerprint() == begun.fingerprint()


@pytest.mark.parametrize(
    ("version", "choices", "repeats"), [(3, {"seed": [0, 1]}, 1), (4, {"nodes": [8, 12]}, 2)]
)
def test_a_search_from_before_the_training_tools_keeps_its_trials(version, choices, repeats):
    folder = DATA / f"format{version}/search"
    plan = Plan(Space.from_settings(choices), repeats=repeats).continuing(folder)
    plan.claim(folder)
    assert plan.fingerprint() == (folder / "fingerprint.txt").read_text().strip()
    stored = make_config(read_settings(folder / "best.toml"))
    assert stored == plan.space.config({})
    tools = (stored.payoff, stored.start_from, stored.sampler, stored.precision)
    assert tools == ("vanilla", "none", "fixed", "float32")


def test_a_stored_search_continues(tmp_path):
    folder = shutil.copytree(STORED / "search", tmp_path / "search")
    before = (folder / "results.csv").read_text().splitlines()[1].split(",", 1)[1]
    command = ["search", "--out", str(folder), "--space", str(STORED / "space.toml")]
    assert tuner_main([*command, "--max-trials=2"]) == 0
    after = (folder / "results.csv").read_text()
    assert before in after
    assert after.count("completed") == 2
