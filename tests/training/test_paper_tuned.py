"""The paper's network, trained better; and the shipped copy of it."""

import shutil

import numpy as np
import pytest

import vg_pinn
from benchmarks.paper import discretised_errors
from tests.helpers import DATA, OPTION, black_scholes, random_options, rms
from vg_pinn.cli import main
from vg_pinn.models import MODELS
from vg_pinn.numerics.tensorflow_import import keras
from vg_pinn.pide.quadrature import Stencil

pytestmark = pytest.mark.filterwarnings("ignore::vg_pinn.AccuracyWarning")


@pytest.mark.usefixtures("lean_runs")
def test_a_short_run_beats_the_untuned_recipes_long_one(tmp_path):
    flags = [
        "--recipe=paper-tuned",
        "--steps=400",
        "--layers=3",
        "--width=24",
        "--learning-rate=0.02",
    ]
    assert main(["train", *flags, "--out", str(tmp_path)]) == 0
    pricer = vg_pinn.load(tmp_path)
    assert pricer.metrics["rmse"] < 2
    assert "--recipe paper-tuned" in pricer.metrics["command"]
    points = {name: np.float32([[value]]) for name, value in OPTION.items()}
    points |= {"x": np.log(points["spot"]), "tau": points["maturity"]}
    solver = keras.saving.load_model(tmp_path / "model.keras")
    assert solver(points).numpy().item() == pytest.approx(
        pricer.price(**OPTION | {"strike": 200}), abs=1e-2
    )


def test_the_shipped_network_reaches_its_targets_and_warns(pricer):
    with pytest.warns(vg_pinn.AccuracyWarning, match="outside the accuracy promise"):
        paper = vg_pinn.load("paper")
    options = random_options(5000, seed=3)
    errors = paper.price(**options, method="network") - pricer.price(**options, method="reference")
    assert rms(errors) <= 0.04
    assert np.abs(errors).max() <= 0.5


def test_a_users_run_called_paper_wins(tmp_path, monkeypatch):
    shutil.copytree(DATA / "format2/nig", tmp_path / "paper")
    monkeypatch.chdir(tmp_path)
    assert vg_pinn.load("paper").parameters == MODELS["nig"].parameters


def test_the_floor_of_a_stencil_that_misstates_a_variance():
    market = {
        name: np.array([OPTION[name]])
        for name in ("spot", "strike", "maturity", "rate", "dividend")
    }
    zero = np.zeros((1, 1))
    error = discretised_errors(
        MODELS["bs"], Stencil(zero, zero, zero + 0.25**2, zero), market | {"sigma": np.array([0.2])}
    )
    assert error == pytest.approx(
        black_scholes(**market, sigma=0.25) - black_scholes(**market, sigma=0.2), abs=1e-6
    )
