"""--scenarios and --history."""

import numpy as np
import pytest

import vg_pinn
from tests.helpers import black_scholes, shipped
from vg_pinn.risk_analysis.historical import tail_losses

BOOK = "underlying,quantity,kind,spot,strike,maturity\nA,10,put,100,95,0.5\nB,3,stock,50,,\n"
SHARES = "underlying,quantity,kind,spot,strike,maturity\nA,1,stock,100,,\nB,1,stock,1000,,\n"
RISK = ("risk", "book.csv", "--model=bs", "--sigma=0.3", "--rate=3%", "--dividend=0", "--no-grid")


def test_each_scenario_is_a_full_repricing(command):
    moves = "Scenario,a,B (%),A vol,rate,days\nfall,-20%,-10,5%,25bp,73\nstill,0,0,0,0,0\n"
    result = command(*RISK, "--json", "--scenarios=moves.csv", book=BOOK, moves=moves)
    gain = black_scholes(80, 95, 0.3, 0.0325, 0, 0.35) - black_scholes(100, 95, 0.5, 0.03, 0, 0.3)
    past = result.json["historical"]
    assert past["profit"] == [pytest.approx(10 * gain - 15, abs=2e-3), 0]
    assert (result.status, past["labels"], past["worst"][0]["index"]) == (0, ["fall", "still"], 1)


def test_the_tail_is_counted_as_documented():
    profits = -np.arange(1.0, 501)
    assert tail_losses(profits, 0.99) == (496, 498)
    assert tail_losses(profits[:250], 0.99) == (248, pytest.approx((250 + 249 + 124) / 2.5))
    assert np.isnan(tail_losses(np.array([1, np.nan]), 0.5)).all()


@pytest.mark.parametrize(
    ("flag", "text", "message"),
    [
        ("scenarios", "A,B\n-5,2", "such as -0.05 or -5%"),
        ("scenarios", "A,B\n0.1,\n0.1,0", "line 2, column B: the value is missing"),
        ("scenarios", "A,rate\n0,0.25", "0.25% or 25bp"),
        ("scenarios", "A,vol\n0,0.5", "may be 0.5 points"),
        ("scenarios", "A,a\n0,0", "two columns"),
        ("history", "date,A\n2027-01-04,1\n2027-01-05,-0.1", "--scenarios"),
        ("history", "date,A\n2027-01-04,1\n2027-01-04,2\n2027-01-05,2", "another close"),
        ("history", "date,A\n2027-01-04,1", "two days"),
    ],
)
def test_a_doubtful_file_is_refused(command, flag, text, message):
    result = command(*RISK, f"--{flag}=moves.csv", book=BOOK, moves=text)
    assert result.status == 2 and message in result.err


@pytest.mark.parametrize(
    "closes",
    [
        "Date,A,B\n2027-01-06,99,20\n2027-01-05,110,20\n2027-01-04,100,25",
        "date;symbol;close;adj_close\n04.01.2027;A;1;100\n05.01.2027;A;1;110\n06.01.2027;A;1;99\n"
        "04.01.2027;B;1;2,5\n05.01.2027;B;1;2\n06.01.2027;B;1;2",
        "Price,Close,Close,Volume,Volume\nTicker,A,B,A,B\nDate,,,,\n"
        "2027-01-04,100,25,0,0\n2027-01-05,110,20,0,0\n2027-01-06,99,20,0,0",
        "Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,\n"
        "2027-01-04,1,100,1,25\n2027-01-05,1,110,1,20\n2027-01-06,1,99,1,20",
        ",A.Open,A.Close,B.Close\n2027-01-04,1,100,25\n2027-01-05,1,110,20\n2027-01-06,1,99,20",
    ],
)
def test_closes_are_read_in_any_layout(command, closes):
    result = command(*RISK, "--json", "--history=closes.csv", book=SHARES, closes=closes)
    assert result.json["historical"]["profit"] == pytest.approx([10 - 200, -10])
    assert (result.status, result.json["warnings"]) == (0, [])


def test_gaps_and_missing_names_are_said(command):
    closes = "date,A,B,C\n" + "".join(
        f"2027-01-0{day},{cells}\n"
        for day, cells in enumerate(("10,10,", "11,10,", "9,,", "10,10,", ",,1", "5,10,1"), 1)
    )
    result = command(*RISK, "--json", "--history=closes.csv", book=SHARES, closes=closes)
    past = result.json["historical"]
    assert past["profit"] == pytest.approx([10, -50])
    assert past["left_out"] == ["2027-01-03", "2027-01-04"]
    assert all(text in result.err for text in ("closes of 'B'", "span a gap", "a split"))
    one = "Date,Open,Close/Last\n01/14/2027,$1,$11\n01/13/2027,$1,$10\n"
    result = command(*RISK, "--json", "--history=A.csv", A=one)
    past = result.json["historical"]
    assert (result.status, past["missing"], past["profit"]) == (1, ["B"], [pytest.approx(10)])


@pytest.mark.parametrize("days", [0, 3])
def test_a_ladder_agrees_with_pricing_each_scenario(days):
    random = np.random.default_rng(1)
    terms = {"strike": random.uniform(85, 115, 48), "kind": ["put", "call"] * 24}
    maturity = np.repeat([7, 30, 300], 16) / 365
    model = {"sigma": 0.2, "nu": 0.3, "theta": -0.2, "rate": 0.04, "dividend": 0.0}
    returns = 0.02 * random.standard_t(4, 450).clip(-15, 15)
    report = vg_pinn.risk(
        {**terms, "maturity": maturity, "quantity": np.ones(48)},
        scenarios={"A": returns, "days": [days] * 450},
        spot=100,
        grid=False,
        **model,
    )
    before, after = (
        shipped("vg").price(spot=spot, maturity=years, **terms, **model).sum(axis=-1)
        for spot, years in ((100, maturity), (100 * (1 + returns[:, None]), maturity - days / 365))
    )
    assert report.historical["profit"].to_numpy() == pytest.approx(after - before, abs=5e-3)
