"""The shipped network, through the public interface."""

import shutil
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import vg_pinn
from tests.helpers import OPTION, gamma_mixture_put, random_options
from vg_pinn.runs.folder import SHIPPED

BOOK = random_options(10_000, seed=11)
FEW = {name: column[:300] for name, column in BOOK.items()}
GREEKS = [
    "price",
    "delta",
    "gamma",
    "theta_time",
    "rho",
    "d_dividend",
    "d_sigma",
    "d_nu",
    "d_theta",
]


def present_values(o):
    return (
        o[a] * np.exp(-o[b] * o["maturity"]) for a, b in (("spot", "dividend"), ("strike", "rate"))
    )


def test_accuracy_on_the_papers_test_region(pricer):
    network, exact = (pricer.greeks(**BOOK, method=method) for method in ("network", "reference"))
    errors = {name: np.abs(network[name] - exact[name]) for name in network}
    assert np.sqrt(np.mean(errors["price"] ** 2)) <= 0.00022
    assert np.sqrt(np.mean(errors["delta"] ** 2)) <= 3e-4
    assert np.quantile(errors["gamma"], 0.99) <= 2e-4
    for name in GREEKS[3:]:
        assert np.median(errors[name]) < 1e-3 * np.median(np.abs(exact[name])), name


def test_largest_error_on_the_papers_test_region(pricer):
    network, exact = (pricer.price(**BOOK, method=method) for method in ("network", "reference"))
    assert np.abs(network - exact).max() <= 0.005


def test_shipped_files_are_small_and_name_their_command(pricer):
    assert sum(path.stat().st_size for path in (SHIPPED / "vg").rglob("*")) < 1e6
    assert pricer.metrics["command"].startswith("vg-pinn train")


def test_bounds_and_parity(pricer):
    options = BOOK | {"strike": np.geomspace(2, 20_000, 10_000), "rate": BOOK["rate"] - 0.05}
    put, call = pricer.price(**options, kind=[["put"], ["call"]], method="network")
    asset, cash = present_values(options)
    np.testing.assert_allclose(call - put, asset - cash, atol=1e-10)
    assert (np.minimum(put, call) >= 0).all()
    assert (put <= cash).all()
    assert (call <= asset).all()


def test_monotone_and_convex_in_strike(pricer):
    options = {name: column[:40, None] for name, column in BOOK.items()}
    slopes = np.diff(pricer.price(**options | {"strike": np.arange(20.0, 800, 2)})) / 2
    assert (slopes >= -1e-12).all()
    assert (slopes <= 1 + 1e-12).all()
    assert (np.diff(slopes) >= -1e-12).all()


@pytest.mark.parametrize("scale", [1e-6, 37.0, 1e9])
def test_price_scales_with_spot_and_strike(pricer, scale):
    scaled = FEW | {name: scale * FEW[name] for name in ("spot", "strike")}
    np.testing.assert_allclose(pricer.price(**scaled) / scale, pricer.price(**FEW), atol=1e-10)


def test_calendar_violations_are_within_the_error(pricer):
    later = BOOK | {"rate": 0, "dividend": 0}
    earlier = later | {"maturity": np.maximum(BOOK["maturity"] - 1 / 365, 0)}
    assert (pricer.price(**earlier) - pricer.price(**later)).max() < 1e-4


@pytest.mark.parametrize("kind", ["put", "call"])
def test_greeks_match_bumps(pricer, kind):
    options = FEW | {"kind": kind, "maturity": 0.3 + 0.8 * FEW["maturity"], "method": "network"}
    options |= {"sigma": 0.1 + 0.7 * FEW["sigma"], "nu": 0.15 + FEW["nu"] / 2, "theta": -0.3}
    greeks = pricer.greeks(**options)
    assert list(greeks) == GREEKS

    def bumped(name, h):
        return [pricer.price(**options | {name: options[name] + k * h}) for k in (-1, 0, 1)]

    down, middle, up = bumped("spot", 1e-2)
    np.testing.assert_allclose(greeks["price"], middle, atol=1e-4)
    np.testing.assert_allclose(greeks["delta"], (up - down) / 2e-2, atol=1e-6)
    np.testing.assert_allclose(greeks["gamma"], (up - 2 * middle + down) / 1e-4, atol=1e-6)
    inputs = ("maturity", "rate", "dividend", "sigma", "nu", "theta")
    for greek, name in zip(GREEKS[3:], inputs, strict=True):
        down, _, up = bumped(name, 1e-3)
        slope = (up - down) / 2e-3 * (-1 if name == "maturity" else 1)
        np.testing.assert_allclose(greeks[greek], slope, rtol=1e-3, atol=2e-2, err_msg=greek)


