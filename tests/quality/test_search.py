"""Small real searches against the shipped bounds, and the fit of a new one."""

import json
import shutil

import numpy as np
import pytest

import vg_pinn
from tests.helpers import DATA, NAMES, OPTION, shipped
from vg_pinn.cli import main
from vg_pinn.quality import bounding, worst
from vg_pinn.quality.plans import PLANS
from vg_pinn.runs.arrays import load_arrays, save_arrays


@pytest.mark.parametrize(("exercise", "promise"), [("european", 5e-5), ("american", 2e-4)])
@pytest.mark.parametrize("name", NAMES)
def test_a_search_finds_nothing_against_a_shipped_bound(name, exercise, promise, monkeypatch):
    # The pricer's own router has its kernels compiled already.
    router = shipped(name)._router
    monkeypatch.setattr(worst.Router, "of", lambda _: router)
    monkeypatch.setattr(worst, "_UNIFORM_ROWS", 2000)
    found = worst.find_worst(router.run, exercise, sets=96, seed=2024)
    assert 0.05 < found["over_bound"] <= 1
    assert 0 < found["auto_error"] <= 200 * promise
    assert found["guards_delta"]
    assert 0 < found["auto_delta_error"] <= 0.005
    assert found["unsettled"] == 0


def test_a_new_bound_covers_what_sampling_misses(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("vg_pinn.quality.envelope_fit._STAGE_STEPS", 100)
    monkeypatch.setitem(PLANS, "european", PLANS["european"]._replace(fits=3))
    folder = shutil.copytree(DATA / "format2/nig", tmp_path / "run")
    flags = ["--worst", "--save", "--exercise=european", "--sets=400", "--json"]
    assert main(["check", str(folder), *flags]) == 0
    found = json.loads(capsys.readouterr().out)["european"]
    with pytest.warns(vg_pinn.AccuracyWarning):
        pricer = vg_pinn.load(folder)
    assert pricer.metrics["worst"] == found
    option = found["error_at"] | {"strike": 200}
    network, exact = (pricer.price(**option, method=m) for m in ("network", "reference"))
    assert abs(network - exact) == pytest.approx(found["error"])
    assert pricer.metrics["max_error"] < found["error"]
    assert found["error"] <= pricer.error_bound(**option, method="network")
    assert pricer.price(**option) == exact


def test_a_bound_that_fails_is_reported_as_it_is_and_not_fitted_again(
    tmp_path, capsys, monkeypatch
):
    folder = shutil.copytree(DATA / "format3/vg-american", tmp_path / "run")
    fits = [load_arrays(folder / "bounds.npz") | {"ceiling": np.float32(1e-7)}]
    monkeypatch.setattr(bounding, "fit_bound", lambda *_: fits.pop())
    assert main(["check", str(folder), "--worst", "--save", "--exercise=american", "--sets=4"]) == 1
    out, err = capsys.readouterr()
    assert "American, the worst of" in out
    assert "did not hold" in err
    with pytest.warns(vg_pinn.AccuracyWarning) as warnings:
        pricer = vg_pinn.load(folder)
    assert any("does not always hold" in str(warning.message) for warning in warnings)
    assert pricer.metrics["american"]["worst"]["over_bound"] > 1


@pytest.mark.filterwarnings("ignore::vg_pinn.AccuracyWarning")
def test_a_bound_without_an_output_for_delta_routes_by_the_price_alone(tmp_path):
    folder = shutil.copytree(shipped("vg")._router.run.european.folder.path, tmp_path / "run")
    arrays = load_arrays(folder / "bounds.npz")
    save_arrays(folder / "bounds.npz", {k: v for k, v in arrays.items() if "delta" not in k})
    option = OPTION | {"strike": 200.0, "maturity": 1e-3}
    assert shipped("vg").method_used(**option) == "reference"
    assert vg_pinn.load(folder).method_used(**option) == "network"
