"""Heston's model: the spot's variance v is itself random, and reverts to a mean.

    dS / S = (r - q) dt + sqrt(v) dZ
    dv     = kappa (theta - v) dt + xi sqrt(v) dW,    dZ dW = rho_sv dt

v starts at `v0`, and reverts at the speed `kappa` to `theta`. `xi` is the volatility of variance.
At the frequency u, the logarithm of the characteristic function of ln(S / forward) is

    v0 b(tau) + kappa theta (the integral of b from 0 to tau)

where b solves the Riccati equation in `riccati_terms`. The methods call that frequency `xi`, as
every model's do; the parameter is always `p["xi"]`.

Sources: Heston (1993); Albrecher, Mayer, Schoutens and Tistaert (2007) for the stable form;
Andersen and Piterbarg (2007) for the moments.
"""

from typing import ClassVar

import numpy as np

from vg_pinn.constraints import Constraint, not_negative
from vg_pinn.kernel.optional import evaluate
from vg_pinn.models.levy import LevyModel
from vg_pinn.models.merton import Merton
from vg_pinn.models.process import Process, Supply
from vg_pinn.models.variance_process import VarianceProcess
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns

# Below this kappa tau, a series replaces a difference that cancels in float32.
_SERIES_END = 0.2
_SERIES = (1 / 2, -1 / 6, 1 / 24, -1 / 120, 1 / 720, -1 / 5040, 1 / 40320)
# Moments are taken to explode by this order, as only a saddle below it is of use.
HIGHEST_MOMENT = 1e12
# A peak of the density this many standard deviations wide is no longer a peak.
WIDEST_PEAK = 10
# Keeps 0 / 0 out of the limits xi = 0 and kappa = 0.
_TINY = 1e-100


def long_run_weight(tau: Array, p: Columns) -> Array:
    """The weight of theta in the mean variance: 1 - (1 - e^-k) / k, with k = kappa tau."""
    k = p["kappa"] * tau
    small, large = ops.minimum(k, _SERIES_END), ops.maximum(k, _SERIES_END)
    series: Array = 0.0
    for coefficient in _SERIES[::-1]:
        series = (series + coefficient) * small
    return ops.where(k <= _SERIES_END, series, 1 + ops.expm1(-large) / large)


def integrated_variance(tau: Array, p: Columns) -> Array:
    """The mean of the integral of v."""
    share = long_run_weight(tau, p)
    return tau * (p["v0"] * (1 - share) + p["theta"] * share)


def variance_supply(tau: Array, p: Columns) -> Array:
    """Today's variance, and all that the drift adds. Over xi, it is the density's peak's width."""
    return p["v0"] + p["kappa"] * p["theta"] * tau


