import shlex

import pytest

from vg_pinn.cli import main
from vg_pinn.runs.config import make_config
from vg_pinn.runs.folder import RunFolder, read_settings, write_config

SETTINGS = {"recipe": "paper", "batch_norm": True, "steps": 90, "ranges": {"theta": [-1e-3, 0.1]}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("layrs = 3", "did you mean 'layers'"),
        ("layers = 2.5", "layers is 2.5: give a whole number"),
        ("steps = 0", "steps is 0"),
        ("learning_rate = nan", "learning_rate is nan"),
        ("activation = 'relu'", "silu, softplus"),
        ("model = 'sabr'", "model 'sabr' is unknown"),
        ("dropout = 0.1", "not a setting of the fast recipe"),
        ("recipe = 'paper'\nsamples = 10", "at least batch_size"),
        ("[ranges]\ntheta = [-0.5, 2]", "martingale"),
        ("[ranges]\nsigma = [0, 0.5]", "sigma must be greater than 0"),
        ("[ranges]\nnu = [0.6, 0.1]", "low then high"),
        ("[ranges]\nmaturity = [1, 2]", "solved from expiry"),
        ("[ranges]\nsigam = [0.1, 0.2]", "did you mean 'sigma'"),
        ("[ranges]\nlambda_p = [1e9, inf]", "leave next to nothing"),
        ("model = 'cgmy'\n[ranges]\nY = [0, 2]", "Y must be from 0 to below 2"),
        ("", "holds no settings"),
        ("layers = ", "not valid TOML"),
        ("format_version = 5", "upgrade vg-pinn"),
    ],
)
def test_impossible_settings_are_refused_before_anything_is_written(
    text, message, tmp_path, capsys
):
    (tmp_path / "a.toml").write_text(text)
    assert (
        main(["train", "--config", str(tmp_path / "a.toml"), "--out", str(tmp_path / "run")]) == 2
    )
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_paper_recipe_makes_thirty_epochs():
    assert make_config({"recipe": "paper"}).samples == 1_000_000
    assert make_config({"recipe": "paper", "steps": 7500}).samples == 50_000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_settings_survive_a_file_in_any_encoding(encoding, tmp_path):
    config, path = make_config(SETTINGS), tmp_path / "config.toml"
    write_config(path, config)
    path.write_text("# café\n" + path.read_text(), encoding)
    assert make_config(read_settings(path)) == config


def test_a_configurations_command_gives_it_again(tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("vg_pinn.workflow._train_and_finish", stop)
    config = make_config(SETTINGS)
    assert main([*shlex.split(config.command())[1:], "--out", str(tmp_path)]) == 130
    assert RunFolder(tmp_path).config() == config
