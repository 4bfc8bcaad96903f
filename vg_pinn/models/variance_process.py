"""The square-root process of a stochastic variance v (Cox, Ingersoll and Ross 1985):

    dv = (inflow - reversion v) dt + xi sqrt(v) dW

where W has the correlation rho with the spot. In Heston's model the inflow is kappa theta.
"""

from typing import NamedTuple

import numpy as np

from vg_pinn.numerics.columns import Column, Floats

_PLACES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class VarianceProcess(NamedTuple):
    """Each field has a value for each row. `reversion` may be below 0, as under a dual model."""

    v0: Floats
    inflow: Floats
    reversion: Floats
    xi: Floats
    rho: Floats

    def memory(self, years: Column) -> Floats:
        """(1 - exp(-reversion years)) / reversion: for how long a change in v counts."""
        rate = np.where(np.abs(self.reversion * years) < 1e-9, 1e-9 / years, self.reversion)
        return -np.expm1(-rate * years) / rate

    def mean(self, years: Column) -> Floats:
        """Of the variance after that time."""
        return self.v0 + (self.inflow - self.reversion * self.v0) * self.memory(years)

    def integral(self, years: Column) -> Floats:
        """Of that mean up to then, by Gauss and Legendre's rule."""
        means = (w * self.mean(years * (1 + x) / 2) for x, w in zip(_PLACES, _WEIGHTS, strict=True))
        return years * np.sum(list(means), axis=0) / 2

    def dual(self, is_dual: Column) -> "VarianceProcess":
        """In those rows, that of 1 / spot when the share is the unit: a call is then a put."""
        reversion = self.reversion - is_dual * self.rho * self.xi
        return self._replace(reversion=reversion, rho=self.rho * (1 - 2 * is_dual))
