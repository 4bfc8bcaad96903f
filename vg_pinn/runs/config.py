"""The settings of a training run. Flags, TOML keys and validation all come from `Config`."""

import dataclasses
import functools
import math
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.custom import CustomPayoff
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.contracts.registry import get_payoff
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.errors import InputError, suggest
from vg_pinn.models import MODELS, LevyModel, Process, as_levy, get_model
from vg_pinn.models.heston import Heston
from vg_pinn.models.region import Region
from vg_pinn.runs import paper
from vg_pinn.support.words import as_word, flag

INITIALIZERS = tuple(
    f"{family}_{shape}" for family in ("he", "lecun", "glorot") for shape in ("normal", "uniform")
)

RECIPE_DEFAULTS: dict[str, dict[str, Any]] = {
    "fast": {
        "steps": 12_000,
        "batch_size": 256,
        "layers": 3,
        "width": 64,
        "initializer": "glorot_normal",
        "optimizer": "soap",
        "learning_rate": 3e-3,
        "final_learning_rate": 0.0,
        "weight_decay": 0.01,
        "components": 24,
        "nodes": 12,
        "guess": "scaled",
        "weighting": "price",
    },
    "paper": {
        "steps": 150_000,
        "batch_size": 200,
        "layers": 5,
        "width": 500,
        "initializer": "he_normal",
        "optimizer": "adam",
        "learning_rate": 1e-3,
        "final_learning_rate": 1e-3,
        "weight_decay": 0.0,
        "batch_norm": False,
        "dropout": 0.0,
        "boundary": "dirichlet",
        "fine_grid": False,
        "fixed_integral": False,
        "samples": None,
    },
    "paper-tuned": {
        "steps": 20_000,
        "batch_size": 64,
        "layers": 4,
        "width": 48,
        "initializer": "glorot_normal",
        "optimizer": "soap",
        "learning_rate": 6e-3,
        "final_learning_rate": 0.0,
        "weight_decay": 0.0,
        "fine_grid": False,
    },
}
# For the European network of variance gamma, which `make train` trains.
VG_DEFAULTS: dict[str, Any] = {
    "steps": 32_000,
    "layers": 4,
    "width": 48,
    "components": 40,
    "learning_rate": 6e-3,
    "weight_decay": 0.002,
    "sampler": "adaptive",
}
BARRIER_DEFAULTS: dict[str, Any] = {
    "batch_size": 1024,
    "layers": 4,
    "components": 18,
    "learning_rate": 5e-3,
}
AMERICAN_DEFAULTS: dict[str, Any] = {"batch_size": 1024, "components": 12, "learning_rate": 6e-3}
# For either of those under stochastic volatility. A batch counts parameter sets there.
VARIANCE_DEFAULTS: dict[str, Any] = {
    "batch_size": 192,
    "layers": 4,
    "width": 96,
    "learning_rate": 4e-3,
    "guess": "matched",
    "sampler": "adaptive",
}
VARIANCE_RANGES = {
    "v0": (0.01, 0.6),
    "kappa": (0.3, 10),
    "theta": (0.01, 0.6),
    "xi": (0.1, 2),
    "rho_sv": (-0.95, 0.3),
}
# The `start_from` of a run that starts from random weights.
COLD = "none"
# Those of format version 4. Earlier runs and searches had these values.
LATER_DEFAULTS: dict[str, Any] = {
    "payoff": VANILLA,
    "start_from": COLD,
    "sampler": "fixed",
    "precision": "float32",
}
SHARED_DEFAULTS: dict[str, Any] = {
    "recipe": "fast",
    "model": "vg",
    "exercise": EUROPEAN,
    "contract": VANILLA,
    "seed": 0,
    "activation": "silu",
    **LATER_DEFAULTS,
}
# These decide what a weight means.
NETWORK_SETTINGS = ("recipe", "layers", "width", "activation", "components", "guess", "batch_norm")
# What a run takes from the one that it starts from, beside the ranges, unless it is told otherwise.
INHERITED = (
    *NETWORK_SETTINGS,
    *("model", "exercise", "contract", "payoff", "nodes", "weighting", "fine_grid", "boundary"),
)


