"""A finished run, read once."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.custom import CUSTOM
from vg_pinn.contracts.digital import DIGITAL
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.numerics.columns import Floats
from vg_pinn.runs.arrays import load_arrays
from vg_pinn.runs.config import Config
from vg_pinn.runs.folder import RunFolder


@dataclass(frozen=True)
class StoredNetwork:
    """All that it takes to price with a trained network. `folder` is where it was found."""

    config: Config
    weights: Mapping[str, Floats]
    metrics: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    folder: RunFolder = dataclasses.field(default=RunFolder(Path()))
    # By what they bound: the network's own role, and for a European one, DIGITAL too.
    bounds: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict)

    @classmethod
    def read(cls, folder: RunFolder) -> "StoredNetwork":
        weights, config = load_arrays(folder.weights_file), folder.config()
        paths = {role: folder.bounds_file_of(role) for role in (config.role, DIGITAL)}
        bounds = {role: load_arrays(path) for role, path in paths.items() if path.exists()}
        return cls(config, weights, folder.metrics(), folder, bounds)

    @property
    def source(self) -> Path:
        return self.folder.weights_file


@dataclass(frozen=True)
class Run:
    """A European network, and those that build on it."""

    european: StoredNetwork
    american: StoredNetwork | None = None
    barrier: StoredNetwork | None = None

    @classmethod
    def read(cls, name: str | Path) -> "Run":
        folder = RunFolder.find(name)
        stored = StoredNetwork.read(folder)
        if stored.config.role != EUROPEAN:
            return cls.of(stored, StoredNetwork.read(RunFolder.find(folder.european.path)))
        others = {role: RunFolder(folder.path / role) for role in (AMERICAN, BARRIER)}
        shipped = {k: f for k, f in others.items() if f.is_shipped and f.metrics_file.is_file()}
        return cls(stored, **{role: StoredNetwork.read(f) for role, f in shipped.items()})

    @classmethod
    def of(cls, trained: StoredNetwork, european: StoredNetwork | None = None) -> "Run":
        """For a network just trained, and the European one that it builds on, if it does."""
        return cls(european, **{trained.config.role: trained}) if european else cls(trained)

    @property
    def networks(self) -> list[StoredNetwork]:
        return [network for network in (self.european, self.american, self.barrier) if network]

    @property
    def roles(self) -> dict[str, StoredNetwork]:
        """What the networks price. A mixture gives digitals as well."""
        if self.european.config.custom_payoff:
            return {CUSTOM: self.european}
        roles = {network.config.role: network for network in self.networks}
        return roles | ({DIGITAL: self.european} if self.european.config.recipe == "fast" else {})

    @property
    def trained(self) -> StoredNetwork:
        """The network that a run folder was made for."""
        return self.american or self.barrier or self.european

    def with_bounds(self, role: str, arrays: Mapping[str, Floats]) -> "Run":
        network = self.roles[role]
        bounded = dataclasses.replace(network, bounds={**network.bounds, role: arrays})
        return dataclasses.replace(self, **{network.config.role: bounded})
