"""Barriers, digitals and Bermudans through the pricer, and their networks."""

import numpy as np
import pandas as pd
import pytest

import vg_pinn
from tests.helpers import DATA, NAMES, OPTION, book_of, rms, shipped
from vg_pinn.methods.base import ERROR
from vg_pinn.options import Options
from vg_pinn.quality.evaluation import both_methods, region_points, uses_network

KNOCK_OUT = {"barrier": 160.0, "barrier_type": "down-out"}
WITH_BARRIERS = pytest.mark.parametrize("name", ["vg", "nig", "kou"])


@WITH_BARRIERS
def test_barrier_accuracy_on_the_papers_box(name):
    router = shipped(name)._router
    rows = region_points(router.run.barrier.config, 1200, "validation", spots=10)
    network, reference = both_methods(router, rows, greeks=False)
    errors, kept = network["price"] - reference["price"], uses_network(router, rows)
    assert rms(errors[kept]) <= 0.01
    assert np.abs(errors[kept]).max() <= 0.1
    assert kept.mean() >= 0.9
    bounds = router.values_by(True, Options.of(router.model, rows), ("price", ERROR))[ERROR]
    assert (np.abs(errors) <= bounds).all()


@pytest.mark.parametrize("name", [*NAMES, "heston", "bates"])
def test_digitals_keep_the_promise(name):
    pricer, book = shipped(name), book_of(name, "digital", 1500)
    errors = np.abs(pricer.price(**book) - pricer.price(**book, method="reference"))
    bounds = pricer.error_bound(**book)
    assert (errors <= bounds).all()
    assert (bounds <= 2e-4 * np.where(book["payoff"] == "cash", 1, 200)).all()
    assert np.mean(pricer.method_used(**book) == "network") > 0.6


def test_a_digital_at_the_kink_goes_to_the_reference(pricer):
    drift = 0.03 + np.log1p(0.3 * 0.18) / 0.3
    option = OPTION | {
        "maturity": 0.02,
        "strike": 200 * np.exp(0.02 * drift + 1e-4),
        "payoff": "cash",
    }
    assert abs(pricer.price(**option, method="network") - pricer.price(**option)) > 2e-4
    assert pricer.method_used(**option) == "reference"


@pytest.mark.parametrize(
    "terms",
    [KNOCK_OUT, {"barrier": 250, "barrier_type": "up-in", "kind": "call"}, {"payoff": "asset"}],
)
def test_network_greeks_agree_with_the_reference(pricer, terms):
    option = OPTION | terms | {"spot": np.array([175.0, 200, 230])}
    network, reference = (pricer.greeks(**option, method=m) for m in ("network", "reference"))
    for name, values in reference.items():
        np.testing.assert_allclose(
            network[name], values, atol=0.05 * np.abs(values).max(), err_msg=name
        )


def test_a_mixed_frame_gives_each_row_its_own_price(pricer):
    rows = [
        {},
        {"exercise": "american"},
        {"payoff": "cash", "kind": "call"},
        KNOCK_OUT,
        KNOCK_OUT | {"monitoring": 12, "rebate": 1.0},
        {"exercise": "bermudan", "exercise_dates": 4},
        {"barrier_type": "up-in", "barrier": np.nan},
    ]
    frame = pd.DataFrame([{"kind": "put", "exercise": "european"} | row for row in rows])
    for function in (pricer.price, pricer.error_bound, pricer.method_used):
        assert function(**OPTION, **frame).tolist() == [function(**OPTION, **row) for row in rows]
    assert (
        pricer.price(**OPTION, **rows[-1])
        == pricer.price(**OPTION, barrier=None)
        == pricer.price(**OPTION)
    )
    assert pricer.method_used(**OPTION, **frame).tolist()[3:6] == [
        "network",
        "reference",
        "reference",
    ]
    greeks = pricer.greeks(**OPTION, **frame, names=["speed", "bs_vega"])
    assert np.isfinite(greeks["speed"]).all()
    assert np.isnan(greeks["bs_vega"]).tolist() == [False, False, True, True, True, True, False]


