"""Fixing, bounding, weighting and anchoring a fit, and using one that was saved."""

import dataclasses
import hashlib
import json

import numpy as np
import pytest
from scipy import stats

import vg_pinn
from tests.helpers import DATA, ROOT, black_scholes
from vg_pinn.calibration.ranking import best_of
from vg_pinn.cli import main

EXAMPLE, INDEX = (ROOT / "examples" / name for name in ("synthetic_chain.csv", "index_chain.csv"))
MARKET = {"spot": 100.0, "rate": 0.03, "dividend": 0.01}
SAVED = [*sorted(DATA.glob("format*/**/calibration*.json")), *sorted(DATA.glob("pinned/*.json"))]
STRIKES = np.arange(85.0, 116, 5)

pytestmark = pytest.mark.usefixtures("loaded_once")


def smile(volatilities, **columns):
    return {"strike": STRIKES, "maturity": 0 * STRIKES + 0.5, "iv": volatilities, **columns}


@pytest.mark.parametrize("shape", [{}, {"per_expiry": True}, {"term_structure": True}], ids=str)
@pytest.mark.parametrize(
    ("model", "fix", "bounds"),
    [
        ("vg", {"nu": 0.1}, {"sigma": (0.2, np.inf)}),
        ("vg", {"nu": 4.0}, {"theta": (-0.1, 0.0)}),
        ("nig", {"beta": -3.0}, {"delta": (0.0001, 0.2)}),
        ("heston", {"kappa": 0.0}, {"xi": (0.1, 0.3)}),
    ],
)
def test_fixed_and_bounded_parameters_hold(model, fix, bounds, shape):
    fit = vg_pinn.calibrate(EXAMPLE, model, fix=fix, bounds=bounds, **shape)
    for p in fit.params.values() if shape else [fit.params]:
        assert p | fix == p
        assert all(low - 1e-12 <= p[k] <= high + 1e-12 for k, (low, high) in bounds.items())
    assert not [text for text in fit.warnings if f"{next(iter(fix))} is" in text]


