"""The European network for Heston and Bates: a normal mixture over the integrated variance I.

The variance ends at v0 + kappa theta tau - kappa I + xi W(I), for a Brownian motion W. Were that in
proportion to I, then I would be the first time at which

    speed I - W(I) = level

which is inverse Gaussian; and given I, the log return would be normal. That is the first guess:
each node of a midpoint rule over I is a component, and one more holds the tail. The MLP corrects
each component, and six factors that move the guess as a whole. The price is then that of `mixture`.

The symbols are those of `models.heston`. Stored weights depend on every number here.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vg_pinn.models.heston import Heston, integrated_variance, variance_supply
from vg_pinn.networks.base import Weights
from vg_pinn.networks.jump_counts import with_jumps
from vg_pinn.networks.mixture import MixtureNetwork, MixtureProfile
from vg_pinn.networks.parametric import softmax, widened_shares
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns

_DIFFUSION = Heston()
# Each of the guess's factors moves every component, so the MLP moves it more slowly.
_FACTOR_GAIN = 0.35
# Before the variance reverts, I is e^0.5 times steadier than the guess has it; and of rho^2, this
# share is not explained by I.
_STEADIER, _UNEXPLAINED = 0.5, 0.3
# The nodes reach so many e-folds of their density up and down.
_FOLDS_UP, _FOLDS_DOWN = 9.0, 7.0
# They are even in I^(1 / power): more evenly in I itself where the means move with it.
_POWER, _POWER_BY_RHO, _PLACE_IN_CELL = 4.5, 1.0, 0.6
# The least variance of a component, in squared gaps to the next: then their sum does not ripple.
_OVERLAP = 0.6
# The last component holds all that lies beyond the nodes, with this many times their variance.
_BEYOND = 1.5
# These keep float32 finite. A log forward of 40 is as good as infinite.
_OUTPUT_LIMIT, _FARTHEST = 12.0, 40.0


class _GuessFactors(NamedTuple):
    """The MLP's corrections to the guess as a whole."""

    mean: Array
    speed: Array
    unexplained: Array
    folds_up: Array
    folds_down: Array
    power: Array


@dataclass(frozen=True, kw_only=True)
class HestonNetwork(MixtureNetwork):
    """The MLP fits the diffusion alone. Jumps are independent of it, and are added exactly."""

    def weight_shapes(self) -> dict[str, tuple[int, ...]]:
        features = _DIFFUSION.features(np.float64(1), _DIFFUSION.example())
        return self.matrix_shapes(len(features), len(_GuessFactors._fields) + 3 * self.components)

    def _shape(self, weights: Weights, tau: Array, parameters: Columns) -> list[Array]:
        time, count = ops.single(tau), len(_GuessFactors._fields)
        p = {name: ops.single(parameters[name]) for name in Heston.parameters}
        outputs = self.mlp_outputs(weights, ops.concat(_DIFFUSION.features(time, p)))
        log_factors, logits, offsets, log_widths = ops.split(
            ops.clip(outputs, -_OUTPUT_LIMIT, _OUTPUT_LIMIT), [count, *[self.components] * 3]
        )
        factors = _GuessFactors(*ops.split(ops.exp(_FACTOR_GAIN * log_factors), [1] * count))
        log_shares, forwards, log_variances = _first_guess(time, p, self.components, factors)
        widths = ops.exp(0.5 * log_variances + log_widths)
        # A component's shares of the strike's leg and of the spot's keep their sum as it moves, so
        # one that carries a moment's explosion stays in hand.
        both = log_shares + ops.softplus(forwards) + logits
        forwards = ops.clip(forwards + offsets * widths, -_FARTHEST, _FARTHEST)
        shares = widened_shares(softmax(both - ops.softplus(forwards)), tau)
        forwards, widths = ops.cast_like(forwards, tau), ops.cast_like(widths, tau)
        return [outputs, shares, forwards - 0.5 * widths * widths, widths]

    def diffusion_profile(
        self, weights: Weights, tau: Array, parameters: Columns, sign: Array
    ) -> MixtureProfile:
        return super().profile(weights, tau, parameters, sign)

    def profile(
        self, weights: Weights, tau: Array, parameters: Columns, sign: Array
    ) -> MixtureProfile:
        assert isinstance(self.process, Heston)
        profile, jumps = self.diffusion_profile(weights, tau, parameters, sign), self.process.jumps
        return with_jumps(profile, jumps, tau, parameters) if jumps else profile


