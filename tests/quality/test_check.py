"""The error estimated from the residual, against the true error."""

import dataclasses
import json

import numpy as np
import pytest

import vg_pinn
from tests.helpers import DATA, OPTION, rms
from vg_pinn.cli import main
from vg_pinn.models import MODELS, LevyModel
from vg_pinn.pricing.router import Router
from vg_pinn.quality.diagnosis import estimate_errors
from vg_pinn.quality.evaluation import both_methods
from vg_pinn.runs.arrays import save_arrays
from vg_pinn.runs.config import make_config
from vg_pinn.runs.folder import RunFolder, write_config
from vg_pinn.runs.stored import Run


def true_and_estimated(stored, monkeypatch):
    router = Router.of(Run(stored))
    with monkeypatch.context() as patch:
        patch.setattr(type(router.model), "exponent", None)
        points, estimates, bounds = estimate_errors(router, sets=16)
    network, reference = both_methods(router, points, greeks=False)
    errors = network["price"] - reference["price"]
    assert (np.abs(errors) <= bounds).all()
    return errors, estimates


@pytest.mark.parametrize(("name", "damage"), [("vg", 0), ("kou", 0), ("vg", 0.05)])
def test_the_estimate_follows_the_error_point_by_point(name, damage, monkeypatch):
    stored, random = Run.read(name).european, np.random.default_rng(0)
    weights = {k: w * random.normal(1, damage, w.shape) for k, w in stored.weights.items()}
    errors, estimates = true_and_estimated(
        dataclasses.replace(stored, weights=weights), monkeypatch
    )
    assert (rms(errors) > 0.01) == bool(damage)
    assert rms(estimates - errors) < 0.4 * rms(errors)


def test_a_barely_trained_network_is_seen_to_be_bad(monkeypatch):
    errors, estimates = true_and_estimated(Run.read(DATA / "format1/fast").european, monkeypatch)
    assert 1 < rms(errors) / 3 < rms(estimates) < 3 * rms(errors)


def test_a_model_without_an_exponent_is_checked_and_never_extrapolated(
    tmp_path, monkeypatch, capsys
):
    blind = type("Blind", (type(MODELS["vg"]),), {"name": "blind", "exponent": LevyModel.exponent})
    monkeypatch.setitem(MODELS, "blind", blind())
    source, run = RunFolder.find("vg"), RunFolder(tmp_path)
    write_config(run.config_file, dataclasses.replace(source.config(), model="blind"))
    save_arrays(run.weights_file, Run.read("vg").european.weights)
    run.metrics_file.write_bytes(source.metrics_file.read_bytes())
    assert main(["check", str(tmp_path), "--sets=8", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert 0 < found["rmse"] < found["max_error"] < found["bound"]
    assert "nu" in found["worst_at"]
    with pytest.raises(ValueError, match="no reference pricer"):
        vg_pinn.load(tmp_path).price(**OPTION | {"maturity": 9})
    with pytest.raises(ValueError, match="has no `exponent`"):
        make_config({"model": "blind", "exercise": "american"})


def test_the_paper_recipe_is_refused(capsys):
    assert main(["check", str(DATA / "format1/paper")]) == 2
    assert "paper recipe" in capsys.readouterr().err
