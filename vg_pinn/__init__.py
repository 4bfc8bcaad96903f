"""Option prices and Greeks under jump models, from networks trained on the pricing equation.

    pricer = vg_pinn.load("vg")
    pricer.price(spot=100, strike=[90, 100], maturity=1, rate=0.05, dividend=0,
                 sigma=0.2, nu=0.3, theta=-0.2)

The names in `__all__` are the public interface. Submodules are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from vg_pinn import arrays as arrays
from vg_pinn.contracts.registry import register_payoff
from vg_pinn.errors import AccuracyWarning
from vg_pinn.market.curves import Curve
from vg_pinn.models import Constraint, LevyModel, register_model
from vg_pinn.pricing.inversion import implied_volatility
from vg_pinn.pricing.pricer import Pricer, load
from vg_pinn.support.version import VERSION

if TYPE_CHECKING:
    from vg_pinn.calibration.api import calibrate
    from vg_pinn.calibration.result import Calibration, load_calibration
    from vg_pinn.portfolio.api import risk
    from vg_pinn.problem import Problem

# These bring file readers or measurements with them, which a first price should not wait for.
_ON_DEMAND = {
    "calibrate": "vg_pinn.calibration.api",
    "Calibration": "vg_pinn.calibration.result",
    "load_calibration": "vg_pinn.calibration.result",
    "Problem": "vg_pinn.problem",
    "risk": "vg_pinn.portfolio.api",
}

__version__ = VERSION
__all__ = [
    "AccuracyWarning",
    "Calibration",
    "Constraint",
    "Curve",
    "LevyModel",
    "Pricer",
    "Problem",
    "calibrate",
    "implied_volatility",
    "load",
    "load_calibration",
    "register_model",
    "register_payoff",
    "risk",
]


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module 'vg_pinn' has no attribute {name!r}")
    return getattr(importlib.import_module(_ON_DEMAND[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
