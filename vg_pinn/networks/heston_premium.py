"""The American network for Heston and Bates. Its exercise boundary b depends on the variance too.

The premium is a sum of `premium`'s Gaussian tails, each times a straight line, and of smooth steps:

    premium = sum (G p + D m y) exp(-z (z + c)) + sum G q erfc(k y - a)

with y = ln(spot / strike) - b, and z = y / w. The tails start at the boundary. The steps lie near
the strike, where the premium falls sharply if the variance can stay near 0.

G is the gain from exercise at b: the payoff less the European price. The weights p and q are scaled
so that the premium is G there. The weights m sum to 1, and D then gives the premium the gain's
slope. So the price meets the payoff smoothly whatever the MLP gives, and training has only the
equation to fit.

A call is the put of the dual model, which has the stock as numeraire. There the variance reverts at
the speed kappa - rho xi, with kappa theta unchanged, and the correlation is -rho.

Stored weights depend on every number here.
"""

from dataclasses import dataclass

import numpy as np

from vg_pinn.models import LevyModel
from vg_pinn.models.heston import variance_supply
from vg_pinn.networks.base import Weights
from vg_pinn.networks.mean_variance import (
    local_variance,
    nearest_levy,
    tail_length,
    variance_features,
    with_mean_volatility,
)
from vg_pinn.networks.parametric import softmax, widened_shares
from vg_pinn.networks.premium import PremiumNetwork, PremiumProfile, gaussian_tail
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns

# The first guess. Lengths are a geometric grid, from so many times the reach of the process down
# to a share of today's deviation. The short tails start e^5 times lighter.
_LONGEST_TAIL, _SHORTEST_TAIL, _WEIGHT_SPAN, _SLOPE = 2.0, 0.06, 5.0, 2.5
# Training would hide a kink in a tail that is too short or steep for its points to fall on, and
# then exercise too early. The least length is a share of today's deviation.
_LEAST_TAIL, _MOST_SLOPE = 0.07, 5.0
# Step j of n stands for exercise at the time (j + 1/2) / n of the way to expiry. The steps start
# e^2 times lighter than the longest tail, and at e^-2 of the boundary's usual depth.
_STEP_LOGIT, _STEP_DEPTH = -2.0, -2.0
# In widths of the law's peak: a step's least width, and the two that the others start from in turn.
_LEAST_STEP, _STEP_WIDTHS = 0.1, (1.0, 2.0)
# These only keep an untrained network finite.
_OUTPUT_LIMIT, _LEAST_SLOPE = 10.0, -5.0
# The dual speed of reversion can be 0 or less. Features round it off above 0, over this much.
_ROUNDING = 0.5
ERFC_SLOPE = 2 / np.sqrt(np.pi)


def dual_parameters(put: Columns) -> dict[str, Array]:
    """Those of the model under which the row is a put. `inflow` is kappa theta."""
    is_call, c = 0.5 - 0.5 * put["sign"], dict(put)
    c["inflow"], c["rho_sv"] = put["kappa"] * put["theta"], put["sign"] * put["rho_sv"]
    c["kappa"] = put["kappa"] - is_call * put["rho_sv"] * put["xi"]
    if "lam" in put:
        variance = ops.square(put["sigma_j"])
        c["lam"] = put["lam"] * ops.exp(is_call * (put["mu_j"] + 0.5 * variance))
        c["mu_j"] = put["sign"] * put["mu_j"] - is_call * variance
    return c | {"sign": 1.0}


def guess_columns(tau: Array, put: Columns) -> dict[str, Array]:
    """The dual model, made a valid one, with its mean volatility."""
    c = dual_parameters(put)
    kappa = 0.5 * (c["kappa"] + ops.sqrt(ops.square(c["kappa"]) + _ROUNDING**2))
    return with_mean_volatility(tau, c | {"kappa": kappa, "theta": c["inflow"] / kappa})


