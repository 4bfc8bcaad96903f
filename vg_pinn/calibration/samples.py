"""A fit's densities and volatilities on grids, for the report's pictures."""

import contextlib
import dataclasses
import warnings
from typing import TYPE_CHECKING

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.numerics.columns import Floats

if TYPE_CHECKING:
    from vg_pinn.calibration.result import Calibration

_DENSITIES = 6


def densities(fit: "Calibration") -> dict[str, tuple[Floats, Floats]]:
    """For some expiries: spots at expiry, and the density there."""
    found: dict[str, tuple[Floats, Floats]] = {}
    quick = _with_yield(fit)
    for place in np.unique(np.linspace(0, len(fit.expiries) - 1, _DENSITIES).round()):
        e = fit.expiries[int(place)]
        volatility = np.nanmedian(fit.quotes["iv_mid"][fit.quotes["expiry"] == e["expiry"]])
        reach = min(4 * np.nan_to_num(volatility, nan=0.3) * np.sqrt(e["maturity"]), 3)
        levels = e["forward"] * np.exp(np.linspace(-reach, 0.8 * reach, 200))
        # A singular peak has no gamma.
        with contextlib.suppress(InputError):
            found[e["expiry"]] = levels, quick.density(levels, e["maturity"])
    return found


def surface(fit: "Calibration") -> tuple[Floats, Floats, Floats] | None:
    """Maturities, strikes, and the volatility by both; or None if the fit has no surface."""
    first, last = fit.expiries[0]["maturity"], fit.expiries[-1]["maturity"]
    if fit.per_expiry or first == last:
        return None
    years = np.geomspace(first, last, 40)
    strikes = np.linspace(fit.quotes["strike"].min(), fit.quotes["strike"].max(), 31)
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
        return years, strikes, _with_yield(fit).implied_volatility(strikes[:, None], years)
    return None


def _with_yield(fit: "Calibration") -> "Calibration":
    """A yield of the same forward, in the place of any cash dividends, spares a grid."""
    expiries = [
        e | {"dividend": e["rate"] - float(np.log(e["forward"] / fit.spot)) / e["maturity"]}
        for e in fit.expiries
    ]
    return dataclasses.replace(fit, expiries=expiries, cash_dividends=[])
