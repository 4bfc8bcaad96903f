"""The training command, from flags to a finished run folder."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import vg_pinn
from tests.helpers import OPTION, ROOT, black_scholes, random_options, wait_for
from vg_pinn.cli import main
from vg_pinn.errors import TrainingDiverged
from vg_pinn.runs.arrays import load_arrays
from vg_pinn.runs.config import make_config
from vg_pinn.runs.folder import RunFolder
from vg_pinn.support import files
from vg_pinn.training.loop import fit
from vg_pinn.training.recipes import build_solver

# 730 is no multiple of the 50 steps between checkpoints.
FLAGS = [
    "--steps=730",
    "--layers=2",
    "--width=24",
    "--components=10",
    "--batch-size=64",
    "--seed=5",
]
FLAGS += ["--learning-rate=0.01", "--range", "maturity", "0", "1", "--range", "sigma", "0.1", "0.3"]

pytestmark = pytest.mark.filterwarnings("ignore::vg_pinn.AccuracyWarning")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("train") / "run"
    assert main(["train", *FLAGS, "--out", str(folder)]) == 0
    return RunFolder(folder)


def test_run_folder(finished):
    for pattern in ("model.keras", "logs/events.*", "figures/residual.png", "saved_model/1/*.pb"):
        assert list(finished.path.glob(pattern)), pattern
    assert finished.config_file.read_text().startswith("format_version = 4")
    assert finished.history()[:, 0].tolist() == [*range(50, 701, 50), 730]


def test_a_short_run_beats_the_paper_and_reports_its_true_error(finished):
    options = random_options(4000)
    options |= {"maturity": options["maturity"] / 3, "sigma": 0.1 + options["sigma"] * 0.4}
    pricer = vg_pinn.load(finished.path)
    errors = pricer.price(**options, method="network") - pricer.price(**options, method="reference")
    rmse = np.sqrt(np.mean(errors**2))
    assert rmse < 0.05
    assert finished.metrics()["rmse"] == pytest.approx(rmse, rel=0.2)
    assert pricer.method_used(**OPTION | {"maturity": [1, 1.1]}).tolist() == [
        "network",
        "reference",
    ]


@pytest.mark.usefixtures("lean_runs")
def test_a_killed_run_resumes_to_the_same_weights(finished, tmp_path, capsys):
    run = RunFolder(tmp_path / "run")
    command = [sys.executable, ROOT / "scripts/train.py", *FLAGS, "--out", run.path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_for(run.checkpoint_file.exists, process)
        process.kill()
        noise = process.stderr.read().splitlines()[1:]
    assert all(line.startswith("training:") for line in noise if line)
    assert load_arrays(run.checkpoint_file)["history"][-1, 0] < 730
    with pytest.raises(ValueError, match="has not finished"):
        vg_pinn.load(run.path)
    assert main(["train", "--out", str(run.path), "--resume"]) == 0
    assert "RMSE" in capsys.readouterr().out
    np.testing.assert_equal(load_arrays(run.weights_file), load_arrays(finished.weights_file))
    np.testing.assert_array_equal(run.history()[:, :2], finished.history()[:, :2])


@pytest.mark.parametrize(
    ("flags", "message"),
    [([], "already holds a run"), (["--resume", "--width", "9"], "has width = 24, not 9")],
)
def test_a_run_is_never_changed_unasked(finished, flags, message, capsys):
    before = finished.config_file.read_bytes(), finished.weights_file.read_bytes()
    assert main(["train", "--out", str(finished.path), *flags]) == 2
    assert message in capsys.readouterr().err
    assert (finished.config_file.read_bytes(), finished.weights_file.read_bytes()) == before


def test_other_folders_and_busy_runs_are_left_alone(finished, tmp_path, capsys):
    (tmp_path / "figures").mkdir()
    assert main(["train", "--out", str(tmp_path), "--overwrite"]) == 2
    assert (tmp_path / "figures").exists()
    with files.exclusive(finished.path):
        assert main(["train", "--out", str(finished.path), "--overwrite"]) == 2
    assert "another process" in capsys.readouterr().err
    assert finished.metrics_file.exists()


@pytest.mark.usefixtures("lean_runs")
def test_overwrite_with_a_paper_run_keeps_the_users_files_and_warns_on_load(finished, tmp_path):
    folder = shutil.copytree(finished.path, tmp_path / "run")
    (folder / "notes.txt").write_text("mine")
    flags = ["--recipe=paper", "--model=bs", "--layers=1", "--width=4", "--steps=3", "--overwrite"]
    assert main(["train", "--out", str(folder), *flags]) == 0
    assert (folder / "notes.txt").read_text() == "mine"
    assert json.loads((folder / "metrics.json").read_text())["steps"] == 3
    with pytest.warns(vg_pinn.AccuracyWarning, match="inaccurate"):
        pricer = vg_pinn.load(folder)
    option = {name: value for name, value in OPTION.items() if name not in ("nu", "theta")}
    with pytest.raises(ValueError, match=r"spot/strike in \[0.025, 2\]"):
        pricer.price(**option | {"spot": 900}, method="network")


def test_divergence_stops_the_run_and_keeps_the_last_good_checkpoint(tmp_path):
    config = make_config({"recipe": "paper", "model": "bs", "layers": 1, "width": 4, "steps": 100})
    solver, run = build_solver(config), RunFolder(tmp_path)
    sound_block = solver.block

    def poisoned(index):  # from step 32 on
        block = sound_block(index)
        is_bad = (block["sigma"] < 0.05) & (index >= 2)
        return block | {"diffusion": np.where(is_bad, np.float32("nan"), block["diffusion"])}

    solver.block = poisoned
    with pytest.raises(TrainingDiverged, match="last good checkpoint, of step 30") as caught:
        fit(solver, config, run, label=None)
    assert "100% in the equation's residual. The low end of sigma" in str(caught.value)
    checkpoint = load_arrays(run.checkpoint_file)
    assert checkpoint["history"][-1, 0] == 30
    assert all(np.isfinite(array).all() for array in checkpoint.values())


def test_a_loss_that_explodes_at_once_fails_the_command(tmp_path, capsys):
    flags = "--recipe paper --model bs --layers 2 --width 8 --steps 100 --learning-rate 1000"
    assert main(["train", *flags.split(), "--out", str(tmp_path)]) == 1
    assert "diverged" in capsys.readouterr().err
    assert not (tmp_path / "metrics.json").exists()
    assert (tmp_path / "figures/residual.png").exists()


@pytest.mark.usefixtures("lean_runs")
def test_fast_recipe_solves_black_scholes(tmp_path):
    flags = "--model bs --steps 100"
    assert main(["train", *flags.split(), "--out", str(tmp_path)]) == 0
    option = {name: value for name, value in OPTION.items() if name not in ("nu", "theta")}
    price = vg_pinn.load(tmp_path).price(**option, method="network")
    assert price == pytest.approx(black_scholes(**option), abs=1e-3)
