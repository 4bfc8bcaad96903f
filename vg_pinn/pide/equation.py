"""The residual of the pricing equation, in x = ln(spot) and tau = time to maturity."""

from typing import Any, NamedTuple

from vg_pinn.networks.base import Curve, Surface
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.pide.quadrature import Stencil


class Derivatives(NamedTuple):
    w: Array
    w_x: Array
    w_xx: Array
    w_tau: Array


def differentiate(surface: Surface, x: Array, tau: Array) -> tuple[Curve, Derivatives]:
    """Rows are independent, so the gradient of their sum is each row's own derivative."""
    with tf.GradientTape(watch_accessed_variables=False) as second:
        second.watch(x)
        with tf.GradientTape(watch_accessed_variables=False) as first:
            first.watch([x, tau])
            curve = surface(tau)
            w = curve(x) if curve.origin is None else curve(x + _lag(curve.origin, first))
        w_x, w_tau = first.gradient(w, [x, tau])
    return curve, Derivatives(w, w_x, second.gradient(w_x, x), w_tau)


def _lag(origin: Array, tape: Any) -> Array:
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
