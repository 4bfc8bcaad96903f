"""The models by name: ours, and those that users add."""

import re
from typing import TypeVar

from vg_pinn.errors import InputError, suggest
from vg_pinn.models.bates import Bates
from vg_pinn.models.bs import BlackScholes
from vg_pinn.models.cgmy import CGMY
from vg_pinn.models.heston import Heston
from vg_pinn.models.kou import Kou
from vg_pinn.models.levy import LevyModel
from vg_pinn.models.merton import Merton
from vg_pinn.models.nig import NormalInverseGaussian
from vg_pinn.models.process import Process
from vg_pinn.models.vg import VarianceGamma
from vg_pinn.support.plugins import PLUGINS, import_plugins

_CLASSES = (VarianceGamma, BlackScholes, NormalInverseGaussian, CGMY, Merton, Kou, Heston, Bates)
MODELS: dict[str, Process] = {model.name: model() for model in _CLASSES}
_BUILT_IN = frozenset(MODELS)
# Columns and flags that sit beside the parameters.
_RESERVED = re.compile(
    "spot|strike|maturity|rate|dividend|kind|exercise|method|expiry|quote_date|x|tau|sign|step|"
    "american|log_moneyness|importance|jumps|weights|diffusion|drift|velocity|volatility|spread|"
    "log_scale|book|model|params|out|greeks|help|decimal|date_order|encoding|sheet|run|fit|"
    "checks|rtol|error_bound|column|columns|explain|expiry_time|boundary_importance|"
    "payoff|barrier|barrier_type|rebate|monitoring|exercise_dates"
)

Model = TypeVar("Model", bound=type[LevyModel])


def register_model(model_class: Model) -> Model:
    """A class decorator that makes a `LevyModel` known by its `name`.

    Args:
        model_class: A subclass of `LevyModel` that takes no arguments.

    >>> @vg_pinn.register_model  # doctest: +SKIP
    ... class Bilateral(vg_pinn.LevyModel):
    ...     name = "bilateral"

    Raises `InputError` if the name is a built-in model's, if a parameter has the name of a column
    or a flag, or if `default_ranges` lacks a range. examples/bilateral_gamma.py is a whole model.
    """
    model = model_class()
    if model.name in _BUILT_IN:
        raise InputError(f"model {model.name!r} is built in: choose another name.")
    for name in model.parameters:
        if not name.isidentifier() or _RESERVED.fullmatch(name.lower()):
            raise InputError(f"{name!r} cannot name a parameter of {model.name}: choose another.")
    if len(model.default_ranges) != len(model.parameters):
        raise InputError(f"default_ranges of {model.name} must have one range for each parameter.")
    MODELS[model.name] = model
    return model_class


def known_models() -> dict[str, Process]:
    import_plugins()
    return MODELS


def get_model(name: str) -> Process:
    if name not in MODELS and name not in known_models():
        raise InputError(
            f"model {name!r} is unknown: {suggest(name, MODELS)} "
            f"For a model of your own, name its module in {PLUGINS}."
        )
    return MODELS[name]
