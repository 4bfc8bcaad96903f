"""How each kind of network is measured. It turns on what a reference price costs."""

from typing import NamedTuple

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.digital import DIGITAL
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.methods.base import USUAL_ACCURACY, Accuracy


class Plan(NamedTuple):
    # Parameter sets in the pool that a search starts from.
    sets: int
    # Spots of each kind in a set. One solution on a grid serves any number of them.
    spots: int
    shortest_maturity: float
    # Far spots take a grid more solutions, so only this share of the sets has them.
    far_share: float
    # Those whose errors are measured too.
    greeks: tuple[str, ...] = ()
    accuracy: Accuracy = USUAL_ACCURACY


_SPOT_GREEKS = ("delta", "gamma")
PLANS = {
    EUROPEAN: Plan(4000, 8, 1e-9, 0.5, _SPOT_GREEKS),
    DIGITAL: Plan(2500, 8, 1e-9, 0.5),
    AMERICAN: Plan(18_000, 8, 1e-5, 0.25, _SPOT_GREEKS, Accuracy(2.5e-5, patience=2**-7)),
    BARRIER: Plan(2000, 8, 1e-5, 0.12, accuracy=Accuracy(2.5e-5, patience=2**-7)),
}
