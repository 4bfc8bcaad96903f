import csv
import functools
import io
import json

import numpy as np
import pandas as pd
import pytest

import vg_pinn
from benchmarks.calibration import PARAMETERS, synthetic_chain
from tests.helpers import DATA, NAMES, ROOT, shipped
from vg_pinn.cli import main

EXAMPLE = str(ROOT / "examples/synthetic_chain.csv")


pytestmark = pytest.mark.usefixtures("loaded_once")


@functools.cache
def _chain(exercise):
    return pd.DataFrame(synthetic_chain(shipped("vg"), exercise))


def chain(exercise="european"):
    return _chain(exercise).copy()


def test_a_european_chain_gives_back_its_parameters_and_carry_without_a_spot():
    fit = vg_pinn.calibrate(chain().drop(columns="spot"))
    assert fit.params == pytest.approx(PARAMETERS, abs=1e-3)
    assert max(fit.iv_rmse, fit.reference_gap) < 0.03
    assert (fit.inside_spread, fit.warnings) == (1, [])
    for expiry in fit.expiries:
        assert expiry["forward"] == pytest.approx(100 * np.exp(0.025 * expiry["maturity"]))
        assert expiry["discount"] == pytest.approx(np.exp(-0.04 * expiry["maturity"]))


def test_an_american_chain_gives_back_its_parameters_and_carry():
    fit = vg_pinn.calibrate(chain("american"), exercise="american")
    assert fit.params == pytest.approx(PARAMETERS, abs=5e-3)
    assert (fit.expiries[-1]["rate"], fit.expiries[-1]["dividend"]) == pytest.approx(
        (0.04, 0.015), abs=2e-3
    )
    assert fit.iv_rmse < 0.05 < vg_pinn.calibrate(chain("american")).iv_rmse


def test_on_a_chain_of_another_model_the_network_finds_the_references_fit():
    quotes = synthetic_chain(shipped("merton"), sigma=0.15, lam=0.8, mu_j=-0.15, sigma_j=0.1)
    network, exact = (vg_pinn.calibrate(quotes, method=m) for m in ("auto", "reference"))
    assert network.iv_rmse > 0.3
    assert network.iv_rmse == pytest.approx(exact.iv_rmse, abs=0.01)
    assert network.params == pytest.approx(exact.params, rel=0.02)


def test_standard_errors_describe_the_scatter_of_noisy_fits():
    quotes, random = chain().assign(rate=0.04, dividend=0.015), np.random.default_rng(0)
    market = {
        "spot": 100,
        "strike": quotes.strike,
        "maturity": quotes.days / 365,
        "kind": quotes.kind,
    }
    market |= {"rate": 0.04, "dividend": 0.015}
    smile = vg_pinn.implied_volatility(price=(quotes.bid + quotes.ask) / 2, **market)
    fits = []
    for _ in range(12):
        noisy = np.nan_to_num(smile, nan=0.2) + random.normal(0, 0.001, len(smile))
        mid = shipped("bs").price(**market, sigma=noisy)
        fits.append(vg_pinn.calibrate(quotes.assign(bid=0.9 * mid, ask=1.1 * mid)))
    for name in PARAMETERS:
        scatter = np.std([fit.params[name] for fit in fits], ddof=1)
        assert 0.5 < scatter / fits[0].standard_errors[name] < 2


def test_each_bad_quote_is_counted_and_does_not_move_the_fit():
    quotes, clean = chain(), vg_pinn.calibrate(chain())

    def put(strike):
        return (quotes.days == 182) & (quotes.kind == "put") & (quotes.strike == strike)

    quotes.loc[put(72), "bid"] = 0
    quotes.loc[put(76), "bid"] += 1
    quotes.loc[put(80), ["bid", "ask"]] *= [0.2, 1.8]
    quotes.loc[put(90), ["bid", "ask"]] *= 1.5
    quotes = pd.concat([quotes, quotes[put(94)], quotes[put(94)].assign(days=-1)])
    fit = vg_pinn.calibrate(quotes)
    extra = {
        k: n - clean.dropped.get(k, 0) for k, n in fit.dropped.items() if n != clean.dropped.get(k)
    }
    reasons = ("zero or no bid", "crossed", "very wide", "arbitrage", "duplicate", "expired")
    assert extra == dict.fromkeys(reasons, 1)
    assert fit.quotes_used + sum(fit.dropped.values()) == len(quotes)
    assert fit.params == pytest.approx(PARAMETERS, abs=1e-3)


def test_calls_only_need_spot_and_rate():
    calls = chain().query("kind == 'call'").drop(columns="spot")
    for facts, message in (({}, "--spot"), ({"spot": 100}, "--rate")):
        with pytest.raises(ValueError, match=message):
            vg_pinn.calibrate(calls, **facts)
    fit = vg_pinn.calibrate(calls, spot=100, rate="4%", dividend=0.015)
    assert fit.params == pytest.approx(PARAMETERS, abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"min_days": 200}, r"too few quotes to fit: 0 usable.*186 under --min-days"),
        ({"moneyness": (0.99, 1.01)}, "too few quotes to fit: 3 usable"),
        ({"moneyness": (2, 1)}, "--moneyness"),
        ({"spot": 10}, "the spot is 10, but the quotes imply a forward of 100"),
        ({"quote_date": "soon"}, "--quote-date: 'soon' is not a date"),
    ],
)
def test_no_fit_is_made_up(settings, message):
    with pytest.raises(ValueError, match=message):
        vg_pinn.calibrate(chain(), **settings)


