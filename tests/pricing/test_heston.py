"""The shipped Heston and Bates networks."""

import csv
import io
import pickle

import numpy as np
import pytest

from benchmarks.heston import usual_book
from tests.helpers import book_of, rms, shipped
from vg_pinn.cli import main

MODELS = pytest.mark.parametrize("name", ["heston", "bates"])
OPTION = {"spot": 100.0, "strike": 105.0, "maturity": 0.8, "rate": 0.03, "dividend": 0.01}
HESTON = {"v0": 0.05, "kappa": 2.0, "theta": 0.07, "xi": 0.8, "rho_sv": -0.6}
PARAMETERS = {"heston": HESTON, "bates": HESTON | {"lam": 0.6, "mu_j": -0.2, "sigma_j": 0.15}}


@MODELS
def test_accuracy_where_markets_are(name):
    book, random = usual_book(3000), np.random.default_rng(2)
    if name == "bates":
        book |= {
            k: random.uniform(*shipped(name).domain[k], 3000) for k in ("lam", "mu_j", "sigma_j")
        }
    network, reference = (shipped(name).price(**book, method=m) for m in ("network", "reference"))
    assert rms(network - reference) <= 0.001


@MODELS
def test_the_domain_and_the_promise(name):
    pricer, book = shipped(name), book_of(name, "european", 3000)
    wanted = {
        "v0": (0.005, 1),
        "theta": (0.005, 1),
        "kappa": (0.1, 20),
        "xi": (0.05, 4),
        "rho_sv": (-0.95, 0.5),
        "maturity": (0, 5),
    }
    assert wanted.items() <= pricer.domain.items()
    errors = np.abs(pricer.price(**book) - pricer.price(**book, method="reference"))
    bounds = pricer.error_bound(**book)
    assert (errors <= bounds).all()
    assert bounds.max() <= 5e-5 * 200
    assert np.mean(pricer.method_used(**book) == "reference") <= 0.1


@MODELS
def test_greeks_agree_with_the_reference(name):
    option = OPTION | PARAMETERS[name] | {"strike": np.array([70, 100, 125]), "kind": "call"}
    network, reference = (
        shipped(name).greeks(**option, method=m) for m in ("network", "reference")
    )
    assert {"d_v0", "d_rho_sv", "d_theta", "rho", "theta_time"} <= set(network)
    for greek, values in reference.items():
        np.testing.assert_allclose(
            network[greek], values, atol=5e-3 * np.abs(values).max(), err_msg=greek
        )


def test_bates_without_jumps_is_heston_and_has_a_slope_in_lam():
    option = OPTION | PARAMETERS["bates"] | {"lam": 0.0}
    network, reference = (
        shipped("bates").greeks(**option, method=m) for m in ("network", "reference")
    )
    assert network["price"] == pytest.approx(shipped("heston").price(**OPTION, **HESTON), abs=1e-6)
    assert network["d_lam"] == pytest.approx(reference["d_lam"], rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "network", "reference"])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rho_sv": -1.2}, "rho_sv=-1.2 must be from -1 to 1"),
        ({"v0": 0.0, "theta": 0.0}, "leave no variance"),
    ],
)
def test_what_is_refused(changes, message, method):
    with pytest.raises(ValueError, match=message):
        shipped("heston").price(**OPTION | HESTON | changes, method=method)


def test_an_american_call_without_dividends_is_the_european():
    call = OPTION | HESTON | {"kind": "call", "dividend": 0.0}
    for method in ("auto", "reference"):
        european = shipped("heston").price(**call, method=method)
        assert shipped("heston").price(**call, exercise="american", method=method) == european


def test_a_book_and_a_pickle(tmp_path, capsys):
    row = OPTION | HESTON
    (tmp_path / "book.csv").write_text(
        f"{','.join(row)},exercise\n"
        + "".join(f"{','.join(map(str, row.values()))},{e}\n" for e in ("european", "american"))
    )
    assert main(["price", str(tmp_path / "book.csv"), "--model", "heston"]) == 0
    good, american = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert float(good["price"]) == pytest.approx(
        pickle.loads(pickle.dumps(shipped("heston"))).price(**row)
    )
    assert float(american["price"]) > float(good["price"])
