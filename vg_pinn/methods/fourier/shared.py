"""The integrals of `contour`, where the rows of one maturity share a characteristic function.

They are all on one contour between the poles, bent up or down. That gives up the relative accuracy
of far wings, for ten to thirty times the speed of a model that is not compiled.
"""

from dataclasses import dataclass

import numpy as np

from vg_pinn.methods.fourier.contour import (
    ALL_GREEKS,
    INTEGRALS,
    bumps_in,
    contour_integrals,
    factor,
)
from vg_pinn.models import Process
from vg_pinn.numerics.columns import Complexes, FloatColumns, Floats, Indices
from vg_pinn.numerics.ops import select_rows

_STEP, _BEND = 0.1, np.pi / 8
# Every so many nodes are tried first, to see how many are needed.
_TRIAL_STRIDE, _NEGLIGIBLE = 10, 1e-11
# The most that a sum may differ from the one with twice the usual step. The error is about the
# square of that.
_MAX_GAP = 3e-5
# A smaller share of the bend would take too many nodes.
_LEAST_BEND_SHARE = 0.1
# An option that is worth less than this share of the strike gets a contour of its own.
_FAR_WING = 1e-6
_CHUNK_ROWS = 1024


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


class SharedTerms:
    """The value's `terms`, by row and node. `logs`, and the `columns` that they come from, are by
    `group` of rows, and then by `side` and node."""

    def __init__(self, process: Process, columns: FloatColumns, group: Indices, power: int) -> None:
        """The nodes reach far enough for terms that are multiplied by xi to that power."""
        firsts = np.unique(group, return_index=True)[1]
        p = process.own_columns(columns) | {"tau": columns["tau"]}
        self.columns = p = {name: column[firsts, None, None] for name, column in p.items()}
        tau = p["tau"]
        self.kink = kink = process.kink(tau, p)
        distance = (columns["x"] - kink[group, 0, 0])[:, None]
        self.group, self.side = group, (distance[:, 0] < 0).astype(int)
        self.nodes = nodes = SharedNodes.of(_STEP, np.min(process.widest_bend(-0.5, tau, p)))
        xi, weights = nodes.up_to(nodes.FURTHEST, _TRIAL_STRIDE)
        sizes = process.log_characteristic(xi, kink, tau, p).real + process.log_revival(xi, tau, p)
        sizes += np.log(np.abs(weights * xi**power) / nodes.step)
        is_spent = self.by_row(sizes) - xi.imag[self.side] * distance <= np.log(_NEGLIGIBLE)
        is_spent |= np.isnan(self.by_row(sizes))
        needed = np.flatnonzero(~is_spent.all(axis=0)).max(initial=0) + 1
        self.xi, weights = nodes.up_to(
            min((needed * _TRIAL_STRIDE + 1) * nodes.step, nodes.FURTHEST)
        )
        self.logs = process.log_characteristic(self.xi, kink, tau, p)
        self.terms = np.exp(self.by_row(self.logs) + 1j * self.xi[self.side] * distance)
        self.terms *= weights[self.side]

    def by_row(self, values: Complexes | Floats) -> Complexes:
        return values[self.group, self.side]


def shared_integrals(process: Process, columns: FloatColumns, order: int) -> dict[str, Floats]:
    """As `contour_integrals`, which takes the far wings and the rows that do not converge here."""
    keys = [columns["tau"], *process.own_columns(columns).values()]
    group = np.unique(np.transpose(keys), axis=0, return_inverse=True)[1]
    found: dict[str, Floats] = {}
    for rows in np.array_split(np.argsort(group), 1 + len(group) // _CHUNK_ROWS):
        own = np.unique(group[rows], return_inverse=True)[1]
        for name, column in _integrals(process, select_rows(columns, rows), own, order).items():
            found.setdefault(name, np.empty(len(group)))[rows] = column
    if (left := ~(np.isfinite(sum(found.values())) & (found["value"] > _FAR_WING))).any():
        for name, column in contour_integrals(process, select_rows(columns, left), order).items():
            found[name][left] = column
    return found


def _integrals(
    process: Process, columns: FloatColumns, group: Indices, order: int
) -> dict[str, Floats]:
    shared, x = SharedTerms(process, columns, group, min(order, 2)), columns["x"]

    def integral(name: str, bumps: FloatColumns) -> Floats:
        factors = factor(process, name, shared.xi, shared.columns, bumps)
        terms = shared.terms * shared.by_row(np.broadcast_to(factors, shared.logs.shape))
        size = np.maximum(np.abs(terms.real).sum(axis=1), 1)
        return size * shared.nodes.sums(terms / size[:, None])

    found = {name: integral(name, {}) for name in INTEGRALS[order]}
    for name in process.parameters if order == ALL_GREEKS else ():
        found[f"d_{name}"] = integral("parameter", bumps_in(process, name, shared.columns))
    found["value"] += np.exp(np.minimum(x, 0))
    if order:
        found["slope"] += (x < 0) * np.exp(np.minimum(x, 0))
    return found
