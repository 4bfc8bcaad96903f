"""American options by the networks."""

import numpy as np
import pytest

import vg_pinn
from tests.helpers import DATA, NAMES, OPTION, market_book, random_options, rms, shipped
from vg_pinn.cli import main
from vg_pinn.models import MODELS
from vg_pinn.numerics.tensorflow_import import keras
from vg_pinn.runs.config import make_config

AMERICAN = {"exercise": "american"}
KINDS = np.array([["put"], ["call"]])
CHAIN = {name: value for name, value in OPTION.items() if name != "spot"}


def errors(pricer, config, sets):
    """Of puts and calls in turn, at 20 spots in each set."""
    book = {name: column[:, None] for name, column in market_book(config, sets).items()}
    book |= AMERICAN | {"spot": np.geomspace(100, 400, 20), "kind": np.resize(KINDS, (sets, 1))}
    return pricer.price(**book, method="network") - pricer.price(**book, method="reference")


def test_vg_accuracy_on_the_papers_box(pricer):
    found = errors(pricer, make_config({}), 40)
    assert max(rms(found[::2]), rms(found[1::2])) <= 0.002
    assert np.abs(found).max() <= 0.04


@pytest.mark.parametrize("name", NAMES[1:])
def test_accuracy_of_the_other_models(name):
    assert rms(errors(shipped(name), make_config({"model": name}), 12)) <= 0.005
    assert shipped(name).metrics["american"]["rmse"] <= 0.003


def test_never_below_the_european_or_the_payoff(pricer):
    book = random_options(500) | {"kind": KINDS, "strike": np.geomspace(2, 20_000, 500)}
    american, european = pricer.price(**book, **AMERICAN, method="network"), pricer.price(**book)
    payoff = (book["strike"] - book["spot"]) * [[1], [-1]]
    assert (american >= european).all()
    assert (american >= payoff).all()
    assert (american == payoff).any()
    assert (american > european + 0.1).any()


@pytest.mark.parametrize(
    "change",
    [
        {"kind": "call", "dividend": 0},
        {"kind": "call", "dividend": 0, "rate": 0.5},
        {"rate": -0.01},
    ],
    ids=str,
)
def test_equals_the_european_where_early_exercise_cannot_pay(pricer, change):
    book = random_options(50) | change | {"method": "network"}
    np.testing.assert_equal(pricer.greeks(**book, **AMERICAN), pricer.greeks(**book))


def test_mixed_rows_and_their_routes(pricer):
    book = OPTION | {"exercise": ["european", " American", "american"], "rate": [0.05, 0.05, 0.16]}
    assert pricer.method_used(**book).tolist() == ["network", "network", "reference"]
    expected = [pricer.price(**OPTION), pricer.price(**OPTION, **AMERICAN)]
    np.testing.assert_allclose(pricer.price(**book)[:2], expected, atol=1e-4)
    with pytest.raises(ValueError, match=r"row 2: rate=0.16 .* American network's range"):
        pricer.price(**book, method="network")


@pytest.mark.parametrize("kind", ["put", "call"])
def test_greeks_agree_with_the_reference(pricer, kind):
    book = OPTION | AMERICAN | {"kind": kind, "dividend": 0.06, "spot": [100, 180, 200, 215, 400]}
    network, exact = (pricer.greeks(**book, method=m) for m in ("network", "reference"))
    for name in exact:
        scale = np.abs(exact[name]).max()
        np.testing.assert_allclose(network[name], exact[name], atol=0.02 * scale, err_msg=name)
    deep = {name: column[0 if kind == "put" else -1] for name, column in network.items()}
    assert (deep.pop("price"), deep.pop("delta")) == ((90, -1) if kind == "put" else (210, 1))
    assert not any(deep.values())


@pytest.mark.parametrize("dividend", [0.0, 0.05])
def test_rate_greeks_at_no_dividend_and_at_equal_rates(pricer, dividend):
    book = OPTION | AMERICAN | {"dividend": dividend, "spot": [180, 200]}
    network, exact = (pricer.greeks(**book, method=m) for m in ("network", "reference"))
    for name in ("rho", "d_dividend"):
        np.testing.assert_allclose(network[name], exact[name], rtol=0.05, err_msg=name)


def test_exercise_boundary(pricer):
    option = CHAIN | {"maturity": [0.1, 0.5, 2], "kind": KINDS, "dividend": 0.04}
    boundary = pricer.exercise_boundary(**option, method="network")
    np.testing.assert_allclose(
        boundary, pricer.exercise_boundary(**option, method="reference"), 0.02
    )
    edges = CHAIN | {"maturity": [0, 1], "kind": KINDS, "rate": 0, "dividend": 0}
    assert pricer.exercise_boundary(**edges).tolist() == [[190, 0], [190, np.inf]]


@pytest.mark.parametrize("maturity", [0.1, 0.5, 2])
@pytest.mark.parametrize(("kind", "inward"), [("put", -0.01), ("call", 0.01)])
def test_the_payoff_begins_at_the_boundary(pricer, kind, inward, maturity):
    option = CHAIN | {"maturity": maturity, "kind": kind, "dividend": 0.04, "method": "network"}
    spots = pricer.exercise_boundary(**option) * np.array([1 + inward, 1 - inward])
    exercised, held = pricer.price(**option, **AMERICAN, spot=spots) - np.abs(190 - spots)
    assert exercised == 0
    assert held > 0


@pytest.mark.filterwarnings("ignore::vg_pinn.AccuracyWarning")
def test_a_european_run_prices_american_rows_by_the_reference(pricer):
    own, option = vg_pinn.load(DATA / "format1/fast"), OPTION | AMERICAN
    assert own.american_domain is None
    assert own.price(**option) == pricer.price(**option, method="reference")
    with pytest.raises(ValueError, match="needs a network trained with --exercise american"):
        own.price(**option, method="network")


def test_training_learns_the_premium_without_labels(tmp_path, monkeypatch):
    from vg_pinn.training import loop

    def blind_fit(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(type(MODELS["vg"]), "exponent", None)
            fit(*arguments)

    fit = loop.fit
    monkeypatch.setattr(loop, "fit", blind_fit)
    monkeypatch.setattr("vg_pinn.serving.export.publish", lambda *_: None)
    monkeypatch.setattr("vg_pinn.quality.evaluation._SPOTS_IN_A_SET", 1000)
    flags = "--steps 500 --layers 2 --width 24 --components 6 --batch-size 64 --learning-rate 0.01"
    flags += " --range maturity 0 1 --range sigma 0.2 0.3 --exercise american"
    assert main(["train", *flags.split(), "--out", str(tmp_path)]) == 0
    own = vg_pinn.load(tmp_path)
    assert own.metrics["american"]["rmse"] < 0.04
    assert own.metrics["rmse"] == shipped("vg").metrics["rmse"]
    assert (tmp_path / "figures/exercise_boundary.png").exists()
    network = keras.saving.load_model(tmp_path / "model.keras").network
    assert len(network.trainable_weights) == 3
    frozen = {name: weight.numpy() for name, weight in network.european.named_weights.items()}
    np.testing.assert_equal(frozen, dict(np.load(tmp_path / "european/weights.npz")))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--range maturity 0 9", "train a European network on these ranges first"),
        ("--range rate -0.01 0.1", "two exercise boundaries"),
        ("--european nig", "is not a fast-recipe run of vg"),
        ("--recipe paper", "use recipe fast"),
    ],
)
def test_training_refuses_what_it_cannot_build_on(flags, message, tmp_path, capsys):
    assert main(["train", "--exercise=american", *flags.split(), f"--out={tmp_path}/run"]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
