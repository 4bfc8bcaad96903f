"""From measured errors to a bound, on made-up errors whose right cover is known."""

import numpy as np
import pytest

from tests.helpers import shipped
from vg_pinn.quality.bounding import _dilated
from vg_pinn.quality.covering import MARGIN, Fitted, best_cover
from vg_pinn.quality.evaluation import uses_network
from vg_pinn.quality.measuring import ErrorMeter

FLOOR = 1e-7


def rows(levels, errors, cornering=0.0):
    return Fitted(levels, errors, np.full(len(levels), 2e-4), np.zeros(len(levels)) + cornering)


def bounds(cover, some):
    own = cover.factor * (cover.floor + np.exp(cover.power * some.levels))
    return np.clip(own, cover.least, cover.ceiling) * np.exp(cover.caution * some.cornering)


@pytest.mark.parametrize("seed", range(3))
def test_every_error_seen_is_covered_with_room(seed):
    random = np.random.default_rng(seed)
    levels, cornering = random.uniform(-16, -8, 5000), random.uniform(-3, 2, 5000).clip(0)
    seen = rows(levels, np.exp(levels + random.normal(0, 0.7, 5000)), cornering)
    cover = best_cover(seen, rows(levels, 0 * levels), FLOOR, (0.0, 0.8), 5e-5)
    assert (bounds(cover, seen) >= 0.999 * MARGIN**2 * seen.errors).all()
    is_trusted = bounds(cover, seen) <= cover.trust * 2e-4
    assert 0 < seen.errors[is_trusted].max() <= 2e-4 / MARGIN


def test_a_small_error_that_the_fit_missed_does_not_widen_the_large_bounds():
    levels = np.linspace(-16, -10, 1000)
    errors = np.exp(levels)
    errors[0] = 2e-6
    seen = rows(levels, errors)
    found = bounds(best_cover(seen, seen, FLOOR, (0.0,), 5e-5), seen)
    assert found[0] >= MARGIN**2 * 2e-6
    assert found[-1] <= 3 * errors[-1]


def test_an_error_reaches_the_nearby_spots_of_its_own_set_alone():
    errors, places = np.array([1.0, 0, 0, 0, 0, 0]), np.array([0.0, 1, 3, 0, 1, 3])
    assert _dilated(errors, places, sets=2) == pytest.approx([1, 0.5, 0.1, 0, 0, 0])


@pytest.mark.parametrize("role", ["european", "american", "barrier"])
def test_usual_rows_are_in_the_domain_and_many_are_short(role):
    meter = ErrorMeter(shipped("vg")._router, role)
    usual = meter.usual_rows(2000, (1, 2))
    assert uses_network(meter.router, usual, "network").all()
    assert np.mean(usual["maturity"] < 0.1) > 0.08
