"""Networks that stand for the price surface."""

from vg_pinn.config import Config
from vg_pinn.networks.base import Network
from vg_pinn.networks.mixture import MixtureNetwork
from vg_pinn.networks.mlp import PaperMLP


def build_network(config: Config) -> Network:
    names = ("model", "layers", "width", "activation", "initializer", "seed")
    shape = {name: getattr(config, name) for name in names}
    network: Network
    if config.recipe == "paper":
        network = PaperMLP(batch_norm=config.batch_norm, dropout=config.dropout, **shape)
    else:
        network = MixtureNetwork(components=config.components, **shape)
    network.build(None)
    return network


__all__ = ["MixtureNetwork", "Network", "PaperMLP", "build_network"]
