"""Books whose rows are not quite the contracts that were meant, and those that only seem so."""

import dataclasses
import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import vg_pinn
from tests.helpers import ROOT, black_scholes
from tests.paths.test_books import DAY, FLAGS, MARKET, price

TODAY = "--quote-date=2027-01-04"
PUT = black_scholes(**MARKET, strike=100, maturity=1)


@pytest.fixture
def one_row(command):
    def run(**cells):
        cells = {"strike": 100, "maturity": 1} | cells
        book = f"{','.join(cells)}\n{','.join(map(str, cells.values()))}\n"
        return command("price", "book.csv", *FLAGS, TODAY, book=book)

    return run


@pytest.mark.parametrize("other", [{"past_fixings": 3}, {"monitoring": 6}, {"fixings": "0.5;1"}])
def test_an_asian_without_its_payoff_is_a_bad_row(one_row, other):
    result = one_row(past_average=97, **other)
    assert result.status == 1 and "without payoff='asian'" in result.rows[0]["error"]


def test_so_is_one_among_other_asians(command):
    book = "payoff,strike,maturity,monitoring,past_fixings,past_average\n"
    book += "asian,100,1,4,2,97\n,100,1,,,97\n,100,1,,0,0\n"
    result = command("price", "book.csv", *FLAGS, book=book)
    assert np.isfinite(result.prices).tolist() == [True, False, True]
    assert "warning" not in result.err


@pytest.mark.parametrize(
    ("cells", "warns"),
    [
        ({"past_average": 97}, True),
        ({"past_average": 97, "start": 0.5}, True),
        ({"monitoring": 12}, True),
        ({"fixings": "2027-03-19;2027-06-18"}, True),
        ({"Start Date": "2027-03-19"}, True),
        ({"start": "2026-03-19", "fixings": "WMR 4pm", "paid_at": "2026-03-21"}, False),
        ({"start": "2027-01-06", "fixings": "2028-01-04", "paid_at": "expiry"}, False),
        ({"start": "01/02/2027", "past_average": "high", "monitoring": "desk 3"}, False),
    ],
    ids=str,
)
def test_a_column_that_may_mean_something_else_changes_no_price(one_row, cells, warns):
    result = one_row(**cells)
    assert result.status == 0 and result.prices == pytest.approx([PUT], abs=1e-3)
    assert ("warning: line 2: column" in result.err) == warns


@pytest.mark.parametrize(
    "terms", [{"payoff": "cash"}, {"exercise": "bermudan", "exercise_dates": 2}], ids=str
)
def test_an_unrelated_fixings_column_stops_no_book_without_barriers(one_row, terms):
    assert one_row(**terms, fixings="WMR 4pm").prices == one_row(**terms).prices != []


REBATE = {"barrier": 80, "barrier_type": "down-out", "rebate": 2}
BEGUN = {"payoff": "asian", "monitoring": 2, "past_fixings": 2}
FORWARD_START = {"payoff": "forward-start", "start": 0.5, "spot": 8}


@pytest.mark.parametrize(
    ("cells", "mistake", "text"),
    [
        ({"payoff": "asian", "monitoring": 4}, {"start": 0.5}, "'start' is given without"),
        (REBATE | {"paid_at": "hit"}, {"paid_at": "expiry"}, "'paid_at' is given without"),
        ({"payoff": "variance", "strike": 0.09}, {"strike": 0.3}, "looks like a volatility"),
        (FORWARD_START | {"strike": 1}, {"strike": 8}, "looks like a price"),
        (BEGUN | {"past_average": 97}, {"past_average": 194}, "neither their sum"),
        ({"barrier": 120, "barrier_type": "up-out"}, {"barrier": 1.2}, "not a share of the spot"),
    ],
)
def test_a_term_that_seems_mistaken_is_warned_of(one_row, cells, mistake, text):
    right, wrong = one_row(**cells), one_row(**cells | mistake)
    assert right.status == wrong.status == 0
    assert "warning" not in right.err and text in wrong.err


def test_risk_warns_too():
    book = pl.DataFrame({"quantity": [1], "strike": 100, "maturity": 1, "past_average": 97})
    with pytest.warns(vg_pinn.AccuracyWarning, match="past_average"):
        report = vg_pinn.risk(book, model="bs", grid=False, **MARKET)
    assert "past_average" in report.warnings[0]


def test_a_payoff_may_be_the_products_name(command):
    book = "payoff,strike,maturity,monitoring,start\n"
    book += "Asian Arithmetic,100,1,1,\nFwd Start,1,1,,0\nVariance Swap,0,1,,\n"
    found = command("price", "book.csv", *FLAGS, book=book).prices
    assert found == pytest.approx([PUT, PUT, 0.09 * np.exp(-0.03)], abs=1e-3)


def test_only_a_plain_option_takes_an_american_fits_exercise(command, fit):
    fit("fit", 100, sigma=0.3, exercise="american")
    terms = {"strike": 100, "maturity": 1, "monitoring": 4, "barrier_type": "up-out"}
    terms |= {"payoff": ["vanilla", "asian", "vanilla"], "barrier": [np.nan, np.nan, 130]}
    expected = price(**terms, exercise=["american", "european", "european"])
    for more in ({}, {"exercise": ""}):
        book = pd.DataFrame(terms | more | {"barrier_type": ["", "", "up-out"]}).to_csv(index=False)
        result = command("price", "book.csv", "--params=fit", book=book)
        assert result.prices == pytest.approx(expected, abs=1e-3)


def test_in_python_too_and_a_touch_needs_no_strike():
    european = vg_pinn.calibrate(ROOT / "examples/synthetic_chain.csv", "bs")
    american = dataclasses.replace(european, exercise="american")
    terms = {"strike": 105, "maturity": 0.3, "payoff": ["vanilla", "cash"]}
    expected = european.price(**terms, exercise=["american", "european"])
    assert american.price(**terms) == pytest.approx(expected)
    touch = {"payoff": "touch", "maturity": 0.3, "barrier": 110, "barrier_type": "up-in"}
    assert american.price(**touch) == pytest.approx(european.price(**touch, strike=100))


def test_only_a_plain_option_must_fill_a_column_of_exercises(one_row):
    assert one_row(exercise="", payoff="asian", monitoring=1).prices == pytest.approx([PUT], 1e-4)
    assert "the value is missing" in one_row(exercise="").rows[0]["error"]


DATES = [datetime.date(2027, 1, 14), datetime.date(2027, 4, 14)]


@pytest.mark.parametrize(
    ("frame", "fixings"),
    [
        (pl.DataFrame, DATES),
        (pd.DataFrame, list(pd.to_datetime(DATES))),
        (pd.DataFrame, np.array(DATES, "datetime64[ns]")),
        (pd.DataFrame, np.array([10, 100]) * DAY),
    ],
)
def test_a_frames_fixings_may_be_a_list_in_each_cell(frame, fixings):
    terms = {"payoff": "asian", "strike": 100, "maturity": 100 * DAY}
    book = frame(terms | {"quantity": [1], "fixings": [fixings]})
    report = vg_pinn.risk(book, model="bs", quote_date="2027-01-04", grid=False, **MARKET)
    assert report.total["value"] == pytest.approx(price(**terms, fixings=[10 * DAY, 100 * DAY]))
