"""Saves MLP passes in training, where several successive spots of a batch share all else.

The MLP runs once for each such set. The equation reads only a profile's value and its first
derivative in the maturity, so each spot gets the profile's first-order expansion in the maturity.
"""

from collections.abc import Callable
from dataclasses import dataclass

from vg_pinn.networks.barrier import BarrierNetwork
from vg_pinn.networks.base import Profile, Surface, Weights
from vg_pinn.networks.premium import TAIL_TERMS, PremiumNetwork, PremiumProfile
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.pide.sums import gain_rises
from vg_pinn.pide.tangents import with_derivative


@dataclass(frozen=True)
class _KnownGain(PremiumProfile):
    """Holds the gain from exercise and its slope, in the place of the European mixture."""

    def gain(self) -> Array:
        return self.own["gain"]

    def gain_slope(self) -> Array:
        return self.own["gain_slope"]


def premium_surface(
    network: PremiumNetwork, weights: Weights, points: Columns, spots: int
) -> Surface:
    sets, profiles = _sets(points, spots), []

    def shape(tau: Array) -> Columns:
        profiles.append(network.profile(weights, tau, sets))
        return {k: profiles[0].own[k] for k in (*TAIL_TERMS, "boundary")} | {
            "gain": profiles[0].gain()
        }

    moving, levy = _tangent(shape, points["tau"], spots), network.levy
    fixed = {"gain_slope": _for_each_spot(profiles[0].gain_slope(), spots)}
    if levy.has_jumps:
        below = points["jumps"].shape[1] // 3
        nodes = tf.cast(points["x"], points["jumps"].dtype) + points["jumps"][:, :below]
        if levy.bump(levy.example()):
            rises = gain_rises(profiles[0], tf.reshape(nodes, (-1, spots * below)))
            fixed["rises"] = tf.reshape(rises, (-1, below))
        else:
            fixed["rises"] = _for_each_spot(gain_rises(profiles[0], nodes[::spots]), spots)
    return lambda tau: _KnownGain(moving(tau) | fixed, {}, network.components, profiles[0].outputs)


def barrier_surface(
    network: BarrierNetwork, weights: Weights, points: Columns, spots: int
) -> Surface:
    sets, mixtures = _sets(points, spots), []
    profiles: list[Profile] = []

    def shape(tau: Array) -> Columns:
        mixtures.append(network.mixture(weights, tau, sets))
        profiles.append(network.profile(weights, mixtures[0], tau, sets))
        return profiles[0].own

    moving = _tangent(shape, points["tau"], spots)
    jumps = sets["jumps"][:, : sets["jumps"].shape[1] // 2]
    nodes = sets["x"] + tf.cast(jumps, sets["x"].dtype)
    mixture = mixtures[0].with_tensors({k: v[:, None] for k, v in mixtures[0].own.items()}, {})
    spread = {name: column[:, None] for name, column in sets.items()}
    beyond = network.european_value(mixture, spread["tau"], spread, nodes[:, :, None])[:, :, 0]
    fixed = {"beyond": _for_each_spot(beyond, spots)} if network.levy.has_jumps else {}
    return lambda tau: profiles[0].with_tensors(moving(tau) | fixed, {})


def _sets(points: Columns, spots: int) -> dict[str, Array]:
    return {name: column[::spots] for name, column in points.items() if name != "step"}


def _for_each_spot(values: Array, spots: int) -> Array:
    return tf.reshape(tf.tile(values, (1, spots)), (-1, values.shape[1]))


def _tangent(
    shape: Callable[[Array], Columns], tau: Array, spots: int
) -> Callable[[Array], dict[str, Array]]:
    """`shape` is called once, at the sets' maturities."""
    # A copy, so that tapes which watch tau hold it constant.
    anchor, widths = tf.identity(tau), {}

    def joined(tau: Array) -> Array:
        parts = shape(tau)
        widths.update({name: part.shape[1] for name, part in parts.items()})
        return tf.concat(list(parts.values()), axis=1)

    values, slopes = (_for_each_spot(v, spots) for v in with_derivative(joined, tau[::spots]))

    def at(tau: Array) -> dict[str, Array]:
        parts = tf.split(values + slopes * (tau - anchor), list(widths.values()), axis=1)
        return dict(zip(widths, parts, strict=True))

    return at
