"""Files of the kinds that are easy to misread. All come from one VG market: see data/README.md."""

import csv
import datetime
import io
import json
import shlex

import numpy as np
import pandas as pd
import polars as pl
import pytest

import vg_pinn
from tests.helpers import DATA, shipped
from vg_pinn.cli import main

FAULTS = DATA / "faults"
CASES = list(csv.DictReader((FAULTS / "cases.csv").read_text().splitlines()))
TRUE = {"sigma": 0.2, "nu": 0.2, "theta": -0.15}
TODAY = "2025-03-12"


@pytest.fixture(autouse=True)
def loaded_once(monkeypatch):
    monkeypatch.setattr("vg_pinn.calibration.api.load", shipped)


def control():
    frame = pd.read_csv(FAULTS / "control.csv")
    return frame.assign(days=(pd.to_datetime(frame.expiry) - pd.Timestamp(TODAY)).dt.days)


def undated(**columns):
    return control().assign(**columns).drop(columns=["expiry", "days"])


def assert_true_market(fit, tolerance=0.01):
    result = fit if isinstance(fit, dict) else fit.to_json()
    assert result["params"] == pytest.approx(TRUE, abs=tolerance)
    assert result["params"]["sigma"] == pytest.approx(0.2, abs=tolerance / 5)
    for expiry in result["expiries"]:
        assert (expiry["rate"], expiry["dividend"]) == pytest.approx((0.03, 0), abs=0.003)


def quotes(maturities, spot=80.0, half_spread=0.005, **model):
    """Exact mids, in a spread."""
    years, kind, ratio = (
        a.ravel()
        for a in np.meshgrid(maturities, ["call", "put"], np.linspace(-2, 2, 21), indexing="ij")
    )
    strike = (spot * np.exp(0.2 * np.sqrt(years) * ratio)).round(2)
    mid = shipped("vg").price(
        spot=spot,
        strike=strike,
        maturity=years,
        rate=0.03,
        dividend=0,
        kind=kind,
        method="reference",
        **model or TRUE,
    )
    return pd.DataFrame(
        {
            "years": years,
            "kind": kind,
            "strike": strike,
            "bid": mid - half_spread,
            "ask": mid + half_spread,
        }
    )


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_fault_has_its_right_result(case, capsys):
    flags = shlex.split(case["flags"]) + ["--json"] * (case["command"] == "calibrate")
    status = main([case["command"], str(FAULTS / case["file"]), *flags])
    out, err = capsys.readouterr()
    causes = {
        "two_roots": "--underlying",
        "book_dividend": "is money",
        "book_formula": "never calculated",
    }
    if cause := next((v for k, v in causes.items() if case["file"].startswith(k)), None):
        assert "refuse" in case["right result"]
        assert (status > 0, cause in err) == (True, True)
    elif case["command"] == "calibrate":
        assert status == 0, err
        assert_true_market(json.loads(out))
    else:
        prices = [float(row["price"]) for row in csv.DictReader(io.StringIO(out))]
        assert prices == pytest.approx(list(map(float, case["right result"].split()[1:])), abs=3e-4)


@pytest.mark.parametrize(
    ("title", "per_day"),
    [
        ("Tenor [wks]", 1 / 7),
        ("maturity_months", 12 / 365),
        ("Months to Expiry", 12 / 365),
        ("Time to expiry in hours", 24),
        ("TTM (yrs)", 1 / 365),
        ("DaysToMaturity", 1),
    ],
)
def test_a_headers_unit_counts(title, per_day):
    assert_true_market(vg_pinn.calibrate(undated(**{title: control().days * per_day})))


def test_units_in_cells_and_percent_in_headers():
    frame = undated(
        tenor=control().days.astype(str) + "d", **{"Rate (%)": 3, "Dividend yield, bp": 0}
    )
    assert_true_market(vg_pinn.calibrate(frame, spot=80))


