"""Barriers, digitals and Bermudans in books and in risk."""

import csv
import io
import json

import numpy as np
import polars as pl
import pytest

from tests.helpers import ROOT
from vg_pinn.cli import main

INPUTS = {"spot": 100, "rate": 0.04, "dividend": 0.01, "sigma": 0.2, "nu": 0.3, "theta": -0.2}
FLAGS = [word for name, value in INPUTS.items() for word in (f"--{name}", str(value))]
BOOK = ROOT / "examples/exotics.csv"


def priced(capsys, path, *flags, status=0):
    assert main(["price", str(path), *FLAGS, *flags]) == status
    return list(csv.DictReader(io.StringIO(capsys.readouterr().out)))


def written(tmp_path, *lines):
    (tmp_path / "book.csv").write_text("\n".join(lines) + "\n")
    return tmp_path / "book.csv"


def keywords(row):
    words = {k: row[k] for k in ("kind", "exercise", "payoff", "barrier_type") if row[k]}
    numbers = ("strike", "maturity", "barrier", "rebate", "monitoring", "exercise_dates")
    return INPUTS | words | {k: float(row[k]) for k in numbers if row[k]}


def test_the_example_book_gives_what_python_gives(capsys, pricer):
    rows = priced(capsys, BOOK, "--greeks", "--error-bound", "--implied-vol")
    assert {row["method"] for row in rows} == {"network", "reference"}
    assert [bool(row["implied_vol"]) for row in rows] == [True] + [False] * (len(rows) - 1)
    for row in rows[1:]:
        expected = pricer.greeks(**keywords(row)) | {
            "error_bound": pricer.error_bound(**keywords(row))
        }
        assert {name: float(row[name]) for name in expected} == pytest.approx(expected, rel=1e-6)


def test_risk_knocks_a_position_out(tmp_path, capsys, pricer):
    book = written(
        tmp_path, "strike,maturity,kind,barrier,barrier_type,quantity", "100,1,call,90,down-out,10"
    )
    assert main(["risk", str(book), *FLAGS, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    value = 10 * pricer.price(
        **INPUTS, strike=100, maturity=1, kind="call", barrier=90, barrier_type="down-out"
    )
    assert report["total"]["value"] == pytest.approx(value)
    profit, shocks = (
        np.array(report["scenarios"]["profit"]),
        np.array(report["scenarios"]["spot_shocks"]),
    )
    assert (shocks < -0.1).any()
    assert profit[:, shocks < -0.1] == pytest.approx(-value)


def test_titles_and_words_as_people_write_them(tmp_path, capsys, pricer):
    book = written(
        tmp_path,
        "Strike,Maturity,Barrier Level,Barrier Type,Monitoring",
        "100,1,$80.00,Down-and-Out,continuous",
        "100,1,N/A,,",
        "100,1,80,,",
        "100,1,eighty,down-out,",
        "100,1,80,DOWN_OUT,weekly",
    )
    rows, option = priced(capsys, book, status=1), INPUTS | {"strike": 100, "maturity": 1}
    assert float(rows[0]["price"]) == pytest.approx(
        pricer.price(**option, barrier=80, barrier_type="down-out")
    )
    assert float(rows[1]["price"]) == pytest.approx(pricer.price(**option))
    for row, problem in zip(
        rows[2:], ("needs a barrier_type", "'eighty'", "'weekly'"), strict=True
    ):
        assert not row["price"]
        assert problem in row["error"]


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("KO Level", "80"),
        ("knock_in", "yes"),
        ("Lower Barrier", "80"),
        ("barrier2", "120"),
        ("Product", "Down and Out Put"),
        ("style", "Bermudan"),
        ("structure", "digital"),
        ("barrier_type", "down-out"),
        ("exercise_dates", "4"),
    ],
)
def test_a_column_that_looks_exotic_is_not_priced_as_vanilla(tmp_path, capsys, title, cell):
    book = written(tmp_path, f"strike,maturity,{title}", *["100,1,"] * 300, f"100,1,{cell}")
    assert main(["price", str(book), *FLAGS]) in (1, 2)
    output = capsys.readouterr()
    assert not output.out or not list(csv.DictReader(io.StringIO(output.out)))[-1]["price"]
    assert title in output.err or "exercise_dates" in output.err


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("cell", ["SPX Down-and-Out #7", " DIGITAL put", "bermudan", "One Touch"])
def test_an_exotic_is_found_late_among_cells_that_all_differ(tmp_path, capsys, suffix, cell):
    book = written(
        tmp_path, "strike,maturity,deal", *(f"100,1,d{i}" for i in range(900)), f"100,1,{cell}"
    )
    if suffix == "parquet":
        pl.read_csv(book).write_parquet(book := book.with_suffix(".parquet"))
    assert main(["price", str(book), *FLAGS]) == 2
    assert cell.strip() in capsys.readouterr().err


@pytest.mark.parametrize(
    ("row", "status"),
    [
        ("80,down-out,,Down and Out", 0),
        (",,cash,digital", 0),
        (",,,Down and Out", 2),
        (",,cash,Knock-in", 2),
        ("80,down-out,,cash or nothing", 2),
        ("80,down-out,,no-touch", 2),
    ],
)
def test_a_description_must_agree_with_its_own_row(tmp_path, capsys, row, status):
    header = "strike,maturity,barrier,barrier_type,payoff,product"
    book = written(tmp_path, header, "100,1,80,down-out,,barrier", f"100,1,{row}")
    assert main(["price", str(book), *FLAGS]) == status
    assert ("column 'product'" in capsys.readouterr().err) == bool(status)


def test_a_mapped_barrier_and_harmless_lookalikes(tmp_path, capsys, pricer):
    book = written(
        tmp_path, "strike,maturity,KO Level,payoff,note,ticker", "100,1,80,12.5,digital ads,KO"
    )
    (row,) = priced(capsys, book, "--column", "barrier=KO Level", "--barrier-type", "down-out")
    assert float(row["price"]) == pytest.approx(
        pricer.price(**INPUTS, strike=100, maturity=1, barrier=80, barrier_type="down-out")
    )
    assert priced(
        capsys,
        written(
            tmp_path, "strike,maturity,payoff,note,ticker,knock_out", "100,1,12.5,digital ads,KO,no"
        ),
    )


def test_one_option_by_flags(capsys):
    option = ["price", *FLAGS, "--strike", "100", "--maturity", "1"]
    assert main([*option, "--exercise", "bermudan", "--exercise-dates", "4"]) == 0
    assert "reference" in capsys.readouterr().out
    assert main([*option, "--payoff", "cash", "--exercise", "american"]) == 2
    assert "European exercise only" in capsys.readouterr().err


@pytest.mark.parametrize("title", ["Monitoring Frequency", "second rebate"])
def test_a_barriers_unread_terms_are_not_taken_as_defaults(tmp_path, capsys, title):
    book = written(tmp_path, f"strike,maturity,barrier,barrier_type,{title}", "100,1,80,down-out,4")
    assert main(["price", str(book), *FLAGS]) == 2
    assert title in capsys.readouterr().err
