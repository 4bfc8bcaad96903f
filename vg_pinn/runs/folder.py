"""The run folder. docs/training.md describes its format."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from vg_pinn.contracts.digital import DIGITAL
from vg_pinn.contracts.exercise import EUROPEAN
from vg_pinn.errors import InputError
from vg_pinn.numerics.columns import Floats
from vg_pinn.runs.arrays import load_arrays, save_arrays
from vg_pinn.runs.config import Config, make_config
from vg_pinn.support import documents, files
from vg_pinn.support.documents import read_toml

# Of what the network is trained for; and of digitals, which a European one prices too.
BOUNDS_FILES = ("bounds.npz", "digital_bounds.npz")
FORMAT_VERSION = 4
SHIPPED = Path(__file__).parents[1] / "pretrained"
# The shipped copy of the paper's network.
PAPER = "paper"
# Users may have had runs of these names before they were shipped. Theirs come first.
_SHIPPED_LATER = (PAPER, "heston", "bates")


def read_settings(path: Path) -> dict[str, Any]:
    """A user's TOML file, or a run's own."""
    settings = read_toml(path)
    if not settings:
        raise InputError(f"{path} holds no settings: add some, or leave the file out.")
    version = settings.pop("format_version", FORMAT_VERSION)
    documents.check_format_version(path, version, FORMAT_VERSION)
    return upgraded(settings, version)


def upgraded(settings: Mapping[str, Any], version: int) -> dict[str, Any]:
    """Stored settings, with those made explicit that their format version implied."""
    # By the last version that lacked them.
    lacking = {1: {"guess": "fixed"}, 2: {"weighting": "even"}, 3: {"sampler": "fixed"}}
    implied = {k: v for last, own in lacking.items() if version <= last for k, v in own.items()}
    return {**(implied if settings.get("recipe", "fast") == "fast" else {}), **settings}


def shipped_names() -> list[str]:
    return sorted(config.parent.name for config in SHIPPED.glob("*/config.toml"))


def promised_names() -> list[str]:
    """The shipped models that are meant for pricing."""
    return [name for name in shipped_names() if name != PAPER]


def worst_key(role: str) -> str:
    """Under which metrics.json holds the result of a search."""
    return "worst_digital" if role == DIGITAL else "worst"


def write_config(path: Path, config: Config) -> None:
    files.write_text(path, tomli_w.dumps({"format_version": FORMAT_VERSION} | config.settings()))


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @classmethod
    def find(cls, name: str | Path) -> "RunFolder":
        """A finished run: a shipped model by name, or a folder. `./vg` is always a folder."""
        shipped, run = shipped_names(), cls(Path(name).expanduser())
        if name in shipped and not (name in _SHIPPED_LATER and run.config_file.is_file()):
            run = cls(SHIPPED / name)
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
    def start_file(self) -> Path:
        """The weights that it started from, so that it can resume without their run."""
        return self.path / "start.npz"

    @property
    def payoff_file(self) -> Path:
        """A user's payoff at some spots, by which a change to its function is noticed."""
        return self.path / "payoff.npz"

    @property
    def weights_file(self) -> Path:
        return self.path / "weights.npz"

    def bounds_file_of(self, role: str) -> Path:
        return self.path / BOUNDS_FILES[role == DIGITAL]

    @property
    def is_shipped(self) -> bool:
        return SHIPPED in self.path.parents

    @property
    def history_file(self) -> Path:
        return self.path / "history.csv"

    @property
    def metrics_file(self) -> Path:
        """Written last, so it marks a finished run."""
        return self.path / "metrics.json"

    @property
    def european(self) -> "RunFolder":
        """In an American or barrier run, its copy of the European network that it builds on."""
        return RunFolder(self.path / EUROPEAN)

    def config(self) -> Config:
        config = make_config(read_settings(self.config_file), trained=self.metrics_file.exists())
        if (payoff := config.custom_payoff) and self.payoff_file.exists():
            then, now = load_arrays(self.payoff_file).get("values", np.empty(0)), payoff.sample
            noise = 1e-9 * np.median(np.abs(now)) + 1e-12
            if then.shape != now.shape or not np.allclose(then, now, rtol=1e-9, atol=noise):
                raise InputError(
                    f"payoff {payoff.name!r} has changed since the run in {self.path} began: "
                    "restore the function, or train again."
                )
        return config

    def metrics(self) -> dict[str, Any]:
        metrics = documents.read_versioned_json(self.metrics_file, FORMAT_VERSION)
        if not all(type(metrics.get(name)) is float for name in ("rmse", "max_error")):
            raise InputError(f"{self.metrics_file} lacks rmse or max_error: restore it.")
        return metrics

    def save_bounds(
        self, role: str, arrays: Mapping[str, Floats] | None, worst: Mapping[str, Any]
    ) -> None:
        """With the result of the search that tested them. The paper's networks have that alone."""
        with files.exclusive(self.path):
            if arrays is not None:
                save_arrays(self.bounds_file_of(role), arrays)
            files.write_json(self.metrics_file, self.metrics() | {worst_key(role): worst})

    def history(self) -> Floats:
        """Rows of step, mean loss and seconds."""
        return np.loadtxt(self.history_file, delimiter=",", skiprows=1, ndmin=2)