class Heston(Process):
    """`rho_sv` is the correlation of W with the spot. Feller's condition is not required."""

    name = "heston"
    parameters: ClassVar[tuple[str, ...]] = ("v0", "kappa", "theta", "xi", "rho_sv")
    default_ranges: ClassVar[dict[str, tuple[float, float]]] = {
        "v0": (0.005, 1),
        "kappa": (0.1, 20),
        "theta": (0.005, 1),
        "xi": (0.05, 4),
        "rho_sv": (-0.95, 0.5),
    }
    constraints: ClassVar[tuple[Constraint, ...]] = (
        *map(not_negative, ("v0", "kappa", "theta", "xi")),
        Constraint(("rho_sv",), "must be from -1 to 1", lambda p: abs(p["rho_sv"]) <= 1),
        Constraint(
            ("v0", "kappa", "theta"),
            "leave no variance: v0, or kappa and theta, must be greater than 0",
            lambda p: variance_supply(1.0, p) > 0,
        ),
    )
    training_defaults: ClassVar = {"components": 32, "batch_size": 128, "learning_rate": 6e-3}
    # Jumps that are independent of the variance.
    jumps: ClassVar[LevyModel | None] = None

    @property
    def supplies(self) -> frozenset[Supply]:
        return frozenset(Supply) - {Supply.EXPONENT}

    def levy_periods(self, p: Columns) -> list[tuple[float, LevyModel, Columns]]:
        """Only the jumps, which are Merton's."""
        jumps = {name: p[name] if self.jumps else 0.0 for name in ("lam", "mu_j", "sigma_j")}
        return [(np.inf, Merton(), jumps | {"sigma": 0.0})]

    def variance_periods(self, p: Columns) -> list[VarianceProcess]:
        return [VarianceProcess(p["v0"], p["kappa"] * p["theta"], p["kappa"], p["xi"], p["rho_sv"])]

    def without_jumps(self) -> Process:
        return Heston()

    def total_variance(self, tau: Array, p: Columns) -> Array:
        return integrated_variance(tau, p)

    def features(self, tau: Array, p: Columns) -> list[Array]:
        mean, given, rho = integrated_variance(tau, p), variance_supply(tau, p), p["rho_sv"]
        reversion, share = p["kappa"] * tau, long_run_weight(tau, p)
        # The integrated variance's deviation over its mean; and the length of the law's tails.
        roughness, tail = p["xi"] * ops.sqrt(mean) / given, p["xi"] * mean / given
        return [
            0.6 * ops.log(reversion + 0.3) - 0.5,
            2 * reversion / (reversion + 2) - 1,
            2 * p["v0"] * tau * (1 - share) / mean - 1,
            0.5 * ops.log(roughness + 0.1),
            2 * roughness / (roughness + 1) - 1,
            1.5 * rho + 0.5,
            0.5 * ops.log((1.02 + rho) / (1.02 - rho)) + 0.5,
            0.7 * ops.log(ops.sqrt(mean) + 0.1) + 0.5,
            0.7 * ops.log(tail + 0.2) + 0.2,
            ops.asinh(2 * rho * tail),
        ]

    def kink(self, tau: Array, p: Columns) -> Array:
        peak = variance_supply(tau, p) / (p["xi"] + _TINY)
        return p["rho_sv"] * ops.where(
            peak < WIDEST_PEAK * ops.sqrt(integrated_variance(tau, p)), peak, 0
        )

    def tail_lengths(self, tau: Array, p: Columns) -> tuple[Array, Array]:
        tail = 0.5 * p["xi"] * integrated_variance(tau, p) / variance_supply(tau, p)
        return tail * (1 - p["rho_sv"]), tail * (1 + p["rho_sv"])

    def log_characteristic(self, xi: Array, x: Array, tau: Array, p: Columns) -> Array:
        by_variance, by_supply = _riccati(xi, tau, p)
        return 1j * xi * x + p["v0"] * by_variance + p["kappa"] * p["theta"] * by_supply

    def time_derivative(self, xi: Array, tau: Array, p: Columns) -> Array:
        b, (s, beta, d, _, e) = _riccati(xi, tau, p)[0], riccati_terms(xi, tau, p)
        # The slope of b, from its closed form: Riccati's own right side cancels once b has settled.
        slope = -2 * ops.exp(-d * tau) * s / (2 + (beta - d) * e) ** 2
        return p["v0"] * slope + p["kappa"] * p["theta"] * b

    def moment_limits(self, tau: Array, p: Columns) -> tuple[Array, Array]:
        """By bisection on the time at which a moment explodes (Andersen and Piterbarg 2007)."""
        inputs = np.broadcast_arrays(tau, p["kappa"], p["xi"], p["rho_sv"])
        both = {
            k: np.tile(v.ravel(), 2)
            for k, v in zip(("tau", "kappa", "xi", "rho_sv"), inputs, strict=True)
        }
        both["side"] = np.repeat([-1.0, 1.0], inputs[0].size)
        low, width = (
            np.full(len(both["side"]), -np.log(HIGHEST_MOMENT)),
            2 * np.log(HIGHEST_MOMENT),
        )
        for _ in range(14):
            width /= 2
            low += (
                width * evaluate(_moment_is_finite, (), [both | {"log_excess": low + width}])["is"]
            )
        down, up = np.exp(low).reshape(2, *inputs[0].shape)
        return down, 1 + up


def _moment_is_finite(c: Columns) -> Columns:
    """1 or 0, for the moment whose order is by the excess below 0, or on `side` 1 above 1."""
    excess = ops.exp(c["log_excess"])
    beta = c["kappa"] - c["rho_sv"] * c["xi"] * (ops.relu(c["side"]) + c["side"] * excess)
    square = beta * beta - c["xi"] ** 2 * excess * (1 + excess)
    d = ops.sqrt(abs(square)) + _TINY
    ratio = ops.minimum(d / (abs(beta) + _TINY), 1 - 1e-16)
    # The time of the explosion, times d.
    explosion = ops.where(
        square < 0, 2 * ops.angle(ops.as_complex(-beta, d)), ops.log1p(2 * ratio / (1 - ratio))
    )
    return {"is": ops.cast_like(((square >= 0) & (beta >= 0)) | (explosion > d * c["tau"]), d)}


def riccati_terms(u: Array, tau: Array, p: Columns) -> tuple[Array, Array, Array, Array, Array]:
    """For b' = xi^2 b^2 / 2 - beta b - s / 2: s = u (u + i), beta, the root d of its discriminant,
    the limit that b settles at, and e = (1 - exp(-d tau)) / d."""
    s, beta = u * (u + 1j), p["kappa"] - 1j * u * (p["rho_sv"] * p["xi"])
    d = ops.sqrt(beta * beta + p["xi"] ** 2 * s) + _TINY
    # (beta - d) / xi^2, in whichever form does not cancel.
    cancels = (beta * d.conjugate()).real >= 0
    limit = ops.where(cancels, -s, beta - d) / ops.where(cancels, beta + d, p["xi"] ** 2)
    return s, beta, d, limit, -ops.expm1(-d * tau) / d


def _riccati(u: Array, tau: Array, p: Columns) -> tuple[Array, Array]:
    """b(tau) and its integral, from b(0) = 0.

    This is the form whose logarithm stays on one branch (Albrecher et al. 2007), with the division
    by xi^2 carried out, so that it holds as xi goes to 0.
    """
    s, _, _, limit, e = riccati_terms(u, tau, p)
    y = 0.5 * p["xi"] ** 2 * limit * e + _TINY
    return -0.5 * s * e / (1 + y), limit * (tau - e * ops.log1p(y) / y)
