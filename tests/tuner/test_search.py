"""`python -m tuner search`, with real trials of a tiny network."""

import csv
import json
import os
import re
import signal
import socket
import statistics
import subprocess
import sys

import pytest

from tests.helpers import ROOT, wait_for
from tuner.backend import keras_tuner
from tuner.cli import main
from tuner.hypermodel import SolverHyperModel
from tuner.objectives import residual
from tuner.space import Space
from vg_pinn.cli import main as vg_pinn_main
from vg_pinn.runs.folder import RunFolder, read_settings

TINY = "recipe = 'paper'\nmodel = 'bs'\nlayers = 1\nbatch_size = 20\nsteps = 200\n"


def command(folder, space, *flags):
    (folder / "space.toml").write_text(space)
    return ["search", "--out", str(folder / "out"), "--space", str(folder / "space.toml"), *flags]


def results(folder):
    with (folder / "out/results.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.usefixtures("lean_runs")
def test_search_ranks_continues_and_hands_its_best_to_train(tmp_path, capsys):
    space = TINY + "width = 4\nlearning_rate = [1e12, 1e-4, 0.1]"
    search = command(tmp_path, space, "--strategy=grid")
    assert main([*search, "--max-trials=2"]) == 0
    history = (tmp_path / "out/trials/001/history.csv").read_text()
    assert main([*search, "--max-trials=9"]) == 0
    assert (tmp_path / "out/trials/001/history.csv").read_text() == history
    rows = [(row["rank"], row["trial"], row["status"], row["reason"]) for row in results(tmp_path)]
    assert rows == [
        ("1", "2", "completed", ""),
        ("2", "1", "completed", ""),
        ("", "0", "failed", "diverged"),
    ]
    assert "rank  trial" in capsys.readouterr().out
    assert (tmp_path / "out/results.png").exists()
    assert list((tmp_path / "out/trials/002/logs").glob("events.*"))

    best, run = tmp_path / "out/best.toml", RunFolder(tmp_path / "best")
    assert read_settings(best)["learning_rate"] == 0.1
    assert vg_pinn_main(["train", "--config", str(best), "--out", str(run.path)]) == 0
    # Near the search's score, but measured on other points.
    score = float(results(tmp_path)[0]["rmse"])
    assert 1e-6 < abs(run.metrics()["rmse"] / score - 1) < 0.05

    assert main(command(tmp_path, space.replace("0.1", "0.2"), "--strategy=grid")) == 2
    assert "learning_rate was [" in capsys.readouterr().err


@pytest.mark.usefixtures("lean_runs")
def test_repeats_rank_by_the_mean_of_the_seeds_own_scores(tmp_path, capsys):
    settings = TINY.replace("200", "20") + "width = 4\n"
    single = command(tmp_path, settings + "learning_rate = 0.1\nseed = [5, 6]", "--strategy=grid")
    assert main([*single, "--repeats=2"]) == 2
    assert "drop one" in capsys.readouterr().err
    assert main(single) == 0
    scores = [float(row["rmse"]) for row in results(tmp_path)]

    (folder := tmp_path / "repeated").mkdir()
    search = command(
        folder, settings + "learning_rate = [0.1, 1e-4]", "--strategy=grid", "--seed=5"
    )
    assert main([*search, "--repeats=2", "--max-trials=1"]) == 0
    (row,) = results(folder)
    assert float(row["rmse"]) == pytest.approx(statistics.mean(scores), rel=1e-6)
    assert float(row["spread"]) == pytest.approx(statistics.stdev(scores), rel=1e-4)
    assert RunFolder(folder / "out/trials/000/seed-6").config().seed == 6
    assert main(search) == 2
    assert "repeats was 2 and is now 1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ("layrs = [1, 2]", "did you mean 'layers'"),
        ("layers = [1, 99]", "layers is 99"),
        ("layers = []", "empty list"),
        ("layers = 2", "nothing to search"),
        ("steps = [1, 2]", "steps cannot be searched"),
        ("dropout = [0.0, 0.1]", "not a setting of the fast recipe"),
    ],
)
def test_a_bad_space_is_refused(space, message, tmp_path, capsys):
    assert main(command(tmp_path, space)) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_chief_refuses_a_port_in_use(tmp_path, monkeypatch, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setenv("KERASTUNER_ORACLE_IP", "127.0.0.1")
        monkeypatch.setenv("KERASTUNER_ORACLE_PORT", str(taken.getsockname()[1]))
        monkeypatch.setenv("KERASTUNER_TUNER_ID", "chief")
        assert main(command(tmp_path, TINY + "width = [2, 3]")) == 2
    assert "cannot listen" in capsys.readouterr().err


def test_hypermodel_in_a_stock_tuner_with_the_label_free_objective(tmp_path, monkeypatch):
    monkeypatch.setattr("vg_pinn.pricing.router.Router._by_reference", None)
    settings = {"recipe": "paper", "model": "bs", "layers": 1, "width": 4, "steps": 100}
    space = Space.from_settings(settings | {"learning_rate": [1e-5, 0.1]})
    hypermodel, objective = (
        SolverHyperModel(space, "residual"),
        keras_tuner.Objective("residual", "min"),
    )
    tuner = keras_tuner.GridSearch(hypermodel, objective, directory=tmp_path)
    tuner.search(verbose=0)
    assert tuner.get_best_hyperparameters()[0]["learning_rate"] == 0.1
    best = residual(tuner.get_best_models()[0], space.config({}))
    assert best == pytest.approx(tuner.oracle.get_best_trials()[0].score)
    assert [trial.status for trial in tuner.oracle.trials.values()] == ["COMPLETED"] * 2


@pytest.mark.skipif(os.name != "posix", reason="kills a worker with SIGKILL")
def test_a_chief_and_two_workers_survive_the_death_of_one(tmp_path):
    search = command(tmp_path, TINY + "width = [2, 3]\nbatch_norm = [false, true]", "--workers=2")
    log, state = tmp_path / "log.txt", tmp_path / "out/oracle.json"

    def worker0_is_busy():
        return (
            state.exists()
            and "worker0" in json.loads(state.read_text())["oracle"]["ongoing_trials"]
        )

    with log.open("w") as output:
        arguments = [sys.executable, "-m", "tuner", *search]
        chief = subprocess.Popen(arguments, cwd=ROOT, stdout=output, stderr=output)
        try:
            wait_for(worker0_is_busy, chief)
            os.kill(
                int(re.search(r"worker0 started as process (\d+)", log.read_text())[1]),
                signal.SIGKILL,
            )
            assert chief.wait(300) == 0, log.read_text()
        finally:
            chief.kill()
    assert "worker0 died" in log.read_text()
    assert "Traceback" not in log.read_text()
    rows = results(tmp_path)
    assert {row["status"] for row in rows} == {"completed"}
    assert len(rows) == len({(row["width"], row["batch_norm"]) for row in rows}) == 4
    for pid in re.findall(r"started as process (\d+)", log.read_text()):
        with pytest.raises(ProcessLookupError):
            os.kill(int(pid), 0)


def cluster_variables():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    host = "127.0.0.1"
    return {"KERASTUNER_ORACLE_IP": host, "KERASTUNER_ORACLE_PORT": port, "no_grpc_proxy": host}


def test_a_worker_without_a_chief_says_so_and_gives_up(tmp_path, monkeypatch, capsys):
    for name, value in (cluster_variables() | {"KERASTUNER_TUNER_ID": "worker0"}).items():
        monkeypatch.setenv(name, value)
    assert main(command(tmp_path, TINY + "width = [2, 3]", "--chief-timeout=3")) == 2
    said = capsys.readouterr().err
    assert "Waiting up to 3 s for the chief at 127.0.0.1:" in said
    assert "raise --chief-timeout" in said


def test_a_worker_outlasts_a_restart_of_its_chief(tmp_path):
    search = command(tmp_path, TINY + "width = [2, 3]")
    log, variables, processes = tmp_path / "log.txt", os.environ | cluster_variables(), []

    def start(name):
        with log.open("a") as output:
            environment = variables | {"KERASTUNER_TUNER_ID": name}
            arguments = [sys.executable, "-m", "tuner", *search]
            processes.append(subprocess.Popen(arguments, cwd=ROOT, env=environment, stderr=output))
        return processes[-1]

    try:
        chief, worker = start("chief"), start("worker0")
        wait_for((tmp_path / "out/trials/000/config.toml").exists, worker)
        chief.kill()
        chief.wait()
        assert (start("chief").wait(300), worker.wait(300)) == (0, 0), log.read_text()
    finally:
        for process in processes:
            process.kill()
    assert [row["status"] for row in results(tmp_path)] == ["completed"] * 2
    assert re.findall(r"\] trial (\d): rmse", log.read_text()) == ["0", "1"]
    assert "Traceback" not in log.read_text()
