"""Option prices and Greeks under jump models, from networks trained on the pricing equation.

    pricer = vg_pinn.load("vg")
    pricer.price(spot=100, strike=[90, 100], maturity=1, rate=0.05, dividend=0,
                 sigma=0.2, nu=0.3, theta=-0.2)

The names in `__all__` are the public interface. Submodules are internal.
"""

from vg_pinn.calibration.api import calibrate
from vg_pinn.calibration.result import Calibration
from vg_pinn.errors import AccuracyWarning
from vg_pinn.levy import Constraint, LevyModel, register_model
from vg_pinn.pricing.implied import implied_volatility
from vg_pinn.pricing.pricer import Pricer, load

__version__ = "0.1.0"
__all__ = [
    "AccuracyWarning",
    "Calibration",
    "Constraint",
    "LevyModel",
    "Pricer",
    "calibrate",
    "implied_volatility",
    "load",
    "register_model",
]
