import os
import tempfile

import pytest

from tests.helpers import shipped
from vg_pinn.cli.process import tune_for_tensorflow

tune_for_tensorflow()
# Kernels compiled by the tests, and by the processes that they start, stay out of the user's cache.
_CACHE = tempfile.TemporaryDirectory()
os.environ["VG_PINN_CACHE"] = _CACHE.name


@pytest.fixture(scope="session")
def pricer():
    return shipped("vg")


@pytest.fixture
def lean_runs(monkeypatch):
    """Skips a run's figures and export, which are slow and are tested on their own."""
    monkeypatch.setattr("vg_pinn.quality.plots.run_figures", lambda *_: {})
    monkeypatch.setattr("vg_pinn.workflow._diagnose", lambda *_: {})
    monkeypatch.setattr("vg_pinn.serving.export.publish", lambda *_: None)
