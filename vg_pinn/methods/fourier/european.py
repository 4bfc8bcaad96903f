"""European prices and Greeks, from the undiscounted out-of-the-money price at strike 1."""

import numpy as np

from vg_pinn.methods.fourier.contour import ALL_GREEKS, contour_integrals
from vg_pinn.methods.fourier.series import merton_series
from vg_pinn.methods.fourier.shared import shared_integrals
from vg_pinn.models import Process
from vg_pinn.models.merton import Merton
from vg_pinn.models.piecewise import Piecewise
from vg_pinn.numerics.ops import Array, Columns, select_rows

_CHUNK_ROWS = 8192
# Merton's series is exact; and a term structure's characteristic function is dear.
_METHODS = ((Merton, merton_series), (Piecewise, shared_integrals))


def european_values(
    process: Process, options: Columns, greeks: bool = False, in_spot: int = 0
) -> dict[str, Array]:
    """Prices valid rank-1 columns. `sign` is 1 for a put and -1 for a call.

    `in_spot` adds that many derivatives in the spot alone: delta, or gamma too. A value whose
    integral did not converge is NaN.
    """
    order = ALL_GREEKS if greeks else in_spot
    with np.errstate(all="ignore"):
        chunks = [
            _chunk_values(process, select_rows(options, slice(start, start + _CHUNK_ROWS)), order)
            for start in range(0, max(len(options["spot"]), 1), _CHUNK_ROWS)
        ]
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def _chunk_values(process: Process, options: Columns, order: int) -> dict[str, Array]:
    expired = options["maturity"] <= 0
    alive = {**options, "maturity": np.where(expired, 1.0, options["maturity"])}
    payoff = np.maximum(options["sign"] * (options["strike"] - options["spot"]), 0)
    at_expiry = {"price": payoff, "delta": np.where(payoff > 0, -options["sign"], 0)}
    return {
        name: np.where(expired, at_expiry.get(name, 0.0), column)
        for name, column in _live_values(process, alive, order).items()
    }


def _live_values(process: Process, options: Columns, order: int) -> dict[str, Array]:
    spot, strike, tau = options["spot"], options["strike"], options["maturity"]
    rate, dividend = options["rate"], options["dividend"]
    x = np.log(spot / strike) + (rate - dividend) * tau
    method = next((m for kind, m in _METHODS if isinstance(process, kind)), contour_integrals)
    u = method(process, process.own_columns(options) | {"x": x, "tau": tau}, order)
    parity = 0.5 * (np.where(x >= 0, 1.0, -1.0) - options["sign"])
    present_strike = strike * np.exp(-rate * tau)
    price = present_strike * (np.maximum(u["value"], 0) + parity * np.expm1(x))
    if not order:
        return {"price": price}
    exposure = present_strike * (u["slope"] + parity * np.exp(x))
    values = {"price": price, "delta": exposure / spot}
    if order > 1:
        values["gamma"] = present_strike * np.maximum(u["density"], 0) / spot / spot
    if order < ALL_GREEKS:
        return values
    return (
        values
        | {
            "theta_time": rate * price - (rate - dividend) * exposure - present_strike * u["tau"],
            "rho": tau * (exposure - price),
            "d_dividend": -tau * exposure,
        }
        | {f"d_{name}": present_strike * u[f"d_{name}"] for name in process.parameters}
    )
