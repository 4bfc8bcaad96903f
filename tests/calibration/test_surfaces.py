"""Fits of a whole surface: stochastic volatility, term structures, and the report."""

import csv
import dataclasses
import functools
import io
import json
import re
import shutil
import subprocess

import numpy as np
import pytest

import vg_pinn
from tests.helpers import DATA, NAMES, ROOT, black_scholes, python, shipped
from vg_pinn.calibration import samples
from vg_pinn.calibration.least_squares import minimise
from vg_pinn.cli import main
from vg_pinn.methods.fourier.european import european_values
from vg_pinn.methods.fourier.shared_contour import chain_values
from vg_pinn.models import MODELS

DAX, EXAMPLE = DATA / "dax_2002-07-05.csv", ROOT / "examples/synthetic_chain.csv"
MARKET = {"spot": 100.0, "rate": 0.03, "dividend": 0.01}
STRIKES = np.arange(80.0, 121, 4)


pytestmark = pytest.mark.usefixtures("loaded_once")


def volatility_chain(maturities, volatilities):
    maturity, strike = (
        column.ravel() for column in np.meshgrid(maturities, STRIKES, indexing="ij")
    )
    quotes = {"maturity": maturity, "strike": strike, "iv": volatilities(maturity, strike)}
    return quotes | {name: np.full(len(strike), value) for name, value in MARKET.items()}


def chain_of(model, maturities, **p):
    def volatilities(maturity, strike):
        option = MARKET | {"maturity": maturity, "strike": strike}
        return vg_pinn.implied_volatility(
            price=shipped(model).price(**option, **p, method="reference"), **option
        )

    return volatility_chain(maturities, volatilities)


@functools.cache
def dax(model, **choices):
    return vg_pinn.calibrate(DAX, shipped(model), all_quotes=True, **choices)


@pytest.mark.parametrize(
    ("model", "best", "at"),
    [
        ("heston", 181.5, (0.191, 15.56, 0.075, 3.295, -0.512)),
        ("bates", 41.6, (0.141, 9.23, 0.037, 1.028, -0.525, 0.213, -0.305, 0.292)),
    ],
)
def test_the_dax_surface(model, best, at):
    fit = dax(model)
    assert (fit.quotes_used, fit.dropped) == (104, {})
    assert 104 * fit.iv_rmse**2 == pytest.approx(best, rel=0.002)
    assert list(fit.params.values()) == pytest.approx(at, rel=0.03)
    q = fit.quotes
    np.testing.assert_allclose(
        fit.price(strike=q["strike"], maturity=q["maturity"], kind=q["kind"]),
        q["model_price"],
        atol=0.2,
    )


def test_the_filters_are_on_by_default():
    assert vg_pinn.calibrate(DAX, "heston").dropped


def test_an_optimum_beyond_the_network_is_finished_by_the_reference():
    p = {"v0": 0.3, "kappa": 35.0, "theta": 0.15, "xi": 6.0, "rho_sv": -0.4}
    fit = vg_pinn.calibrate(chain_of("heston", [0.04, 0.1, 0.3, 1], **p), "heston")
    assert fit.params == pytest.approx(p, rel=1e-3)
    assert not fit.warnings
    assert any("reference pricer finished" in note for note in fit.notes)


def test_an_american_chain_with_dividends_gives_back_its_heston_parameters():
    p = {"v0": 0.06, "kappa": 2.0, "theta": 0.09, "xi": 0.7, "rho_sv": -0.6}
    market = {"spot": 100.0, "rate": 0.06, "cash_dividends": [(0.1, 1.0), (0.35, 1.0), (0.6, 1.0)]}
    maturity, strike = (c.ravel() for c in np.meshgrid([0.15, 0.4, 0.8], STRIKES, indexing="ij"))
    chain = {"maturity": maturity, "strike": strike, "kind": np.where(strike < 100, "put", "call")}
    chain["price"] = shipped("heston").price(
        **chain, **market, **p, dividend=0, exercise="american", method="reference"
    )
    for method in ("auto", "reference"):
        fit = vg_pinn.calibrate(chain, "heston", exercise="american", method=method, **market)
        assert fit.iv_rmse < 0.02
        assert fit.params == pytest.approx(p, rel=0.03)


