"""A model of your own: bilateral gamma, the difference of two gamma processes.

export PYTHONPATH=examples VG_PINN_PLUGINS=bilateral_gamma
vg-pinn train --model bilateral
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from vg_pinn import Constraint, LevyModel, register_model

Parameters = Mapping[str, Any]


@register_model
class BilateralGamma(LevyModel):
    name = "bilateral"
    parameters = ("down_shape", "up_shape", "down_rate", "up_rate")
    default_ranges: ClassVar = {
        "down_shape": (2, 6),
        "up_shape": (2, 6),
        "down_rate": (6, 15),
        "up_rate": (10, 30),
    }
    constraints = (
        Constraint(
            parameters[:2], "must be above 0", lambda p: (p["down_shape"] > 0) & (p["up_shape"] > 0)
        ),
        Constraint(("down_rate",), "must be above 0", lambda p: p["down_rate"] > 0),
        Constraint(("up_rate",), "must be above 1", lambda p: p["up_rate"] > 1),
    )

    def jump_variance(self, p: Parameters) -> Any:
        return p["down_shape"] / p["down_rate"] ** 2 + p["up_shape"] / p["up_rate"] ** 2

    def density(self, y: Any, p: Parameters) -> Any:
        shape = np.where(y > 0, p["up_shape"], p["down_shape"])
        rate = np.where(y > 0, p["up_rate"], p["down_rate"])
        return shape * np.exp(-rate * np.abs(y)) / np.abs(y)

    def tail_rates(self, p: Parameters) -> tuple[Any, Any]:
        return p["down_rate"], p["up_rate"]

    def drift(self, p: Parameters) -> Any:
        return -self._log_moment(1.0, p)

    def exponent(self, xi: Any, p: Parameters) -> Any:
        return self._log_moment(1j * xi, p)

    def _log_moment(self, z: Any, p: Parameters) -> Any:
        down = p["down_shape"] * np.log(1 + z / p["down_rate"])
        return -down - p["up_shape"] * np.log(1 - z / p["up_rate"])
