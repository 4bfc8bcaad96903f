"""European prices for a chain: the strikes of an expiry share one characteristic function.

It is the integral of `contour`, on one contour between the poles for all rows, bent up or down.
That gives up the relative accuracy of far wings, for ten to thirty times the speed.
"""

from collections.abc import Sequence

import numpy as np

from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.methods.base import ERROR, Accuracy, Names, Values
from vg_pinn.methods.fourier.method import Fourier
from vg_pinn.models import Process
from vg_pinn.numerics.columns import Complexes, FloatColumns, Floats
from vg_pinn.options import Options

_STEP, _BEND, _MAX_T = 0.1, np.pi / 8, 23.0
# Every so many nodes are tried first, to see how many are needed.
_TRIAL_STRIDE, _NEGLIGIBLE = 10, 1e-11
# The error is about the square of the gap to the rule with twice the step.
_MAX_GAP = 3e-5
# A smaller share of the bend would take too many nodes.
_LEAST_BEND_SHARE = 0.1
_BUMP = 1e-6


class SharedContour(Fourier):
    """For a calibration's quotes. Rows of one maturity and parameter set should be together.

    It gives NaN in a row that does not converge, which the router then hands to `Fourier`.
    """

    contracts = (VANILLA,)

    def own_greeks(self, options: Options) -> Names:
        return ("price", *(f"d_{name}" for name in options.model.parameters))

    def values(self, cases: Sequence[Options], names: Names, accuracy: Accuracy) -> list[Values]:
        with np.errstate(all="ignore"):
            found = [chain_values(case.model, case.columns, len(names) > 1) for case in cases]
        return [found[0] | {ERROR: self.promise(cases[0])}, *found[1:]]


def chain_values(process: Process, options: FloatColumns, gradient: bool) -> Values:
    """The price, and with `gradient` each `d_<parameter>`."""
    keys = np.array([options[name] for name in ("maturity", *process.parameters)])
    starts = np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0))
    group, (tau, *sets) = np.cumsum(starts) - 1, keys[:, starts, None, None]
    p = dict(zip(process.parameters, sets, strict=True))
    x = (
        np.log(options["spot"] / options["strike"])
        + (options["rate"] - options["dividend"]) * keys[0]
    )
    kink = process.kink(tau, p)
    distance = x - kink[group, 0, 0]
    side = (distance < 0).astype(int)
    share = float(np.clip(np.min(process.widest_bend(-0.5, tau, p)) / _BEND, _LEAST_BEND_SHARE, 1))
    step, angle = share * _STEP, share * _BEND * np.array([[1.0], [-1.0]])

    def nodes(t: Floats) -> tuple[Complexes, Complexes]:
        """By side: xi, and what multiplies the characteristic function there."""
        xi = np.sinh(t + 1j * angle) - 1j * (0.5 + np.sin(angle))
        return xi, -np.cosh(t + 1j * angle) / (np.pi * xi * (xi + 1j))

    t = step * np.arange(round(_MAX_T / step))
    xi, weights = nodes(t[::_TRIAL_STRIDE])
    sizes = process.log_characteristic(xi, kink, tau, p).real + process.log_revival(xi, tau, p)
    sizes = (sizes + np.log(np.abs(weights)))[group, side] - xi.imag[side] * distance[:, None]
    needed = np.flatnonzero((sizes > np.log(_NEGLIGIBLE)).any(axis=0)).max(initial=0) + 1
    t = t[: needed * _TRIAL_STRIDE]
    xi, weights = nodes(t)
    logs = process.log_characteristic(xi, kink, tau, p)
    terms = np.exp(logs[group, side] + 1j * xi[side] * distance[:, None])
    terms *= (weights * np.where(t == 0, 0.5, 1) * step)[side]
    fine, coarse = terms.real.sum(axis=1), 2 * terms.real[:, ::2].sum(axis=1)
    sound = (np.abs(fine - coarse) <= _MAX_GAP) & (np.abs(terms[:, -1]) < 1e-9)
    present_strike = options["strike"] * np.exp(-options["rate"] * keys[0])
    # Between the poles, the integral is the option less its upper bound.
    most = np.where(options["sign"] > 0, 1, np.exp(x))
    least = np.maximum(-options["sign"] * np.expm1(x), 0)
    values = {"price": np.where(sound, present_strike * np.maximum(most + fine, least), np.nan)}
    for name in process.parameters if gradient else ():
        h = _BUMP * process.step(name, p)
        slopes = (process.log_characteristic(xi, kink, tau, p | {name: p[name] + h}) - logs) / h
        values[f"d_{name}"] = (
            present_strike * np.einsum("rn,rn->r", terms, slopes[group, side]).real
        )
    return values
