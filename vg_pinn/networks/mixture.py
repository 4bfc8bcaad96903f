"""The European network: an option's price as a weighted sum of Black-Scholes prices.

The log return is taken to be a mixture of normal distributions. An MLP reads the maturity and the
model's parameters, and corrects a first guess at the mixture. The undiscounted put at strike 1 is

    u(x) = sum p [N(d) - exp(x + a + s^2 / 2) N(d - s)],    d = -(x + a) / s

x is ln(forward / strike) and N the normal distribution function. Each component has a probability
or share p, a mean a and a standard deviation or width s. The mixture is scaled to the model's
variance, and shifted so that sum p exp(a + s^2 / 2) = 1. So the payoff, put-call parity, the price
bounds and convexity in the strike hold for any weights.

Such a head on an MLP is a mixture density network (Bishop 1994).
"""

import math
from dataclasses import dataclass

from vg_pinn.networks.base import Weights
from vg_pinn.networks.guess import first_guess
from vg_pinn.networks.matched_guess import matched_guess
from vg_pinn.networks.parametric import (
    ParametricNetwork,
    ParametricProfile,
    softmax,
    widened_shares,
)
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns

SQRT2 = math.sqrt(2)
# Normal tails hold less variance than exponential ones. Were it matched exactly, the shortfall
# would raise every price; so a common shift of the log widths, otherwise idle, trims it.
_SLACK = 1e-3
# Normally inactive. A smooth squashing would distort the widths that training finds.
_LOG_WIDTH_LIMITS = (-14.0, 5.0)
# Keeps an untrained network finite in float32.
_MAX_LOG_GROWTH = 60.0


@dataclass(frozen=True, kw_only=True)
class MixtureNetwork(ParametricNetwork):
    """`guess` names the first guess: `fixed` or `scaled` from `guess.py`, or `matched`."""

    guess: str

    def weight_shapes(self) -> dict[str, tuple[int, ...]]:
        features = self.process.features(1.0, self.process.example())
        return self.matrix_shapes(len(features), 3 * self.components)

    def _shape(self, weights: Weights, tau: Array, parameters: Columns) -> list[Array]:
        """The MLP's outputs; and shares, means and widths with mean 0 and the model's variance."""
        time, p = ops.single(tau), self.single_parameters(parameters)
        outputs = self.mlp_outputs(weights, ops.concat(self.process.features(time, p)))
        logits, offsets, log_widths = ops.split(outputs, [self.components] * 3)
        if self.guess == "matched":
            guess = matched_guess(self.levy, time, p, self.components)
        else:
            guess = first_guess(self.guess, self.levy, time, p, self.components)
        shares = softmax(logits + guess.logits)
        widths = ops.exp(ops.clip(log_widths + guess.log_widths, *_LOG_WIDTH_LIMITS))
        if guess.factors is not None:
            widths = widths * guess.factors
        means = (offsets + guess.offsets) * widths
        if guess.centres is not None:
            means = means + guess.centres
        means = means - ops.total(shares * means)
        variance = ops.total(shares * (means * means + widths * widths))
        if self.guess != "fixed":
            variance = variance * ops.exp(-_SLACK * ops.total(log_widths))
        scale = ops.sqrt(
            self.process.total_variance(tau, parameters) / ops.cast_like(variance, tau)
        )
        lengths = (scale * ops.cast_like(length, tau) for length in (means, widths))
        return [outputs, widened_shares(shares, tau), *lengths]

    def profile(
        self, weights: Weights, tau: Array, parameters: Columns, sign: Array
    ) -> "MixtureProfile":
        outputs, shares, means, widths = self._shape(weights, tau, parameters)
        growths = shares * ops.exp(ops.minimum(means + 0.5 * widths * widths, _MAX_LOG_GROWTH))
        mean_growth = ops.total(growths)
        own = {
            "p": shares,
            "q": growths / mean_growth,
            "a": means - ops.log(mean_growth),
            "s": widths,
            "sign": sign,
        }
        return MixtureProfile(own, {}, self.components, outputs)

    def unit_price(self, weights: Weights, options: Columns) -> Array:
        tau, x = options["tau"], log_forward_moneyness(options)
        cheap_sign = out_of_the_money(x)
        cheap = self.profile(weights, tau, options, cheap_sign)(x)
        parity = 0.5 * (cheap_sign - options["sign"]) * (ops.exp(x) - 1)
        return ops.exp(-options["rate"] * tau) * (cheap + parity)


def log_forward_moneyness(options: Columns) -> Array:
    return options["log_moneyness"] + (options["rate"] - options["dividend"]) * options["tau"]


def out_of_the_money(x: Array) -> Array:
    """1 where the put is the cheaper option, -1 where the call is. Parity would lose its digits."""
    return 2 * ops.cast_like(x >= 0, x) - 1


@dataclass(frozen=True)
class MixtureProfile(ParametricProfile):
    """sign * sum [p N(sign d) - e^x q N(sign (d - s))], with d = -(x + a) / s.

    p, a and s are the shares, means and widths, and q = p exp(a + s^2 / 2).
    """

    def __call__(self, x: Array) -> Array:
        p, q, a, s, sign = (self.own[name] for name in ("p", "q", "a", "s", "sign"))
        # 1 / s does not depend on x, so a chain's rows share the division.
        z = sign / SQRT2 * (x + a) * (1 / s)
        return 0.5 * sign * ops.total(ops.erfc_gap(p, z, ops.exp(x) * q, sign / SQRT2 * s))

    def chance(self, x: Array) -> Array:
        """Of ending in the money: sum p N(sign d)."""
        p, a, s, sign = (self.own[name] for name in ("p", "a", "s", "sign"))
        return 0.5 * ops.total(p * ops.erfc(sign / SQRT2 * (x + a) / s))

    def spot_chance(self, x: Array) -> Array:
        """The same with the stock as numeraire: sum q N(sign (d - s))."""
        q, a, s, sign = (self.own[name] for name in ("q", "a", "s", "sign"))
        return 0.5 * ops.total(q * ops.erfc(sign / SQRT2 * ((x + a) / s + s)))
