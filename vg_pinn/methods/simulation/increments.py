"""Draws of a Lévy increment that are exact in law.

Variance gamma and NIG are Brownian motions with drift, on a gamma and on an inverse Gaussian clock.
Merton's and Kou's jumps are counted first, and their sum is then normal, or a gamma variable on
each side. Any other law is drawn from its `quantiles`.

Sources: Cont and Tankov, Financial Modelling with Jump Processes (2004), chapter 6; Michael,
Schucany and Haas (1976) for the inverse Gaussian.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from vg_pinn.methods.paths.intervals import Law
from vg_pinn.methods.simulation.quantiles import EXACT, quantiles
from vg_pinn.models.kou import Kou
from vg_pinn.models.merton import Merton
from vg_pinn.models.nig import NormalInverseGaussian
from vg_pinn.models.vg import VarianceGamma
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Columns

Sampler: TypeAlias = Callable[[Generator, int], Floats]


def sampler(law: Law, time: float) -> Sampler:
    """It draws so many increments over that time, the drift included."""
    if direct := _DIRECT.get(law.kind):
        drift, p = law.drift * time, law.p
        return lambda random, count: drift + direct(random, count, time, p)
    table = quantiles(law, time, EXACT)
    return lambda random, count: table(random.standard_normal(count))


def _variance_gamma(random: Generator, count: int, time: float, p: Columns) -> Floats:
    clock = random.gamma(time / p["nu"], p["nu"], count)
    return p["theta"] * clock + p["sigma"] * np.sqrt(clock) * random.standard_normal(count)


def _normal_inverse_gaussian(random: Generator, count: int, time: float, p: Columns) -> Floats:
    gamma = np.sqrt((p["alpha"] - p["beta"]) * (p["alpha"] + p["beta"]))
    half = random.standard_normal(count) ** 2 / (2 * p["delta"] * time * gamma)
    # The clock is its mean over this, or times this. In this form a short step does not cancel.
    ratio = 1 + half + np.sqrt(half * (half + 2))
    is_short = random.random(count) * (1 + ratio) <= ratio
    clock = p["delta"] * time / gamma * np.where(is_short, 1 / ratio, ratio)
    return p["beta"] * clock + np.sqrt(clock) * random.standard_normal(count)


def _merton(random: Generator, count: int, time: float, p: Columns) -> Floats:
    jumps = random.poisson(p["lam"] * time, count)
    variance = p["sigma"] ** 2 * time + p["sigma_j"] ** 2 * jumps
    return p["mu_j"] * jumps + np.sqrt(variance) * random.standard_normal(count)


def _kou(random: Generator, count: int, time: float, p: Columns) -> Floats:
    up, down = (
        random.standard_gamma(random.poisson(p["lam"] * share * time, count))
        for share in (p["p_up"], 1 - p["p_up"])
    )
    diffusion = p["sigma"] * np.sqrt(time) * random.standard_normal(count)
    return diffusion + up / p["eta_up"] - down / p["eta_down"]


# By exact type: a user's subclass may have another law.
_DIRECT: dict[type, Callable[[Generator, int, float, Columns], Floats]] = {
    VarianceGamma: _variance_gamma,
    NormalInverseGaussian: _normal_inverse_gaussian,
    Merton: _merton,
    Kou: _kou,
}
