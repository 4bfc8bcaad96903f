"""A European network's pricing errors, estimated from its residual. No reference price is used.

If the network leaves the residual r, its error at strike 1 solves the pricing equation with -r as
a source: error(x, T) = -integral of E[r(x + X_(T - t), t)] dt. The network's own mixture stands in
for the law of X. By the maximum principle the error is at most the integral of max |r|.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from vg_pinn.models.scales import PriceScales
from vg_pinn.networks import Trained
from vg_pinn.networks.mixture import MixtureNetwork
from vg_pinn.numerics.columns import FloatColumns, Floats
from vg_pinn.numerics.ops import select_rows
from vg_pinn.pricing.router import Router
from vg_pinn.quality.evaluation import region_points, summarise, worst_point
from vg_pinn.runs import paper
from vg_pinn.support.progress import progress_bar

SETS, SPOTS = 128, 24
_TIMES = 12
_BODY = scipy.special.logit(np.linspace(0, 1, 66)[1:-1]) * 1.5
_NEAR_KINK = np.outer([-1, 1], np.geomspace(3e-4, 0.7, 16)).ravel()


def estimate_errors(router: Router, sets: int = SETS) -> tuple[dict[str, Floats], Floats, Floats]:
    """Test points, and at each the estimated error of the price and a bound on its size."""
    from vg_pinn.training.residuals import residual_function

    points = region_points(router.run.european.config, sets * SPOTS, spots=SPOTS)
    trained, residuals = router.network.networks.european, residual_function(router.run.european)
    results = [
        _one_set(trained, select_rows(points, slice(i * SPOTS, (i + 1) * SPOTS)), residuals)
        for i in progress_bar("checking", iterable=range(sets), unit="set", delay=2, leave=False)
    ]
    present_strike = paper.STRIKE * np.exp(-points["rate"] * points["maturity"])
    errors, bounds = present_strike * np.hstack(results)
    return points, errors, bounds


def estimated_metrics(router: Router, sets: int = SETS) -> dict[str, Any]:
    """In the form of `evaluation.measure`."""
    points, errors, bounds = estimate_errors(router, sets)
    return {
        "estimated": True,
        "points": len(errors),
        **summarise(errors),
        "bound": float(bounds.max()),
        "worst_at": worst_point(router.model, points, errors),
        "greeks": {},
    }


def _one_set(
    trained: Trained, options: FloatColumns, residuals: Callable[[FloatColumns], Floats]
) -> Floats:
    """The errors at strike 1, and their bound, for options that differ only in the spot."""
    assert isinstance(trained.network, MixtureNetwork)
    process, maturity = trained.network.process, options["maturity"][0]
    p = {name: np.full((_TIMES, 1), options[name][0]) for name in process.parameters}
    # Dense at both ends: the residual is sharp at expiry, and the transition density today.
    roots, widths = scipy.special.roots_sh_legendre(_TIMES)
    times = maturity * np.sin(np.pi / 2 * roots[:, None]) ** 2
    durations = maturity * np.pi / 2 * np.sin(np.pi * roots) * widths

    scales = PriceScales.of(process, p, times)
    edges = np.sort(
        np.hstack([scales.middle + scales.offset(_BODY), scales.kink + scales.offset(_NEAR_KINK)])
    )
    middles = 0.5 * (edges[:, 1:] + edges[:, :-1])
    inputs = p | {"x": middles, "tau": times, "rate": 0 * times, "dividend": 0 * times}
    cells = {k: np.broadcast_to(v, middles.shape).reshape(-1, 1) for k, v in inputs.items()}
    residual = residuals(cells).reshape(_TIMES, -1)

    mixture = trained.network.profile(trained.weights, maturity - times, p, np.ones_like(times))
    law = {name: values[:, None, None] for name, values in mixture.own.items()}
    x = (
        np.log(options["spot"] / options["strike"])
        + (options["rate"] - options["dividend"]) * maturity
    )
    moves = (edges[:, None, :] - x[:, None])[..., None]
    chances = np.diff(np.sum(law["p"] * scipy.special.ndtr((moves - law["a"]) / law["s"]), axis=3))
    errors = -np.einsum("t,tsc,tc->s", durations, chances, residual)
    return np.array([errors, np.full_like(errors, durations @ np.abs(residual).max(axis=1))])