@pytest.mark.parametrize("method", ["auto", "network", "reference"])
def test_zero_maturity_gives_the_payoff(pricer, method):
    option = OPTION | {"maturity": 0, "spot": [150, 190, 250], "sigma": 1.3, "method": method}
    greeks = pricer.greeks(**option, kind=[["put"], ["call"]])
    assert greeks.pop("price").tolist() == [[40, 0, 0], [0, 0, 60]]
    assert greeks.pop("delta").tolist() == [[-1, 0, 0], [0, 0, 1]]
    assert not np.any(list(greeks.values()))


def test_maturity_below_nu(pricer):
    option = {"spot": 100, "strike": 98, "maturity": 9 / 360, "rate": 0.05, "dividend": 0}
    option |= {"sigma": 0.12, "nu": 0.2, "theta": -0.14}
    asset, cash = present_values(option)
    call = gamma_mixture_put(**option)["price"] + asset - cash
    assert pricer.price(**option, kind="call") == pytest.approx(call, abs=1e-3)
    assert pricer.price(**option, kind="call", method="reference") == pytest.approx(call, abs=1e-7)


@pytest.mark.parametrize("method", ["network", "reference"])
def test_one_day_far_out_of_the_money_is_never_negative(pricer, method):
    option = OPTION | {"spot": 100, "strike": 200, "maturity": 1 / 365}
    assert 0 <= pricer.price(**option, kind="call", method=method) < 1e-6


def test_scalars_arrays_and_pandas(pricer):
    single = pricer.price(**OPTION)
    assert isinstance(single, np.float64)
    frame = pd.DataFrame([OPTION] * 3, index=[7, 8, 9]).assign(kind=["put", " Call", "P"])
    prices = pricer.price(**frame)
    assert type(prices) is np.ndarray
    np.testing.assert_allclose(prices, [single, pricer.price(**OPTION, kind="call"), single])
    assert pricer.price(**OPTION | {"spot": [[1], [2]], "nu": [0.2, 0.3, 0.9]}).shape == (2, 3)
    assert pricer.greeks(**OPTION | {"spot": []})["delta"].shape == (0,)


def test_polars_columns_and_numpy_strings(pricer):
    frame = pl.DataFrame([OPTION] * 2).with_columns(kind=pl.Series(["put", "Call"]))
    expected = pricer.price(**OPTION, kind=["put", "call"])
    for columns in (frame, frame.with_columns(pl.col("kind").cast(pl.Categorical))):
        np.testing.assert_array_equal(pricer.price(**columns.to_dict()), expected)
    words = np.array(["put", "call"], dtype=np.dtypes.StringDType())
    np.testing.assert_array_equal(pricer.price(**OPTION, kind=words), expected)
    with pytest.raises(ValueError, match="row 1: spot=nan"):
        pricer.price(**OPTION | {"spot": pl.Series([200.0, None])})
    with pytest.raises(ValueError, match="row 1: kind='None'"):
        pricer.price(**OPTION, kind=pl.Series(["put", None]))


@pytest.mark.parametrize(
    "labelled",
    [
        lambda values, labels: pd.Series(values, [*labels, "c"][len(labels) - 1 :][:2]),
        lambda values, labels: xr.DataArray(values, {"trade": [*labels, "a"][-2:]}),
        lambda values, labels: xr.DataArray(values, dims=labels),
    ],
    ids=["pandas", "xarray labels", "xarray dimensions"],
)
def test_labels_that_disagree_pair_by_position_with_a_warning(pricer, labelled):
    plain = {"spot": [190.0, 210.0], "nu": [0.2, 0.4]}
    differing = {"spot": labelled(plain["spot"], "ab"), "nu": labelled(plain["nu"], "x")}
    with pytest.warns(UserWarning, match="spot and nu have different labels") as caught:
        prices = pricer.price(**OPTION | differing)
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(prices, pricer.price(**OPTION | plain))
    with warnings.catch_warnings(action="error"):
        pricer.price(**OPTION | {name: labelled(v, "ab") for name, v in plain.items()})


