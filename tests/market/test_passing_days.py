"""Risk, theta and a later quote date all age one market, and a fit says where it stops."""

import csv
import io
import json

import numpy as np
import pytest

import vg_pinn
from tests.helpers import DATA, ROOT, black_scholes, shipped
from vg_pinn import cli

FITS = DATA / "pinned"
PUT = "quantity,kind,strike,expiry\n1,put,4500,2027-06-17\n"
BS = ("--model", "bs", "--sigma", "0.25", "--rate", "0.05", "--dividend", "0")
NO_MOVE = ("--spot-shocks", "0", "0", "1")


@pytest.fixture
def run(tmp_path, capsys):
    """Gives the prices, or the risk's JSON; and what was said."""

    def run(command, book, *flags, **files):
        for name, text in {"book": book, **files}.items():
            (tmp_path / f"{name}.csv").write_text(text)
        more = [f"--{name}={tmp_path / name}.csv" for name in files] + ["--json"] * (
            command == "risk"
        )
        status = cli.main([command, str(tmp_path / "book.csv"), *map(str, flags), *more])
        out, said = capsys.readouterr()
        assert status == 0, said
        if command == "risk":
            return json.loads(out), said
        return [float(row["price"]) for row in csv.DictReader(io.StringIO(out))], said

    return run


def value_after(run, days, book, *flags, **files):
    risk, _ = run("risk", book, *flags, *NO_MOVE, "--shocks", days, days, 1, **files)
    return risk["total"]["value"] + risk["scenarios"]["profit"][0][0]


def test_a_per_expiry_fit_keeps_each_expirys_own_set(run):
    path = FITS / "per_expiry.json"
    later, expiries = (
        ("--params", path, "--quote-date", "2027-03-18"),
        json.loads(path.read_text())["expiries"],
    )
    # Its 91 days now match March's. At March's zero rates, June's set gives 47.65.
    rates = [f"--{name}={expiries[1][name]}" for name in ("rate", "dividend")]
    assert run("price", PUT, *later, *rates)[0] == pytest.approx([47.65], abs=0.005)
    # Without them the curves age too, as they do in a risk report.
    assert run("price", PUT, *later)[0] == pytest.approx([value_after(run, 90, PUT, *later[:2])])
    (price,), _ = run("price", PUT, "--params", path, "--quote-date", "2027-03-10")
    assert price == pytest.approx(value_after(run, 82, PUT, "--params", path))
    in_years = f"kind,strike,maturity\nput,4500,{99 / 365}\n"
    assert run("price", in_years, "--params", path, "--quote-date", "2027-03-10")[0] == [
        pytest.approx(price)
    ]


def test_a_term_structure_keeps_its_calendar_dates(run):
    path = FITS / "term_structure.json"
    (price,), _ = run("price", PUT, "--params", path, "--quote-date", "2027-05-17")
    assert price == pytest.approx(value_after(run, 150, PUT, "--params", path), abs=1e-8)
    # By then only June's piece is left, and it is a plain VG model.
    fit = json.loads(path.read_text())
    march, june = (e for e in fit["expiries"] if e["expiry"] in ("2027-03-19", "2027-06-17"))
    rates = {k: (june[k] * 181 - march[k] * 91) / 90 for k in ("rate", "dividend")}
    option = {"spot": 5000, "strike": 4500, "maturity": 31 / 365} | fit["params"]["2027-06-17"]
    assert price == pytest.approx(shipped("vg").price(**option, **rates, method="reference"))
    assert price == pytest.approx(20.6, abs=0.05)


@pytest.mark.parametrize("name", ["term_structure", "dividends"])
def test_theta_is_the_first_day_of_a_later_quote_date(run, name):
    book = PUT if name == "term_structure" else "quantity,kind,strike,expiry\n1,put,99,2027-06-18\n"
    flags = ("--params", FITS / f"{name}.json", "--quote-date")
    risk, _ = run("risk", book, *flags, "2027-04-05", *NO_MOVE, "--shocks", 0, 0, 1)
    before, after = (run("price", book, *flags, f"2027-04-0{day}")[0][0] for day in (1, 9))
    assert risk["total"]["theta_time"] == pytest.approx((after - before) * 365 / 8, rel=0.03)


