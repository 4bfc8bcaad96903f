"""What defines a search, and so must not change when it is continued."""

import dataclasses
import hashlib
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tuner.space import Space
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.errors import InputError
from vg_pinn.runs.config import AMERICAN_DEFAULTS, LATER_DEFAULTS, VG_DEFAULTS
from vg_pinn.runs.folder import upgraded
from vg_pinn.support import documents, files

FORMAT_VERSION = 5
STRATEGIES = ("random", "grid", "bayesian", "hyperband")
_HYPERBAND_FIRST_ROUND = 9
# What earlier formats, which lack these settings, are read as.
_IMPLIED_SETTINGS = {"exercise": EUROPEAN, "contract": VANILLA, "repeats": 1} | LATER_DEFAULTS


@dataclass(frozen=True)
class Plan:
    space: Space
    strategy: str = "random"
    objective: str = "rmse"
    repeats: int = 1

    def __post_init__(self) -> None:
        if self.strategy == "hyperband" and self.space.size < _HYPERBAND_FIRST_ROUND:
            raise InputError(
                f"the space has {self.space.size} points, and Hyperband starts with "
                f"{_HYPERBAND_FIRST_ROUND}: use --strategy grid."
            )
        if self.repeats > 1 and "seed" in self.space.choices:
            raise InputError("--repeats chooses the seeds, and the space searches them: drop one.")
        process = self.space.config({}).process
        if self.objective == "rmse" and not process.has_exponent:
            raise InputError(f"{process.name} has no reference pricer: use --objective residual.")

    @property
    def default_trials(self) -> int:
        # One pass through Hyperband's three brackets takes 13 + 7 + 3 trials.
        return 23 if self.strategy == "hyperband" else 12

    def description(self) -> dict[str, Any]:
        """Every setting, defaults included: its value, or its list of choices."""
        settings: dict[str, Any] = self.space.config({}).settings() | self.space.choices
        # JSON has no infinity.
        ranges = {
            f"ranges.{name}": [bound if math.isfinite(bound) else None for bound in bounds]
            for name, bounds in settings.pop("ranges").items()
        }
        own = {"strategy": self.strategy, "objective": self.objective, "repeats": self.repeats}
        return own | settings | ranges

    def fingerprint(self) -> str:
        # Without what earlier formats left unsaid, so that their trials still match.
        unsaid = (*_IMPLIED_SETTINGS.items(), ("guess", "fixed"), ("weighting", "even"))
        said = {k: v for k, v in self.description().items() if (k, v) not in unsaid}
        return hashlib.sha256(json.dumps(said, sort_keys=True).encode()).hexdigest()

    def continuing(self, folder: Path) -> "Plan":
        """Where a default has changed, a search keeps its own value, unless its space has one."""
        path, space = folder / "search.json", self.space
        if not path.exists() or space.fixed["recipe"] != "fast":
            return self
        stored = _stored_description(path)
        changed = [
            "guess",
            "weighting",
            *(AMERICAN_DEFAULTS if stored["exercise"] == AMERICAN else VG_DEFAULTS),
        ]
        kept = [
            k
            for k in changed
            if k not in space.choices and isinstance(stored.get(k), str | int | float)
        ]
        fixed = {name: stored[name] for name in kept} | space.fixed
        return dataclasses.replace(self, space=Space(fixed, space.choices))

    def claim(self, folder: Path) -> None:
        """Records the plan in a new search folder, or checks it against the one there."""
        path, current = folder / "search.json", self.description()
        if not path.exists():
            if any(not entry.name.startswith(".") for entry in folder.iterdir()):
                raise InputError(
                    f"{folder} is not empty and holds no search: choose another --out."
                )
            files.write_json(path, {"format_version": FORMAT_VERSION, "plan": current})
            return
        stored = _stored_description(path)
        changes = [
            f"{name} was {stored.get(name)!r} and is now {current.get(name)!r}"
            for name in stored | current
            if stored.get(name) != current.get(name)
        ]
        if changes:
            raise InputError(
                f"{folder} holds a different search: {'; '.join(changes)}. "
                "Repeat its settings, or choose another --out."
            )


def _stored_description(path: Path) -> dict[str, Any]:
    content = documents.read_versioned_json(path, FORMAT_VERSION)
    return _IMPLIED_SETTINGS | upgraded(content["plan"], content["format_version"])
