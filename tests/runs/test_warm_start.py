"""What a run takes from the one that it starts from."""

import shlex
import shutil

import numpy as np
import pytest

from tests.helpers import DATA
from tuner.space import Space
from vg_pinn.cli import main
from vg_pinn.runs.arrays import load_arrays
from vg_pinn.runs.folder import RunFolder
from vg_pinn.runs.stored import Run


@pytest.fixture
def begin(monkeypatch):
    """Sets a run's folder up, and stops before its first step."""

    def stop(*_):
        raise KeyboardInterrupt

    def begun(folder, *flags):
        assert main(["train", *flags, "--out", str(folder), "--overwrite"]) == 130
        return RunFolder(folder)

    monkeypatch.setattr("vg_pinn.workflow._train_and_finish", stop)
    return begun


@pytest.mark.parametrize("role", ["european", "american"])
def test_it_takes_the_shape_ranges_and_weights_and_its_command_repeats_it(role, begin, tmp_path):
    source = Run.read("vg").roles[role]
    run = begin(
        tmp_path / "a", "--start-from=vg", f"--exercise={role}", "--range", "nu", ".1", ".6"
    )
    config = run.config()
    assert (config.width, config.components) == (source.config.width, source.config.components)
    assert config.ranges == source.config.ranges | {"nu": (0.1, 0.6)}
    assert config.steps < source.config.steps
    np.testing.assert_equal(load_arrays(run.start_file), source.weights)
    assert begin(tmp_path / "b", *shlex.split(config.command())[2:]).config() == config


def test_a_run_can_replace_the_one_it_starts_from_and_keeps_its_european(begin, tmp_path):
    folder = shutil.copytree(DATA / "format3/vg-american", tmp_path / "a run")
    before = Run.read(folder)
    run = begin(folder, "--start-from", str(folder))
    np.testing.assert_equal(load_arrays(run.start_file), before.american.weights)
    np.testing.assert_equal(load_arrays(run.european.weights_file), before.european.weights)
    assert not begin(folder).start_file.exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--start-from vg --width 7", "width is 7, but start_from 'vg' has"),
        ("--start-from vg --model nig", "a run of the same model"),
        ("--start-from paper --exercise american", "has no american network"),
        ("--start-from nowhere", "start_from cannot be read"),
    ],
)
def test_weights_that_would_mean_something_else_are_refused(flags, message, tmp_path, capsys):
    assert main(["train", *flags.split(), "--out", str(tmp_path / "run")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_a_search_compares_a_cold_start_with_a_warm_one_of_the_same_shape():
    space = Space.from_settings({"start_from": ["none", "vg"]})
    cold, warm = (space.config(values).settings() for values in space.grid())
    assert cold | {"start_from": "vg"} == warm
    with pytest.raises(ValueError, match="width is 7"):
        Space.from_settings({"start_from": "vg", "width": [7, 8]})


def test_a_search_takes_every_tool_at_once():
    tools = {"sampler": ["fixed", "adaptive"], "precision": ["float32", "float64"]}
    tools |= {"optimizer": ["soap", "lbfgs"], "start_from": ["none", "bs"]}
    space = Space.from_settings(tools)
    assert len({repr(space.config(values)) for values in space.grid()}) == 16
