"""Models whose parameters and clock change with the date, and that jump on set dates."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

from tests.helpers import black_scholes, shipped
from vg_pinn.models import MODELS
from vg_pinn.models.clock import CALENDAR, Clock
from vg_pinn.models.piecewise import Event
from vg_pinn.models.piecewise_heston import piecewise
from vg_pinn.pricing.pricer import Pricer

MARKET = {"spot": 100.0, "strike": 100.0, "maturity": 0.6, "rate": 0.05, "dividend": 0.01}
ENDS = [0.1, 0.35, 1.0]
CLOCK = Clock(np.array([0, 0.05, 0.2, 0.4]), np.array([1.0, 0.2, 1.7, 0.8]))
HESTON = {"v0": 0.05, "kappa": 2.0, "theta": 0.06, "xi": 0.6, "rho_sv": -0.6}
JUMPS = {"lam": 0.8, "mu_j": -0.1, "sigma_j": 0.12}
CHANGES = [{}, {"theta": 0.15, "xi": 1.4, "rho_sv": 0.3}, {"theta": 0.02, "rho_sv": -0.9}]
VG = {"sigma": 0.2, "nu": 0.2, "theta": -0.2}
CONTRACTS = {
    "american": {"exercise": "american"},
    "bermudan": {"exercise": "bermudan", "exercise_dates": 5},
    "dated barrier": {"barrier": 88, "barrier_type": "down-out", "monitoring": 6, "kind": "call"},
    "barrier": {"barrier": 88, "barrier_type": "down-out", "kind": "call", "rebate": 1},
}


def value(name, sets, clock=CALENDAR, events=(), ask="value", **option):
    model = piecewise(MODELS[name], ENDS[: len(sets)], sets, clock, events)
    return getattr(Pricer(shipped(name)._router, model), ask)(**MARKET | sets[0] | option)


def by_riccati(sets, strike, move):
    """A put, from Lewis's integral on a straight line, with the equations integrated by steps."""
    u = np.arange(0, 150, 0.1) - 0.5j
    b = total = 0 * u
    edges = sorted({*CLOCK.knots, *ENDS[:2], MARKET["maturity"]})
    for start, end in reversed(list(itertools.pairwise(edges))):
        p, time = sets[np.searchsorted(ENDS, start, "right")], CLOCK.speed(start) * (end - start)
        beta = p["kappa"] - 1j * u * p["rho_sv"] * p["xi"]

        def slope(_, y, p=p, beta=beta):
            own = y[: len(u)]
            rise = 0.5 * p["xi"] ** 2 * own**2 - beta * own - 0.5 * u * (u + 1j)
            return np.append(rise, p["kappa"] * p["theta"] * own)

        found = integrate.solve_ivp(slope, (0, time), np.append(b, total), rtol=1e-9, atol=1e-11)
        b, total = np.split(found.y[:, -1], 2)
        jump = np.exp(1j * u * p["mu_j"] - 0.5 * (p["sigma_j"] * u) ** 2) - 1
        total += time * p["lam"] * (jump - 1j * u * np.expm1(p["mu_j"] + 0.5 * p["sigma_j"] ** 2))
    x = np.log(100 / strike) + 0.04 * 0.6
    logs = total + sets[0]["v0"] * b - 0.5 * move**2 * u * (u + 1j) + 1j * u * x
    part = np.trapezoid((np.exp(logs) / (u * (u + 1j))).real, dx=0.1) / np.pi
    return strike * np.exp(-0.03) * (1 - part)


@pytest.mark.parametrize("strike", [70, 104, 150])
def test_bates_in_pieces_solves_its_riccati_equations(strike):
    sets = [HESTON | JUMPS | change | {"lam": 0.4 * k} for k, change in enumerate(CHANGES)]
    found = value("bates", sets, CLOCK, [Event(0.3, 0.08)], strike=strike)
    assert found.price == pytest.approx(by_riccati(sets, strike, 0.08), abs=2e-5)


def test_theta_is_the_passing_of_todays_piece():
    sets, age = [HESTON | change for change in CHANGES], 1e-6
    later = piecewise(MODELS["heston"], np.subtract(ENDS, age), sets, CLOCK, ())
    later.clock = Clock(np.maximum(CLOCK.knots - age, 0), 0.5 * CLOCK.speeds)
    now = value("heston", sets, Clock(CLOCK.knots, 0.5 * CLOCK.speeds), ask="greeks")
    aged = Pricer(shipped("heston")._router, later).price(
        **MARKET | HESTON | {"maturity": 0.6 - age}
    )
    assert now["theta_time"] == pytest.approx((aged - now["price"]) / age, rel=1e-3)


@pytest.mark.parametrize(("name", "p"), [("vg", VG), ("bates", HESTON | JUMPS)])
def test_equal_pieces_have_the_models_own_greeks_far_into_the_wings(name, p):
    rows = {"strike": np.array([[8], [70], [100], [140]]), "maturity": [0.05, 0.6], "kind": "put"}
    found = value(name, [p] * 3, ask="greeks", **rows)
    for greek, own in shipped(name).greeks(**MARKET | rows, **p, method="reference").items():
        np.testing.assert_allclose(found[greek], own, rtol=1e-4, atol=1e-14, err_msg=greek)


