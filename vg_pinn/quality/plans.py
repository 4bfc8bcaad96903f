"""How each kind of network is probed and bounded. It turns on what a reference price costs."""

from typing import NamedTuple

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.digital import DIGITAL
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN


class Plan(NamedTuple):
    # Parameter sets in the pool that starts start from; and a bound's first pool, in those.
    sets: int
    first_pool: int
    # Spots of each kind in a set. One solution on a grid serves any number of them.
    spots: int
    shortest_maturity: float
    # Far spots take a grid more solutions, so only this share of the sets has them.
    far_share: float
    # Whether sets are too dear to fill their box, so that each must speak for its neighbours.
    is_sparse: bool = False
    # Whether the residual sifts the sets first.
    is_screened: bool = False


_BY_INTEGRAL = Plan(sets=4000, first_pool=3, spots=8, shortest_maturity=1e-9, far_share=0.5)
PLANS = {
    EUROPEAN: _BY_INTEGRAL,
    DIGITAL: _BY_INTEGRAL._replace(sets=2500),
    AMERICAN: Plan(320, 8, 40, 1e-5, 0.12, is_sparse=True, is_screened=True),
    BARRIER: Plan(224, 8, 12, 1e-5, 0.12, is_sparse=True),
}
