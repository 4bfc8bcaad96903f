"""The barrier network for Heston: `barrier`'s closed form, with an MLP that reads the variance too.

Stored weights depend on every number here.
"""

from dataclasses import dataclass

from vg_pinn.models import LevyModel
from vg_pinn.networks.barrier import BarrierNetwork
from vg_pinn.networks.mean_variance import nearest_levy, variance_features, with_mean_volatility
from vg_pinn.numerics.ops import Array, Columns

# Where the variance is near 0, the price nearly steps at the barrier.
LAYER_SPAN = 4.5


@dataclass(frozen=True, kw_only=True)
class HestonBarrierNetwork(BarrierNetwork):
    @property
    def levy(self) -> LevyModel:
        return nearest_levy(self.process)

    @property
    def span(self) -> float:
        return LAYER_SPAN

    def guess_columns(self, tau: Array, c: Columns) -> Columns:
        return with_mean_volatility(tau, c)

    def knock_features(self, tau: Array, c: Columns) -> list[Array]:
        variance = variance_features(tau, self.guess_columns(tau, c))
        return [*variance, *super().knock_features(tau, c)]
