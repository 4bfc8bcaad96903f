"""Models of the spot. They know nothing of networks or pricers."""

from vg_pinn.models.levy import LevyModel, as_levy
from vg_pinn.models.process import Constraint, Process
from vg_pinn.models.registry import MODELS, get_model, known_models, register_model

__all__ = [
    "MODELS",
    "Constraint",
    "LevyModel",
    "Process",
    "as_levy",
    "get_model",
    "known_models",
    "register_model",
]
