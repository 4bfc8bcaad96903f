"""European prices for a chain: the strikes of an expiry share one characteristic function.

It is the integral of `contour`, on one contour between the poles for all rows, bent up or down.
That gives up the relative accuracy of far wings, for ten to thirty times the speed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.methods.base import ERROR, Accuracy, Names, Values
from vg_pinn.methods.fourier.method import Fourier
from vg_pinn.models import Process
from vg_pinn.numerics.columns import Complexes, FloatColumns, Floats
from vg_pinn.options import Options

_STEP, _BEND = 0.1, np.pi / 8
# Every so many nodes are tried first, to see how many are needed.
_TRIAL_STRIDE, _NEGLIGIBLE = 10, 1e-11
# The most that a sum may differ from the one with twice the usual step. The error is about the
# square of that.
_MAX_GAP = 3e-5
# A smaller share of the bend would take too many nodes.
_LEAST_BEND_SHARE = 0.1
_BUMP = 1e-6


@dataclass(frozen=True)
class SharedNodes:
    """On the two contours: bent up, for a forward above the kink, and bent down."""

    step: float
    bend: float
    max_gap: float
    FURTHEST = 23.0

    @classmethod
    def of(cls, step: float, widest_bend: float) -> "SharedNodes":
        share = float(np.clip(widest_bend / _BEND, _LEAST_BEND_SHARE, 1))
        return cls(share * step, share * _BEND, _MAX_GAP ** (_STEP / step))

    def up_to(self, reach: float, stride: int = 1) -> tuple[Complexes, Complexes]:
        """By side: xi, and what multiplies the characteristic function there."""
        t = self.step * np.arange(0, round(reach / self.step), stride)
        angle = self.bend * np.array([[1.0], [-1.0]])
        xi = np.sinh(t + 1j * angle) - 1j * (0.5 + np.sin(angle))
        weights = -np.cosh(t + 1j * angle) / (np.pi * xi * (xi + 1j))
        return xi, weights * np.where(t == 0, 0.5, 1) * self.step

    def sums(self, terms: Complexes) -> Floats:
        """Of each row's terms; NaN if it has not converged."""
        fine, coarse = terms.real.sum(axis=1), 2 * terms.real[:, ::2].sum(axis=1)
        sound = (np.abs(fine - coarse) <= self.max_gap) & (np.abs(terms[:, -1]) < 1e-9)
        return np.where(sound, fine, np.nan)

    @staticmethod
    def prices(sums: Floats, x: Floats, sign: Floats) -> Floats:
        """Undiscounted, at strike 1. A sum is the option less its upper bound."""
        return np.maximum(
            np.where(sign > 0, 1, np.exp(x)) + sums, np.maximum(-sign * np.expm1(x), 0)
        )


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
    names = list(process.own_columns(options))
    keys = np.array([options[name] for name in ("maturity", *names)])
    starts = np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0))
    group, (tau, *sets) = np.cumsum(starts) - 1, keys[:, starts, None, None]
    p = dict(zip(names, sets, strict=True))
    x = (
        np.log(options["spot"] / options["strike"])
        + (options["rate"] - options["dividend"]) * keys[0]
    )
    kink = process.kink(tau, p)
    distance = x - kink[group, 0, 0]
    side = (distance < 0).astype(int)
    nodes = SharedNodes.of(_STEP, np.min(process.widest_bend(-0.5, tau, p)))
    xi, weights = nodes.up_to(nodes.FURTHEST, _TRIAL_STRIDE)
    sizes = process.log_characteristic(xi, kink, tau, p).real + process.log_revival(xi, tau, p)
    sizes = (sizes + np.log(np.abs(weights) / nodes.step))[group, side] - xi.imag[side] * distance[
        :, None
    ]
    needed = np.flatnonzero((sizes > np.log(_NEGLIGIBLE)).any(axis=0)).max(initial=0) + 1
    xi, weights = nodes.up_to(min(needed * _TRIAL_STRIDE * nodes.step, nodes.FURTHEST))
    logs = process.log_characteristic(xi, kink, tau, p)
    terms = np.exp(logs[group, side] + 1j * xi[side] * distance[:, None])
    terms *= weights[side]
    present_strike = options["strike"] * np.exp(-options["rate"] * keys[0])
    values = {"price": present_strike * nodes.prices(nodes.sums(terms), x, options["sign"])}
    for name in process.parameters if gradient else ():
        h = _BUMP * process.step(name, p)
        slopes = (process.log_characteristic(xi, kink, tau, p | {name: p[name] + h}) - logs) / h
        values[f"d_{name}"] = (
            present_strike * np.einsum("rn,rn->r", terms, slopes[group, side]).real
        )
    return values