def test_a_fits_spot_drops_by_its_dividends_but_a_given_one_does_not(run):
    book, flags = "quantity,kind,strike,expiry\n1,call,90,2027-06-18\n", ["--params"]
    flags.append(FITS / "dividends.json")
    (later,), _ = run("price", book, *flags, "--quote-date", "2027-02-16")
    assert later == pytest.approx(value_after(run, 60, book, *flags), abs=2e-3)
    (given,), _ = run("price", book, *flags, "--quote-date", "2027-02-16", "--spot", 99.7)
    assert given == pytest.approx(later, abs=1e-6)


def test_todays_rates_beside_an_older_fit_start_today(run):
    flags = ("--params", FITS / "one_set.json", "--quote-date", "2027-03-18")
    rates = f"maturity,rate\n0.1,0.01\n{91 / 365},0.07\n2,0.02\n"
    assert run("price", PUT, *flags, rates=rates)[0] == pytest.approx(
        run("price", PUT, *flags, "--rate", 0.07)[0]
    )


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_an_ex_date_brings_a_deep_call_no_profit(run, exercise):
    book = f"quantity,kind,exercise,spot,strike,maturity\n1,call,{exercise},100,40,0.1\n"
    shocks, dividends = ("--shocks", 0, 4, 5), f"time,amount\n{2 / 365},2.20\n"
    risk, _ = run("risk", book, *BS, *NO_MOVE, *shocks, dividends=dividends)
    # All that passes is a few days' interest on the strike.
    assert np.abs(risk["scenarios"]["profit"]).max() < 40 * 0.05 * 4 / 365 + 2e-3


def test_an_option_that_expires_before_an_ex_date_misses_it(run):
    book = f"quantity,kind,spot,strike,maturity\n1,call,100,40,{1 / 365}\n"
    assert value_after(
        run, 5, book, *BS, dividends=f"time,amount\n{2 / 365},2.2\n"
    ) == pytest.approx(60)


@pytest.mark.parametrize("shock", [(), ("--shock", "sigma")], ids=["days", "sigma"])
def test_the_unshocked_cell_is_exactly_nothing(run, shock):
    rows = [f"100,american,100,{strike},{years}" for strike in (90, 110) for years in (0.4, 1.7)]
    book = "\n".join(["quantity,exercise,spot,strike,maturity", *rows, ""])
    shocks = ("--spot-shocks", "-5%", "5%", 3, *shock, "--shocks", 0, 0.1 if shock else 3, 2)
    rates = "maturity,rate\n0.1,0.05\n0.5,0.04\n0.9,0.03\n"
    risk, _ = run("risk", book, *BS[:4], "--dividend", 0, *shocks, rates=rates)
    assert risk["scenarios"]["profit"][0][1] == 0
    assert 0 not in risk["scenarios"]["profit"][1]


def test_a_barriers_dates_keep_their_place(run):
    def book(years, dates):
        header = "quantity,kind,spot,strike,maturity,barrier,barrier_type,monitoring"
        return f"{header}\n1,call,100,100,{years},96,down-out,{dates}\n"

    # After 73 days, four of five dates are left.
    assert value_after(run, 73, book(1, 5), *BS) == pytest.approx(
        run("price", book(0.8, 4), *BS)[0][0], abs=2e-4
    )
    # With 0.1 years to the first of two dates, the second is at expiry.
    z = np.linspace((np.log(0.96) - 0.1 * (0.05 - 0.25**2 / 2)) / (0.25 * 0.1**0.5), 8, 4001)
    spots = 100 * np.exp(0.1 * (0.05 - 0.25**2 / 2) + 0.25 * 0.1**0.5 * z)
    then = black_scholes(spots, 100, 0.5, 0.05, 0, 0.25, "call") * np.exp(-z * z / 2 - 0.005)
    expected = np.trapezoid(then, z) / np.sqrt(2 * np.pi)
    assert value_after(run, 146, book(1, 2), *BS) == pytest.approx(expected, abs=2e-4)