def test_fixing_a_parameter_at_its_best_value_changes_nothing():
    for model, name in (("vg", "nu"), ("nig", "beta")):
        free = vg_pinn.calibrate(EXAMPLE, model)
        held = vg_pinn.calibrate(EXAMPLE, model, fix={name: free.params[name]})
        assert held.params == pytest.approx(free.params, rel=5e-3)
        assert held.standard_errors[name] == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--fix nu=-1", "nu=-1 must be greater than 0"),
        ("--fix nu=5 --fix theta=0.4 --fix sigma=0.3", "change --fix"),
        ("--fix nuu=1", "did you mean 'nu'"),
        ("--fix nu", "give NAME=VALUE"),
        ("--fix nu=high", "give a number"),
        ("--fix nu=nan", "give a finite number"),
        ("--fix nu=1 --fix nu=2", "twice"),
        ("--fix nu=1 --bounds nu 0.1 2", "drop one"),
        ("--bounds sigma -0.1 1", "sigma=-0.1 must be greater than 0"),
        ("--bounds sigma 1 0.1", "the lower one first"),
        ("--anchor 1", "give --start-from"),
        (f"--start-from {DATA}/pinned/one_set.json --anchor -1", "0 or more"),
        (f"--start-from {DATA}/pinned/heston.json", "give --model heston"),
    ],
)
def test_a_bad_control_is_refused_by_name(flags, message, capsys):
    assert main(["calibrate", str(EXAMPLE), *flags.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("shape", [{}, {"term_structure": True}], ids=str)
def test_under_black_and_scholes_a_weighted_fit_is_the_weighted_mean(shape):
    ivs, given = np.linspace(0.3, 0.18, 7), np.array([1, 0, 2, 5, 1, np.nan, 3])
    spreads = np.array([4, 2, 1, 1, 2, 3, 5]) * 1e-3

    def sigma(chain, **choices):
        fit = vg_pinn.calibrate(chain, "bs", **MARKET, **shape, **choices)
        return (next(iter(fit.params.values())) if shape else fit.params)["sigma"]

    weights = np.nan_to_num(given, nan=1)
    assert sigma(smile(ivs, weight=given)) == pytest.approx(
        np.average(ivs, weights=weights), abs=1e-4
    )
    d1 = (np.log(100 / STRIKES) + 0.01) / (ivs * 0.5**0.5) + ivs * 0.5**0.5 / 2
    by_vega = np.average(ivs, weights=stats.norm.pdf(d1))
    assert sigma(smile(ivs), weights="vega") == pytest.approx(by_vega, abs=1e-4)
    quoted = smile(ivs, iv_bid=ivs - spreads, iv_ask=ivs + spreads)
    by_spread = np.average(ivs, weights=spreads**-2)
    assert sigma(quoted, weights="spread") == pytest.approx(by_spread, abs=1e-4)
    with pytest.raises(ValueError, match="the weight is -1"):
        sigma(smile(ivs, weight=-np.ones(7)))


@pytest.mark.parametrize("shape", [{}, {"term_structure": True}], ids=str)
def test_an_anchor_trades_the_squared_error_for_the_squared_relative_change(shape):
    before = vg_pinn.calibrate(smile(0 * STRIKES + 0.2), "bs", **MARKET, **shape)
    trials = np.linspace(0.2, 0.25, 5001)
    for anchor in (0, 100, 1e4):
        fit = vg_pinn.calibrate(
            smile(0 * STRIKES + 0.25), "bs", **MARKET, **shape, start_from=before, anchor=anchor
        )
        best = trials[np.argmin((100 * (trials - 0.25)) ** 2 + anchor * np.log(trials / 0.2) ** 2)]
        assert fit.implied_volatility(100, 0.5) == pytest.approx(best, abs=2e-4)


@pytest.mark.parametrize(("error", "best"), [(0.55, "heston"), (0.8, "bates")])
def test_a_determined_fit_that_is_nearly_as_good_is_preferred(error, best):
    fit = vg_pinn.calibrate(smile(0 * STRIKES + 0.2), "vg", **MARKET)
    assert fit.warnings
    fits = [
        dataclasses.replace(fit, model="heston", iv_rmse=error, warnings=[], notes=[]),
        dataclasses.replace(fit, model="bates", iv_rmse=0.5, notes=[]),
    ]
    found = best_of(fits)
    assert found.model == found.ranking[0]["model"] == best
    assert any("nearly as good" in note for note in found.notes) == (best == "heston")


def test_a_saved_fit_opens_whole_and_says_where_it_came_from(tmp_path):
    flags = ["--model", "heston", "--term-structure", "--fix", "kappa=2", "--out", str(tmp_path)]
    assert main(["calibrate", str(INDEX), *flags]) == 0
    fit = vg_pinn.load_calibration(tmp_path)
    assert fit.to_json() == json.loads((tmp_path / "calibration.json").read_text())
    assert fit.source == {
        "file": "index_chain.csv",
        "sha256": hashlib.sha256(INDEX.read_bytes()).hexdigest(),
        "flags": {"model": "heston", "term_structure": True, "fix": {"kappa": "2"}},
        "version": vg_pinn.__version__,
    }
    terms = {name: fit.quotes[name] for name in ("strike", "maturity", "kind")}
    np.testing.assert_allclose(fit.greeks(**terms)["price"], fit.quotes["model_price"], rtol=1e-7)
    rows = fit.value(strike=[5000, -1, 5000], maturity=[0.3, 0.3, "soon"])
    assert np.isnan(rows.price).tolist() == [False, True, True]
    fit.save(tmp_path / "again")
    assert vg_pinn.load_calibration(tmp_path / "again/calibration.json") == fit


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_earlier_formats_open(path):
    content = json.loads(path.read_text())
    fit = vg_pinn.load_calibration(path)
    assert (fit.params, fit.iv_rmse) == (content["params"], content["iv_rmse"])
    first = fit.expiries[0]
    assert 0.05 < fit.implied_volatility(first["forward"], first["maturity"]) < 1


def test_the_density_and_the_volatility_are_black_and_scholess():
    fit = vg_pinn.calibrate(smile(0 * STRIKES + 0.2), "bs", **MARKET)
    levels, years = np.array([[80.0], [100], [125]]), np.array([0.1, 0.7])
    law = stats.lognorm(0.2 * np.sqrt(years), scale=100)
    np.testing.assert_allclose(fit.density(levels, years), law.pdf(levels), rtol=5e-3)
    with pytest.warns(vg_pinn.AccuracyWarning, match="strikes well outside"):
        np.testing.assert_allclose(fit.implied_volatility(levels - 10, years), 0.2, atol=1e-4)
    expected = black_scholes(**MARKET, strike=95, maturity=0.5, sigma=0.2)
    assert fit.value(strike=95, maturity=0.5).price == pytest.approx(expected, abs=1e-3)
    with pytest.raises(ValueError, match="level=0 must be greater than 0"):
        fit.density(0, 1)
