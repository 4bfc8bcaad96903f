"""The networks that stand for a price surface, as pure formulas of weights and inputs.

    mlp        the paper's network, from the inputs straight to the price
    payoff     the same for a user's payoff
    mixture    European options under a Lévy model, as a mixture of Black-Scholes prices
    heston     the same under stochastic volatility
    premium    the early exercise premium of an American option
    barrier    a knock-out
    heston_premium, heston_barrier   those two under stochastic volatility
    envelope   the bound on any of their errors

docs/method/networks.md explains them.
"""

from dataclasses import dataclass
from typing import Any

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.exercise import EUROPEAN
from vg_pinn.models import LevyModel, Process
from vg_pinn.networks.barrier import BarrierNetwork
from vg_pinn.networks.base import Network, Weights
from vg_pinn.networks.heston import HestonNetwork
from vg_pinn.networks.heston_barrier import HestonBarrierNetwork
from vg_pinn.networks.heston_premium import HestonPremiumNetwork
from vg_pinn.networks.mixture import MixtureNetwork
from vg_pinn.networks.mlp import PaperMLP, ScaledMLP
from vg_pinn.networks.payoff import PayoffMLP, Target
from vg_pinn.networks.premium import EUROPEAN_PREFIX, PremiumNetwork
from vg_pinn.runs.config import Config


def make_network(config: Config, european: Network | None = None) -> Network:
    """An American or barrier network builds on a `european` one."""
    shape = {name: getattr(config, name) for name in ("process", "layers", "width", "activation")}
    if config.recipe == "paper":
        return PaperMLP(batch_norm=config.batch_norm, **shape)
    if config.custom_payoff:
        return PayoffMLP(target=Target.of(config.custom_payoff), **shape)
    if config.recipe == "paper-tuned":
        return ScaledMLP(**shape)
    if config.role != EUROPEAN:
        assert isinstance(european, MixtureNetwork)
        shape |= {"european": european, "components": config.components}
        if config.role == BARRIER:
            return barrier_network(**shape)
        return premium_network(guess=config.guess, **shape)
    return mixture_network(components=config.components, guess=config.guess, **shape)


def mixture_network(process: Process, **settings: Any) -> MixtureNetwork:
    network = MixtureNetwork if isinstance(process, LevyModel) else HestonNetwork
    return network(process=process, **settings)


def premium_network(process: Process, **settings: Any) -> PremiumNetwork:
    network = PremiumNetwork if isinstance(process, LevyModel) else HestonPremiumNetwork
    return network(process=process, **settings)


def barrier_network(process: Process, **settings: Any) -> BarrierNetwork:
    network = BarrierNetwork if isinstance(process, LevyModel) else HestonBarrierNetwork
    return network(process=process, **settings)


def with_european(own: Weights, european: Weights) -> Weights:
    """An American or barrier network's own weights, with the European network's beside them."""
    return {**own, **{EUROPEAN_PREFIX + name: weight for name, weight in european.items()}}


@dataclass(frozen=True)
class Trained:
    """A network, with all the weights that it reads."""

    network: Network
    weights: Weights
