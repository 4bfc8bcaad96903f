"""A finished run, read once."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vg_pinn.contracts.exercise import AMERICAN
from vg_pinn.numerics.ops import Array
from vg_pinn.runs.arrays import load_arrays
from vg_pinn.runs.config import Config
from vg_pinn.runs.folder import RunFolder


@dataclass(frozen=True)
class StoredNetwork:
    """All that it takes to price with a trained network. `folder` is where it was found."""

    config: Config
    weights: Mapping[str, Array]
    metrics: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    folder: RunFolder = dataclasses.field(default=RunFolder(Path()))
    bounds: Mapping[str, Array] | None = None

    @classmethod
    def read(cls, folder: RunFolder) -> "StoredNetwork":
        bounds = load_arrays(folder.bounds_file) if folder.bounds_file.exists() else None
        weights = load_arrays(folder.weights_file)
        return cls(folder.config(), weights, folder.metrics(), folder, bounds)

    @property
    def source(self) -> Path:
        return self.folder.weights_file


@dataclass(frozen=True)
class Run:
    """A European network, and the American one that builds on it if there is one."""

    european: StoredNetwork
    american: StoredNetwork | None = None

    @classmethod
    def read(cls, name: str | Path) -> "Run":
        folder = RunFolder.find(name)
        stored = StoredNetwork.read(folder)
        if stored.config.exercise == AMERICAN:
            return cls(StoredNetwork.read(RunFolder.find(folder.european.path)), stored)
        american = RunFolder(folder.path / AMERICAN)
        is_shipped = folder.is_shipped and american.metrics_file.is_file()
        return cls(stored, StoredNetwork.read(american) if is_shipped else None)

    @classmethod
    def of(cls, trained: StoredNetwork, european: StoredNetwork | None = None) -> "Run":
        """For a network just trained, and the European one that it builds on if it is American."""
        return cls(european, trained) if european else cls(trained)

    @property
    def networks(self) -> list[StoredNetwork]:
        return [self.european, *([self.american] if self.american else [])]

    @property
    def trained(self) -> StoredNetwork:
        """The American network if there is one, and otherwise the European."""
        return self.american or self.european

    def with_bounds(self, exercise: str, bounds: Mapping[str, Array]) -> "Run":
        network = dataclasses.replace(getattr(self, exercise), bounds=bounds)
        return dataclasses.replace(self, **{exercise: network})
