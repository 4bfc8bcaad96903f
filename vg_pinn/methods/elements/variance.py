"""A function of the variance, as a polynomial in u from 0 to 1, where v = low + c sinh(a u).

It is held by its values at Chebyshev's points (Trefethen 2000).
The equation itself holds at each end, with the part of its drift that points back in: any other
condition makes a layer there, whose ripples reach everywhere. Only a variance that keeps clear of
0 does not diffuse at its ends, which would be unstable at a high correlation.
"""

from dataclasses import dataclass

import numpy as np

from vg_pinn.models.variance_process import VariancePath, VarianceProcess
from vg_pinn.numerics.columns import Floats

# c, as a share of the mean variance; and what keeps the ends apart where it hardly moves.
_EVEN, _ROOM = 0.3, 0.98
# A higher a takes more nodes in proportion.
_USUAL_RATE = 4.0


@dataclass(frozen=True)
class Variances:
    """`count` nodes from `low` to `top`. `even` is c."""

    low: float
    top: float
    even: float
    count: int

    @classmethod
    def along(cls, path: VariancePath, folds: float, count: int) -> "Variances":
        """Its ends are passed with a chance of about exp(-folds), as sqrt(v) is nearly normal."""
        means, tails = [np.atleast_1d(path.v0)], [np.zeros(1)]
        for process, years in zip(path.periods, path.times, strict=True):
            times = years * np.linspace(0, 1, 17) ** 2
            means.append(process.mean(times))
            added = 0.5 * process.xi**2 * process.memory(times)
            tails.append(tails[-1][-1] * np.exp(-process.reversion * times) + added)
        middle, reach = np.sqrt(np.concatenate(means)), np.sqrt(folds * np.concatenate(tails))
        low, top = (_ROOM * middle - reach).clip(0).min() ** 2, (middle / _ROOM + reach).max() ** 2
        even = _EVEN * float(path.total / sum(path.times)) + 2 * low
        share = max(np.arcsinh((top - low) / even) / _USUAL_RATE, 1)
        return cls(low, top, even, round(share * count))

    @property
    def _rate(self) -> float:
        return float(np.arcsinh((self.top - self.low) / self.even))

    @property
    def _places(self) -> Floats:
        return np.sin(np.linspace(0, np.pi / 2, self.count)) ** 2

    @property
    def _weights(self) -> Floats:
        """Of the barycentric formula."""
        weights = (-1.0) ** np.arange(self.count)
        weights[[0, -1]] /= 2
        return weights

    def shares(self, variance: float) -> Floats:
        """Of each node in the value there."""
        gaps = np.arcsinh((variance - self.low) / self.even) / self._rate - self._places
        shares = self._weights / np.where(gaps == 0, 1e-300, gaps)
        return shares / shares.sum()

    def matrices(self, process: VarianceProcess) -> tuple[Floats, Floats, Floats]:
        """Of v, of rho xi v d/dv, and of the variance's own diffusion and drift."""
        u, weights, rate = self._places, self._weights, self._rate
        in_u = weights / weights[:, None] / (u[:, None] - u + np.eye(self.count))
        in_u -= np.diag(in_u.sum(axis=1))
        v, stretch = (
            self.low + self.even * np.sinh(rate * u),
            self.even * rate * np.cosh(rate * u)[:, None],
        )
        slope = in_u / stretch
        curvature = (in_u @ in_u - rate * np.tanh(rate * u)[:, None] * in_u) / stretch**2
        _, inflow, reversion, xi, rho = process
        drift, diffusion = inflow - reversion * v, 0.5 * xi * xi * v
        drift[0], drift[-1] = max(drift[0], 0), min(drift[-1], 0)
        if self.low:
            diffusion[[0, -1]] = 0
        own = diffusion[:, None] * curvature + drift[:, None] * slope
        return np.diag(v), rho * xi * v[:, None] * slope, own
