"""Variance swaps, from the first two moments of the moves between dates.

A return is g + Y, where g is the move of ln(forward), so its expected square is g^2 + 2 g E[Y] +
E[Y^2]. A Lévy increment's mean and variance are its time times those of a year. For the diffusion y
that a variance v drives, the means of 1, v, v^2, y, y v and y^2 follow linear equations, which a
matrix exponential solves (Cuchiero, Keller-Ressel and Teichmann 2012).
"""

import functools
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np
import scipy

from vg_pinn.contracts.variance_swap import VARIANCE_SWAP, VarianceSwap
from vg_pinn.methods.base import Names, Objection
from vg_pinn.methods.paths.groups import Group, GroupMethod, no_cash
from vg_pinn.methods.paths.intervals import Intervals, Law
from vg_pinn.models.variance_process import VarianceProcess
from vg_pinn.numerics.columns import Floats
from vg_pinn.options import Options

# What the tests hold it to, as a share of the expected variance.
_ERROR = 1e-9
# The frequency at which an exponent's slope is read, as a share of where its bending begins.
_SLOPE_STEP = 1e-5


def swap_payments(group: Group) -> Floats:
    """If each cash dividend were a sure share of the spot; and if it is continuous, were none."""
    swap, terms = group.contract(VarianceSwap), group.terms
    mean, variance, variation = _moments(group.model)
    if not terms["monitoring"][0]:
        return swap.payment(terms, swap.first_move(terms) ** 2 + variation)
    returns = np.diff(np.log(group.forwards), prepend=np.log(terms["spot"][:, None])) + mean
    returns[:, 0] += swap.first_move(terms)
    return swap.payment(terms, np.sum(returns**2, axis=1) + variance.sum())


class Moments(GroupMethod):
    contracts: ClassVar[Names] = (VARIANCE_SWAP,)

    def objections(self, options: Options) -> Iterator[Objection]:
        yield from super().objections(options)
        yield no_cash(options)

    def payments(self, groups: Sequence[Group], allowed: Floats) -> tuple[list[Floats], Floats]:
        payments = list(map(swap_payments, groups))
        return payments, _ERROR * np.abs(payments[0] + groups[0].terms["strike"])


def _moments(model: Intervals) -> tuple[Floats, Floats, float]:
    """Each move's mean and variance; and the expected quadratic variation of them all."""
    mean, variance = _diffusion(model) if model.variances else np.zeros((2, len(model.times)))
    variation = -2 * mean.sum()
    for law, times in model.lived_laws():
        mean, variance = mean + times * _yearly_mean(law), variance + times * law.variance
        variation += times.sum() * law.variance
    return mean, variance, float(variation)


def _yearly_mean(law: Law) -> float:
    step = _SLOPE_STEP * min(1.0, *map(float, law.model.tail_rates(law.p)))
    return float(law.exponent(np.array([step + 0j]))[0].imag / step)


def _diffusion(model: Intervals) -> Floats:
    @functools.cache
    def transition(period: int, time: float) -> Floats:
        return scipy.linalg.expm(time * _generator(model.variances[period]))

    v0, moments = float(model.variances[0].v0), np.zeros((2, len(model.times)))
    state, current = np.array([1, v0, v0 * v0, 0, 0, 0.0]), 0
    for interval, period in model.pieces():
        if interval != current:
            state[3:], current = 0, interval
        state = transition(period, model.times[interval, period]) @ state
        moments[:, interval] = state[3], state[5] - state[3] ** 2
    return moments


def _generator(own: VarianceProcess) -> Floats:
    inflow, kappa, xi, rho = own.inflow, own.reversion, own.xi, own.rho
    rates = [
        [0, 0, 0, 0, 0, 0],
        [inflow, -kappa, 0, 0, 0, 0],
        [0, 2 * inflow + xi * xi, -2 * kappa, 0, 0, 0],
        [0, -0.5, 0, 0, 0, 0],
        [0, rho * xi, -0.5, inflow, -kappa, 0],
        [0, 1, 0, 0, -1, 0],
    ]
    return np.array(rates, float)
