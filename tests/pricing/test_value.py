"""`Pricer.value`, `tolerance`, and advice that is true."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import vg_pinn
from tests.helpers import DATA, OPTION, black_scholes, random_options, shipped
from vg_pinn import cli
from vg_pinn.models import MODELS
from vg_pinn.models.bs import BlackScholes

KNOCK_OUT = {"barrier": 160.0, "barrier_type": "down-out"}
CASH = {"cash_dividends": [(0.5, 2.0)]}


def test_value_is_price_error_bound_and_method_used_in_one(pricer):
    book = random_options(300) | {"exercise": np.resize(["european", "american"], 300)}
    book["maturity"][:4] = 6.0
    rows = pricer.value(**book)
    assert list(rows) == ["price", "error", "method", "reason"]
    assert (rows.price == pricer.price(**book)).all()
    assert (rows.error == pricer.error_bound(**book)).all()
    assert (rows.method == pricer.method_used(**book)).all()
    assert ((rows.reason == "") == (rows.method == "network")).all()
    assert pd.DataFrame(rows).shape == (300, 4)


def test_value_keeps_the_arguments_shape(pricer):
    one = pricer.value(**OPTION)
    assert (one.price, one.method, one.reason) == (pricer.price(**OPTION), "network", "")
    grid = pricer.value(**OPTION | {"strike": [[190], [-1]], "kind": ["put", "call", "cal"]})
    assert np.isnan(grid.price).tolist() == [[False, False, True], [True, True, True]]
    assert {column.shape for column in grid.values()} == {(2, 3)}
    assert {column.shape for column in pricer.value(**OPTION | {"spot": []}).values()} == {(0,)}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"maturity": 6}, "maturity=6 must lie in the trained range"),
        ({"exercise": "american", "rate": 0.2}, "rate=0.2 must lie in the American network's"),
        (CASH, "cash_dividends has one before expiry"),
        ({"exercise": "american", "rate": vg_pinn.Curve([0.5, 1], [0.01, 0.05])}, "rate curve"),
        ({"exercise": "bermudan", "exercise_dates": 2}, "no network prices a Bermudan"),
        (KNOCK_OUT | {"monitoring": 4}, "monitoring=4 must be 0"),
        ({"strike": 40, "rtol": 1e-3}, "rtol"),
        ({"tolerance": 1e-8}, "tolerance"),
        ({"method": "reference"}, "method='reference'"),
    ],
)
def test_the_reason_for_leaving_the_network_names_the_input(pricer, change, words):
    row = pricer.value(**OPTION | change)
    assert (row.method, row.price) == ("reference", pricer.price(**OPTION | change))
    assert words in row.reason
    assert "use method" not in row.reason


@pytest.mark.parametrize("method", ["auto", "network", "reference"])
def test_a_bad_row_costs_no_other_its_price(pricer, method):
    faults = {
        "spot=-1 must be greater than 0": {"spot": -1},
        "sigma=nan must be a finite number": {"sigma": np.nan},
        "martingale condition": {"theta": 9},
        "kind='cal' is unknown": {"kind": "cal"},
        "exercise='asian' is unknown": {"exercise": "asian"},
        "strike='ten' must be a number": {"strike": "ten"},
        "needs a barrier_type": {"barrier": 150},
        "European exercise only": {"payoff": "cash", "exercise": "american"},
    }
    good = OPTION | {"kind": "put", "exercise": "european"}
    frame = pd.DataFrame([good, *(good | fault for fault in faults.values()), good | KNOCK_OUT])
    rows = pricer.value(**frame, method=method)
    expected = [pricer.price(**good | own, method=method) for own in ({}, KNOCK_OUT)]
    assert rows.price[[0, -1]].tolist() == expected
    assert np.isnan([rows.price[1:-1], rows.error[1:-1]]).all()
    assert set(rows.method[1:-1]) == {""}
    for words, reason in zip(faults, rows.reason[1:-1], strict=True):
        assert words in reason
    with pytest.raises(ValueError, match="row 4: kind='cal' is unknown"):
        pricer.price(**frame, method=method)


def test_a_mistake_in_the_whole_call_still_raises(pricer):
    with pytest.raises(ValueError, match="did you mean 'sigma'"):
        pricer.value(**OPTION, sigam=0.2)


@pytest.mark.filterwarnings("ignore::vg_pinn.AccuracyWarning")
def test_an_unmeasured_network_has_no_error_and_meets_no_tolerance():
    pricer = vg_pinn.load(DATA / "format1/fast")
    row = pricer.value(**OPTION)
    assert (row.price, row.method) == (pricer.price(**OPTION), "network")
    assert np.isnan(row.error)
    assert pricer.method_used(**OPTION, tolerance=0.01) == "reference"


def test_advice_can_be_followed(pricer):
    def refusal(**change):
        with pytest.raises(ValueError) as error:
            pricer.price(**OPTION | change, method="network")
        return str(error.value)

    assert "train on wider ranges" in refusal(maturity=6)
    for change in (CASH, KNOCK_OUT | {"rebate": 1}, {"exercise": "bermudan", "exercise_dates": 2}):
        assert refusal(**change).endswith("use method 'auto' or 'reference'.")
    assert "use method" not in refusal(payoff="cash", exercise="american")
    assert "did you mean" not in refusal(barrier=160, barrier_type="sideways-out")


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-8])
def test_a_tolerance_is_met_by_the_cheapest_method(tolerance):
    book = {k: v for k, v in random_options(500).items() if k not in ("nu", "theta")}
    rows = shipped("bs").value(**book, tolerance=tolerance)
    assert (np.abs(rows.price - black_scholes(**book)) <= rows.error).all()
    assert (rows.error <= tolerance * 200).all()
    within = shipped("bs").error_bound(**book, method="network") <= tolerance * 200
    assert ((rows.method == "network") == within).all()


def test_a_loose_tolerance_keeps_rows_that_the_promise_would_not():
    book = {"spot": 100, "strike": np.linspace(60, 160, 50), "maturity": [[0.5], [2], [5]]}
    book |= {"rate": 0, "dividend": 0, "v0": 1, "kappa": 0.1, "theta": 1, "xi": 4, "rho_sv": 0.5}
    usual, loose = shipped("heston").value(**book), shipped("heston").value(**book, tolerance=0.1)
    assert ((usual.method == "reference") & (loose.method == "network")).any()
    # The promise for delta holds at any tolerance.
    assert all("delta may be over" in text for text in loose.reason[loose.method == "reference"])


def test_a_tolerance_that_nothing_meets_gives_the_best_price_and_a_warning(pricer):
    with pytest.warns(vg_pinn.AccuracyWarning, match="1 of the prices could not be brought"):
        row = pricer.value(**OPTION, tolerance=1e-12)
    assert row.price == pricer.price(**OPTION, method="reference")
    assert row.error > 1e-12 * 190
    assert "over the tolerance" in row.reason


@pytest.mark.parametrize("bad", [0, -1e-5, 1, np.nan, "1e-5", [1e-5], True], ids=str)
def test_a_bad_tolerance_is_named(pricer, bad):
    with pytest.raises(ValueError, match=r"tolerance is .*give one share of the strike"):
        pricer.price(**OPTION, tolerance=bad)


def test_a_models_own_parameter_keeps_the_name_tolerance_or_reason(monkeypatch, capsys):
    class Odd(BlackScholes):
        parameters = ("sigma", "tolerance", "reason")

        def variance(self, p):
            return p["sigma"] ** 2 + p["tolerance"] + p["reason"]

    Odd.name = "odd"
    monkeypatch.setitem(MODELS, "odd", Odd())
    option = {k: v for k, v in OPTION.items() if k not in ("nu", "theta")}
    pricer = vg_pinn.Pricer(shipped("bs")._router, Odd())
    assert pricer.price(**option, tolerance=0.21, reason=0) == pytest.approx(
        black_scholes(**option | {"sigma": 0.5})
    )
    assert cli.main(["price", "--tolerance", "0.21", "--reason", "0"]) == 2
    assert "--tolerance is not a parameter of vg" in capsys.readouterr().err


def test_a_book_shows_the_reasons(tmp_path, capsys):
    book = tmp_path / "book.csv"
    book.write_text("maturity,strike\n1,190\n6,190\n1,x\n")
    flags = [f"--{k}={v}" for k, v in OPTION.items() if k not in ("maturity", "strike")]
    assert cli.main(["price", str(book), *flags, "--reason"]) == 1
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [row["method"] for row in rows] == ["network", "reference", ""]
    assert rows[0]["reason"] == ""
    assert rows[1]["reason"].startswith("maturity=6 must lie in")
    assert rows[2]["reason"] == rows[2]["error"] != ""
    assert cli.main(["price", str(book), *flags, "--tolerance", "1e-8"]) == 1
    assert ",network," not in capsys.readouterr().out
