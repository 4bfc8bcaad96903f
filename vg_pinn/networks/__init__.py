"""The networks that stand for a price surface, as pure formulas of weights and inputs."""

from dataclasses import dataclass

from vg_pinn.contracts.exercise import AMERICAN
from vg_pinn.networks.base import Network, Weights
from vg_pinn.networks.mixture import MixtureNetwork
from vg_pinn.networks.mlp import PaperMLP, ScaledMLP
from vg_pinn.networks.premium import EUROPEAN_PREFIX, PremiumNetwork
from vg_pinn.runs.config import Config


def make_network(config: Config, european: Network | None = None) -> Network:
    """An American network builds on a `european` one."""
    shape = {name: getattr(config, name) for name in ("levy", "layers", "width", "activation")}
    if config.recipe == "paper":
        return PaperMLP(batch_norm=config.batch_norm, **shape)
    if config.recipe == "paper-tuned":
        return ScaledMLP(**shape)
    if config.exercise == AMERICAN:
        assert isinstance(european, MixtureNetwork)
        return PremiumNetwork(european=european, components=config.components, **shape)
    return MixtureNetwork(components=config.components, guess=config.guess, **shape)


def with_european(own: Weights, european: Weights) -> Weights:
    """All the weights that an American network reads."""
    return {**own, **{EUROPEAN_PREFIX + name: weight for name, weight in european.items()}}


@dataclass(frozen=True)
class Trained:
    """A network, with all the weights that it reads."""

    network: Network
    weights: Weights