@pytest.mark.parametrize(
    ("columns", "facts", "message"),
    [
        (
            {"maturity": lambda f: f.days},
            {},
            "runs to 191, which is unlikely to be years.*days=maturity",
        ),
        ({"Maturity (lunations)": lambda f: f.days / 29.5}, {}, "the unit of column"),
        (
            {"x7": lambda f: f.days / 365},
            {"expiry": "2025-06-20"},
            "'x7' seems to hold several maturities",
        ),
        ({"Termin": lambda f: f.expiry}, {"expiry": "2025-06-20"}, "--column 'expiry=Termin'"),
        ({"dte": lambda f: f.days}, {"expiry": "2025-06-27"}, "36, 100, 191 days, and --expiry"),
        ({"dte": lambda f: f.days, "dividend": "$0.25"}, {}, "is money"),
        ({"dte": lambda f: f.days, "Dividend (USD)": 0.25}, {}, "is money"),
        ({"dte": lambda f: f.days}, {"dividend": "$0.25"}, "--dividend: .* is money"),
    ],
)
def test_a_doubtful_column_is_asked_about(columns, facts, message):
    with pytest.raises(ValueError, match=message):
        vg_pinn.calibrate(undated(**columns), quote_date=TODAY, **facts)


def test_the_answer_to_the_question_is_taken():
    assert_true_market(vg_pinn.calibrate(undated(x7=lambda f: f.days), columns={"days": "x7"}))


def two_underlyings(column, first, second):
    other = control().assign(bid=lambda f: 1.3 * f.bid + 0.1, ask=lambda f: 1.3 * f.ask + 0.1)
    return pd.concat([control().assign(**{column: first}), other.assign(**{column: second})])


@pytest.mark.parametrize(
    ("column", "first", "second"),
    [
        ("ticker", "SPX", "SPXL"),
        ("Underlying", "XYZ", "XYZ1"),
        ("root", "A", "B"),
        ("secid", 108105, 109820),
    ],
)
def test_several_underlyings_are_refused_or_chosen(column, first, second):
    frame = two_underlyings(column, first, second)
    with pytest.raises(ValueError, match=f"{first}, {second}.*--underlying"):
        vg_pinn.calibrate(frame)
    fit = vg_pinn.calibrate(frame, underlying=first)
    assert_true_market(fit)
    assert fit.dropped["other underlying"] == len(control())


def test_underlyings_under_an_unknown_header_are_no_duplicates():
    frame = two_underlyings("Basiswert", "A", "B")
    with pytest.raises(ValueError, match=r"'Basiswert' tells them apart.*--underlying"):
        vg_pinn.calibrate(frame)
    assert_true_market(
        vg_pinn.calibrate(frame, columns={"underlying": "Basiswert"}, underlying="a")
    )


def test_an_index_is_known_by_its_whole_name():
    notes = {
        root: " ".join(vg_pinn.calibrate(control().assign(root=root)).notes)
        for root in ("SPX", "SPXL")
    }
    assert ["--exercise american" in text for text in notes.values()] == [False, True]


def test_morning_and_afternoon_series_of_one_date_are_kept_apart():
    years = np.array([9 - 6.5 / 24, 9]) / 365
    frame = quotes(years, spot=5000.0).assign(expiry="2025-03-21")
    frame["root"] = np.where(frame.pop("years") < years[1], "SPX", "SPXW")
    fit = vg_pinn.calibrate(frame, quote_date=TODAY)
    assert [e["expiry"] for e in fit.expiries] == ["2025-03-21 09:30", "2025-03-21"]
    assert [e["maturity"] for e in fit.expiries] == pytest.approx(years)
    assert "duplicate" not in fit.dropped
    assert fit.iv_rmse < 0.05


@pytest.mark.parametrize("spot", [76.0, 79.2, 80.6, 83.2])
@pytest.mark.parametrize("facts", [{}, {"dividend": 0}, {"rate": 0.03, "dividend": 0}], ids=str)
def test_a_stale_spot_gives_way_to_parity(spot, facts):
    fit = vg_pinn.calibrate(control().assign(spot=spot), **facts)
    assert_true_market(fit)
    assert fit.spot == pytest.approx(80, abs=0.03)
    assert "stale" in " ".join(fit.notes)


