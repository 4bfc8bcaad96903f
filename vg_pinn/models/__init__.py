"""Lévy models. They know nothing of networks or pricers."""

from vg_pinn.models.base import Constraint, LevyModel
from vg_pinn.models.registry import MODELS, get_model, known_models, register_model

__all__ = ["MODELS", "Constraint", "LevyModel", "get_model", "known_models", "register_model"]
