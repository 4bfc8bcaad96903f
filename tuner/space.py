"""Search spaces: training settings, in which a list holds the values to choose from."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from vg_pinn.errors import InputError
from vg_pinn.runs.config import COLD, INITIALIZERS, OPTIONS, Config, make_config
from vg_pinn.runs.warm_start import inheriting, starting_network

DEFAULT_CHOICES: dict[str, dict[str, list[Any]]] = {
    "fast": {
        "layers": [2, 3, 4],
        "width": [32, 48, 64, 96],
        "components": [16, 24, 32],
        "activation": ["silu", "softplus"],
        "learning_rate": [1e-3, 2e-3, 3e-3, 5e-3],
    },
    "paper": {
        "layers": [1, 2, 3, 4, 5, 6],
        "width": [100, 200, 300, 400, 500, 600],
        "activation": ["silu", "softplus"],
        "initializer": list(INITIALIZERS),
        "optimizer": ["adam", "rmsprop"],
        "batch_norm": [False, True],
        "dropout": [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7],
    },
    "paper-tuned": {
        "layers": [3, 4, 5],
        "width": [32, 48, 64],
        "activation": ["silu", "softplus"],
        "learning_rate": [2e-3, 4e-3, 8e-3, 16e-3],
    },
}
DEFAULT_STEPS = {"fast": 2400, "paper": 7500, "paper-tuned": 2000}


@dataclass(frozen=True)
class Space:
    fixed: dict[str, Any]
    choices: dict[str, list[Any]]

    @classmethod
    def default(cls, recipe: str, **settings: Any) -> "Space":
        return cls.from_settings({"recipe": recipe} | DEFAULT_CHOICES[recipe] | settings)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Space":
        fixed, choices = {}, {}
        for name, value in settings.items():
            if name not in OPTIONS:
                fixed[name] = value
                continue
            listed = value if isinstance(value, list) else [value]
            values = list(dict.fromkeys(OPTIONS[name].check(name, item) for item in listed))
            if not values:
                raise InputError(f"{name} is an empty list: give at least one value.")
            if len(values) == 1:
                fixed[name] = values[0]
            elif name in ("recipe", "model", "exercise", "contract", "payoff", "steps"):
                raise InputError(f"{name} cannot be searched, as scores would not compare: fix it.")
            else:
                choices[name] = values
        # Cold trials take the starting run's shape too, so that the scores compare.
        if starts := [name for name in choices.get("start_from", ()) if name != COLD]:
            fixed["start_from"] = starts[0]
        fixed = {name: value for name, value in inheriting(fixed).items() if name not in choices}
        recipe = fixed.setdefault("recipe", "fast")
        fixed.setdefault("steps", DEFAULT_STEPS[recipe])
        space = cls(fixed, choices)
        space._check()
        return space

    def _check(self) -> None:
        # No rule of `make_config` involves more than two settings that can be searched.
        self.config({})
        single = [(name, value) for name, values in self.choices.items() for value in values]
        for pair in itertools.combinations_with_replacement(single, 2):
            starting_network(self.config(dict(pair)))
        if not self.choices:
            raise InputError(
                "the space has nothing to search: give lists, such as layers = [2, 3]."
            )

    @property
    def size(self) -> int:
        return math.prod(map(len, self.choices.values()))

    def grid(self) -> Iterator[dict[str, Any]]:
        for values in itertools.product(*self.choices.values()):
            yield dict(zip(self.choices, values, strict=True))

    def chosen(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The searched settings among a trial's values, with the types that gRPC may lose."""
        return {k: OPTIONS[k].kind(values.get(k, listed[0])) for k, listed in self.choices.items()}

    def config(self, values: Mapping[str, Any], budget: float = 1.0) -> Config:
        steps = max(1, round(self.fixed["steps"] * budget))
        return make_config(self.fixed | self.chosen(values) | {"steps": steps})
