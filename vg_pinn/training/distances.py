"""How far from a barrier or an exercise boundary the collocation points of a parameter set lie.

The distance is drawn from a mixture of three laws: one that crowds at the boundary, one for the
body of the return's distribution, and one for its tail. Bisection inverts its distribution.
"""

import numpy as np

from vg_pinn.numerics.columns import Floats

# Of the spots: those that close in on it, those in the law's body, and those in its tail.
_NEAR_SHARE, _BODY_SHARE, _TAIL_SHARE = 0.25, 0.45, 0.3


def distances(shares: Floats, least: Floats, body: Floats, tail: Floats) -> tuple[Floats, Floats]:
    """Quantiles, and the density there: even in the logarithm from `least` to `body`, or
    exponential with the mean `body` or `tail`."""
    span = np.log1p(body / least)
    logs, step = np.log(0.01 * least) + 0 * shares, np.log(1000 * tail / least)
    for _ in range(12):
        step = step / 2
        y = np.exp(logs + step)
        near = _NEAR_SHARE * np.minimum(np.log1p(y / least) / span, 1)
        logs += step * (
            near - _BODY_SHARE * np.expm1(-y / body) - _TAIL_SHARE * np.expm1(-y / tail) < shares
        )
    near = _NEAR_SHARE * (y < body) / (span * (y + least))
    return y, near + _BODY_SHARE * np.exp(-y / body) / body + _TAIL_SHARE * np.exp(-y / tail) / tail
