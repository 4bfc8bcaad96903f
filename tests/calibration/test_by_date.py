"""Fits whose law depends on the date: term structures, a trading clock, and events."""

import datetime
import functools
import json
import pickle

import numpy as np
import pytest

import vg_pinn
from tests.helpers import DATA, black_scholes, shipped
from vg_pinn.calibration.space import Space
from vg_pinn.calibration.surface import Surface, SurfaceObjective
from vg_pinn.calibration.trading_days import Calendar, ClosedDays
from vg_pinn.cli import main
from vg_pinn.models import MODELS
from vg_pinn.models.clock import CALENDAR
from vg_pinn.models.piecewise import Event
from vg_pinn.models.piecewise_heston import piecewise
from vg_pinn.models.region import Region
from vg_pinn.pricing.pricer import Pricer
from vg_pinn.tables.dates import Moment

# A Tuesday. The New York Stock Exchange is closed on the 19th of January and the 16th of February.
TODAY = datetime.date(2026, 1, 6)
DAYS = np.array([8, 10, 14, 17, 24, 45, 73, 164])
MARKET = {"spot": 100.0, "rate": 0.04, "dividend": 0.0}

pytestmark = pytest.mark.usefixtures("loaded_once")


def grid(days=DAYS):
    day, z = (c.ravel() for c in np.meshgrid(days, np.linspace(-1.6, 1.3, 11), indexing="ij"))
    strike = np.round(100 * np.exp(0.3 * z * np.sqrt(day / 365)), 1)
    return {"maturity": day / 365, "strike": strike, "kind": np.where(strike < 100, "put", "call")}


def trading_chain(weight=0.2, move=0.07):
    """Black and Scholes's prices at each expiry's variance, counted day by day."""
    dates = np.datetime64(TODAY) + np.arange(1, DAYS[-1] + 1)
    holidays = ["2026-01-19", "2026-02-16", "2026-04-03", "2026-05-25", "2026-06-19"]
    daily = np.where(np.is_busday(dates, holidays=holidays), 1, weight) * 0.09 / 365
    variance = np.cumsum(daily + move**2 * (dates == np.datetime64("2026-01-23")))
    chain = grid()
    sigma = np.sqrt(variance[np.round(365 * chain["maturity"]).astype(int) - 1] / chain["maturity"])
    return chain | {"price": black_scholes(**MARKET, **chain, sigma=sigma)}


@functools.cache
def trading_fit(**choices):
    choices = {"clock": "trading", "event": "2026-01-23", **choices}
    return vg_pinn.calibrate(trading_chain(), "bs", quote_date=TODAY, **MARKET, **choices)


@functools.cache
def dax():
    chain = DATA / "dax_2002-07-05.csv"
    return vg_pinn.calibrate(chain, "heston", all_quotes=True, term_structure=True)


@pytest.mark.parametrize("term_structure", [False, True])
def test_a_closed_days_weight_and_an_events_move_come_back(term_structure):
    fit = trading_fit(term_structure=term_structure)
    assert fit.iv_rmse < 1e-3
    assert fit.clock["weight"] == pytest.approx(0.2, abs=0.005)
    assert fit.events[0]["move"] == pytest.approx(0.07, abs=5e-4)
    assert not fit.warnings


def test_without_its_holidays_the_clock_fits_worse():
    assert trading_fit(exchange="none").iv_rmse > 0.1


def test_a_saved_clock_and_event_keep_their_dates(tmp_path, capsys):
    trading_fit().save(tmp_path)
    assert "The implied move on 2026-01-23 is 7.00%" in (tmp_path / "report.html").read_text(
        "utf-8"
    )
    assert vg_pinn.load_calibration(tmp_path).left_out()["expiries"] < 0.01
    # From Friday the 23rd, after the event, to Wednesday: three open days and two closed.
    option = ["--strike", "100", "--expiry", "2026-01-28", "--quote-date", "2026-01-23"]
    assert main(["price", "--params", str(tmp_path), *option]) == 0
    header, row = (line.split(",") for line in capsys.readouterr().out.splitlines())
    sigma = np.sqrt(0.09 * (3 + 2 * 0.2) / 5)
    expected = black_scholes(**MARKET, strike=100, maturity=5 / 365, sigma=sigma)
    assert float(row[header.index("price")]) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("start", "end", "open_days"),
    [("2026-01-22 09:30", "2026-01-22", 6.5 / 24), ("2026-01-16 10:00", "2026-01-16", 0.25)],
    ids=["the day before the event", "a Friday"],
)
def test_a_fit_without_a_time_is_of_the_close(start, end, open_days, tmp_path, capsys):
    (path := tmp_path / "fit.json").write_text(json.dumps(trading_fit().to_json()))
    option = ["--strike=100", "--spot=100", "--quote-date", start, "--expiry", f"{end} 16:00"]
    assert main(["price", "--params", str(path), *option]) == 0
    header, row = (line.split(",") for line in capsys.readouterr().out.splitlines())
    expected = black_scholes(**MARKET, strike=100, maturity=open_days / 365, sigma=0.3)
    assert float(row[header.index("price")]) == pytest.approx(expected, rel=1e-3)


def test_a_call_cannot_wait_for_an_event_on_its_ex_date():
    terms = {"strike": 90, "maturity": 18 / 365, "kind": "call", "exercise": "american"}
    on_the_day, just_before = (
        trading_fit().price(**terms, cash_dividends=[(day / 365, 3.0)]) for day in (17, 16.49)
    )
    assert on_the_day == pytest.approx(just_before, abs=0.005)


