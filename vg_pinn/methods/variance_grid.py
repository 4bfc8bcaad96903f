"""Nodes in the variance v of Heston's model, and differences on them.

Its law has a peak at 0 if Feller's condition fails, and an exponential tail. So the nodes are

    v(u) = c sinh(a u),    for u from 0 to 1

which are even up to about c, and geometric beyond (in 't Hout and Foulon 2010).

At v = 0 nothing diffuses, and the equation needs only a one-sided slope. At the top the variance
is not let out: it keeps only the part of its drift that points back in.
"""

from typing import NamedTuple

import numpy as np

from vg_pinn.models.variance_process import VariancePath, VarianceProcess
from vg_pinn.numerics.columns import Column, Floats

# c, as a share of the usual variance.
_EVEN_PART = 0.2


def span(path: VariancePath, folds: Column) -> tuple[Floats, Floats]:
    """c; and a variance that is passed on that path with a chance of about exp(-folds)."""
    top, tail = 2 * path.v0, 0 * path.v0
    for process, years in zip(path.periods, path.times, strict=True):
        usual = np.maximum(process.v0, process.mean(years))
        tail = tail * np.exp(-process.reversion * years) + 0.5 * process.xi**2 * process.memory(
            years
        )
        top = np.maximum(top, np.maximum((np.sqrt(usual) + np.sqrt(folds * tail)) ** 2, 2 * usual))
    return _EVEN_PART * path.total / np.sum(path.times, axis=0), top


class Differences(NamedTuple):
    """Weights on the node below, the node itself and the one above, along the last axis. The first
    node has none below, and its weight there is for the node two above instead."""

    slope: Floats
    curvature: Floats


def differences(nodes: Floats) -> Differences:
    """Of second order, on increasing or decreasing nodes along the last axis. At the last node the
    slope looks back, and neither end has a curvature."""
    gaps = np.diff(nodes)
    down, up = gaps[..., :-1], gaps[..., 1:]
    slope, curvature = np.zeros((2, *nodes.shape, 3))
    for weights, below, above in ((slope, -up, down), (curvature, 2.0, 2.0)):
        weights[..., 1:-1, 0] = below / (down * (down + up))
        weights[..., 1:-1, 2] = above / (up * (down + up))
    first, second = gaps[..., 0], gaps[..., 1]
    slope[..., 0, 0] = -first / (second * (first + second))
    slope[..., 0, 2] = (first + second) / (first * second)
    slope[..., -1, 0] = -1 / gaps[..., -1]
    for weights in (slope, curvature):
        weights[..., 1] = -weights.sum(axis=-1)
    return Differences(slope, curvature)


def generator(process: VarianceProcess, nodes: Floats) -> tuple[Floats, Floats]:
    """As weights of `Differences`, for a row of nodes for each row of the process:

    (xi^2 v / 2) d^2/dv^2 + (inflow - reversion v) d/dv,    and    rho xi v d/dv
    """
    (slope, curvature), p = differences(nodes), [field[..., None] for field in process]
    _, inflow, reversion, xi, rho = p
    drift, coupling = inflow - reversion * nodes, rho * xi * nodes
    drift[..., -1], coupling[..., -1] = np.minimum(drift[..., -1], 0), 0
    own = (0.5 * xi * xi * nodes)[..., None] * curvature + drift[..., None] * slope
    return own, coupling[..., None] * slope