def _first_guess(tau: Array, p: Columns, components: int, by: _GuessFactors) -> list[Array]:
    """Each component's log share, log forward and log variance."""
    mean, persistence, rho = (
        integrated_variance(tau, p),
        1 / (1 + 0.5 * p["kappa"] * tau),
        p["rho_sv"],
    )
    # The level is `speed * mean`. As it stands, it gives the law's peak its true width.
    speed = variance_supply(tau, p) / (mean * p["xi"])
    shape = speed * speed * mean
    speed = speed * by.speed * ops.exp(_STEADIER * persistence * shape / (shape + 1))
    mean = mean * by.mean
    level = speed * mean
    rest = (1 - rho * rho * (1 - _UNEXPLAINED * persistence)) * by.unexplained
    rho, free = rho * ops.rsqrt(rho * rho + rest), rest / (rho * rho + rest)

    # Time values are largest under the measure midway between the strike's and the spot's.
    midway = ops.sqrt(ops.square(speed - 0.5 * rho) + 0.25 * free)
    up, down = (
        2 * ops.asinh(ops.sqrt(0.5 * folds / (level * midway)))
        for folds in (_FOLDS_UP * by.folds_up, _FOLDS_DOWN * by.folds_down)
    )
    top, power = ops.log(speed / midway) + up, (_POWER - _POWER_BY_RHO * rho * rho) * by.power
    span, count = -ops.expm1(-(up + down) / power), components - 1
    below_top = span * (1 - (np.arange(count) + _PLACE_IN_CELL) / count)
    # ln(I / mean), and its step from one node to the next.
    log_places, cell = ops.log1p(-below_top), power * span / count
    logs, cells = top + power * log_places, cell / (1 - below_top)
    ratios, excess, shape = ops.exp(logs), ops.expm1(logs), speed * level
    log_density = 0.5 * (ops.log(shape / (2 * np.pi)) - logs + shape * excess * (-excess / ratios))
    overlap = (
        _OVERLAP / free * ops.square(rho * (speed - 0.5 * rho) * ops.sqrt(mean) * cells) * ratios
    )
    log_variances = ops.log(free * mean) + logs + 0.5 * ops.log1p(overlap * overlap)

    root = ops.sqrt(mean * ops.exp(top))
    strike_leg, spot_leg = (
        _log_survival(drift * root, level / root) for drift in (speed, speed - rho)
    )
    last = ops.split(log_variances, [count - 1, 1])[1] if count > 1 else log_variances
    return [
        ops.concat([log_density + ops.log(cell) - log_places, strike_leg]),
        ops.concat([rho * (level * excess - 0.5 * rho * mean * ratios), spot_leg - strike_leg]),
        ops.concat([log_variances, last + np.log(_BEYOND)]),
    ]


def _log_survival(drift: Array, level: Array) -> Array:
    """Roughly ln P(Brownian motion with this drift has not reached the level by time 1)."""

    def hazard(z: Array) -> Array:
        """Within a tenth or so of phi(z) / N(-z)."""
        return 0.8 * ops.exp(ops.asinh(z / 1.6))

    square = ops.square(hazard(drift - level))
    ends_below = -0.5 * (square + ops.log1p(1.2 * square))
    return ends_below + ops.log(-ops.expm1(-2 * level * hazard(-drift)))
