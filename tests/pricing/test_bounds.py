"""The promise, and each row's bound, on points that neither was fitted or searched on."""

import csv
import functools
import io
import shutil

import numpy as np
import pytest

import vg_pinn
from tests.helpers import DATA, NAMES, OPTION, book_of, shipped
from vg_pinn.cli import main
from vg_pinn.runs.arrays import load_arrays, save_arrays
from vg_pinn.runs.folder import SHIPPED

PROMISE = {"european": 5e-5, "american": 2e-4}
EXERCISES = pytest.mark.parametrize("exercise", PROMISE)
WINGS = OPTION | {"spot": 200.0, "strike": np.geomspace(20, 260, 200), "maturity": 0.25}


def falls_short(reason):
    """A target that the shipped weights miss. Better weights must take the mark off."""
    return pytest.mark.xfail(reason=reason, strict=True, raises=AssertionError)


@functools.cache
def measured(name, exercise):
    pricer = shipped(name)
    book = book_of(name, exercise, *((5000, 1) if exercise == "european" else (24, 40)))
    errors = np.abs(
        pricer.price(**book, method="network") - pricer.price(**book, method="reference")
    )
    return book, errors, pricer.error_bound(**book, method="network")


def cases(reason, *short):
    """Each model and exercise. The American bounds of the `short` models miss the target."""
    american = [
        pytest.param(n, "american", marks=[falls_short(reason)] * (n in short)) for n in NAMES
    ]
    return pytest.mark.parametrize(
        ("name", "exercise"), [(n, "european") for n in NAMES] + american
    )


@cases("a bound that holds is 31 to 87 times", "nig", "cgmy", "merton", "kou")
def test_the_median_bound_is_within_30_median_errors(name, exercise):
    _, errors, bounds = measured(name, exercise)
    assert np.median(bounds) <= 30 * np.median(errors)


@EXERCISES
@pytest.mark.parametrize("name", NAMES)
def test_the_bound_holds_and_keeps_the_promise(name, exercise):
    pricer, (book, errors, bounds) = shipped(name), measured(name, exercise)
    assert (errors <= bounds).all()
    kept = pricer.method_used(**book) == "network"
    assert (bounds[kept] <= 200 * PROMISE[exercise]).all()
    others = pricer.value(**book).reason[~kept & (bounds <= 200 * PROMISE[exercise])]
    assert all("delta" in reason for reason in others)
    assert pricer.error_bound(**book).max() <= 200 * PROMISE[exercise]


@cases("2 to 3.3% leave", "merton", "kou")
def test_auto_keeps_nearly_every_row(name, exercise):
    used = shipped(name).method_used(**book_of(name, exercise, 200_000))
    assert np.mean(used == "reference") <= 0.02


@pytest.mark.parametrize("name", NAMES)
def test_american_routing_is_what_is_on_record(name):
    pricer = shipped(name)
    share = np.mean(pricer.method_used(**book_of(name, "american", 20_000)) == "reference")
    assert share == pytest.approx(
        pricer.metrics["american"]["worst"]["share_to_reference"], abs=5e-3
    )


@pytest.mark.parametrize(
    ("name", "market", "model", "right"),
    [
        ("merton", (377.5, 2.9827, 0.0491, 0.0996), (0.1004, 0.9421, 0.2275, 0.414), 182.19),
        ("kou", (299.7, 2.0637, 0.0985, 0.0996), (0.1004, 1.9803, 0.2174, 3.012, 7.3123), 107.36),
    ],
)
def test_american_calls_at_corners(name, market, model, right):
    pricer = shipped(name)
    inputs = ("spot", "maturity", "rate", "dividend", *pricer.parameters)
    option = dict(zip(inputs, market + model, strict=True)) | {"strike": 200, "kind": "call"}
    assert pricer.price(**option, exercise="american") == pytest.approx(right, abs=0.04 + 0.005)


