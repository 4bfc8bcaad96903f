"""Books under dividends, curves and forwards; `--implied-vol`; and `vg-pinn risk`."""

import csv
import io
import json

import numpy as np
import pytest

import vg_pinn
from tests.helpers import black_scholes, shipped
from vg_pinn.cli import main

FLAT = ("--rate=0.05", "--dividend=0")
TODAY = "--quote-date=2027-01-04"
BOOK = """\
Underlying,spot,strike,expiry,exercise
abc,100,105,2027-07-05,american
XYZ,50,50,2027-07-05,european
nil,50,50,2027-07-05,european
"""
DIVIDENDS = """\
Ticker,Ex-Date,Pay Date,Amount
ABC,2027-01-04,2027-02-01,9
ABC,2027-03-18,2027-04-01,$1.50
XYZ,2027-07-05,2027-08-01,2
"""
POSITIONS = """\
desk,Qty,multiplier,spot,strike,maturity,kind
a,10,100,100,95,0.5,put
b,-4,100,100,110,0.01,call
a,3,10,40,40,1,call
"""


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, book, *flags, **files):
        for name, text in (files | {"book": book}).items():
            (tmp_path / f"{name}.csv").write_text(text)
        flags += tuple(f"--{name}={name}.csv" for name in files)
        status = main([command, "book.csv", "--model=bs", "--sigma=0.3", *flags])
        return status, *capsys.readouterr()

    return run


def column(out, name="price"):
    cells = [row[name] for row in csv.DictReader(io.StringIO(out))]
    return cells if name == "method" else [float(cell or "nan") for cell in cells]


def test_each_underlying_gets_its_own_dividends(run):
    status, out, err = run("price", BOOK, TODAY, "--rate=5%", dividends=DIVIDENDS)
    market = {"maturity": 182 / 365, "rate": 0.05, "dividend": 0, "sigma": 0.3}
    first = shipped("bs").price(
        spot=100, strike=105, exercise="american", cash_dividends=[(73 / 365, 1.5)], **market
    )
    assert column(out) == pytest.approx(
        [first, *black_scholes(50, np.array([52, 50]), **market)], abs=1e-3
    )
    assert (status, column(out, "method")) == (0, ["reference", "reference", "network"])
    assert "no dividends for 'NIL'" in err


@pytest.mark.parametrize(
    "rates",
    [
        "Tenor,Zero Rate (%)\n1Y,6\n3M,1\n",
        "days;rate\n91,25;0,01\n365;0,06\n",
        "date,rate\n2027-01-01,9%\n2027-04-05,1%\n2028-01-04,6%\n",
    ],
)
def test_a_file_of_rates_is_a_curve(run, rates):
    _, out, _ = run("price", BOOK, TODAY, "--dividend=0", rates=rates)
    option = {"spot": 100, "strike": 105, "maturity": 182 / 365, "dividend": 0, "sigma": 0.3}
    expected = shipped("bs").price(
        **option, rate=vg_pinn.Curve([0.25, 1], [0.01, 0.06]), exercise="american"
    )
    assert column(out)[0] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"dividends": "ex_date,amount\n2027-03-18,1\n"}, "does not say whose dividends"),
        ({"dividends": DIVIDENDS.replace("$1.50", "1.5%")}, "line 3, column Amount"),
        ({"dividends": DIVIDENDS.replace("$1.50", "")}, "the value is missing"),
        ({"dividends": DIVIDENDS.replace("$1.50", "-1")}, "line 3: the amount is below 0"),
        ({"dividends": DIVIDENDS + DIVIDENDS.splitlines()[-1]}, "line 5: it repeats"),
        ({"dividends": DIVIDENDS.replace("Ex-Date", "Record Date")}, "needs the columns ex_date"),
        ({"rates": "maturity,rate\n1,4.5\n"}, "4.5 would be 450%"),
        ({"rates": "maturity,rate\n1,4%\n1,5%\n"}, "line 3: its time is an earlier row's"),
        ({"rates": "maturity,rate\n1,4%\n"}, "both --rate and --rates"),
    ],
)
def test_a_doubtful_schedule_is_refused(run, files, message):
    status, out, err = run("price", BOOK, TODAY, *FLAT, **files)
    assert (status, out) == (2, "")
    assert message in err


def test_ex_dates_need_todays_date(run):
    book, files = (
        "spot,strike,maturity\n100,100,1\n",
        {"dividends": "ex_date,amount\n2027-03-18,1\n"},
    )
    assert "give --quote-date" in run("price", book, *FLAT, **files)[2]
    assert run("price", book, TODAY, *FLAT, **files)[0] == 0