def test_one_models_failure_leaves_the_others_ranked():
    ranked = vg_pinn.calibrate(
        {k: v[2:9] for k, v in chain_of("bs", [1], sigma=0.3).items()}, "all"
    )
    assert {"bs", "vg"} <= {row["model"] for row in ranked.ranking}
    assert any(note.startswith("not ranked: bates: too few quotes") for note in ranked.notes)


def test_all_ranks_the_models_that_can_price_the_chain():
    ranking = vg_pinn.calibrate(DAX, "all").ranking
    assert [row["model"] for row in ranking[:2]] == ["bates", "heston"]
    assert len(ranking) == 8
    fit = vg_pinn.calibrate(chain_of("bs", [0.2, 1], sigma=0.3), "all", term_structure=True)
    assert {row["model"] for row in fit.ranking} == {*NAMES, "heston", "bates"}


def test_a_fit_has_one_shape():
    with pytest.raises(ValueError, match="choose one"):
        vg_pinn.calibrate(EXAMPLE, term_structure=True, per_expiry=True)


def test_a_black_scholes_term_structure_is_the_forward_variances():
    def volatility(maturity, _=None):
        return np.sqrt(
            np.interp(maturity, [0, 0.25, 1, 5], np.cumsum([0, 0.25 * 0.16, 0.75 * 0.04, 4 * 0.09]))
            / maturity
        )

    fit = vg_pinn.calibrate(volatility_chain([0.25, 1, 2], volatility), "bs", term_structure=True)
    assert [p["sigma"] for p in fit.params.values()] == pytest.approx([0.4, 0.2, 0.3], abs=1e-5)
    option = {"strike": STRIKES, "maturity": np.array([[0.01], [0.6], [4]]), "kind": "call"}
    expected = black_scholes(**MARKET, **option, sigma=volatility(option["maturity"]))
    np.testing.assert_allclose(fit.price(**option), expected, atol=1e-4)


def test_a_vg_term_structure_beats_one_set_and_has_no_calendar_arbitrage():
    fit = dax("vg", term_structure=True)
    assert fit.iv_rmse < 0.3 * dax("vg").iv_rmse
    maturity = np.linspace(0, 2.5, 60)[:, None]
    calls = fit.price(
        strike=np.linspace(2500, 7000, 19), maturity=maturity, kind="call", rate=0.0, dividend=0.0
    )
    assert (np.diff(calls, axis=0) > -1e-8).all()
    assert (np.diff(calls, 2, axis=1) > -1e-8).all()
    european, american = fit.price(strike=4000, maturity=1, exercise=["european", "american"])
    assert american > european


def test_a_fit_per_expiry_prices_its_own_expiries_only():
    fit = dax("vg", per_expiry=True)
    q = fit.quotes
    np.testing.assert_allclose(
        fit.price(strike=q["strike"], maturity=q["maturity"], kind=q["kind"]),
        q["model_price"],
        atol=0.2,
    )
    with pytest.raises(ValueError, match=r"row 1: maturity=0\.3 is no expiry"):
        fit.price(strike=4000, maturity=[13 / 365, 0.3])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    fit = dax("vg", term_structure=True)
    notes = ["reading <script>document.title='x'</script> & <img src=x>"]
    dataclasses.replace(fit, notes=notes).save(folder)
    return folder


