"""How each kind of network is measured and bounded. It turns on what a reference price costs."""

from typing import NamedTuple

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.custom import CUSTOM
from vg_pinn.contracts.digital import DIGITAL
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.methods.base import USUAL_ACCURACY, Accuracy
from vg_pinn.models import LevyModel, Process
from vg_pinn.quality.covering import Margins


class Plan(NamedTuple):
    # Parameter sets in the pool of the search that reports, and how many of them for each start.
    sets: int
    sets_for_a_start: int = 48
    # Fits of the bound, each followed by a search; the searches after those; and the pool of each
    # search, as a share of `sets`.
    fits: int = 6
    last_searches: int = 2
    pool_share: float = 0.5
    shortest_maturity: float = 1e-9
    # Far spots take a grid more solutions, so only this share of the sets has them.
    far_share: float = 0.5
    # The share of a pool in which delta and gamma are measured too.
    greek_share: float = 0.0
    # What is asked of the reference pricer; and again, in a row whose error may be that pricer's.
    accuracy: Accuracy = USUAL_ACCURACY
    finer_accuracy: Accuracy | None = None
    # Where that is dear, a fit takes errors of up to this share of the strike as they are measured,
    # and delta is never measured again.
    undoubted_error: float = 0.0
    # Of the local search. The later ones have few starts, which would leave a grid's lanes empty.
    stages: int = 5
    # Smaller errors are not worth fitting, or are the reference's as much as the network's.
    least_error: float = 1e-12
    least_delta_error: float = 1e-4
    # Those tried for the bound's growth towards the corners of the box.
    cautions: tuple[float, ...] = (0.0,)
    # Of the bound's hidden layers. A closer fit routes fewer rows, which pays if those are dear.
    widths: tuple[int, ...] = (32, 32)
    # The search that reports is larger than a fit's last ones, so it finds larger misses.
    margins: Margins = Margins()

    def starts(self, sets: int) -> int:
        return -(-sets // self.sets_for_a_start)


_CAUTIONS, _DEEP = (0.0, 0.2, 0.4, 0.8, 1.2, 1.8), (48, 48, 48)
PLANS = {
    EUROPEAN: Plan(4000, greek_share=1.0),
    DIGITAL: Plan(2500),
    CUSTOM: Plan(500),
    AMERICAN: Plan(
        57_000,
        sets_for_a_start=400,
        fits=10,
        pool_share=0.1,
        far_share=0.12,
        greek_share=0.25,
        accuracy=Accuracy(2e-5, patience=2**-12),
        finer_accuracy=Accuracy(4e-6, patience=2**-8),
        stages=3,
        least_error=5e-7,
        least_delta_error=7e-4,
        cautions=_CAUTIONS,
        widths=_DEEP,
        margins=Margins(width=2.0),
    ),
    BARRIER: Plan(
        2000,
        shortest_maturity=1e-5,
        far_share=0.12,
        accuracy=Accuracy(2.5e-5, patience=2**-7),
        cautions=_CAUTIONS,
        widths=_DEEP,
    ),
}
_FEW_SETS = Margins(width=1.5, caution=0.2, distrust=1.15)
# With a stochastic variance, a set takes a grid tens of times as long.
_VARIANCE_PLANS = {
    AMERICAN: Plan(
        8000,
        sets_for_a_start=110,
        fits=14,
        last_searches=1,
        pool_share=0.25,
        shortest_maturity=1e-6,
        far_share=0.05,
        greek_share=0.3,
        accuracy=Accuracy(5e-5, patience=2**-7),
        finer_accuracy=Accuracy(2e-5, patience=2**-4),
        undoubted_error=8e-5,
        stages=3,
        least_error=3e-6,
        least_delta_error=7e-4,
        cautions=_CAUTIONS,
        widths=_DEEP,
        margins=_FEW_SETS,
    ),
    BARRIER: PLANS[BARRIER]._replace(
        sets=6000,
        sets_for_a_start=80,
        fits=12,
        pool_share=0.3,
        last_searches=1,
        stages=3,
        least_error=1e-5,
        accuracy=Accuracy(1e-4, patience=2**-6),
        finer_accuracy=Accuracy(5e-5, patience=2**-3),
        undoubted_error=2e-4,
        margins=_FEW_SETS,
    ),
}


def plan_for(role: str, process: Process) -> Plan:
    return (PLANS if isinstance(process, LevyModel) else PLANS | _VARIANCE_PLANS)[role]