@dataclass(frozen=True)
class Option:
    kind: type
    help: str
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] | None = None

    def check(self, name: str, value: Any) -> Any:
        if self.kind is float and type(value) is int:
            value = float(value)
        if type(value) is not self.kind:
            wanted = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
            raise InputError(f"{name} is {value!r}: give {wanted[self.kind]}.")
        if self.choices:
            value = str(value).strip().lower().replace("-", "_")
            value = {choice.replace("-", "_"): choice for choice in self.choices}.get(value, value)
            if value not in self.choices:
                raise InputError(f"{name} is {value!r}: {suggest(value, self.choices)}")
        if self.limits and not self.limits[0] <= value <= self.limits[1]:
            low, high = self.limits
            raise InputError(f"{name} is {value!r}: give a value from {low:,} to {high:,}.")
        return value


def _option(kind: type, help: str, **rules: Any) -> Any:
    return dataclasses.field(default=None, metadata={"option": Option(kind, help, **rules)})


@dataclass(frozen=True)
class Config:
    """Complete, valid settings. Make one with `make_config`; other recipes' are None."""

    ranges: dict[str, tuple[float, float]]
    recipe: str = _option(str, "the method", choices=tuple(RECIPE_DEFAULTS))
    model: str = _option(str, f"the model: {', '.join(MODELS)} or your own")
    exercise: str = _option(str, "exercise", choices=(EUROPEAN, AMERICAN))
    contract: str = _option(str, "contract", choices=(VANILLA, BARRIER))
    payoff: str = _option(str, "one that register_payoff added, for recipe paper-tuned")
    start_from: str = _option(str, "a run or a shipped model, whose weights and shape to take")
    steps: int = _option(int, "optimizer steps", limits=(1, 10**8))
    seed: int = _option(int, "seed of the weights and the samples", limits=(0, 2**32 - 1))
    batch_size: int = _option(int, "points in a step", limits=(2, 16_384))
    layers: int = _option(int, "hidden layers", limits=(1, 16))
    width: int = _option(int, "units in a hidden layer", limits=(1, 2048))
    activation: str = _option(str, "activation", choices=("silu", "softplus"))
    initializer: str = _option(str, "initializer", choices=INITIALIZERS)
    optimizer: str = _option(str, "optimizer", choices=("adam", "rmsprop", "soap", "lbfgs"))
    sampler: str = _option(str, "where the points go", choices=("fixed", "adaptive"))
    precision: str = _option(str, "of the weights in training", choices=("float32", "float64"))
    learning_rate: float = _option(float, "peak learning rate", limits=(1e-12, 1e12))
    final_learning_rate: float = _option(float, "learning rate at the end", limits=(0, 1e12))
    weight_decay: float = _option(float, "decoupled weight decay", limits=(0, 1))
    components: int = _option(int, "parts of the mixture", limits=(2, 256))
    nodes: int = _option(int, "nodes in each of the three panels", limits=(4, 128))
    guess: str = _option(str, "the mixture's first guess", choices=("matched", "scaled", "fixed"))
    weighting: str = _option(str, "what the loss stresses", choices=("price", "even"))
    batch_norm: bool = _option(bool, "batch normalization before each activation")
    dropout: float = _option(float, "dropout rate", limits=(0, 0.95))
    boundary: str = _option(str, "boundary conditions", choices=("dirichlet", "neumann"))
    fine_grid: bool = _option(bool, "halve the gaps of the trapezoid rule")
    fixed_integral: bool = _option(bool, "take no gradient through the jump integral")
    samples: int = _option(int, "training points; by default 30 epochs' worth", limits=(2, 10**7))

    @property
    def process(self) -> Process:
        return get_model(self.model)

    @property
    def levy(self) -> LevyModel:
        return as_levy(self.process)

    @property
    def role(self) -> str:
        """What its network prices: EUROPEAN, or on a European network, AMERICAN or BARRIER."""
        return self.exercise if self.contract == VANILLA else self.contract

    @functools.cached_property
    def custom_payoff(self) -> CustomPayoff | None:
        """As it was registered when first asked for."""
        return None if self.payoff == VANILLA else get_payoff(self.payoff)

    @functools.cached_property
    def region(self) -> Region:
        return Region(self.process, self.ranges)

    def settings(self) -> dict[str, Any]:
        """Plain values from which `make_config` makes this configuration again."""
        values = {name: getattr(self, name) for name in OPTIONS}
        ranges = {name: list(bounds) for name, bounds in self.ranges.items()}
        return {k: v for k, v in values.items() if v is not None} | {"ranges": ranges}

    def command(self) -> str:
        """The shortest command line that trains with these settings."""
        words = ["vg-pinn", "train"]
        given: dict[str, Any] = {}
        settings = self.settings()
        # The starting run's values would otherwise replace the defaults.
        explicit = () if self.start_from == COLD else (*INHERITED, *self.ranges)
        # Later defaults depend on earlier settings, such as the recipe.
        for name in filter(settings.__contains__, OPTIONS):
            value = settings[name]
            if name in explicit or make_config(given).settings()[name] != value:
                given[name] = value
                words.append(flag(f"no_{name}" if value is False else name))
                words += [] if isinstance(value, bool) else [str(value)]
        for name, bounds in self.ranges.items():
            if name in explicit or bounds != make_config(given).ranges.get(name):
                words += ["--range", name, *map(str, bounds)]
        return shlex.join(words)


