import pytest

from tests.helpers import shipped


@pytest.fixture
def loaded_once(monkeypatch):
    monkeypatch.setattr("vg_pinn.calibration.api.load", shipped)