def test_a_forward_is_used_only_without_a_spot(run):
    book = "forward,strike,maturity,spot\n103,100,1,90\n"
    on_spot, on_forward = (
        run("price", text, *FLAT)[1] for text in (book, book.replace("spot", "x"))
    )
    assert column(on_spot) == pytest.approx([black_scholes(90, 100, 1, 0.05, 0, 0.3)], abs=1e-4)
    assert column(on_forward) == pytest.approx(
        [black_scholes(103, 100, 1, 0.05, 0.05, 0.3)], abs=1e-4
    )


def test_implied_vol_takes_the_reference_where_the_bound_would_move_it(run):
    book = "strike,exercise\n100,european\n30,european\n100,american\n300,american\n"
    _, out, _ = run("price", book, *FLAT, "--spot=100", "--maturity=0.25", "--implied-vol")
    assert column(out, "implied_vol") == pytest.approx(
        [0.3, 0.3, 0.3, np.nan], abs=5e-4, nan_ok=True
    )
    assert column(out, "method") == ["network", "reference", "network", "network"]


def value(spot_shock=0.0, days=0.0, sigma=0.3):
    spots, left = np.array([100, 100, 40]) * (1 + spot_shock), np.array([0.5, 0.01, 1]) - days / 365
    prices = black_scholes(
        spots,
        np.array([95, 110, 40]),
        np.maximum(left, 1e-15),
        0.05,
        0,
        sigma,
        ["put", "call", "call"],
    )
    return prices * [1000, -400, 30]


def test_risk_sums_positions_and_shocks_them(run, tmp_path):
    status, out, _ = run("risk", POSITIONS, *FLAT, "--by=Desk", "--json", "--heat-map=map.png")
    risk = json.loads(out)
    assert (status, risk["total"]["positions"], (tmp_path / "map.png").exists()) == (0, 3, True)
    assert risk["groups"]["a"]["value"] == pytest.approx(value()[::2].sum(), rel=1e-5)
    assert risk["total"]["delta_cash"] == pytest.approx(
        (value(1e-4) - value(-1e-4)).sum() / 2e-4, rel=1e-4
    )
    profit = np.array(risk["scenarios"]["profit"])
    assert profit.shape == (11, 21)
    assert profit[7, -1] == pytest.approx((value(0.2, 7) - value()).sum(), rel=1e-5)
    _, out, _ = run("risk", POSITIONS, *FLAT, "--shock=sigma", "--shocks", "50%", "50%", "1")
    assert f"{(value(-0.2, sigma=0.45) - value()).sum():,.0f}" in out


def test_risk_counts_and_names_what_it_cannot_price(run):
    book = POSITIONS + "b,,100,100,100,1,put\nb,1,100,-1,100,1,put\n"
    status, out, err = run(
        "risk", book, *FLAT, "--by=desk", "--json", "--shock=sigma", "--shocks", "-100%", "0", "2"
    )
    risk = json.loads(out)
    assert (status, risk["groups"]["b"]["bad"], [row["line"] for row in risk["bad_rows"]]) == (
        1,
        2,
        [5, 6],
    )
    assert risk["total"]["value"] == pytest.approx(value().sum(), rel=1e-5)
    assert [row[10] for row in risk["scenarios"]["profit"]] == [None, 0]
    assert "2 bad rows are in no total" in err and "lines 2, 3, 4" in err


def test_days_pass_over_an_ex_date(run):
    book, flags = (
        "quantity,spot,strike,maturity\n1,100,100,0.5\n",
        ("--spot-shocks", "0", "0", "1", "--shocks", "73", "73", "1"),
    )
    _, out, _ = run("risk", book, *FLAT, *flags, "--json", dividends="time,amount\n0.1,3\n")
    risk = json.loads(out)
    assert risk["total"]["value"] + risk["scenarios"]["profit"][0][0] == pytest.approx(
        black_scholes(100 - 3, 100, 0.3, 0.05, 0, 0.3), abs=1e-4
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--by=book"], "--by names 'book'"),
        (["--shock=skew"], "--shock is 'skew'"),
        (["--spot-shocks", "-20", "20", "5"], "such as -20% 20% 21"),
        (["--shocks", "-5%", "5%", "3"], "name a parameter with --shock"),
        (["--heat-map=book.csv"], "the book itself"),
    ],
)
def test_risk_refuses_bad_flags(run, flags, message):
    status, _, err = run("risk", POSITIONS, *FLAT, *flags)
    assert status == 2 and message in err
