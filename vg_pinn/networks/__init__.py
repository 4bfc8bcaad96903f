"""Networks that stand for the price surface."""

from vg_pinn.config import AMERICAN, Config
from vg_pinn.networks.base import Network
from vg_pinn.networks.mixture import MixtureNetwork
from vg_pinn.networks.mlp import PaperMLP
from vg_pinn.networks.premium import PremiumNetwork
from vg_pinn.runs import StoredNetwork, assign_values


def build_network(config: Config, european: Network | None = None) -> Network:
    """An American network builds on a trained `european` one."""
    names = ("model", "layers", "width", "activation", "initializer", "seed")
    shape = {name: getattr(config, name) for name in names}
    network: Network
    if config.recipe == "paper":
        network = PaperMLP(batch_norm=config.batch_norm, dropout=config.dropout, **shape)
    elif config.exercise == AMERICAN:
        assert isinstance(european, MixtureNetwork)
        network = PremiumNetwork(european=european, components=config.components, **shape)
    else:
        network = MixtureNetwork(components=config.components, guess=config.guess, **shape)
    network.build(None)
    return network


def restore_network(stored: StoredNetwork, european: Network | None = None) -> Network:
    network = build_network(stored.config, european)
    assign_values(network.named_weights, stored.weights, stored.source)
    return network


__all__ = [
    "MixtureNetwork",
    "Network",
    "PaperMLP",
    "PremiumNetwork",
    "build_network",
    "restore_network",
]
