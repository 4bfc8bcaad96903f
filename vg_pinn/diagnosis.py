"""A European network's pricing errors, estimated from its residual. No reference price is used.

If the network leaves the residual r, its error at strike 1 solves the pricing equation with -r as
a source: error(x, T) = -integral of E[r(x + X_(T - t), t)] dt. The network's own mixture stands in
for the law of X. By the maximum principle the error is at most the integral of max |r|.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from vg_pinn import paper
from vg_pinn.arrays import Array, Columns, select_rows
from vg_pinn.backend import tf
from vg_pinn.evaluation import region_points, summarise, worst_point
from vg_pinn.levy import LevyModel
from vg_pinn.networks import MixtureNetwork
from vg_pinn.pide import equation
from vg_pinn.pide.integral import node_sums
from vg_pinn.pide.panels import KinkPanels
from vg_pinn.pide.quadrature import Stencil
from vg_pinn.pricing.engine import Engine
from vg_pinn.progress import progress_bar
from vg_pinn.training.samplers import Landscape

SETS, SPOTS = 128, 24
_TIMES = 12
# Finer than any that training uses by default, so that the rule's own error shows.
_RULE = KinkPanels(nodes=20)
_BODY = special.logit(np.linspace(0, 1, 66)[1:-1]) * 1.5
_NEAR_KINK = np.outer([-1, 1], np.geomspace(3e-4, 0.7, 16)).ravel()


def estimate_errors(engine: Engine, sets: int = SETS) -> tuple[dict[str, Array], Array, Array]:
    """Test points, and at each the estimated error of the price and a bound on its size."""
    network = engine.network
    assert isinstance(network, MixtureNetwork)
    points = region_points(engine.european.config, sets * SPOTS, spots=SPOTS)
    residuals, mixtures = _graphs(network)
    results = [
        _one_set(
            engine.levy, select_rows(points, slice(i * SPOTS, (i + 1) * SPOTS)), residuals, mixtures
        )
        for i in progress_bar("checking", iterable=range(sets), unit="set", delay=2, leave=False)
    ]
    present_strike = paper.STRIKE * np.exp(-points["rate"] * points["maturity"])
    errors, bounds = present_strike * np.hstack(results)
    return points, errors, bounds


def estimated_metrics(engine: Engine, sets: int = SETS) -> dict[str, Any]:
    """In the form of `evaluation.measure`."""
    points, errors, bounds = estimate_errors(engine, sets)
    return {
        "estimated": True,
        "points": len(errors),
        **summarise(errors),
        "bound": float(bounds.max()),
        "worst_at": worst_point(engine.levy, points, errors),
        "greeks": {},
    }


def _graphs(network: MixtureNetwork) -> tuple[Callable[..., Any], Callable[..., Any]]:
    def residuals(points: Columns, stencil: Stencil) -> Array:
        curve, local = equation.differentiate(network.surface(points), points["x"], points["tau"])
        sums, _ = node_sums(curve, points["x"] + stencil.jumps, stencil.weights, {})
        return equation.local_terms(points, stencil, local) + sums

    def mixtures(tau: Array, p: Columns) -> Columns:
        return network.curve(tau, p, tau).own

    return tf.function(residuals, autograph=False), tf.function(mixtures, autograph=False)


def _one_set(
    levy: LevyModel, options: Columns, residuals: Callable[..., Any], mixtures: Callable[..., Any]
) -> Array:
    """The errors at strike 1, and their bound, for options that differ only in the spot."""
    maturity = options["maturity"][0]
    p = {name: np.full((_TIMES, 1), options[name][0]) for name in levy.parameters}
    # Dense at both ends: the residual is sharp at expiry, and the transition density today.
    roots, widths = special.roots_sh_legendre(_TIMES)
    times = maturity * np.sin(np.pi / 2 * roots[:, None]) ** 2
    durations = maturity * np.pi / 2 * np.sin(np.pi * roots) * widths

    land = Landscape.of(levy, p, times)
    edges = np.sort(
        np.hstack([land.middle + land.offset(_BODY), land.kink + land.offset(_NEAR_KINK)])
    )
    middles = 0.5 * (edges[:, 1:] + edges[:, :-1])
    inputs = p | {"x": middles, "tau": times, "rate": 0 * times, "dividend": 0 * times}
    cells = {k: np.broadcast_to(v, middles.shape).reshape(-1, 1) for k, v in inputs.items()}
    residual = residuals(cells, _RULE.stencil(levy, cells)).numpy().reshape(_TIMES, -1)

    law = {k: v.numpy()[:, None, None] for k, v in mixtures(maturity - times, p).items()}
    x = (
        np.log(options["spot"] / options["strike"])
        + (options["rate"] - options["dividend"]) * maturity
    )
    moves = (edges[:, None, :] - x[:, None])[..., None]
    chances = np.diff(np.sum(law["p"] * special.ndtr((moves - law["a"]) / law["s"]), axis=3))
    errors = -np.einsum("t,tsc,tc->s", durations, chances, residual)
    return np.array([errors, np.full_like(errors, durations @ np.abs(residual).max(axis=1))])
