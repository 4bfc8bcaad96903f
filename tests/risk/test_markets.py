"""A market for each name: fits, --market, marks, futures and currencies."""

import math

import pytest

from tests.helpers import ROOT, black_scholes, gamma_mixture_put

VG = {"sigma": 0.2, "nu": 0.2, "theta": -0.1}
BOOK = """\
underlying,quantity,kind,strike,expiry,spot
AAA,1,put,100,2028-01-04,
bbb,2,put,50,2028-01-04,
ZZZ,1,put,10,2028-01-04,10
AAA,3,stock,,,
ZZZ,4,stock,,,10
,7,cash,,,
"""


@pytest.fixture
def fits(fit):
    fit("fits/AAA", 100, sigma=0.3)
    fit("fits/BBB", 55, "vg", **VG)


def test_each_row_takes_its_own_names_fit_and_a_name_without_one_is_bad(command, fits):
    result = command("price", "book.csv", "--params=fits", "--greeks", book=BOOK)
    under_vg = gamma_mixture_put(55, 50, 1, 0.03, 0, **VG)["price"]
    puts = black_scholes(100, 100, 1, 0.03, 0, 0.3), under_vg
    assert result.prices == pytest.approx([*puts, math.nan, 100, 10, 1], abs=2e-3, nan_ok=True)
    assert result.status == 1 and "no market for ZZZ" in result.rows[2]["error"]
    assert [bool(row["d_nu"]) for row in result.rows[:2]] == [False, True]
    risk = command("risk", "book.csv", "--params=fits", "--json", "--no-grid").json
    assert risk["names"]["BBB"]["value"] == pytest.approx(2 * puts[1], abs=4e-3)
    assert (risk["names"]["ZZZ"]["bad"], risk["names"]["ZZZ"]["value"]) == (1, 40)


def test_a_market_comes_before_the_fits_and_the_book(command, fits):
    market = "Ticker;Spot;Dividend (%);model;sigma;rate\nAAA;104,5;2;;;\n"
    market += "BBB;;;BS;0,4;\nZZZ;9;0;bs;0,5;1%"
    flags = ("--params=fits", "--market=market.csv", "--quote-date=2027-01-04")
    result = command("price", "book.csv", *flags, book=BOOK, market=market)
    assert result.prices == pytest.approx(
        [
            black_scholes(104.5, 100, 1, 0.03, 0.02, 0.3),
            black_scholes(55, 50, 1, 0.03, 0, 0.4),
            black_scholes(9, 10, 1, 0.01, 0, 0.5),
            *(104.5, 9, 1),
        ],
        abs=1e-3,
    )


@pytest.mark.parametrize(
    ("market", "flag", "message"),
    [
        ("underlying,spot\nAAA,1\naaa,2", "--rate=0", "line 3: its underlying is an earlier"),
        ("underlying,spot\nAAA,-1", "--rate=0", "greater than 0"),
        ("underlying,dividend\nAAA,2", "--rate=0", "would be 200%"),
        ("spot,sigma\n1,1", "--rate=0", "needs the columns underlying"),
        ("underlying,spot\nAAA,1", "--kappa=1", "not a parameter of any"),
    ],
)
def test_a_doubtful_market_is_refused(command, fits, market, flag, message):
    flags = ("--params=fits", "--market=market.csv", flag)
    result = command("price", "book.csv", *flags, book=BOOK, market=market)
    assert result.status == 2 and message in result.err


def test_fits_of_different_days_are_warned_of(command, fit):
    fit("fits/AAA", 100, sigma=0.3)
    fit("fits/BBB", 55, day=5, sigma=0.3)
    result = command("price", "book.csv", "--params=fits", book=BOOK)
    assert "different days, from 2027-01-04 for AAA" in result.err


def test_an_export_is_worth_its_marks(command):
    export = ROOT / "examples/statement.csv"
    flags = ("--from-marks", "--rate=4%", "--no-grid", "--json")
    risk = command("risk", export, *flags, "--spot=BOLT=58.2").json
    assert risk["total"]["value"] == pytest.approx(5000 + 30750 - 780 + 650, abs=0.5)
    assert [row["line"] for row in command("risk", export, *flags).json["bad_rows"]] == [5]


def test_a_mark_gives_its_volatility_or_a_bad_row(command):
    mark = black_scholes(100, 110, 0.5, 0.03, 0, 0.4)
    book = f"strike,mark,exercise\n110,{mark},european\n150,40,american\n150,50,american\n20,0,\n"
    flags = ("--from-marks", "--rate=3%", "--spot=100", "--maturity=0.5", "--exercise=european")
    result = command("price", "book.csv", *flags, "--implied-vol", book=book)
    assert float(result.rows[0]["implied_vol"]) == pytest.approx(0.4, abs=1e-4)
    assert result.prices == pytest.approx([mark, math.nan, 50, 0], abs=0.03, nan_ok=True)
    assert "no volatility gives a price of 40" in result.rows[1]["error"]


FLAT = ("--model=bs", "--sigma=0.2", "--rate=5%", "--dividend=1%", "--json")


def test_a_future_is_worth_nothing_and_gains_what_its_forward_does(command):
    book = "kind,quantity,multiplier,spot,strike,maturity\nfuture,2,50,100,,0.5\nfuture,1,10,80,,\n"
    shocks = ("--spot-shocks", "10%", "10%", 1, "--shocks", 73, 73, 1)
    risk = command("risk", "book.csv", *FLAT, *shocks, book=book).json
    forward = 100 * math.exp(0.02)
    assert risk["total"]["value"] == 0
    assert risk["total"]["delta_cash"] == pytest.approx(100 * forward + 800)
    assert risk["total"]["theta_day"] == pytest.approx(-100 * forward * 0.04 / 365, rel=1e-5)
    gain = 100 * (110 * math.exp(0.04 * 0.3) - forward) + 80
    assert risk["scenarios"]["profit"] == [[pytest.approx(gain)]]


def test_currencies_are_added_only_at_given_rates(command):
    book = "kind,quantity,spot,strike,maturity,Ccy\nstock,2,100,,,usd\n"
    book += "stock,1,50,,,EUR\ncash,9,,,,GBP\n"
    refused = command("risk", "book.csv", *FLAT, book=book)
    assert refused.status == 2 and "--fx" in refused.err
    risk = command("risk", "book.csv", *FLAT, "--fx=EUR=1.1").json
    assert (risk["total"]["value"], risk["total"]["delta"]) == (pytest.approx(255), 3)
    assert risk["scenarios"]["profit"][0][-1] == pytest.approx(51)
    assert risk["bad_rows"] == [{"line": 4, "error": "--fx has no rate for GBP"}]


def test_shares_do_not_keep_an_old_spot_when_their_market_is_unreadable(command):
    market = "underlying,spot,model\nZZZ,11,nonesuch\nAAA,100,bs\n"
    flags = ("--market=market.csv", "--quote-date=2027-01-04", *FLAT[:-1])
    result = command("price", "book.csv", *flags, book=BOOK, market=market)
    assert "nonesuch" in result.rows[4]["error"] and "nothing for 'BBB'" in result.err