def test_warns_of_an_edge_and_of_a_parameter_that_the_quotes_leave_open():
    flat = synthetic_chain(shipped("bs"), days=[365], sigma=0.2)
    assert "nu is on the edge" in " ".join(vg_pinn.calibrate(flat).warnings)
    assert "poorly determined" in " ".join(vg_pinn.calibrate(flat, "merton").warnings)


def test_all_ranks_every_model_with_the_true_model_ahead_of_the_unrelated(capsys):
    assert main(["calibrate", EXAMPLE, "--model=all", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    order = [row["model"] for row in result["ranking"]]
    assert sorted(order) == sorted([*NAMES, "heston", "bates"])
    assert ({*order[:2]}, order[-1]) == ({"vg", "cgmy"}, "bs")
    assert (result["model"], result["iv_rmse"]) == (order[0], result["ranking"][0]["iv_rmse"])


def priced(capsys, *flags):
    capsys.readouterr()
    status = main(["price", "--method=reference", *map(str, flags)])
    out, err = capsys.readouterr()
    return status, [float(row["price"]) for row in csv.DictReader(io.StringIO(out))], err


@pytest.mark.parametrize("flags", [[], ["--per-expiry"]], ids=str)
def test_a_saved_result_prices_its_own_quotes_and_is_not_overwritten(flags, tmp_path, capsys):
    command = ["calibrate", EXAMPLE, "--out", str(tmp_path), *flags]
    assert main(command) == 0
    assert "volatility points" in capsys.readouterr().out
    assert (tmp_path / "smiles.png").stat().st_size > 10_000
    quotes = pd.read_csv(tmp_path / "quotes.csv")
    quotes[["expiry", "kind", "strike"]].to_csv(tmp_path / "book.csv", index=False)
    status, prices, err = priced(
        capsys, tmp_path / "book.csv", "--params", tmp_path / "calibration.json"
    )
    assert status == 0
    assert "from --params: spot 100" in err
    np.testing.assert_allclose(prices, quotes.model_price, rtol=1e-8)
    # An expiry's own parameters say nothing of another.
    assert priced(capsys, "--params", tmp_path, "--strike=100", "--maturity=0.4")[0] == 2 * len(
        flags
    )
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_a_stored_result_still_prices_and_a_damaged_one_is_refused(tmp_path, capsys):
    stored, option = DATA / "format1/calibration.json", ["--strike=100", "--expiry=2027-03-19"]
    assert priced(capsys, "--params", stored, *option)[1] == pytest.approx([3.9], abs=0.3)
    assert "fitted with, vg" in priced(capsys, "--params", stored, "--model=nig", *option)[2]
    (tmp_path / "bad.json").write_text(stored.read_text().replace('"expiries"', '"x"'))
    assert "calibrate again" in priced(capsys, "--params", tmp_path / "bad.json", *option)[2]


def test_an_american_chain_with_cash_dividends_is_fitted_and_priced_again(tmp_path, capsys):
    (tmp_path / "cash.csv").write_text("ex_date,amount\n2027-02-15,1.5\n2027-05-17,1.5\n")
    (tmp_path / "rates.csv").write_text("maturity,rate\n0.25,2%\n1,5%\n")
    market = {"spot": 100, "rate": vg_pinn.Curve([0.25, 1], [0.02, 0.05]), "dividend": 0}
    market["cash_dividends"] = [(42 / 365, 1.5), (133 / 365, 1.5)]
    quotes = pd.DataFrame(
        {"strike": np.tile(np.arange(86.0, 115, 7), 2), "days": np.repeat([91, 182], 5)}
    )
    quotes["kind"] = np.where(quotes["strike"] < 98, "put", "call")
    option = {
        "strike": quotes["strike"],
        "kind": quotes["kind"],
        "maturity": quotes["days"] / 365,
        "exercise": "american",
    }
    quotes["price"] = shipped("vg").price(**option, **market, **PARAMETERS)
    fit = vg_pinn.calibrate(
        quotes,
        exercise="american",
        spot=100,
        quote_date="2027-01-04",
        cash_dividends=tmp_path / "cash.csv",
        rates=tmp_path / "rates.csv",
    )
    assert fit.params == pytest.approx(PARAMETERS, abs=5e-3)
    assert fit.iv_rmse < 0.03
    assert shipped("vg").price(**option, **fit.market, **fit.params) == pytest.approx(
        quotes["price"], abs=5e-3
    )
    fit.save(tmp_path / "fit")
    flags = ["--strike=107", "--kind=call", "--expiry=2027-07-05"]
    assert main(["price", "--params", str(tmp_path / "fit"), *flags]) == 0
    (row,) = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert float(row["price"]) == pytest.approx(quotes["price"][8], abs=5e-3)
