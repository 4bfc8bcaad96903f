"""Dates of one's own, from Python and from books."""

import numpy as np
import pytest

import vg_pinn
from vg_pinn.ageing import aged
from vg_pinn.contracts.dates import CONTRACT_AGE, LISTS, DateLists, Dates
from vg_pinn.models.bs import BlackScholes
from vg_pinn.pricing.arguments import read_options
from vg_pinn.pricing.request import Request

OPTION = {"spot": 100, "strike": 105, "maturity": 1, "rate": 0.06, "dividend": 0.0, "sigma": 0.25}
QUARTERS = [0.25, 0.5, 0.75, 1.0]


@pytest.fixture(scope="module")
def pricer():
    return vg_pinn.load("bs")


def test_listed_and_counted_dates_keep_their_place():
    lists, codes = DateLists.of([np.array([0.7, -0.1, 0.2, 0.5])])
    terms = {"maturity": np.full(3, 0.5), CONTRACT_AGE: np.full(3, 0.5)}
    terms |= {"monitoring": np.array([4.0, 4, 0]), LISTS["monitoring"]: np.array([*codes, 0, 0])}
    dates = Dates(terms, "monitoring", lists)
    assert dates.left.tolist() == [1, 2, 0]
    assert dates.is_today.tolist() == [True, True, False]
    np.testing.assert_allclose(dates.first, [0.2, 0.25, 0.5])
    np.testing.assert_allclose(dates.ahead(), [[0, 1, 1], [0.2, 0.25, 0.5]])
    np.testing.assert_allclose(dates.ahead(np.array([0.1, 0.25, 0.5])), [[1], [0.25]])


def test_a_bermudans_fixings_are_its_dates(pricer):
    fixings = [QUARTERS, None, [0.75, 0.5, 0.25], [1.0], [0.1, 0.9]]
    counts = [np.nan, 4, np.nan, np.nan, np.nan]
    prices = pricer.price(**OPTION, exercise="bermudan", exercise_dates=counts, fixings=fixings)
    np.testing.assert_allclose(prices[:3], prices[1], atol=1e-3)
    assert prices[3] == pytest.approx(pricer.price(**OPTION, method="reference"), abs=1e-6)
    assert prices[3] < prices[4] < prices[0]
    shared = pricer.price(**OPTION | {"strike": [105, 90]}, exercise="bermudan", fixings=QUARTERS)
    assert shared[0] == pytest.approx(prices[0], abs=1e-3)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"fixings": [0.5, 2]}, "fixings=2, maturity=1 has a date after expiry"),
        ({"fixings": [0.5, 0.5]}, "the time 0.5 twice"),
        ({"fixings": ["2027-01-05"]}, "no list of numbers"),
        ({"fixings": "0.5"}, "give times in years"),
        ({"fixings": [0.5], "exercise_dates": 3}, "fixings is given without"),
        ({"fixings": [0.5], "exercise": "european"}, "fixings is given without"),
        (
            {
                "fixings": [0.5],
                "monitoring": 3,
                "exercise": "european",
                "barrier": 9,
                "barrier_type": "up-in",
            },
            "monitoring=3 and fixings both",
        ),
    ],
)
def test_bad_fixings_are_refused(pricer, terms, message):
    with pytest.raises(ValueError, match=message):
        pricer.price(**OPTION, **{"exercise": "bermudan"} | terms)


KNOCK_OUT = {"barrier": 90, "barrier_type": "down-out"}


