"""What 522dcb0 gave, it still gives: a network to rounding, and a reference pricer to its error."""

import csv
import io
import json

import numpy as np
import pytest

from tests.helpers import DATA, shipped
from tests.pricing import pinned
from vg_pinn import cli

FOLDER = DATA / "pinned"
CALLS = dict(pinned.calls())
# Contracts with dates, whose theta at 522dcb0 slid the dates with the maturity.
CORRECTED_THETA = ("bermudan", "discrete barrier")
# The bounds of puts and calls have been fitted again, so some of their rows change method. Each
# such price must be within the old bound plus the new.
SAME_BOUNDS = ("digital", "barrier", "bermudan", "reference")


@pytest.fixture(scope="module")
def stored():
    with np.load(FOLDER / "results.npz") as arrays:
        return dict(arrays)


@pytest.mark.parametrize("name", CALLS)
def test_prices_greeks_bounds_and_methods(name, stored, monkeypatch):
    monkeypatch.setattr("vg_pinn.load", shipped)
    old, new = stored[name], pinned.results(*CALLS[name])
    by_network = new.pop("method") == "network"
    bound, price = new.pop("bound"), new.pop("price")
    was_network = old["method"].astype(bool)
    both, neither = by_network & was_network, ~by_network & ~was_network
    if name.endswith(SAME_BOUNDS):
        assert (by_network == was_network).all()
        # The networks' float32 part is rounded in each processor's own way.
        np.testing.assert_allclose(bound[both], old["bound"][both], rtol=1e-2)
    elif not name.endswith("rtol"):
        assert np.mean(both | neither) >= 0.9
    assert (bound[neither] <= 1.001 * old["bound"][neither]).all()
    assert (np.abs(price - old["price"]) <= np.where(both, 1e-4, bound + old["bound"])).all()
    is_exact = both | (neither & (old["bound"] < 1e-5))
    for greek, values in new.items():
        # A row may have changed method because a Greek is poor there, as beside the boundary.
        values = np.where(both | neither, values, old[greek])
        if greek != "theta_time" or not name.endswith(CORRECTED_THETA):
            allowed = np.where(is_exact, 1e-3, 0.03) * np.abs(old[greek]).max() + 1e-6
            assert (np.abs(values - old[greek]) <= allowed + 2 * old["bound"] * ~is_exact).all(), (
                greek
            )


@pytest.mark.parametrize("name", pinned.FITS)
def test_a_saved_calibration_prices_as_it_did(name, stored, tmp_path, capsys):
    path, book = FOLDER / f"{name}.json", tmp_path / "book.csv"
    fit = json.loads(path.read_text())
    book.write_text(pinned.book_for(fit))
    assert cli.main(["price", str(book), "--params", str(path)]) == 0
    prices = [float(row["price"]) for row in csv.DictReader(io.StringIO(capsys.readouterr().out))]
    on_grid = fit["exercise"] == "american" or fit["cash_dividends"]
    assert prices == pytest.approx(
        stored[f"fit {name}"], abs=fit["spot"] * (3e-5 if on_grid else 1e-6)
    )
