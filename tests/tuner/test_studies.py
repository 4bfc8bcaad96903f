import csv
import dataclasses

import pytest

from tuner.cli import main
from tuner.studies import STUDIES
from vg_pinn.runs.config import make_config

# For each study, a cell with what the study varies.
SMOKE = {
    "initializers": "3x200-lecun_uniform",
    "activations": "3x100-softplus",
    "optimizers": "3x100-rmsprop",
    "batch-normalization": "3x100-with",
    "size": "1x100",
    "dropout": "4x200-dropout0.2",
    "boundary-conditions": "4x100-neumann",
    "finer-grid": "4x400-finer",
    "fixed-integral": "4x400-fixed",
    "black-merton-scholes": "4x300",
    "full-training": "4x600-dropout0",
    "sample-size": "5x500-samples50000",
}


@pytest.mark.parametrize("name", STUDIES)
def test_every_study_runs(name, tmp_path, capsys, monkeypatch):
    (cell,) = (cell for cell in STUDIES[name] if cell.label == SMOKE[name])
    small = {"layers": 1, "width": 4, "batch_size": 4, "samples": 8}
    monkeypatch.setitem(STUDIES, name, [dataclasses.replace(cell, settings=cell.settings | small)])
    command = ["study", name, "--out", str(tmp_path), "--steps=2"]
    assert main(command) == 0
    out = capsys.readouterr().out
    assert out.index("Estimated time") < out.index("paper_rmse") < out.index(f"{cell.rmse:.3f}")
    with (tmp_path / f"{name}.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert 0 < float(row["rmse"]) < float(row["max_error"])
    assert "the paper took" in row["note"]
    assert main([*command, "--estimate"]) == 0
    assert "done" in capsys.readouterr().out


def test_a_narrowed_cell_is_labelled(tmp_path):
    flags = ["--cells=3x200-he_normal", "--width=4", "--batch-size=4", "--steps=2"]
    assert main(["study", "initializers", "--out", str(tmp_path), *flags]) == 0
    with (tmp_path / "initializers.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert row["note"].endswith("narrowed to 4 units; batches of 4")


def test_cells_follow_the_papers_protocol():
    for name, cells in STUDIES.items():
        assert len({cell.label for cell in cells}) == len(cells)
        for cell in cells:
            config = make_config(cell.settings)
            protocol = (config.steps, config.batch_size, cell.test_points)
            if name in ("full-training", "sample-size"):
                assert protocol == (150_000, 200, 10_000)
            else:
                assert (*protocol, config.samples) == (7_500, 200, 2_000, 50_000)


def test_choosing_cells(tmp_path, capsys):
    command = ["study", "activations", "--out", str(tmp_path), "--estimate", "--cells"]
    assert main([*command, "3x100", "*400-silu"]) == 0
    labels = [line.split()[0] for line in capsys.readouterr().out.splitlines()[1:-1]]
    assert labels == ["3x100-silu", "3x400-silu", "3x100-softplus"]
    assert main([*command, "9x9"]) == 2
    assert not list(tmp_path.iterdir())