def test_a_saved_term_structure_prices_a_book_and_its_risk(saved, tmp_path, capsys):
    fit, book = dax("vg", term_structure=True), tmp_path / "book.csv"
    book.write_text("strike,maturity,kind,quantity\n4300,0.3,put,2\n5000,3,call,0\n")
    assert main(["price", str(book), "--params", str(saved), "--greeks"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    expected = fit.price(strike=[4300, 5000], maturity=[0.3, 3], kind=["put", "call"])
    assert [float(row["price"]) for row in rows] == pytest.approx(expected)
    assert (
        main(["risk", str(book), "--params", str(saved), "--json", "--shocks", "0", "0.01", "2"])
        == 0
    )
    scenarios = json.loads(capsys.readouterr().out)["scenarios"]
    unmoved = scenarios["profit"][1][np.argmin(np.abs(scenarios["spot_shocks"]))]
    assert unmoved == pytest.approx(2 * float(rows[0]["theta_time"]) * 0.01 / 365, rel=1e-3)
    assert main(["price", str(book), "--params", str(saved), "--sigma", "0.2"]) == 2
    assert "changes with time" in capsys.readouterr().err


def test_the_report_is_whole_and_escapes_text(saved):
    page = (saved / "report.html").read_text(encoding="utf-8")
    assert {
        "Smiles",
        "Surface",
        "Residuals",
        "Term structure",
        "Implied density",
        "Ranking",
        "Dropped quotes",
    } <= set(re.findall("<h2>(.*?)</h2>", page))
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert re.findall(r'<img [^>]*src="(.{14})', page) == ["data:image/png"] * 6
    assert "http:" not in page
    assert "https:" not in page


def test_the_reports_densities_have_unit_mass_and_the_forward_as_mean():
    fit = vg_pinn.calibrate(chain_of("bs", [0.2, 1], sigma=0.3), "bs")
    for (spots, density), expiry in zip(samples.densities(fit).values(), fit.expiries, strict=True):
        assert np.trapezoid(density, spots) == pytest.approx(1, abs=2e-3)
        assert np.trapezoid(spots * density, spots) == pytest.approx(expiry["forward"], rel=3e-3)


def test_the_report_opens_in_a_browser(saved, tmp_path):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not browser:
        pytest.skip("no Chromium is installed")
    # A page beside it reads what the browser has made of it.
    (tmp_path / "frame.html").write_text(
        f'<iframe src="{(saved / "report.html").as_uri()}" onload="const d = this.contentDocument;'
        "const widths = [...d.images].map(image => image.naturalWidth);"
        "document.title = JSON.stringify([d.title, d.scripts.length, widths])"
        '"></iframe>'
    )
    flags = [
        "--headless",
        "--no-sandbox",
        "--allow-file-access-from-files",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    command = [
        browser,
        *flags,
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        (tmp_path / "frame.html").as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    title, scripts, widths = json.loads(re.search("<title>(.*?)</title>", shown)[1])
    assert title.startswith("vg with a term structure, fitted to 104")
    assert scripts == 0
    assert len(widths) == 6
    assert min(widths) > 500


@pytest.mark.parametrize("model", [*NAMES, "heston", "bates"])
def test_a_shared_contour_gives_each_rows_own_price(model):
    maturity, strike = (
        column.ravel()
        for column in np.meshgrid([0.003, 0.1, 4], np.geomspace(40, 250, 15), indexing="ij")
    )
    constants = MARKET | MODELS[model].example() | {"sign": -1.0}
    options = {k: np.full(45, float(v)) for k, v in constants.items()} | {
        "maturity": maturity,
        "strike": strike,
    }
    own = european_values(MODELS[model], options, greeks=True)
    for name, values in chain_values(MODELS[model], options, gradient=True).items():
        np.testing.assert_allclose(
            values,
            own[name],
            atol=2e-7 if name == "price" else 1e-4,
            rtol=0 if name == "price" else 1e-4,
        )


def test_least_squares_follows_a_valley_and_stops_at_a_face():
    def valley(points, top):
        x, y = (top * points).T
        slopes = np.array([[-20 * x, 10 + 0 * x], [-1 + 0 * x, 0 * x]]).transpose(2, 0, 1)
        return np.column_stack([10 * (y - x * x), 1 - x]), top * slopes

    starts = np.array([[0.05, 0.9], [0.9, 0.0]])
    assert 2 * minimise(lambda p: valley(p, 2), starts, 1e-9, 100, 0.01).point == pytest.approx(
        [1, 1], abs=1e-5
    )
    assert 0.5 * minimise(lambda p: valley(p, 0.5), starts, 1e-9, 100, 0.01).point == pytest.approx(
        [0.5, 0.25], abs=1e-4
    )


def test_the_worked_example_runs_as_documented(tmp_path):
    page = (ROOT / "docs/walkthrough.md").read_text(encoding="utf-8")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    commands = re.findall(r"^vg-pinn (.*)$", page, re.M)
    assert len(commands) >= 3
    shown = ""
    for command in commands:
        result = python("-m", "vg_pinn", *command.split(), cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        shown += result.stdout
    for line in "".join(re.findall(r"```text\n(.*?)```", page, re.S)).splitlines():
        assert " ".join(line.removesuffix("...").split()) in " ".join(shown.split())
    assert (
        python("-c", re.search(r"```python\n(.*?)```", page, re.S)[1], cwd=tmp_path).returncode == 0
    )
    assert (tmp_path / "fit/report.html").is_file()
