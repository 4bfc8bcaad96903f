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


@pytest.fixture(scope="module")
def stored():
    with np.load(FOLDER / "results.npz") as arrays:
        return dict(arrays)


@pytest.mark.parametrize("name", CALLS)
def test_prices_greeks_bounds_and_methods(name, stored, monkeypatch):
    monkeypatch.setattr("vg_pinn.load", shipped)
    old, new = stored[name], pinned.results(*CALLS[name])
    by_network = new.pop("method") == "network"
    assert (by_network == old["method"]).all()
    bound, price = new.pop("bound"), new.pop("price")
    # The networks' float32 part is rounded in each processor's own way.
    np.testing.assert_allclose(bound[by_network], old["bound"][by_network], rtol=1e-2)
    assert (bound[~by_network] <= 1.001 * old["bound"][~by_network]).all()
    assert (np.abs(price - old["price"]) <= np.where(by_network, 1e-4, bound + old["bound"])).all()
    is_exact = by_network | (old["bound"] < 1e-5)
    for greek, values in new.items():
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
