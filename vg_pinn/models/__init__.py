"""Models of the spot, one file each. They know nothing of networks or pricers.

In all of them `tau` is the time to expiry in years, `p` maps the parameters' names to their values,
and k(y) is the Lévy density: the yearly rate of jumps of size y in ln(spot).
"""

from vg_pinn.constraints import Constraint
from vg_pinn.models.levy import LevyModel, as_levy
from vg_pinn.models.process import Process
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