def test_strided_and_foreign_arrays(pricer):
    spots = np.linspace(100, 400, 300)
    expected = pricer.price(**OPTION | {"spot": spots[::-3].copy()})
    unaligned = np.frombuffer(b"x" + spots[::-3].tobytes(), offset=1)
    for spot in (spots[::-3], spots[::-3].astype(">f8"), unaligned):
        np.testing.assert_array_equal(pricer.price(**OPTION | {"spot": spot}), expected)


def test_a_rows_price_does_not_depend_on_the_number_of_rows(pricer):
    many = pricer.price(**{name: np.tile(column, 7) for name, column in BOOK.items()})
    for size in (1, 9, 2049):
        few = pricer.price(**{name: column[-size:] for name, column in BOOK.items()})
        np.testing.assert_array_equal(few, many[-size:])


def test_a_chain_is_priced_as_its_rows_are_alone(pricer):
    """A kernel skips the MLP while rows share their parameters. No bit may depend on that."""
    strikes, maturities = np.linspace(100, 400, 70), [[0.5], [1.0], [0.5]]
    chain = pricer.price(**OPTION | {"strike": strikes, "maturity": maturities})
    alone = [
        [pricer.price(**OPTION | {"strike": k, "maturity": t}) for k in strikes]
        for (t,) in maturities
    ]
    np.testing.assert_array_equal(chain, alone)


def test_never_extrapolates_silently(pricer):
    option = OPTION | {"nu": [0.6, 2.6, 0.3], "maturity": [5, 1, 6]}
    assert pricer.method_used(**option).tolist() == ["network", "reference", "reference"]
    auto, exact = (pricer.price(**option, method=method) for method in ("auto", "reference"))
    assert (auto == exact).tolist() == [False, True, True]
    with pytest.raises(ValueError, match=r"row 2: maturity=6 .* \[0, 5\]"):
        pricer.price(**option, method="network")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"spot": [1, np.nan]}, "row 1: spot=nan must be a finite"),
        ({"spot": [[1, 1], [1, 0]]}, r"row \(1, 1\): spot=0 must be greater than 0"),
        ({"strike": [1, None]}, "row 1: strike=None must be a number"),
        ({"strike": np.ma.array([1, 2], mask=[0, 1])}, "row 1: strike=nan"),
        ({"maturity": -1}, "row 0: maturity=-1"),
        ({"maturity": np.timedelta64(30, "D")}, "maturity has type timedelta64.* in years"),
        ({"theta": [0, 0, 4]}, "row 2: .*theta=4 must meet the martingale"),
        ({"rate": -1000}, "row 0: the price overflows"),
        ({"kind": ["put", "cal"]}, "row 1: kind='cal'"),
        ({"kind": pd.Series(["put", None])}, "row 1: kind="),
        ({"exercise": "asian"}, "exercise='asian' is unknown"),
        ({"method": "fast"}, "method='fast'"),
        ({"sigam": 0.2}, "'sigam' is unknown: did you mean 'sigma'"),
        ({"spot": [1, 2], "nu": [1, 2, 3]}, r"spot \(2,\), nu \(3,\)"),
        ({"spot": pd.Series([1, 2]), "nu": pd.Series([1, 2], [1, 0])}, "different order"),
    ],
)
def test_invalid_input_names_the_argument_and_the_row(pricer, change, message):
    with pytest.raises(ValueError, match=message):
        pricer.price(**OPTION | change)


def test_missing_input_is_named(pricer):
    with pytest.raises(ValueError, match="nu must be given"):
        pricer.price(**{name: value for name, value in OPTION.items() if name != "nu"})


def test_loading_never_unpickles(tmp_path):
    class Payload:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    folder = shutil.copytree(SHIPPED / "vg", tmp_path / "run")
    np.savez(folder / "weights.npz", affine0=np.array([Payload()]))
    with pytest.raises(ValueError, match="more than numbers"):
        vg_pinn.load(folder)
    assert not (tmp_path / "ran").exists()


def test_unknown_model():
    with pytest.raises(ValueError, match=r"'sabr' is neither a shipped model \(bates, .*, vg\)"):
        vg_pinn.load("sabr")