def test_an_anchor_lends_no_precision():
    free = trading_fit()
    noisy = trading_chain()
    noisy["price"] *= np.resize([1.01, 0.99], len(noisy["price"]))
    choices = MARKET | {"quote_date": TODAY, "clock": "trading", "event": "2026-01-23"}
    loose, held = (
        vg_pinn.calibrate(noisy, "bs", **choices, start_from=free, anchor=anchor).clock
        for anchor in (0, 1e4)
    )
    assert held["standard_error"] == pytest.approx(loose["standard_error"], rel=0.1)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"event": "2026-01-06"}, "not after the quotes"),
        ({"event": "2027-01-06"}, "after the last expiry"),
        ({"event": "soon"}, "--event"),
        ({"exchange": "XNSY"}, "did you mean|Choose from"),
        ({"clock": "calendar", "exchange": "XNYS"}, "add --clock trading"),
        ({"per_expiry": True}, "use --term-structure"),
    ],
)
def test_a_calendar_that_makes_no_sense_is_refused(choices, message):
    with pytest.raises(ValueError, match=message):
        trading_fit(**choices)


def test_two_events_with_no_expiry_between_them_are_said_to_be_open():
    fit = trading_fit(event=("2026-01-23", "2026-01-22"))
    assert any("poorly determined" in text for text in fit.warnings)


@pytest.mark.parametrize("name", ["vg", "bates"])
def test_the_jacobian_is_the_slope_of_the_errors(name):
    model, today, draw = MODELS[name], Moment(TODAY.toordinal()), np.random.default_rng(0).uniform
    calendar = Calendar(ClosedDays.of("XNYS", today), {"2026-01-23": 0.045})
    space, chain = Space(Region(model, model.default_ranges), {}), grid(DAYS[::3])
    years = chain["maturity"]
    quotes = {k: chain[k] for k in ("maturity", "strike")} | {
        k: 0 * years + v for k, v in MARKET.items()
    }
    quotes |= {
        "sign": np.where(chain["kind"] == "put", 1.0, -1.0),
        "forward": 100 * np.exp(0.04 * years),
    }
    quotes |= dict.fromkeys(("mid", "vega", "weight", "volatility"), 1 + 0 * years)
    points = draw(0.3, 0.7, (3, len(model.parameters)))
    start = Surface(
        space,
        calendar,
        True,
        DAYS[::3] / 365,
        points,
        draw(0.7, 1.3, 3),
        0.4,
        np.array([0.05]),
        points[0],
    )
    objective = SurfaceObjective(start, quotes, None)
    point = objective.unknowns.packed(start)
    errors, jacobian = objective.errors(point)
    steps = 1e-5 * np.eye(len(point))
    slopes = [objective.errors(point + h)[0] - objective.errors(point - h)[0] for h in steps]
    np.testing.assert_allclose(jacobian, np.transpose(slopes) / 2e-5, rtol=2e-3, atol=0.02)
    process = objective.unknowns.unpacked(point).process
    exact = Pricer(shipped(name)._router, process).price(**MARKET, **chain, **process.sets[0])
    volatility = vg_pinn.implied_volatility(price=exact, **MARKET, **chain)
    np.testing.assert_allclose(errors, 100 * (volatility - 1), atol=1e-3)


def test_a_heston_term_structure_is_close_and_free_of_arbitrage():
    fit = dax()
    assert fit.iv_rmse < 0.5 * np.sqrt(181.5 / 104)
    strikes, years = np.linspace(2500, 7000, 46), np.geomspace(0.002, 2.5, 50)[:, None]
    calls = fit.price(strike=strikes, maturity=years, kind="call", rate=0.0, dividend=0.0)
    assert (np.diff(calls, axis=0) > -1e-8).all()
    assert (np.diff(calls, 2, axis=1) > -1e-8).all()
    q = fit.quotes
    np.testing.assert_allclose(
        fit.implied_volatility(q["strike"], q["maturity"]), q["iv_model"], atol=1e-6
    )


def test_quotes_that_were_left_out_are_fitted_worse_than_those_that_were_not():
    fit = pickle.loads(pickle.dumps(dax()))
    unseen = fit.left_out()
    assert fit.iv_rmse < unseen["strikes"] < 3 * fit.iv_rmse
    inner = zip(fit.expiries[1:-1], unseen["by_expiry"][1:-1], strict=True)
    assert all(expiry["iv_rmse"] < error < 3 for expiry, error in inner)


@pytest.mark.parametrize(
    ("name", "p"),
    [
        ("vg", {"sigma": 0.28, "nu": 0.05, "theta": -0.3}),
        ("heston", {"v0": 0.08, "kappa": 3.0, "theta": 0.1, "xi": 0.8, "rho_sv": -0.6}),
    ],
)
def test_an_american_chain_with_dividends_and_earnings_comes_back(name, p):
    sets = [p, p | {"theta": 0.7 * p["theta"]}]
    truth = piecewise(MODELS[name], [45 / 365, 1], sets, CALENDAR, [Event(16.5 / 365, 0.06)])
    chain, cash = grid([10, 24, 45, 164]), {"cash_dividends": [(0.08, 0.8), (0.33, 0.8)]}
    terms = MARKET | cash | {"exercise": "american"}
    chain["price"] = Pricer(shipped(name)._router, truth).price(**chain, **terms, **p)
    fit = vg_pinn.calibrate(
        chain, name, quote_date=TODAY, event="2026-01-23", term_structure=True, **terms
    )
    assert fit.iv_rmse < 0.03
    assert fit.events[0]["move"] == pytest.approx(0.06, abs=0.004)
    levels = np.linspace(40, 190, 76)
    assert np.trapezoid(fit.density(levels, 0.2), levels) == pytest.approx(1, abs=3e-3)
