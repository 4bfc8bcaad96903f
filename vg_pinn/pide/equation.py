"""The residual of the pricing equation under a Lévy model: how far a network is from solving it.

    residual = s^2 / 2 (w_xx - w_x) - w_tau + (r - q) w_x - r w
               + integral [w(x + y) - w(x) - w_x (e^y - 1)] k(y) dy

w is the price, x = ln(spot) and tau the time to expiry; subscripts are derivatives. r is the rate,
q the dividend yield, s the Brownian volatility and k the Lévy density. A `Stencil` replaces the
integral with a sum. This module has all but that sum's values at the nodes.

Source: Fu and Hirsa, section 2.2, with a Brownian part added.
"""

from typing import Any, NamedTuple

from vg_pinn.networks.base import Profile, Surface
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.pide.quadrature import Stencil


class Derivatives(NamedTuple):
    w: Array
    w_x: Array
    w_xx: Array
    w_tau: Array


def differentiate(surface: Surface, x: Array, tau: Array) -> tuple[Profile, Derivatives]:
    """Rows are independent, so the gradient of their sum is each row's own derivative."""
    with tf.GradientTape(watch_accessed_variables=False) as second:
        second.watch(x)
        with tf.GradientTape(watch_accessed_variables=False) as first:
            first.watch([x, tau])
            profile = surface(tau)
            w = (
                profile(x)
                if profile.origin is None
                else profile(x + _at_fixed_spot(profile.origin, first))
            )
        w_x, w_tau = first.gradient(w, [x, tau])
    return profile, Derivatives(w, w_x, second.gradient(w_x, x), w_tau)


def _at_fixed_spot(origin: Array, tape: Any) -> Array:
    """Zero, but to this tape it undoes the origin's motion: w_tau is taken at a fixed spot."""
    with tape.stop_recording():
        anchor = tf.identity(origin)
    return anchor - origin


def local_terms(
    points: Columns, stencil: Stencil, local: Derivatives, fixed_integral: bool = False
) -> Array:
    """The left side of the PIDE, less sum_j weights_j w(x + jumps_j)."""
    intensity = tf.cast(tf.reduce_sum(stencil.weights, axis=1, keepdims=True), local.w.dtype)
    terms = (
        0.5 * stencil.diffusion * (local.w_xx - local.w_x)
        - local.w_tau
        + (points["rate"] - points["dividend"] + stencil.drift) * local.w_x
        - (points["rate"] + intensity) * local.w
    )
    if fixed_integral:
        # The integral's own -w(x) is held fixed along with its node values.
        terms += intensity * (local.w - tf.stop_gradient(local.w))
    return terms