def test_moments_explode_where_they_do_with_one_set():
    model = piecewise(MODELS["heston"], ENDS, [HESTON] * 3, CALENDAR, ())
    years = np.array([0.05, 0.5, 4])
    np.testing.assert_allclose(
        model.moment_limits(years, HESTON), MODELS["heston"].moment_limits(years, HESTON), rtol=1e-2
    )


@pytest.mark.parametrize("contract", CONTRACTS)
@pytest.mark.parametrize(("name", "p"), [("vg", VG), ("bates", HESTON | JUMPS)])
def test_equal_pieces_on_a_fast_clock_are_a_longer_option(name, p, contract):
    found = value(name, [p] * 3, Clock(np.zeros(1), np.full(1, 2.0)), **CONTRACTS[contract])
    longer = MARKET | {"maturity": 1.2, "rate": 0.025, "dividend": 0.005}
    plain = shipped(name).value(**longer, **p, **CONTRACTS[contract], method="reference")
    assert abs(found.price - plain.price) <= found.error + plain.error < 0.011


@pytest.mark.parametrize("kind", ["put", "call"])
@pytest.mark.parametrize(
    "terms",
    [{"cash_dividends": [(0.25, 1e-8)]}, {"barrier": 5, "barrier_type": "down-out"}],
    ids=["lattice", "barrier"],
)
@pytest.mark.parametrize(
    ("name", "sets"),
    [
        ("vg", [VG, VG | {"sigma": 0.4}, VG | {"nu": 0.05}]),
        ("bates", [HESTON | JUMPS | change for change in CHANGES]),
    ],
)
def test_a_grid_agrees_with_the_fourier_price(name, sets, terms, kind):
    own = name, sets, CLOCK, [Event(0.3, 0.08)]
    found, european = value(*own, **terms, kind=kind), value(*own, kind=kind)
    if "barrier" in terms and kind == "put":
        # The few paths that fall so far would have paid.
        assert -found.error <= european.price - found.price < 0.02
    else:
        assert abs(found.price - european.price) <= found.error <= 0.005


def test_a_barrier_under_changing_volatility_is_one_on_the_variances_clock():
    sets = [{"sigma": sigma} for sigma in (0.4, 0.1, 0.25)]
    terms = {"rate": 0, "dividend": 0, "kind": "call", "barrier": 88, "barrier_type": "down-out"}
    found = value("bs", sets, CLOCK, **terms)
    variance = 0.16 * (0.05 + 0.01) + 0.01 * (0.02 + 0.255) + 0.0625 * (0.085 + 0.16)
    call = {"maturity": 1, "rate": 0, "dividend": 0, "sigma": np.sqrt(variance), "kind": "call"}
    expected = black_scholes(100, 100, **call) - 100 / 88 * black_scholes(88**2 / 100, 100, **call)
    assert abs(found.price - expected) <= found.error <= 0.005


@pytest.mark.parametrize(
    ("name", "p"),
    [("bs", {"sigma": 0.2}), ("heston", HESTON | {"v0": 0.04, "theta": 0.04, "xi": 1e-4})],
)
@pytest.mark.parametrize("contract", ["american", "barrier"])
def test_an_event_at_once_is_a_mean_over_its_jump(name, p, contract):
    terms = CONTRACTS[contract] | {"rebate": 0} if contract == "barrier" else CONTRACTS[contract]
    found = value(name, [p], events=[Event(1e-5, 0.1)], **terms)
    z = np.linspace(-7, 7, 1401)
    after = MARKET | {"spot": 100 * np.exp(0.1 * z - 0.005), "sigma": 0.2}
    prices = shipped("bs").price(**after, **terms, method="reference")
    assert found.price == pytest.approx(np.trapezoid(prices * stats.norm.pdf(z), z), abs=0.003)


def test_an_american_put_on_a_slow_clock_matches_a_tree():
    """Each step of the tree has the same variance, and so its own length in the calendar."""
    steps, sigma = 4000, 0.3
    grid = np.linspace(0, 0.6, 6001)
    elapsed = CLOCK.passed(0.0, grid)
    lengths = np.diff(np.interp(np.linspace(0, elapsed[-1], steps + 1), elapsed, grid))
    up = np.exp(sigma * np.sqrt(elapsed[-1] / steps))
    spots = 100 * up ** np.arange(-steps, steps + 1, 2.0)
    values = np.maximum(100 - spots, 0)
    for years in lengths[::-1]:
        chance, spots = (np.exp(0.04 * years) - 1 / up) / (up - 1 / up), spots[1:] / up
        held = np.exp(-0.05 * years) * (chance * values[1:] + (1 - chance) * values[:-1])
        values = np.maximum(held, 100 - spots)
    found = value("bs", [{"sigma": sigma}], CLOCK, exercise="american")
    assert found.price == pytest.approx(values[0], abs=0.0015)