def test_a_high_yield_is_no_stale_spot():
    frame = control()
    # Each expiry's strikes and prices, for a forward that a yield of 25% has lowered.
    frame[["strike", "bid", "ask"]] *= np.exp(-0.25 * frame[["days"]].to_numpy() / 365)
    fit = vg_pinn.calibrate(frame, spot=80)
    assert fit.spot == 80
    assert [e["dividend"] for e in fit.expiries] == pytest.approx([0.25] * 3, abs=0.003)


@pytest.mark.parametrize("seed", range(4))
def test_noise_leaves_the_discount_falling(seed):
    frame = quotes(np.arange(8, 100, 7) / 365, half_spread=0.03)
    frame[["bid", "ask"]] += np.random.default_rng(seed).normal(0, 0.015, (len(frame), 1))
    expiries = vg_pinn.calibrate(frame).expiries
    assert (np.diff([1, *(e["discount"] for e in expiries)]) <= 0).all()
    assert [e["rate"] for e in expiries] == pytest.approx([0.03] * len(expiries), abs=0.01)


NOON = datetime.datetime(2025, 3, 12, 12, tzinfo=datetime.UTC)


@pytest.mark.parametrize(
    "stamp",
    [
        *(int(NOON.timestamp()) * 1000**k for k in range(4)),
        NOON.timestamp() * 1000,
        "2025-03-12T12:00:00Z",
        "2025-03-12 12:00:00.000",
        "2025-03-12 21:00+09:00",
        "12 Mar 2025 8:00 AM ET",
        pd.Timestamp(NOON).tz_convert("Pacific/Auckland"),
        45728.5,
    ],
    ids=str,
)
def test_deribit_expires_at_eight_utc_however_its_stamps_are_spelt(stamp):
    frame = quotes([(9 - 4 / 24) / 365], spot=2000.0)
    names = "ETH-21MAR25-" + frame.strike.astype(str) + "-" + frame.kind.str[0].str.upper()
    chain = frame[["bid", "ask"]].assign(instrument_name=names, creation_timestamp=stamp)
    assert vg_pinn.calibrate(chain).expiries[0]["maturity"] * 365 * 24 == pytest.approx(212)


@pytest.mark.parametrize(
    ("columns", "facts"),
    [
        ({"quote_date": "2025-03-12 10:00", "expiry": "2025-03-12 16:00"}, {}),
        ({"quote_date": "2025-03-12T14:00Z", "expiry": "2025-03-12 16:00 EDT"}, {}),
        ({"quote_date": "2025-03-12T14:00Z", "expiry": "2025-03-12"}, {}),
        ({"expiry": "2025-03-12"}, {"quote_date": "2025-03-12 09:00", "expiry_time": "15:00"}),
    ],
)
def test_same_day_options_are_fitted(columns, facts):
    frame = quotes([0.25 / 365], spot=5000.0, sigma=0.2, nu=0.01, theta=-0.15).drop(columns="years")
    fit = vg_pinn.calibrate(frame.assign(**columns), "vg", rate=0.03, **facts)
    assert fit.expiries[0]["maturity"] * 365 * 24 == pytest.approx(6)
    assert fit.params["sigma"] == pytest.approx(0.2, abs=0.02)


def test_several_days_need_a_choice_and_several_times_take_the_latest():
    with pytest.raises(ValueError, match="choose a day with --quote-date"):
        vg_pinn.calibrate(FAULTS / "several_quote_days.csv")
    with pytest.raises(ValueError, match="2025-03-13 is not in the chain"):
        vg_pinn.calibrate(FAULTS / "several_quote_days.csv", quote_date="2025-03-13")
    assert_true_market(
        vg_pinn.calibrate(two_underlyings("timestamp", f"{TODAY} 15:00", f"{TODAY} 10:00"))
    )
    early = two_underlyings("timestamp", f"{TODAY} 10:00", f"{TODAY} 15:00")
    assert_true_market(vg_pinn.calibrate(early, quote_date=f"{TODAY} 10:30"))


def test_a_long_file_is_cut_to_its_day(monkeypatch):
    monkeypatch.setattr("vg_pinn.files.chains.reading.MAX_ROWS", 110)
    assert_true_market(vg_pinn.calibrate(FAULTS / "several_quote_days.csv", quote_date=TODAY))