OPTIONS: dict[str, Option] = {
    field.name: field.metadata["option"] for field in dataclasses.fields(Config) if field.metadata
}


def make_config(settings: Mapping[str, Any], trained: bool = False) -> Config:
    """Checks the settings, and fills in the recipe's defaults.

    A `trained` run's corners were checked then. Finding them again would slow every start.
    """
    given = {}
    for name, value in settings.items():
        if name == "ranges":
            continue
        if name not in OPTIONS:
            raise InputError(f"setting {name!r} is unknown: {suggest(name, [*OPTIONS, 'ranges'])}")
        given[name] = OPTIONS[name].check(name, value)
    recipe = given.get("recipe", "fast")
    process = get_model(given.get("model", SHARED_DEFAULTS["model"]))
    defaults = SHARED_DEFAULTS | RECIPE_DEFAULTS[recipe]
    default_ranges = paper.MARKET_RANGES | dict(process.default_ranges)
    if recipe == "fast":
        defaults |= process.training_defaults
        defaults |= AMERICAN_DEFAULTS if given.get("exercise") == AMERICAN else {}
        defaults |= BARRIER_DEFAULTS if given.get("contract") == BARRIER else {}
        is_european = given.get("exercise") != AMERICAN and given.get("contract") != BARRIER
        defaults |= VG_DEFAULTS if process.name == "vg" and is_european else {}
        if isinstance(process, Heston) and not is_european:
            defaults |= VARIANCE_DEFAULTS
            default_ranges |= VARIANCE_RANGES
    else:
        as_levy(process, f"the {recipe} recipe")
    if foreign := [name for name in given if name not in defaults]:
        raise InputError(
            f"{foreign[0]} is not a setting of the {recipe} recipe: remove it, or change recipe."
        )
    values = defaults | given
    values["final_learning_rate"] = _final_learning_rate(given, defaults)
    if recipe == "paper":
        _complete_paper(values)
    values["payoff"] = _checked_payoff(values["payoff"], recipe)
    ranges = _ranges(settings.get("ranges", {}), default_ranges, process)
    if not trained:
        _check_corners(Region(process, ranges))
    if not process.has_exponent and (recipe, values["exercise"]) != ("fast", EUROPEAN):
        raise InputError(
            f"model {process.name!r} has no `exponent`, without which only a European network of "
            "the fast recipe can be checked: define one."
        )
    if values["exercise"] == AMERICAN:
        if not isinstance(process, Heston):
            as_levy(process, "American exercise")
        _check_american(recipe, ranges)
    if values["contract"] == BARRIER:
        if not isinstance(process, Heston) or process.jumps:
            as_levy(process, "a barrier network")
        if (recipe, values["exercise"], process.has_exponent) != ("fast", EUROPEAN, True):
            raise InputError(
                "contract is 'barrier', which needs the fast recipe, European exercise and a "
                "model with an `exponent`: change those, or drop it."
            )
    return Config(ranges=ranges, **values)


