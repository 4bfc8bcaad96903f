import json

import pytest

from tests.files.conftest import command

__all__ = ["command"]


@pytest.fixture
def fit(tmp_path):
    """Saves a fit with a flat rate and yield, in version 3 of the format."""

    def save(folder, spot, model="bs", day=4, rate=0.03, dividend=0.0, cash=None, **params):
        exercise = params.pop("exercise", "european")
        expiry = {"expiry": "2028-01-04", "maturity": 1.0, "rate": rate, "dividend": dividend}
        content = {"format_version": 3, "model": model, "params": params, "per_expiry": False}
        content |= {"spot": spot, "exercise": exercise, "quote_date": f"2027-01-{day:02}"}
        content |= {"expiries": [expiry], "cash_dividends": cash}
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "calibration.json").write_text(json.dumps(content))

    return save
