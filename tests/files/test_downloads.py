"""Look-alikes of files that people download. All come from one VG market: see data/README.md."""

import csv
import json
import shlex

import numpy as np
import pytest

from tests.files.test_faults import TRUE
from tests.helpers import DATA

DOWNLOADS = DATA / "downloads"
CASES = list(csv.DictReader((DOWNLOADS / "cases.csv").read_text().splitlines()))
# What must be said, where the right result is a refusal or a warning.
MESSAGES = {
    "ib_flex_two_underlyings.csv": "'QZX', 'WVK'",
    "dividend_history.csv": "--project-dividends",
    "low_rates_in_per_cent.csv": "warning: ",
    "autocallable_row.csv": "'Autocallable'",
}


@pytest.mark.filterwarnings("always::UserWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_download_has_its_right_result(case, command):
    name, path, right = case["command"], DOWNLOADS / case["file"], case["right result"]
    flags = [str(path) if flag == "{file}" else flag for flag in shlex.split(case["flags"])]
    flags += [path] * ("{file}" not in case["flags"]) + ["--json"] * (name != "price")
    if name == "risk":
        flags += ["--spot-shocks", "-10%", "10%", "2", "--shocks", "0", "0", "1"]
    result = command(name, *flags)
    assert MESSAGES.get(case["file"], "") in result.err
    if right == "refuse":
        assert (result.status, result.out) == (2, "")
    elif right == "no price for the last row":
        assert (result.status, np.isnan(result.prices).tolist()) == (1, [False, True])
    elif name == "calibrate":
        assert result.json["params"] == pytest.approx(TRUE, abs=0.004)
        for expiry in result.json["expiries"]:
            assert expiry["forward"] == pytest.approx(80 * np.exp(0.03 * expiry["maturity"]), 1e-3)
    elif name == "risk":
        expected = json.loads(right)
        assert result.status == 0, result.err
        assert result.json["total"]["delta"] == pytest.approx(expected["delta"], abs=0.2)
        assert result.json["scenarios"]["profit"][0] == pytest.approx(expected["profit"], abs=1)
    elif "low_rates" not in case["file"]:
        expected = json.loads(right)
        prices = expected["or refuse"] if isinstance(expected, dict) else expected
        assert (result.status, result.prices) == (0, pytest.approx(prices, abs=3e-3))