def test_a_bermudans_dates_keep_their_place(run):
    def book(years, dates):
        header = "quantity,spot,strike,maturity,exercise,exercise_dates"
        return f"{header}\n1,100,105,{years},bermudan,{dates}\n"

    assert value_after(run, 73, book(1, 5), *BS) == pytest.approx(
        run("price", book(0.8, 4), *BS)[0][0], abs=2e-3
    )
    # Once the first of two dates has passed, it is European.
    assert value_after(run, 219, book(1, 2), *BS) == pytest.approx(
        black_scholes(100, 105, 0.4, 0.05, 0, 0.25), abs=1e-3
    )


@pytest.fixture(scope="module")
def index_fit(tmp_path_factory):
    fit = vg_pinn.calibrate(ROOT / "examples/index_chain.csv", shipped("vg"))
    path = tmp_path_factory.mktemp("fit") / "calibration.json"
    path.write_text(json.dumps(fit.to_json()))
    return fit, path


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"strike": 5000, "maturity": 4}, "expire well after its last expiry"),
        ({"strike": 2000, "maturity": 0.5}, "strikes well outside"),
    ],
)
def test_a_fit_warns_of_options_far_from_its_quotes(run, index_fit, option, words):
    fit, path = index_fit
    with pytest.warns(vg_pinn.AccuracyWarning, match=f"1 of these options, .*{words}.* row 1"):
        fit.price(**{k: [{"strike": 5000, "maturity": 0.5}[k], v] for k, v in option.items()})
    book = "quantity,strike,maturity\n1,5000,0.5\n"
    for command in ("price", "risk"):
        assert "warning" not in run(command, book, "--params", path)[1]
        said = run(command, book + "1,{strike},{maturity}\n".format(**option), "--params", path)[1]
        assert words in said and "the first is line 3" in said


def test_a_fit_warns_of_other_underlyings(run, index_fit):
    fit, path = index_fit
    header, own = "underlying,strike,maturity\n", f"{fit.underlying.lower()},5000,0.5\n"
    assert "warning" not in run("price", header + own, "--params", path)[1]
    book = "underlying,spot,strike,maturity\nABC,5100,5000,0.5\nDEF,4900,5000,0.5\n"
    said = run("price", book, "--params", path)[1]
    assert f"is a fit of {fit.underlying}, but prices the book's rows on 'ABC', 'DEF':" in said
    # An earlier release did not save the name.
    said = run("price", book, "--params", FITS / "one_set.json")[1]
    assert "is a fit of one underlying, but" in said and "'DEF'" in said


def test_an_empty_exercise_cell_takes_the_fits(run):
    book = "exercise,strike,maturity\n,120,0.5\namerican,120,0.5\neuropean,120,0.5\n"
    (empty, american, european), _ = run("price", book, "--params", FITS / "american.json")
    assert empty == american > european


def test_an_american_fit_is_finished_beyond_the_networks_domain():
    strikes = np.tile(np.linspace(60, 150, 7), 2)
    chain = {
        "strike": strikes,
        "maturity": 0.3 + 0 * strikes,
        "kind": np.repeat(["put", "call"], 7),
    }
    market = {"spot": 100, "rate": 0.05, "dividend": 0.01, "exercise": "american"}
    prices = shipped("bs").price(**chain, **market, sigma=1.8)
    fit = vg_pinn.calibrate(chain | {"price": prices}, shipped("bs"), **market)
    assert fit.params["sigma"] == pytest.approx(1.8, abs=1e-3)
    assert not fit.warnings
    assert any("the reference pricer finished the fit" in note for note in fit.notes)
