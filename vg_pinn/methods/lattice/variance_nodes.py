"""The lattice's nodes in the variance, and what the variance adds to the reach of its grid in z.

Today's variance is on a node, an eighth or some eighths of the way up, at every level. A level
solves with two numbers of nodes, and extrapolates from their errors of second order.
"""

from dataclasses import dataclass

import numpy as np

from vg_pinn.methods.lattice.records import VARIANCE_NODE
from vg_pinn.methods.variance_grid import generator, span
from vg_pinn.models import Process
from vg_pinn.models.process import Supply
from vg_pinn.models.variance_process import VariancePath
from vg_pinn.numerics.columns import FloatColumns, Floats, Indices

EIGHTHS = 8
# The top variance is passed with a chance of about exp of minus this.
_FOLDS = 10
# Today's variance is taken as 0 below this share of the top.
_NEGLIGIBLE = 1e-8
# 1 - rho^2, for a correlation of 0.95; and the most that an error is multiplied by below that.
_ENOUGH_NOISE, _MOST_DOUBT = 0.0975, 8.0


def node_counts(space: Indices) -> tuple[Indices, Indices]:
    """At that level in space: the finer and the coarser. They fill the widest vectors."""
    return EIGHTHS * (3 + 2 * space), EIGHTHS * (2 + space)


@dataclass(frozen=True)
class Variance:
    """For each schedule. A call's `path` is the dual one. `model` has no jumps."""

    path: VariancePath
    model: Process
    parameters: FloatColumns
    sign: Floats
    horizon: Floats

    @classmethod
    def of(cls, model: Process, columns: FloatColumns) -> "Variance | None":
        if Supply.VARIANCE not in model.supplies:
            return None
        path = VariancePath.of(model, columns["maturity"], columns, 1.0 * (columns["sign"] < 0))
        own = model.without_jumps()
        return cls(path, own, own.own_columns(columns), columns["sign"], columns["maturity"])

    @property
    def total(self) -> Floats:
        """The mean of its integral. Half of that is the mean fall of z."""
        return self.path.total

    def doubt(self) -> Floats:
        """What a measured error is multiplied by. As the correlation nears 1 or -1, the spot's own
        noise no longer smooths a kink, and the levels converge more slowly than they seem to."""
        path = self.path
        own = sum((1 - q.rho**2) * t for q, t in zip(path.periods, path.times, strict=True))
        return np.clip(_ENOUGH_NOISE * np.sum(path.times, axis=0) / (own + 1e-300), 1, _MOST_DOUBT)

    def tail_rates(self) -> Floats:
        down, up = self.model.moment_limits(self.horizon, self.parameters)
        is_put = self.sign > 0
        return np.stack([np.where(is_put, down, up - 1), np.where(is_put, up, down + 1)], axis=1)

    def log_moments(self, powers: Floats) -> Floats:
        """Of its part of the move of z up to the horizon, from the mean, at a row of powers."""
        sign, p = self.sign[:, None], {k: v[:, None] for k, v in self.parameters.items()}
        xi = -1j * (sign * powers + (sign < 0))
        logs = self.model.log_characteristic(xi, 0.0, self.horizon[:, None], p).real
        return logs + 0.5 * powers * self.total[:, None]

    def places(self, usual: Indices | None = None) -> Indices:
        """How many eighths of the way up today's variance is. The `usual` are kept if they can be,
        so that a bumped model's error is like the plain one's."""
        low, top = span(self.path, _FOLDS)
        share = np.arcsinh(self.path.v0 / low) / np.arcsinh(top / low)
        own = np.ceil(np.maximum(EIGHTHS * share - 0.5, EIGHTHS * self.path.v0 / top))
        own = np.where(self.path.v0 > _NEGLIGIBLE * top, np.clip(own, 1, EIGHTHS - 2), 0)
        if usual is not None:
            own = np.where((own > 0) & (usual > EIGHTHS * self.path.v0 / top), usual, own)
        return np.nan_to_num(own).astype(np.int64)

    def nodes(self, rows: Indices, places: Indices, count: int) -> np.ndarray:
        """For each of those schedules, with its `places`, and each of the model's periods: that
        many records of VARIANCE_NODE."""
        path = self.path.select(rows)
        low, top = span(path, _FOLDS)
        a, u = np.arcsinh(top / low), places / EIGHTHS
        # Newton's method for sinh(a u) / sinh(a) = v0 / top.
        for _ in range(8):
            miss = np.log(np.sinh(a * u) / np.sinh(a) * top / path.v0)
            step = miss / (u / np.tanh(a * u) - 1 / np.tanh(a))
            a = np.where(places > 0, np.maximum(a - step, a / 4), a)
        scale = np.where(places > 0, path.v0 / np.sinh(a * u), low)
        variances = scale[:, None] * np.sinh(np.outer(a, np.arange(count) / count))
        tables = [
            np.concatenate([variances[..., None], *generator(process, variances)], axis=2)
            for process in path.periods
        ]
        return np.stack(tables, axis=1).view(VARIANCE_NODE).ravel()