def test_a_barrier_is_watched_on_its_fixings_alone(pricer):
    listed, counted = (
        pricer.value(**OPTION, **KNOCK_OUT, **dates)
        for dates in ({"fixings": [-0.5, *QUARTERS]}, {"monitoring": 4})
    )
    assert abs(listed.price - counted.price) <= listed.error + counted.error
    # Watched at expiry alone, it is a spread less a digital, even from beyond the barrier.
    below = OPTION | {"spot": 85, "method": "reference"}
    puts = pricer.price(**below | {"strike": [105, 90, 90]}, payoff=["vanilla"] * 2 + ["cash"])
    found = pricer.price(**below, **KNOCK_OUT, fixings=[[1.0], [0.0, 1.0], [-0.1]])
    np.testing.assert_allclose(found, [puts @ [1, -1, -15], 0, puts[0]], atol=1e-3)


def test_a_fixing_that_passes_with_the_spot_beyond_has_knocked(pricer):
    given = OPTION | KNOCK_OUT | {"spot": 85, "fixings": [0.1, 0.6]}
    options, _ = read_options(pricer._model, given | {"kind": "put", "exercise": "european"})
    options = aged(options.repeated(3), np.array([0.05, 0.1, 0.2]))
    prices = pricer._router.value(options, Request()).values["price"]
    rest = given | {"maturity": 0.95, "fixings": [0.05, 0.55]}
    np.testing.assert_allclose(prices, [pricer.price(**rest), 0, 0], atol=1e-3)
    # Back above the barrier, the second takes the day's new spot, and the third stays knocked.
    prices = pricer._router.value(options.shifted("spot", 15.0), Request()).values["price"]
    assert (prices > 0).tolist() == [True, True, False]


def test_a_models_parameter_comes_before_a_keyword(pricer):
    class Named(BlackScholes):
        name, parameters = "named", ("sigma", "fixings", "upper_barrier", "paid_at", "start")

    own = vg_pinn.Pricer(pricer._router, Named())
    given = OPTION | dict.fromkeys(Named.parameters[1:], 7.0)
    for terms in ({}, KNOCK_OUT, KNOCK_OUT | {"monitoring": 4}, {"payoff": "cash"}):
        expected = pricer.price(**OPTION, **terms, method="reference")
        assert own.price(**given, **terms) == pytest.approx(expected, abs=1e-4)
    with pytest.raises(ValueError, match="upper_barrier, which is a parameter of the model"):
        own.price(**given, barrier=90, barrier_type="double-out")


def test_columns_that_no_row_uses_may_hold_anything(tmp_path):
    given = OPTION | {"model": "bs", "grid": False, "quantity": 1, "kind": "put"}
    extra = ",start,Start (%),paid_at,past_average", ",Monday,3,2020-01-01,x"
    books = {
        ("payoff", "cash"): extra,
        ("exercise", "european"): (f"{extra[0]},fixings,past_fixings", f"{extra[1]},lots,y"),
    }
    for (title, cell), (titles, cells) in books.items():
        values = []
        for text in (f"{title}\n{cell}\n", f"{title}{titles}\n{cell}{cells}\n"):
            (book := tmp_path / "book.csv").write_text(text)
            values.append(vg_pinn.risk(book, **given).total["value"])
        assert values[0] == values[1] > 0


def test_a_books_fixings_are_dates_or_years(pricer, tmp_path):
    cells = ["2026-03-15;2026-08-08", "0.2 0.6", '"15 Mar 2026, 8 Aug 2026"', "73d|0.6"]
    cells += ["2025-12-01 2026-03-15 2026-08-08", '"[0.2,0.6]"', "soon", "2027-05-01"]
    rows = [f"bermudan,{cell}" for cell in cells] + ["european,whatever"]
    (book := tmp_path / "book.csv").write_text("\n".join(["exercise,fixings", *rows]))
    given = OPTION | {"quote_date": "2026-01-01", "quantity": 1, "kind": "put"}
    report = vg_pinn.risk(book, model="bs", grid=False, **given)
    expected = pricer.price(**OPTION, exercise="bermudan", fixings=[0.2, 0.6])
    prices = report.positions["value"].to_numpy()
    np.testing.assert_allclose(prices, [*[expected] * 6, pricer.price(**OPTION)], atol=1e-3)