@pytest.mark.parametrize("method", ["auto", "reference"])
def test_a_spot_through_the_barrier_has_knocked_and_expiry_pays(pricer, method):
    option = OPTION | {"spot": [150.0, 160.0], "barrier": 160, "method": method}
    vanilla = pricer.greeks(**OPTION | {"spot": option["spot"]}, method=method)
    for name, values in pricer.greeks(**option, barrier_type="down-in").items():
        np.testing.assert_allclose(values, vanilla[name], rtol=1e-5, err_msg=name)
    assert not np.any(list(pricer.greeks(**option, barrier_type="down-out").values()))
    assert pricer.price(**option, barrier_type="down-out", rebate=3, monitoring=4).tolist() == [
        3,
        3,
    ]
    expired = OPTION | {"spot": 170.0, "maturity": 0.0, "method": method}
    assert pricer.price(
        **expired, barrier=160, barrier_type=["down-out", "down-in"], rebate=[0, 2]
    ).tolist() == [20, 2]
    assert pricer.price(**expired, payoff=["cash", "asset"], kind=[["put"], ["call"]]).tolist() == [
        [1, 170],
        [0, 0],
    ]
    assert pricer.price(**expired, exercise="bermudan", exercise_dates=3) == 20


def test_rtol_sends_a_cheap_knock_out_to_the_reference(pricer):
    option = OPTION | {"barrier": [185.0, 120.0], "barrier_type": "down-out"}
    assert pricer.method_used(**option, rtol=0.05).tolist() == ["reference", "network"]


def test_forwards_and_curves(pricer):
    on_forward = {k: v for k, v in OPTION.items() if k not in ("spot", "dividend")}
    assert pricer.price(**on_forward, forward=200, **KNOCK_OUT) == pricer.price(
        **OPTION | {"dividend": 0.05}, **KNOCK_OUT
    )
    curve = vg_pinn.Curve([0.5, 1], [0.01, 0.05])
    assert pricer.price(**OPTION | {"rate": curve}, payoff="cash") == pytest.approx(
        pricer.price(**OPTION, payoff="cash")
    )


@pytest.mark.parametrize("method", ["auto", "reference"])
@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (KNOCK_OUT | {"payoff": "cash", "exercise": "american"}, "European exercise only"),
        ({"payoff": "cash", "exercise": "american"}, "European exercise only"),
        ({"barrier": 160}, "needs a barrier_type"),
        ({"barrier_type": "down-out"}, "without a barrier"),
        ({"rebate": 2}, "without a barrier"),
        (KNOCK_OUT | {"barrier_type": "down-ot"}, "did you mean 'down-out'"),
        (KNOCK_OUT | {"barrier": [160, -1]}, "row 1: barrier=-1"),
        (KNOCK_OUT | {"rebate": -1}, "rebate=-1"),
        (KNOCK_OUT | {"monitoring": 2.5}, "monitoring=2.5 must be a whole number"),
        ({"payoff": "binary"}, "payoff='binary' is unknown"),
        ({"exercise": "bermudan"}, "needs exercise_dates"),
        ({"exercise": "bermudan", "exercise_dates": 0}, "exercise_dates=0"),
        ({"exercise_dates": 4}, "is for exercise='bermudan'"),
    ],
)
def test_what_is_not_offered_is_refused(pricer, terms, message, method):
    with pytest.raises(ValueError, match=message):
        pricer.price(**OPTION | terms, method=method)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (KNOCK_OUT | {"monitoring": 12}, "monitoring=12 must be 0"),
        (KNOCK_OUT | {"spot": 160.5}, "1% apart"),
        (KNOCK_OUT | {"barrier": 60}, "barrier/strike"),
        (KNOCK_OUT | {"nu": 1.0}, "barrier network's range"),
        ({"exercise": "bermudan", "exercise_dates": 4}, "no network prices a Bermudan"),
    ],
)
def test_the_network_says_what_it_does_not_know(pricer, terms, message):
    assert pricer.method_used(**OPTION | terms) == "reference"
    with pytest.raises(ValueError, match=message):
        pricer.price(**OPTION | terms, method="network")


@pytest.mark.filterwarnings("ignore::vg_pinn.AccuracyWarning")
def test_released_runs_price_the_new_contracts(pricer):
    for terms in (KNOCK_OUT, {"payoff": "cash"}):
        assert vg_pinn.load(DATA / "format1/paper").price(**OPTION, **terms) == pricer.price(
            **OPTION, **terms, method="reference"
        )
    with pytest.raises(ValueError, match=r"digital network .* no measured error bounds"):
        vg_pinn.load(DATA / "format1/fast").error_bound(**OPTION, payoff="cash")


def test_an_implied_volatility_is_for_vanillas():
    with pytest.raises(ValueError, match="give 'european' or 'american'"):
        vg_pinn.implied_volatility(
            price=5, spot=100, strike=100, maturity=1, rate=0, dividend=0, exercise="bermudan"
        )
