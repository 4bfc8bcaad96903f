"""Digitals, from the European price's slope: the spot's leg of a put or a call is S dV/dS."""

from collections.abc import Sequence

import numpy as np

from vg_pinn.contracts.features import CASH
from vg_pinn.methods.fourier.european import european_values
from vg_pinn.models import Process
from vg_pinn.numerics.ops import Array, Columns

# As a share of the payment.
DIGITAL_ERROR = 1e-8
# The step in the spot for the Greeks: a share of a deviation, or of the way to the kink.
_STEP, _LEAST_STEP = 1e-3, 1e-7


def digital_values(process: Process, options: Columns, names: Sequence[str]) -> dict[str, Array]:
    spot, sign, maturity = options["spot"], options["sign"], options["maturity"]
    is_cash, alive = options["payoff"] == CASH, maturity > 0
    vanilla = european_values(process, options, greeks=len(names) > 1, slope=True)
    slopes = {"price": vanilla["delta"]}
    if len(names) > 1:
        with np.errstate(all="ignore"):
            x = (
                np.log(spot / options["strike"])
                + (options["rate"] - options["dividend"]) * maturity
            )
            scale = np.minimum(np.sqrt(process.total_variance(maturity, options)), 1)
            scale = np.fmin(scale, np.abs(x - process.kink(maturity, options)) + 0.01 * scale)
        step = spot * np.fmax(_STEP * scale, _LEAST_STEP)
        down, up = (
            european_values(process, {**options, "spot": spot + k * step}, True) for k in (-1, 1)
        )
        slopes = {name: alive * (up[name] - down[name]) / (2 * step) for name in names} | slopes
        slopes["delta"] = vanilla["gamma"]
    values = {}
    for name in names:
        # Each derivative in the spot also meets the leg's own factor S.
        own = {"delta": 1, "gamma": 2}.get(name, 0) * vanilla.get(name, 0)
        asset = -sign * (spot * slopes[name] + own)
        values[name] = np.where(is_cash, (sign * vanilla[name] + asset) / options["strike"], asset)
    return values | {"price": np.maximum(values["price"], 0)}
