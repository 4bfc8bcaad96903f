"""The collocation points of Heston's equation, at the variances that the process visits."""

from dataclasses import dataclass

import numpy as np

from vg_pinn.models import Process
from vg_pinn.models.heston import Heston, integrated_variance, long_run_weight, variance_supply
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Columns
from vg_pinn.numerics.sobol import fill_box
from vg_pinn.numerics.tensorflow_import import keras
from vg_pinn.training.samplers import Sampler, onto_faces

_SPOTS = 16
# Of the variances, these shares lie below their range, down to 0, and above it.
_LOW_SHARE, _HIGH_SHARE = 0.2, 0.3
# The chance that a range is crossed evenly in the logarithm, in each half of the points.
_LOGARITHMIC = (0.8, 0.3)
_SHORTEST = 2e-4
# With less variance to come than this, third derivatives overflow float32.
_LEAST_SUPPLY = 3e-5
# Points crowd towards negative correlations, whose laws are the hardest.
_CORRELATION_POWER = 1.3
# Spots reach this many of the law's widths out, and close in on its peak to this share of one.
_FARTHEST, _CLOSEST = 4.0, 0.02


@keras.saving.register_keras_serializable("vg_pinn")
@dataclass(frozen=True)
class VarianceSampler(Sampler):
    """Fresh Sobol parameter sets. `v0` is the state, and `x` has a column for each spot."""

    block_steps = 64
    # Maturities are uniform numbers to this power.
    maturity_power = 1.7
    # Where the variance keeps returning to 0, up to this share more of the variances are low, and
    # a residual there counts for up to this share of the maturity.
    extra_low_share, least_stay = 0.0, 0.0

    def block(self, process: Process, index: int) -> dict[str, Floats]:
        unit, p = self._draw(index)
        tau = p["tau"]
        return p | {"x": _spots(p, tau, unit["x"]), "importance": self._importance(p, tau)}

    def _draw(self, index: int, *more: str) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Uniform columns, and the diffusion's parameters and maturities made from some of them."""
        names = ("tau", "visit", "v", "elapsed", *Heston.parameters, "log_scale", "x", *more)
        count = self.block_steps * self.batch_size
        unit = fill_box(count, dict.fromkeys(names, (0, 1)), (self.seed, 2, index))
        random = np.random.default_rng((self.seed, 3, index))
        p: dict[str, Floats] = {}
        for name in Heston.parameters:
            (low, high), share = self.ranges[name], onto_faces(unit[name])
            p[name] = low + (high - low) * share ** (_CORRELATION_POWER if name == "rho_sv" else 1)
            if low > 0 and name != "rho_sv":
                chosen = random.random(count) < np.where(unit["log_scale"] < 0.5, *_LOGARITHMIC)
                p[name] = np.where(chosen, low * (high / low) ** share, p[name])
        longest = 1.02 * self.ranges["maturity"][1]
        tau = longest * unit["tau"] ** self.maturity_power + _SHORTEST
        low_share = _LOW_SHARE + self.extra_low_share * _stickiness(p)
        p["v0"] = _visited(p, unit, np.maximum(longest - tau, 0.1), low_share)
        p["v0"] += np.maximum(_LEAST_SUPPLY - variance_supply(tau, p), 0)
        return unit, p | {"tau": tau}

    def _importance(self, p: Columns, tau: Floats) -> Floats:
        """A residual becomes an error only for as long as the variance stays where it is."""
        v, mean = p["v0"], integrated_variance(tau, p) / tau
        # The change in v that would double the mean variance.
        scale = mean / (1 - long_run_weight(tau, p))
        leaving = 0.5 * (p["xi"] / scale) ** 2 * v + p["kappa"] * np.abs(p["theta"] - v) / scale
        returning = self.least_stay * _stickiness(p) * (1 - v / variance_supply(tau, p))
        stay = np.maximum(1 / (1 + tau * leaving), returning)
        return np.sqrt(tau) * stay * (0.1 / (mean + 0.01)) ** 0.1 / (1 + v / 2)


def _stickiness(p: Columns) -> Floats:
    """Near 1 if Feller's condition fails badly, so that the variance spends most time near 0."""
    return 1 / (1 + 6 * p["kappa"] * p["theta"] / p["xi"] ** 2)


def _visited(p: Columns, unit: Columns, time: Floats, low_share: Floats) -> Floats:
    """Variances that a start at v0 may reach within `time`."""
    kappa, xi = p["kappa"], p["xi"]
    usual = p["v0"] + (p["theta"] - p["v0"]) * unit["elapsed"]
    # Without Feller's condition the variance stays close to 0.
    low = usual * unit["v"] ** np.minimum(1 + xi * xi / (kappa * p["theta"]), 4)
    # Its upper tail is exponential. High variances are worth little, which shortens it.
    decay = np.hypot(kappa - 0.5 * p["rho_sv"] * xi, 0.5 * xi)
    tail = xi * xi * -np.expm1(-decay * time * unit["elapsed"] ** 2) / (2 * decay)
    high = usual - 1.5 * np.log1p(-unit["v"]) * (tail + np.sqrt(tail * usual))
    choices = [unit["visit"] < low_share, unit["visit"] > 1 - _HIGH_SHARE]
    return np.select(choices, [low, high], p["v0"])


def _spots(p: Columns, tau: Floats, unit: Floats) -> Floats:
    """Even across the law's peak, and even in the logarithm beyond it."""
    deviation, peak = np.sqrt(integrated_variance(tau, p)), variance_supply(tau, p) / p["xi"]
    middle = p["rho_sv"] * deviation / np.hypot(deviation / peak, 3 * peak / deviation)
    width = np.hypot(1.3 * deviation, 0.7 * deviation**2 / peak)
    width = width / np.hypot(1, width / 1.3)
    core = np.clip(np.minimum(deviation, peak), _CLOSEST * width, width)[:, None]
    even = 2 * (np.arange(_SPOTS) + unit[:, None]) / _SPOTS - 1
    places = np.arctanh(0.95 * even) / np.arctanh(0.95)
    reach = np.arcsinh(_FARTHEST * width[:, None] / core)
    return np.clip(middle, -1, 1)[:, None] + core * np.sinh(reach * places)
