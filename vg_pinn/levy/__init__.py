"""Lévy models. They know nothing of networks or pricers."""

from vg_pinn.errors import InputError, suggest
from vg_pinn.levy.base import Constraint, LevyModel
from vg_pinn.levy.bs import BlackScholes
from vg_pinn.levy.vg import VarianceGamma

MODELS: dict[str, LevyModel] = {model.name: model for model in (VarianceGamma(), BlackScholes())}


def get_model(name: str) -> LevyModel:
    if name not in MODELS:
        raise InputError(f"model {name!r} is unknown: {suggest(name, MODELS)}")
    return MODELS[name]


__all__ = ["MODELS", "Constraint", "LevyModel", "get_model"]
