"""Every shipped European network, and a model from outside the package."""

import json
import os
import re

import numpy as np
import pytest

import vg_pinn
from tests.helpers import NAMES, ROOT, market_book, published, python, rms, shipped
from vg_pinn.cli import main
from vg_pinn.models import MODELS
from vg_pinn.runs.config import make_config
from vg_pinn.runs.folder import SHIPPED, RunFolder
from vg_pinn.runs.stored import Run

MARKET = {"spot": 100, "strike": 100, "maturity": 1, "rate": 0.1, "dividend": 0}
MARKET_FITS = {
    "vg": [
        (0.121, 0.169, -0.144),
        (0.119, 0.038, -0.486),
        (0.298, 0.061, -0.742),
        (0.115, 0.255, -0.570),
        (0.834, 0.026, -1.296),
        (0.734, 0.446, -0.198),
        (0.205, 1.048, -0.043),
    ],
    "nig": [(a, a * b, d) for a in (2, 50) for b in (-0.7, -0.1) for d in (0.15, 4.6)],
}


@pytest.mark.parametrize("name", NAMES)
def test_accuracy_over_the_whole_domain(name):
    pricer, config = shipped(name), RunFolder.find(name).config()
    book = market_book(config, 2000)
    corners = {k: np.resize(v, 2000) for k, v in config.region.corners().items()}
    short = book | {"maturity": np.geomspace(1e-5, 0.03, 2000), "spot": 200 + book["spot"] / 50 - 4}
    for options in (book | corners, short, book):
        errors = pricer.price(**options, method="network") - pricer.price(
            **options, method="reference"
        )
        assert np.abs(errors).max() <= 0.1
    assert rms(errors) <= 0.004
    assert pricer.metrics["rmse"] == pytest.approx(rms(errors), rel=0.3)


@pytest.mark.parametrize("name", NAMES)
def test_published_prices(name):
    rows, pricer = published(name), shipped(name)
    options = {k: [option[k] for option, _, _ in rows] for k in rows[0][0]}
    prices, tolerances = np.transpose([row[1:] for row in rows])
    assert (np.abs(pricer.price(**options, method="reference") - prices) <= tolerances).all()
    allowed = tolerances + 1e-4 * np.array(options["strike"])
    assert (np.abs(pricer.price(**options) - prices) <= allowed).all()


@pytest.mark.parametrize("name", NAMES[1:])
def test_greeks_of_network_and_reference_agree_and_match_bumps(name):
    pricer, book = shipped(name), market_book(make_config({"model": name}), 60)
    book |= {"kind": "call", "maturity": 0.2 + book["maturity"] / 2}
    network, exact = (pricer.greeks(**book, method=m) for m in ("network", "reference"))
    inputs = {"delta": "spot", "theta_time": "maturity"} | {f"d_{k}": k for k in pricer.parameters}
    for greek, key in inputs.items():
        h = 1e-5 * np.abs(book[key])
        up, down = (
            pricer.price(**book | {key: book[key] + d}, method="reference") for d in (h, -h)
        )
        slope = (up - down) / (2 * h) * (-1 if key == "maturity" else 1)
        np.testing.assert_allclose(exact[greek], slope, rtol=1e-5, atol=1e-4, err_msg=greek)
    for greek in exact:
        assert np.median(np.abs(network[greek] - exact[greek])) < 0.02 * rms(exact[greek]), greek


@pytest.mark.parametrize(
    ("name", "edge"), [("cgmy", "Y"), ("merton", "lam"), ("kou", "lam"), ("kou", "p_up")]
)
def test_greeks_of_a_parameter_at_zero(name, edge):
    """A clip or an abs at the edge would lose the slope."""
    option = MARKET | MODELS[name].example() | {edge: 0} | ({"C": 10} if name == "cgmy" else {})
    option["strike"] = [70, 100, 130]
    network, exact = (
        shipped(name).greeks(**option, method=m)[f"d_{edge}"] for m in ("network", "reference")
    )
    np.testing.assert_allclose(network, exact, atol=0.05 * np.abs(exact).max())