def _checked_payoff(name: str, recipe: str) -> str:
    if as_word(name) == VANILLA:
        return VANILLA
    payoff = get_payoff(name)
    if recipe != "paper-tuned":
        raise InputError(
            f"payoff is {name!r}, which recipe {recipe} cannot learn: use paper-tuned."
        )
    payoff.pieces(paper.STRIKE)
    return payoff.name


def _check_american(recipe: str, ranges: Mapping[str, tuple[float, float]]) -> None:
    if recipe != "fast":
        raise InputError("exercise is 'american', which the paper does not treat: use recipe fast.")
    for name in ("rate", "dividend"):
        if ranges[name][0] < 0:
            raise InputError(
                f"range {name} is {list(ranges[name])}: below 0 there can be two exercise "
                "boundaries, which only the reference pricer handles. Start it at 0 or more."
            )


def _final_learning_rate(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> float:
    peak = given.get("learning_rate", defaults["learning_rate"])
    in_proportion = defaults["final_learning_rate"] * (peak / defaults["learning_rate"])
    final = given.get("final_learning_rate", in_proportion)
    if final > peak:
        raise InputError(f"final_learning_rate is {final}: give at most learning_rate, {peak}.")
    return float(final)


def _complete_paper(values: dict[str, Any]) -> None:
    batch_size = values["batch_size"]
    if values["optimizer"] == "soap":
        raise InputError("optimizer is 'soap': the paper recipe takes adam, rmsprop or lbfgs.")
    if values["final_learning_rate"] == 0:
        raise InputError("final_learning_rate is 0: the paper recipe's decay needs more than 0.")
    if values["samples"] is None:
        per_epoch = values["steps"] * batch_size // paper.EPOCHS
        values["samples"] = min(max(per_epoch, batch_size), 10**7)
    if values["samples"] < batch_size:
        raise InputError(f"samples is {values['samples']}: give at least batch_size, {batch_size}.")


def _ranges(
    given: Any, defaults: dict[str, Any], process: Process
) -> dict[str, tuple[float, float]]:
    if not isinstance(given, Mapping):
        raise InputError(f"ranges is {given!r}: give a table such as [ranges] sigma = [0.1, 0.3].")
    ranges = {name: (float(low), float(high)) for name, (low, high) in defaults.items()}
    known = list(defaults | dict(process.derived))
    for name, bounds in given.items():
        if name not in known:
            raise InputError(f"range {name!r} is unknown: {suggest(name, known)}")
        # A limit may be open at one end.
        numbers = isinstance(bounds, (list, tuple)) and all(
            type(bound) in (int, float) and (math.isfinite(bound) or name not in defaults)
            for bound in bounds
        )
        if not numbers or len(bounds) != 2 or not bounds[0] <= bounds[1]:
            raise InputError(f"range {name} is {bounds!r}: give two numbers, low then high.")
        ranges[name] = (float(bounds[0]), float(bounds[1]))
    if ranges["maturity"][0] != 0 or ranges["maturity"][1] <= 0:
        raise InputError(
            f"range maturity is {list(ranges['maturity'])}: the equation is solved from expiry, "
            "so give 0 and then the longest maturity."
        )
    return ranges


def _check_corners(region: Region) -> None:
    p = region.corners()
    # Coordinates first: they can be what makes a parameter derived from them invalid.
    for constraint in sorted(
        region.process.constraints, key=lambda c: c.names[0] not in region.box
    ):
        if not (holds := constraint.holds(p)).all():
            where = ", ".join(f"{k}={p[k][np.argmin(holds)]:g}" for k in constraint.names)
            raise InputError(
                f"the ranges reach {where}, but {', '.join(constraint.names)} "
                f"{constraint.requirement}: narrow them."
            )
