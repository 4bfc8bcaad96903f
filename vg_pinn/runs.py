"""The run folder. docs/training.md describes its format."""

import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from vg_pinn import files
from vg_pinn.arrays import Array
from vg_pinn.config import AMERICAN, EUROPEAN, Config, make_config
from vg_pinn.decoding import read_toml
from vg_pinn.errors import InputError

FORMAT_VERSION = 2
SHIPPED = Path(__file__).parent / "pretrained"


def read_settings(path: Path) -> dict[str, Any]:
    """A user's TOML file, or a run's own."""
    settings = read_toml(path)
    if not settings:
        raise InputError(f"{path} holds no settings: add some, or leave the file out.")
    version = settings.pop("format_version", FORMAT_VERSION)
    files.check_format_version(path, version, FORMAT_VERSION)
    return upgraded(settings, version)


def upgraded(settings: Mapping[str, Any], version: int) -> dict[str, Any]:
    """Stored settings, with those made explicit that their format version implied."""
    if version == 1 and settings.get("recipe", "fast") == "fast":
        return {"guess": "fixed", **settings}
    return dict(settings)


def shipped_names() -> list[str]:
    return sorted(config.parent.name for config in SHIPPED.glob("*/config.toml"))


def write_config(path: Path, config: Config) -> None:
    files.write_text(path, tomli_w.dumps({"format_version": FORMAT_VERSION} | config.settings()))


def save_arrays(path: Path, arrays: Mapping[str, Array]) -> None:
    with files.atomic(path) as scratch:
        np.savez(scratch, **arrays)


def load_arrays(path: Path) -> dict[str, Array]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return dict(archive)
    except (ValueError, EOFError, TypeError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged, or holds more than numbers: restore it.") from None


def variable_values(variables: Mapping[str, Any]) -> dict[str, Array]:
    return {name: variable.numpy() for name, variable in variables.items()}


def assign_values(variables: Mapping[str, Any], arrays: Mapping[str, Array], source: Path) -> None:
    for name, variable in variables.items():
        value, shape = arrays.get(name), tuple(variable.shape)
        if value is None or value.shape != shape or value.dtype.kind not in "fi":
            raise InputError(
                f"{source} has no {name} of shape {shape}, which config.toml calls for: "
                "restore the run's own files."
            )
        if not np.isfinite(value).all():
            raise InputError(f"{source} has non-finite values in {name}: train again.")
        variable.assign(value)


@dataclass(frozen=True)
class StoredNetwork:
    """All that it takes to build a trained network. `source` is for messages."""

    config: Config
    weights: Mapping[str, Array]
    source: Path = Path()


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @classmethod
    def find(cls, name: str | Path) -> "RunFolder":
        """A finished run: a shipped model by name, or a folder. `./vg` is always a folder."""
        shipped = shipped_names()
        run = cls(SHIPPED / name if name in shipped else Path(name).expanduser())
        if not run.config_file.is_file():
            raise InputError(
                f"model {str(name)!r} is neither a shipped model ({', '.join(shipped)}) nor a "
                "folder with a config.toml: give one of those."
            )
        if not (run.weights_file.is_file() and run.metrics_file.is_file()):
            raise InputError(
                f"the run in {run.path} has not finished: continue it with "
                f"`vg-pinn train --out {run.path} --resume`."
            )
        return run

    @property
    def config_file(self) -> Path:
        return self.path / "config.toml"

    @property
    def checkpoint_file(self) -> Path:
        return self.path / "checkpoint.npz"

    @property
    def weights_file(self) -> Path:
        return self.path / "weights.npz"

    @property
    def history_file(self) -> Path:
        return self.path / "history.csv"

    @property
    def metrics_file(self) -> Path:
        """Written last, so it marks a finished run."""
        return self.path / "metrics.json"

    @property
    def european(self) -> "RunFolder":
        """In an American run, its copy of the European network that it builds on."""
        return RunFolder(self.path / EUROPEAN)

    def networks(self) -> tuple["RunFolder", "RunFolder | None"]:
        """The folders of the European network, and of the American one if there is one."""
        if self.config().exercise == AMERICAN:
            return RunFolder.find(self.european.path), self
        american = RunFolder(self.path / AMERICAN)
        is_shipped = self.path.parent == SHIPPED and american.metrics_file.is_file()
        return self, american if is_shipped else None

    def stored(self) -> StoredNetwork:
        return StoredNetwork(self.config(), load_arrays(self.weights_file), self.weights_file)

    def config(self) -> Config:
        return make_config(read_settings(self.config_file))

    def metrics(self) -> dict[str, Any]:
        metrics = files.read_versioned_json(self.metrics_file, FORMAT_VERSION)
        if not all(type(metrics.get(name)) is float for name in ("rmse", "max_error")):
            raise InputError(f"{self.metrics_file} lacks rmse or max_error: restore it.")
        return metrics

    def history(self) -> Array:
        """Rows of step, mean loss and seconds."""
        return np.loadtxt(self.history_file, delimiter=",", skiprows=1, ndmin=2)