@dataclass(frozen=True, kw_only=True)
class HestonPremiumNetwork(PremiumNetwork):
    """Its features are the dual model's, so puts and calls share all of the MLP."""

    @property
    def levy(self) -> LevyModel:
        return nearest_levy(self.process)

    def weight_shapes(self) -> dict[str, tuple[int, ...]]:
        example = self.process.example() | dict.fromkeys(("rate", "dividend", "sign"), 1.0)
        one = {name: np.full((1, 1), value) for name, value in example.items()}
        return self.matrix_shapes(len(self.put_features(one["sign"], one)), 7 * self.components + 1)

    def put_features(self, tau: Array, c: Columns) -> list[Array]:
        dual = guess_columns(tau, c)
        return [*variance_features(tau, dual), *super().put_features(tau, dual)]

    def terms(self, weights: Weights, tau: Array, put: Columns) -> tuple[dict[str, Array], Array]:
        """The boundary and the terms, which need no European price; and the MLP's outputs."""
        names = ("rate", "dividend", "sign", *self.process.parameters)
        time, given = ops.single(tau), {name: ops.single(put[name]) for name in names}
        c, count = guess_columns(time, given), self.components
        outputs = self.mlp_outputs(weights, ops.concat(self.put_features(time, given)))
        logits, slopes, log_lengths, line_logits, depth, step_logits, moves, log_widths = ops.split(
            ops.clip(outputs, -_OUTPUT_LIMIT, _OUTPUT_LIMIT), [*[count] * 4, 1, *[count] * 3]
        )
        grid, local = np.linspace(0, 1, count), ops.sqrt(local_variance(c) * time)
        reach = ops.sqrt(self.squared_reach(time, c) + ops.square(0.5 * tail_length(time, c, 1.0)))
        ladder = grid * ops.log(_LONGEST_TAIL * reach) + (1 - grid) * ops.log(
            _SHORTEST_TAIL * local
        )
        shape = {
            "slopes": ops.clip(_SLOPE + slopes, _LEAST_SLOPE, _MOST_SLOPE),
            "decays": ops.exp(-ladder - log_lengths),
            "boundary": self._boundary(depth, time, c),
        }
        prior, line_prior = _WEIGHT_SPAN * (grid - 1), 0 * grid
        if self._normal_jump(c):
            peaks, heights = self._peaks(time, c, slopes, log_lengths)
            on = np.sign(self._peak_distances)
            shape |= {k: on * peaks[k] + (1 - on) * shape[k] for k in peaks}
            prior, line_prior = on * heights + (1 - on) * prior, on * heights
        shape["decays"] = shape["decays"] / (1 + _LEAST_TAIL * local * shape["decays"])
        places, widths = self._steps(time, c, moves, log_widths)
        shape |= {"steepness": 1 / widths, "centres": (places - shape["boundary"]) / widths}
        odds = {"weights": logits + prior, "step_weights": step_logits + _STEP_LOGIT}
        shape |= {name: ops.exp(values) for name, values in odds.items()}
        own = {name: ops.cast_like(values, tau) for name, values in shape.items()}
        at_boundary = ops.total(own["weights"] + own["step_weights"] * ops.erfc(-own["centres"]))
        own |= {name: own[name] * (1 / at_boundary) for name in odds}
        own["line_weights"] = widened_shares(softmax(line_logits + line_prior), tau)
        return own, outputs

    def _steps(
        self, tau: Array, c: Columns, moves: Array, log_widths: Array
    ) -> tuple[Array, Array]:
        """Their places in ln(spot / strike), and their widths."""
        when = (np.arange(self.components) + 0.5) / self.components
        peak = ops.rsqrt(
            1 / (ops.square(c["sigma"]) * tau) + ops.square(c["xi"] / variance_supply(tau, c))
        )
        usual = np.sqrt(when) * np.resize(_STEP_WIDTHS, self.components)
        start = self._boundary(_STEP_DEPTH + 0 * tau, tau, c)
        drift = c["rate"] - c["dividend"]
        if self.levy.has_jumps:
            # That of the paths that have not jumped, for as long as those are many.
            drift = drift + self.levy.drift({**c, "sigma": 0.0}) / (1 + 0.5 * c["lam"] * tau * when)
        places = start - drift * tau * when + peak * moves
        return places, peak * (_LEAST_STEP + usual * ops.exp(log_widths))

    def profile(self, weights: Weights, tau: Array, put: Columns) -> "SmoothPremiumProfile":
        own, outputs = self.terms(weights, tau, put)
        own |= self.exercise_terms(weights, own["boundary"], tau, put)
        gains = PremiumProfile(own, {}, ops.width(own["a"]), outputs)
        own |= lines(own, gains.gain(), gains.gain_slope())
        return SmoothPremiumProfile(own, {}, gains.width, outputs)


def lines(terms: Columns, gain: Array, gain_slope: Array) -> dict[str, Array]:
    """Each tail's line, as its height G p and its gradient D m; and each step's height G q."""
    heights, steps = gain * terms["weights"], gain * terms["step_weights"]
    step_slopes = terms["steepness"] * ops.exp(-ops.square(terms["centres"])) * ERFC_SLOPE
    missing = gain_slope + ops.total(
        heights * terms["slopes"] * terms["decays"] + steps * step_slopes
    )
    return {"heights": heights, "gradients": missing * terms["line_weights"], "steps": steps}


@dataclass(frozen=True)
class SmoothPremiumProfile(PremiumProfile):
    """For x >= 0, and with z = decays x, the sum of

    (heights + gradients x) exp(-z (z + slopes)) + steps erfc(steepness x - centres)
    """

    def __call__(self, x: Array) -> Array:
        own = self.own
        fall = gaussian_tail(x, own["decays"], own["slopes"])
        steps = own["steps"] * ops.erfc(own["steepness"] * x - own["centres"])
        return ops.total((own["heights"] + own["gradients"] * x) * fall + steps)
