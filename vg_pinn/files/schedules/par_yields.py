"""Continuous zero rates from par yields, such as those that the US Treasury publishes.

A par yield y is the coupon of a bond that is worth its face value. Up to six months there is one
payment, so the discount factor is D = 1 / (1 + y t). Beyond that, coupons come every half year:

    1 = (y / 2) * (sum of D at the earlier coupons) + (1 + y / 2) * D(t)

This is solved from the first coupon on, with yields interpolated linearly between the tenors.
"""

import numpy as np

from vg_pinn.numerics.columns import Floats

_PERIOD = 0.5


def zero_rates(tenors: Floats, yields: Floats) -> tuple[Floats, Floats]:
    """Times and their zero rates. The `tenors` increase, and are in years."""
    is_bill = tenors < _PERIOD - 1e-9
    coupon_times = _PERIOD * np.arange(1, np.ceil(tenors[-1] / _PERIOD - 1e-9) + 1)
    discounts, annuity = list(1 / (1 + yields[is_bill] * tenors[is_bill])), 0.0
    for coupon in _PERIOD * np.interp(coupon_times, tenors, yields):
        discounts.append((1 - coupon * annuity) / (1 + coupon))
        annuity += discounts[-1]
    times = np.concatenate([tenors[is_bill], coupon_times])
    with np.errstate(invalid="ignore", divide="ignore"):
        return times, -np.log(discounts) / times
