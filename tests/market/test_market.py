"""A market, shifted and aged."""

import dataclasses

import numpy as np
import pytest

from vg_pinn.market.curves import Curve, rolled
from vg_pinn.market.market import Market, Underlying

# Its forward rates are 1%, 11% and 3%.
CURVE = Curve([0.5, 1, 2], [0.01, 0.06, 0.045])
SHARE = Underlying("XYZ", rate=CURVE, cash_dividends=((0.25, 2.0), (0.75, 3.0)))
MARKET = Market(100.0, 0.0, 0.01, (SHARE,))


def test_it_cannot_be_changed():
    with pytest.raises(dataclasses.FrozenInstanceError):
        MARKET.spot = 1.0
    assert (MARKET.shifted(spot=5).spot, MARKET.aged(1).spot, MARKET.spot) == (105, 95, 100)


def test_dates_keep_their_place_as_it_ages():
    later = MARKET.aged(0.4)
    assert (later.spot, later.next_ex_date()) == pytest.approx((98, 0.35))
    assert later.zero_rate("rate", 0.0) == pytest.approx(0.01)
    assert later.zero_rate("rate", 0.8) == pytest.approx(
        (0.1 * 0.01 + 0.5 * 0.11 + 0.2 * 0.03) / 0.8
    )
    assert later.cash_value(1.0) == pytest.approx(3 * np.exp(-0.001 - 0.25 * 0.11 + 0.0035))
    assert MARKET.aged(0.25).aged(0.15).spot == later.spot
    assert MARKET.aged(0.25).next_ex_date() == pytest.approx(0.5)


def test_forward_ranges_of_rows_of_different_ages():
    low, high = MARKET.aged(np.array([0, 0, 0.5, 0.6, 3])).forward_range(
        "rate", np.array([0.5, 0.6, 0.5, 1, 1])
    )
    assert low == pytest.approx([0.01, 0.01, 0.11, 0.03, 0.03])
    assert high == pytest.approx([0.01, 0.11, 0.11, 0.11, 0.03])


@pytest.mark.parametrize("wait", [-0.3, 0.0, 0.7, 5.0])
def test_a_rolled_curve_is_the_aged_markets(wait):
    times = np.linspace(0, 4, 17)
    assert rolled(CURVE, wait)(times) == pytest.approx(MARKET.aged(wait).zero_rate("rate", times))


def test_each_row_has_its_own_underlying():
    market = Market(100.0, 0.02, 0.0, (Underlying("ABC"), SHARE), np.array([1, 0, 1]))
    assert market.zero_rate("rate", np.ones(3)) == pytest.approx([0.08, 0.02, 0.08])
    assert market.aged(np.array([0.3, 1, 1])).spot.tolist() == [98, 100, 95]
