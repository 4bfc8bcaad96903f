import csv
import io
import json
from dataclasses import dataclass

import pytest

from tests.helpers import shipped
from vg_pinn.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out)))

    @property
    def prices(self):
        return [float(row.get("model_price", row.get("price")) or "nan") for row in self.rows]

    @property
    def json(self):
        assert self.out, self.err
        return json.loads(self.out)


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    """Runs `vg-pinn` in an empty folder. Each keyword is a CSV file to write there first."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("vg_pinn.calibration.api.load", shipped)

    def run(*arguments, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        return Outcome(main(list(map(str, arguments))), *capsys.readouterr())

    return run
