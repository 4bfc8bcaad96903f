import pytest

from tests.helpers import shipped
from vg_pinn.cli.process import tune_for_tensorflow

tune_for_tensorflow()


@pytest.fixture(scope="session")
def pricer():
    return shipped("vg")


@pytest.fixture
def lean_runs(monkeypatch):
    """Skips a run's figures and export, which are slow and are tested on their own."""
    monkeypatch.setattr("vg_pinn.plots.run_figures", lambda *_: {})
    monkeypatch.setattr("vg_pinn.pricing.export.publish", lambda *_: None)