def test_optionmetrics_strikes_are_divided_only_if_they_were_multiplied():
    frame = pd.read_csv(FAULTS / "optionmetrics.csv")
    assert_true_market(vg_pinn.calibrate(frame.assign(strike_price=frame.strike_price / 1000)))


@pytest.mark.parametrize(
    "spelling", [lambda v: v, lambda v: 100 * v, lambda v: [f"{x:.4%}" for x in v]]
)
def test_quotes_given_as_volatilities(spelling):
    frame = quotes([0.25, 1.0]).query("kind == 'put'")
    market = {"spot": 80, "rate": 0.03, "dividend": 0}
    iv = vg_pinn.implied_volatility(
        price=frame.bid + 0.005, strike=frame.strike, maturity=frame.years, **market
    )
    assert_true_market(
        vg_pinn.calibrate(frame[["years", "strike"]].assign(IV=spelling(iv)), **market), 0.002
    )
    with pytest.raises(ValueError, match="volatilities, which give no forward"):
        vg_pinn.calibrate(frame[["years", "strike"]].assign(IV=spelling(iv)))


def test_the_dax_surface_comes_back_as_its_own_volatilities():
    path = DATA / "dax_2002-07-05.csv"
    fit = vg_pinn.calibrate(path)
    np.testing.assert_allclose(
        fit.quotes["iv_mid"], pd.read_csv(path).implied_vol[fit.quotes["line"] - 2]
    )
    assert fit.quotes_used > 90


def test_polars_frames_and_parquet(tmp_path):
    frame = pl.read_csv(FAULTS / "control.csv", try_parse_dates=True)
    frame.write_parquet(tmp_path / "chain")
    for chain in (frame, frame.lazy(), tmp_path / "chain"):
        assert_true_market(vg_pinn.calibrate(chain, quote_date=datetime.date(2025, 3, 12)))


def test_a_refusal_lists_the_headers_and_shows_the_flag(capsys):
    for command in ("calibrate", "price"):
        assert main([command, str(FAULTS / "own_column_names.csv")]) == 2
        err = capsys.readouterr().err
        assert "'Verfall', 'Basis', 'Art', 'Geld', 'Brief'" in err
        assert "--column NAME=HEADER" in err
    assert main(["calibrate", str(FAULTS / "control.csv"), "--column", "bid=Geld"]) == 2
    assert "'Geld', which is no header" in capsys.readouterr().err


def test_explain_says_how_a_file_is_read_and_stops(capsys, monkeypatch):
    monkeypatch.setattr("vg_pinn.calibration.api.calibrate", None)
    assert main(["calibrate", str(FAULTS / "thinkorswim.csv"), "--explain"]) == 0
    out = capsys.readouterr().out
    for fact in (
        "Layout: thinkorswim",
        "spot 80",
        "2025-03-12 15:30:11",
        "36.00 days: 17 calls, 17 puts",
    ):
        assert fact in out
    flags = shlex.split(CASES[12]["flags"])
    assert main(["price", str(FAULTS / "book_maturity_in_days.csv"), "--explain", *flags]) == 0
    out = capsys.readouterr().out
    assert ("maturity, in days" in out, "maturity 0.0821918" in out, "1.619" in out) == (
        True,
        True,
        False,
    )


def test_a_new_vendor_is_one_file(tmp_path, monkeypatch):
    from vg_pinn.files import symbols, vendors
    from vg_pinn.files.chains import layout

    (tmp_path / "eurex.py").write_text(
        "from vg_pinn.files.vendors.base import Vendor\n"
        "VENDOR = Vendor(name='own', titles=dict(expiry='verfall', strike='basis', kind='art', "
        "bid='geld', ask='brief'))\n"
    )
    monkeypatch.setattr(vendors, "__path__", [*vendors.__path__, str(tmp_path)])
    caches = (vendors.all_vendors, layout._names, layout._sided, symbols._patterns)
    try:
        for cache in caches:
            cache.cache_clear()
        assert_true_market(vg_pinn.calibrate(FAULTS / "own_column_names.csv", quote_date=TODAY))
    finally:
        for cache in caches:
            cache.cache_clear()