@pytest.mark.parametrize("name", MARKET_FITS)
def test_market_fits_are_inside_the_domain(name):
    pricer = shipped(name)
    fits = dict(zip(pricer.parameters, np.transpose(MARKET_FITS[name]), strict=True))
    assert set(pricer.method_used(**MARKET, **fits)) == {"network"}
    highest = MARKET | {"rate": 0.15, "dividend": 0.15, "exercise": "american"}
    assert np.isfinite(pricer.price(**highest, **fits, method="network")).all()


def test_a_derived_range_is_enforced_by_name():
    with pytest.raises(ValueError, match=r"sigma=1, nu=1, theta=-1 .* lambda_n in \[1.5, inf\]"):
        shipped("vg").price(**MARKET, sigma=1, nu=1, theta=-1, method="network")


def test_models_lists_domains_and_errors(capsys):
    assert main(["models"]) == 0
    out = capsys.readouterr().out
    assert re.findall(r"^(\w+): ", out, re.MULTILINE) == sorted(
        [*NAMES, "heston", "bates", "paper"]
    )
    assert "lambda_p from 2.5" in out
    assert out.count("worst found") == 13 + 2 + 3 + 8 + 2
    assert f"american  RMSE {shipped('kou').metrics['american']['rmse']:.2g}" in out
    assert max(path.stat().st_size for path in SHIPPED.rglob("*.npz")) < 1e6


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_retrain_takes_the_shipped_settings(exercise, tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("vg_pinn.workflow._train_and_finish", stop)
    assert (
        main(["train", "--retrain", "nig", "--exercise", exercise, "--out", str(tmp_path)]) == 130
    )
    original = Run.read("nig").networks[exercise == "american"]
    assert RunFolder(tmp_path).config() == original.config
    assert original.config.command() == original.metrics["command"]


def test_a_book_with_upper_case_parameters(tmp_path, capsys):
    (tmp_path / "book.csv").write_text("strike,kind,c,G,M\n100,call,1,5,5\n")
    flags = ["--spot=100", "--maturity=1", "--rate=0.1", "--dividend=0", "--Y=0.5"]
    assert (
        main(["price", str(tmp_path / "book.csv"), "--model=cgmy", "--method=reference", *flags])
        == 0
    )
    assert ",19.81294884" in capsys.readouterr().out


def test_the_example_adds_a_model_from_outside(tmp_path):
    """It is trained, priced and checked in a process that knows it only by its module's name."""
    program = """
import json, vg_pinn, vg_pinn.cli, vg_pinn.quality.plots, vg_pinn.serving.export
vg_pinn.quality.plots.run_figures = lambda *_: {}
vg_pinn.serving.export.publish = lambda *_: None
flags = "--steps 600 --layers 2 --width 24 --components 10 --batch-size 64 --learning-rate 0.01"
assert vg_pinn.cli.main(f"train --model bilateral --out run {flags}".split()) == 0
option = dict(spot=200, strike=[150, 200, 250], maturity=1, rate=0.1, dividend=0)
option |= dict(down_shape=4, up_shape=4, down_rate=8, up_rate=15)
print(json.dumps(vg_pinn.load("run").price(**option, method="network").tolist()))
"""
    paths = os.pathsep.join(map(str, (ROOT, ROOT / "examples")))
    environment = os.environ | {"PYTHONPATH": paths, "VG_PINN_PLUGINS": "bilateral_gamma"}
    result = python("-c", program, cwd=tmp_path, env=environment)
    assert result.returncode == 0, result.stderr
    # With equal shapes it is CGMY at Y = 0.
    option = MARKET | {"spot": 200, "strike": [150, 200, 250], "C": 4, "G": 8, "M": 15, "Y": 0}
    exact = shipped("cgmy").price(**option, method="reference")
    np.testing.assert_allclose(json.loads(result.stdout.splitlines()[-1]), exact, atol=0.1)
    with pytest.raises(ValueError, match=r"'bilateral' is unknown.*VG_PINN_PLUGINS"):
        vg_pinn.load(tmp_path / "run")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "built in"),
        ({"name": "own", "parameters": ("sigma", "nu", "rate")}, "'rate' cannot name"),
    ],
)
def test_a_model_cannot_shadow_another_name(changes, message):
    with pytest.raises(ValueError, match=message):
        vg_pinn.register_model(type("Own", (type(MODELS["vg"]),), changes))