def test_kous_bound_where_jumps_are_rare_and_all_down():
    """Between the face lam = 0 and any uniform point, the error peaks."""
    pricer, draw = shipped("kou"), np.random.default_rng(0).uniform
    book = {"spot": 200 * 100 ** draw(-1, 1, 20_000), "strike": 200, "rate": 0.05, "dividend": 0}
    book |= {"maturity": draw(2, 5, 20_000), "sigma": draw(0.4, 0.6, 20_000), "p_up": 0}
    book |= {"lam": 10 ** draw(-3.5, -1.3, 20_000), "eta_up": [[3], [15]], "eta_down": [[15], [3]]}
    network, exact = (pricer.price(**book, method=m) for m in ("network", "reference"))
    assert (np.abs(network - exact) <= pricer.error_bound(**book, method="network")).all()


def test_a_negative_rate_magnifies_the_error_and_the_bound(pricer):
    option = OPTION | {"rate": [0, -8.0], "dividend": [0, -8.0]}
    usual, magnified = pricer.error_bound(**option, method="network")
    assert magnified == pytest.approx(usual * np.exp(8))
    assert pricer.method_used(**option).tolist() == ["network", "reference"]


@pytest.mark.parametrize(("name", "exercise"), [("vg", "european"), ("bs", "american")])
def test_rtol_holds_the_error_to_a_share_of_the_time_value(name, exercise):
    pricer, option = shipped(name), WINGS | {"exercise": exercise}
    option = {k: v for k, v in option.items() if name == "vg" or k not in ("nu", "theta")}
    exact = pricer.price(**option, method="reference")
    forward = option["strike"] * np.exp(-0.05 / 4) - 200 * np.exp(-0.02 / 4)
    intrinsic = np.maximum(forward if exercise == "european" else option["strike"] - 200, 0)
    prices, used = pricer.price(**option, rtol=0.01), pricer.method_used(**option, rtol=0.01)
    assert (used[0], used[-20]) == ("reference", "network")
    assert (np.abs(prices - exact) <= 0.01 * (exact - intrinsic)).all()
    np.testing.assert_array_equal(pricer.greeks(**option, rtol=0.01)["price"], prices)
    assert pricer.price(**option | {"strike": 20.0}, rtol=0.01) == exact[0]
    with pytest.raises(ValueError, match=r"row 0: .* over rtol"):
        pricer.price(**option, rtol=0.01, method="network")


@pytest.mark.parametrize("rtol", [-1, np.nan, "1%", [0.1, 0.2]], ids=str)
def test_a_bad_rtol_is_named(pricer, rtol):
    with pytest.raises(ValueError, match="rtol is"):
        pricer.price(**OPTION, rtol=rtol)


def test_the_bound_of_a_payoff_and_of_the_reference(pricer):
    assert pricer.error_bound(**OPTION | {"maturity": 0}) == 0
    bounds = pricer.error_bound(**OPTION, exercise=["european", "american"], method="reference")
    assert bounds[0] == pytest.approx(190e-9 * np.exp(-0.05), rel=1e-3)
    # The lattice reports what it measured, which is within its promise.
    assert 0 < bounds[1] <= 190e-5


@pytest.mark.filterwarnings("ignore::vg_pinn.AccuracyWarning")
def test_bounds_are_never_invented_or_taken_from_other_weights(tmp_path):
    folder = shutil.copytree(SHIPPED / "vg", tmp_path / "run")
    weights = load_arrays(folder / "weights.npz")
    save_arrays(folder / "weights.npz", weights | {"affine0": 1.01 * weights["affine0"]})
    for pricer in map(vg_pinn.load, (folder, DATA / "format1/fast", DATA / "format1/paper")):
        assert pricer.method_used(**OPTION) == "network"
        for call, extra in ((pricer.error_bound, {}), (pricer.price, {"rtol": 0.1})):
            with pytest.raises(ValueError, match=r"no measured error bounds.*--worst --save"):
                call(**OPTION, **extra)


def test_the_command_takes_rtol_and_adds_the_bound(pricer, tmp_path, capsys):
    (tmp_path / "book.csv").write_text("strike\n20\n190\nnone\n")
    flags = [f"--{name}={value}" for name, value in OPTION.items() if name != "strike"]
    assert main(["price", str(tmp_path / "book.csv"), "--rtol=0.001", "--error-bound", *flags]) == 1
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [row["method"] for row in rows] == ["reference", "network", ""]
    expected = pricer.error_bound(**OPTION | {"strike": [20, 190]}, rtol=0.001)
    assert [float(row["error_bound"]) for row in rows[:2]] == pytest.approx(expected)
