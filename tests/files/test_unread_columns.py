"""Columns that change a price under a title that no list has, and titles that mislead."""

import numpy as np
import pytest

from tests.helpers import black_scholes

MARKET = ("--spot=80", "--rate=0.03", "--dividend=0")
BS = ("--model=bs", "--sigma=0.2", *MARKET)
VG = ("--sigma=0.2", "--nu=0.2", "--theta=-0.15", *MARKET)
PUT = black_scholes(80, 96, 1, 0.03, 0, 0.2)
NO_SHOCKS = ("--json", "--spot-shocks", "0", "0", "1", "--shocks", "0", "0", "1")


def book(title, *cells, quantities=None):
    quantities = quantities or [10] * len(cells)
    rows = (f"{cell},{count},put,96,1\n" for cell, count in zip(cells, quantities, strict=True))
    return f"{title},quantity,kind,strike,maturity\n" + "".join(rows)


@pytest.mark.parametrize(
    ("text", "net"),
    [
        (book("Side", "Buy", "Sell", "Sell"), -10),
        (book("B/S", "B", "S", "S"), -10),
        (book("Direction", "1", "-1", "-1"), -10),
        (book("x7", "Long", "SHORT", "short"), -10),
        (book("Action", "Buy to Open", "SELL_TO_OPEN", "STO"), -10),
        (book("Strategy", "Long Put", "Short Put", "Short Put"), -10),
        (book("Position", "Long", "Short", "Short"), -10),
        (book("Side", "Buy", "Sell", quantities=[10, -4]), 6),
        (book("View", "Long", "Long", quantities=[10, -4]), 6),
        (book("Analyst rating", "Buy", "Sell"), 20),
        (book("Series", "B", "S"), 20),
        (book("Side", "Put", "Put"), 20),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_direction_signs_the_quantity(command, text, net):
    result = command("risk", "book.csv", *BS, *NO_SHOCKS, book=text)
    assert result.status == 0, result.err
    assert result.json["total"]["value"] == pytest.approx(net * PUT, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "status", "message"),
    [
        (book("x7", "B", "S"), 2, "--column 'side=x7'"),
        (book("Trade", "Sell 10 XYZ 96 put", "Buy 10 XYZ 96 put"), 2, "add a column named side"),
        (book("Side", "Buy", "Sell", quantities=[-3, -4]), 1, "the quantity's sign disagree"),
        (book("Side", "1", "2"), 1, "'2' is unknown: give 'buy' or 'sell'"),
        (book("x7", *[""] * 1001, "Sell"), 2, "looks like one"),
        (book("x7", "A", "E"), 2, "--column 'exercise=x7'"),
        (book("Note", "an American put", "hedge"), 2, "add a column named exercise"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_what_is_unclear_is_asked_about(command, text, status, message):
    result = command("risk", "book.csv", *BS, *NO_SHOCKS, book=text)
    assert (result.status, message in result.err) == (status, True)


@pytest.mark.parametrize(
    ("title", "cells", "american"),
    [
        ("Style", ("A", "E"), [True, False]),
        ("Ex. type", ("AM", "EU"), [True, False]),
        ("x7", ("American", ""), [True, False]),
        ("Product", ("European put", "American put"), [False, True]),
        ("Stock", ("A", "A"), [False, False]),
        ("Name", ("American Express", "Asian Paints"), [False, False]),
        ("Desk", ("American", "Asian"), [False, False]),
        ("Settlement", ("AM", "PM"), [False, False]),
        ("Currency", ("EUR", "EUR"), [False, False]),
        ("On", ("Future", "Future"), [False, False]),
    ],
)
def test_exercise_is_found_by_its_cells(command, title, cells, american):
    result = command("price", "book.csv", *BS, book=book(title, *cells))
    assert result.status == 0, result.err
    assert [price > PUT + 0.1 for price in result.prices] == american


def test_a_ticker_called_a_is_no_style_and_one_note_names_what_is_unread(command):
    text = "ticker,comment,trader,kind,strike,maturity\nA,x,y,put,96,1\n"
    result = command("price", "book.csv", *BS, book=text)
    assert result.prices == pytest.approx([PUT], abs=1e-3)
    (note,) = (line for line in result.err.splitlines() if "not read" in line)
    assert "'comment', 'trader'" in note


@pytest.mark.parametrize(
    ("title", "first", "other"),
    [
        ("Product", "Vanilla", "Asian"),
        ("x7", "Vanilla", "Snowball"),
        ("Description", "XYZ put", "XYZ 1y autocall"),
        ("Name", "hedge", "Fixed strike lookback"),
        ("Type", "Option", "Forward"),
    ],
)
def test_another_product_is_a_bad_row(command, title, first, other):
    result = command("price", "book.csv", *BS, book=book(title, first, other))
    assert result.prices == pytest.approx([PUT, np.nan], abs=1e-3, nan_ok=True)
    assert (result.status, other in result.rows[1]["error"]) == (1, True)


@pytest.mark.parametrize(
    ("titles", "cells", "theta"),
    [
        ("Delta,Theta", "-0.8,-0.01", -0.15),
        ("Theta", "-0.01", -0.15),
        ("mark,theta", "15.2,-0.01", -0.15),
        ("sigma,nu,theta,Delta,Theta", "0.2,0.2,-0.1,-0.8,-0.01", -0.1),
        ("nu,theta,delta", "0.2,-0.1,-0.8", -0.1),
        ("theta", "-0.1", -0.1),
    ],
)
def test_a_brokers_theta_is_no_parameter(command, pricer, titles, cells, theta):
    result = command("price", "book.csv", *VG, book=f"strike,maturity,{titles}\n80,1,{cells}\n")
    option = {"spot": 80, "strike": 80, "maturity": 1, "rate": 0.03, "dividend": 0}
    assert result.prices == pytest.approx([pricer.price(**option, sigma=0.2, nu=0.2, theta=theta)])


@pytest.mark.parametrize(
    "text",
    [
        "CP,Type,strike,maturity\n1,C,96,1\n",
        "Right,Put/Call,strike,maturity\nC,Call,96,1\n",
        "kind,x7,strike,maturity\noption,call,96,1\n",
        "kind,strike,maturity,expiry,quote_date\ncall,96,12,2026-03-12,2025-03-12\n",
    ],
)
def test_a_guess_that_fails_gives_way(command, text):
    call = black_scholes(80, 96, 1, 0.03, 0, 0.2, "call")
    assert command("price", "book.csv", *BS, book=text).prices == pytest.approx([call], abs=1e-3)


def test_an_options_own_price_is_no_spot(command):
    text = "Current Price,strike,maturity\n1.25,96,1\n"
    result = command("price", "book.csv", *BS[:2], *MARKET[1:], book=text)
    assert (result.status, "far below the strikes" in result.err) == (2, True)


def test_a_columns_unit_is_judged_from_all_its_cells(command):
    def run(*rates):
        text = "strike,maturity,rate\n" + "".join(f"96,1,{rate}\n" for rate in rates)
        return command("price", "book.csv", *BS[:2], "--spot=80", "--dividend=0", book=text)

    assert np.isnan(run(0.1, 1.5, 2.5).prices).all()
    assert np.isnan(run(0.03, 0.03, 0.9, 3).prices).tolist() == [False, False, True, True]
    assert "If it is in per cent" in run(0.48, 0.65).err


def test_column_is_advised_only_where_it_can_help(command):
    flags = (*BS[:2], *MARKET[1:])
    assert "--column" in command("price", "b.csv", *flags, b="x,strike,maturity\n80,96,1\n").err
    assert "--column" not in command("price", "b.csv", *flags, b="x,strike,maturity\na,96,1\n").err
    assert "--column" not in command("price", "b.csv", *flags, b="Just some words.\n").err
    assert "--column" not in command("price", *BS, "--strike=80", "--maturity=365").err
    rates = "tenor,rate\n90,3%\n"
    result = command("price", *BS[:3], "--dividend=0", "--strike=8", "--rates=r.csv", r=rates)
    assert ("30d" in result.err, "--column" in result.err) == (True, False)


@pytest.mark.parametrize("expiry", ["2025-03-13 00:00:00", "2025-03-13T00:00Z", "1741824000"])
def test_midnight_is_a_date(command, expiry):
    flags = ("--quote-date=2025-03-12T10:00", "--expiry-time=16:00")
    result = command("price", "book.csv", *BS, *flags, book=f"strike,expiry\n80,{expiry}\n")
    assert result.prices == pytest.approx([black_scholes(80, 80, 1.25 / 365, 0.03, 0, 0.2)], 1e-3)
