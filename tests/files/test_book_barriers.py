"""Double barriers, touches and fixings in books and in risk."""

import datetime

import numpy as np
import openpyxl
import pytest

from tests.helpers import shipped
from tests.risk.conftest import fit

__all__ = ["fit"]

DAY = 1 / 365
MARKET = {"spot": 100, "rate": 0.03, "dividend": 0.0, "sigma": 0.3}
FLAGS = ("--model=bs", "--quote-date=2027-01-04", *(f"--{k}={v}" for k, v in MARKET.items()))
BOOK = """\
product,kind,strike,expiry,payoff,barrier_type,Lower Barrier,Upper Barrier,paid_at,fixings
Double No-Touch,,,2027-04-14,touch,double-out,85,120,,
One Touch,,,2027-04-14,touch,down-in,90,,hit,2026-12-01;2027-01-14;2027-02-23
Double knock-out,call,100,2027-04-14,,Double Out,85,120,,
knock-out,put,100,2027-04-14,,down-out,85,120,,
knock-out,put,,2027-04-14,,down-out,85,,,
"""
ON_A_FIXING = "quantity,payoff,barrier_type,barrier,expiry,fixings\n1,touch,down-out,95,2027-04-14,"


def price(**terms):
    return shipped("bs").price(**MARKET | {"maturity": 100 * DAY} | terms)


def test_a_book_has_pythons_prices(command):
    result = command("price", "book.csv", *FLAGS, book=BOOK)
    double = {"barrier": 85, "upper_barrier": 120, "barrier_type": "double-out"}
    touch = {"payoff": "touch", "barrier": 90, "barrier_type": "down-in", "paid_at": "hit"}
    expected = [
        price(**double, payoff="touch"),
        price(**touch, fixings=[10 * DAY, 50 * DAY]),
        price(**double, kind="call", strike=100),
    ]
    np.testing.assert_allclose(result.prices[:3], expected, rtol=1e-9)
    assert "Upper Barrier: it is given without" in result.rows[3]["error"]
    assert "strike: the value is missing" in result.rows[4]["error"]
    explained = command("price", "book.csv", *FLAGS, "--explain").out
    assert (
        "first row: a touch, spot 100, maturity" in explained and "upper_barrier 120" in explained
    )


def test_a_workbooks_fixings_may_be_a_date_or_a_number(command):
    book = openpyxl.Workbook()
    book.active.append(["payoff", "barrier_type", "barrier", "maturity", "Fixing Dates"])
    for cell in (datetime.date(2027, 1, 14), 10 * DAY, "14 Jan 2027", "10d"):
        book.active.append(["touch", "down-in", 95, 100 * DAY, cell])
    book.save("book.xlsx")
    result = command("price", "book.xlsx", *FLAGS)
    expected = price(payoff="touch", barrier=95, barrier_type="down-in", fixings=[10 * DAY])
    np.testing.assert_allclose(result.prices, [expected] * 4, atol=1e-7)
    assert "pricing puts" not in result.err


def test_a_book_may_hold_double_barriers_alone(command):
    book = "strike,maturity,barrier,upper_barrier,barrier_type\n100,100d,85,120,double-out\n"
    expected = price(strike=100, barrier=85, upper_barrier=120, barrier_type="double-out")
    assert command("price", "book.csv", *FLAGS, book=book).prices == pytest.approx([expected])


@pytest.mark.parametrize(("barrier_type", "status"), [("down-in", 0), ("down-out", 2)])
def test_a_one_touch_is_not_priced_as_a_no_touch(command, barrier_type, status):
    book = f"product,payoff,maturity,barrier,barrier_type\nOne Touch,touch,1,85,{barrier_type}\n"
    assert command("price", "book.csv", *FLAGS, book=book).status == status


def test_a_misspelt_double_barrier_spoils_only_its_row(command):
    book = "strike,maturity,barrier,upper_barrier,barrier_type\n100,1,85,120,duble-out\n100,1,,,\n"
    first, second = command("price", "book.csv", *FLAGS, book=book).rows
    assert "did you mean 'double-out'" in first["error"] and second["price"]


@pytest.mark.parametrize("product", ["double no-touch", "double knock-out", "one-touch"])
def test_a_product_that_the_row_is_not_read_as_stops_the_book(command, product):
    book = f"product,strike,maturity,barrier,barrier_type\n{product},100,1,85,down-out\n"
    result = command("price", "book.csv", *FLAGS, book=book)
    assert result.status == 2 and product in result.err


def test_risk_knocks_only_once_a_fixing_has_passed(command):
    grid = ("--spot-shocks", "-10%", "0", "2", "--shocks", "0", "4", "2", "--json")
    found = command(
        "risk", "book.csv", *FLAGS, *grid, book=ON_A_FIXING + "2027-01-06 2027-04-14"
    ).json
    touch = {"payoff": "touch", "barrier": 95, "barrier_type": "down-out"}
    today = price(**touch, spot=[90, 100], fixings=[2 * DAY, 100 * DAY])
    later = price(**touch, maturity=96 * DAY, fixings=[96 * DAY])
    expected = np.array([[today[0], 0], [today[1], later]]) - today[1]
    np.testing.assert_allclose(
        np.sort(found["scenarios"]["profit"], None), np.sort(expected, None), atol=4e-5
    )


@pytest.mark.parametrize(("fixing", "is_knocked"), [("04", False), ("06", True), ("08", False)])
def test_pnl_takes_the_second_days_spot_at_a_fixing_between(command, fit, fixing, is_knocked):
    fit("old", 100, sigma=0.3)
    fit("new", 94, day=7, sigma=0.3)
    book = f"{ON_A_FIXING}2027-01-{fixing}\n"
    result = command("pnl", "book.csv", "--from=old", "--to=new", "--json", book=book)
    assert (result.json["total"]["to"] == 0) == is_knocked
    assert ("a fixing between the days" in result.err) == is_knocked


@pytest.mark.parametrize(
    ("flags", "warns"),
    [
        (("--expiry=2027-01-05",), True),
        (("--expiry=2027-07-05",), False),
        (("--expiry=2027-01-05 16:00", "--quote-date=2027-01-04 16:00"), False),
    ],
)
def test_a_call_that_dates_alone_make_too_dear_is_warned_of(command, flags, warns):
    option = ("--strike=100", "--kind=call", "--exercise=american", "--dividends=cash.csv")
    result = command("price", *FLAGS, *option, *flags, cash="date,amount\n2027-01-05,2\n")
    assert result.status == 0 and ("too dear" in result.err) == warns
