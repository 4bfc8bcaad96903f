"""A network's errors against the reference pricer."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vg_pinn.contracts.barrier import BARRIER, BARRIER_CODES, barrier_side
from vg_pinn.contracts.custom import payoff_of
from vg_pinn.contracts.digital import PAYOFF_CODES
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.errors import TrainingDiverged
from vg_pinn.methods.base import USUAL_ACCURACY, Accuracy, all_finite
from vg_pinn.methods.greeks import output_names
from vg_pinn.models import Process
from vg_pinn.numerics.columns import FloatColumns, Floats, Mask
from vg_pinn.numerics.ops import select_rows
from vg_pinn.options import Options
from vg_pinn.pricing.request import Request
from vg_pinn.pricing.router import Router
from vg_pinn.pricing.valuation import NETWORK
from vg_pinn.quality.rows import contract_axes, contract_columns
from vg_pinn.runs import paper
from vg_pinn.runs.config import Config

# Searches choose on validation points; errors are reported on test points. Samplers seed
# with (seed, 0), (seed, 1, epoch) and (seed, 2, block), so none of them meets either set.
_SEEDS = {"test": (0, 3), "validation": (0, 4)}
# One solution on a grid serves this many spots.
_SPOTS_IN_A_SET = 50


def region_points(
    config: Config, count: int, purpose: str = "test", spots: int = 0, role: str | None = None
) -> dict[str, Floats]:
    """Puts at strike 200 and spots 100 to 400, over the ranges: the paper's test region.

    They come in sets of `spots` that differ only in the spot. Other contracts are half calls.
    A barrier's spots are those of the region on its live side, at least 1% from it.
    """
    role = role or config.role
    spots = spots or (_SPOTS_IN_A_SET if role in (AMERICAN, BARRIER) else 1)
    sets = -(-count // spots)
    box = {"spot": (0, 1), **config.ranges, **dict.fromkeys(contract_axes(role), (0, 1))}
    points = config.region.fill(sets, box, _SEEDS[purpose])
    points["sign"] = np.where((role != EUROPEAN) & (points["spot"] > 0.5), -1.0, 1.0)
    points |= contract_columns(config, role, {k: points.pop(k) for k in contract_axes(role)}, sets)
    points = {name: np.repeat(column, spots) for name, column in points.items()}
    low, high = paper.TEST_SPOTS
    if role == BARRIER:
        near = points["barrier"] * 1.01 ** barrier_side(points)
        far = np.where(
            near > points["barrier"], np.maximum(high, 1.1 * near), np.minimum(low, near / 1.1)
        )
        low, high = near, far
    share = (np.tile(np.arange(spots), sets) + points["spot"]) / spots
    points["spot"] = low * (high / low) ** share
    return points


def both_methods(
    router: Router,
    points: dict[str, Floats],
    greeks: bool | Sequence[str],
    accuracy: Accuracy = USUAL_ACCURACY,
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The network's values and the reference pricer's."""
    options = Options.of(router.model, points)
    names = output_names(router.model, greeks) if isinstance(greeks, bool) else ("price", *greeks)
    return router.values_by(True, options, names), router.values_by(False, options, names, accuracy)


def uses_network(router: Router, points: FloatColumns, method: str = "auto") -> Mask:
    """Under the method "network", that is the rows in its domain."""
    return router.route(Options.of(router.model, points), Request(method=method)).methods == NETWORK


def units(router: Router, points: FloatColumns) -> Floats:
    """What each row's promise is a share of."""
    found = np.empty(len(points["sign"]))
    for rows, own in Options.of(router.model, points).by_contract():
        found[rows] = own.contract.unit(own.columns)
    return found


def summarise(errors: Floats) -> dict[str, float]:
    sizes = np.abs(errors)
    return {
        "rmse": float(np.sqrt(np.mean(sizes**2))),
        "p99_error": float(np.quantile(sizes, 0.99)),
        "max_error": float(sizes.max()),
    }


def worst_point(process: Process, points: FloatColumns, errors: Floats) -> dict[str, Any]:
    row = np.argmax(np.abs(errors))
    point = {k: float(points[k][row]) for k in ("spot", *paper.MARKET_RANGES, *process.parameters)}
    words = {"kind": "call"} if points["sign"][row] < 0 else {}
    for name, codes in (("payoff", PAYOFF_CODES), ("barrier_type", BARRIER_CODES)):
        if name in points and points[name][row]:
            known = {code: word for word, code in codes.items()}
            words[name] = known.get(points[name][row]) or payoff_of(points[name][row]).name
    return (
        point
        | ({"barrier": float(points["barrier"][row])} if "barrier_type" in words else {})
        | words
    )


def measure(
    router: Router,
    config: Config,
    count: int = paper.TEST_POINTS,
    purpose: str = "test",
    greeks: bool = True,
) -> dict[str, Any]:
    """Over the ranges of `config`, and for what its network prices."""
    points = region_points(config, count, purpose)
    # Each of the other Greeks would take a grid two more solutions.
    spot_only = greeks and config.role != EUROPEAN
    network, reference = both_methods(router, points, ("delta", "gamma") if spot_only else greeks)
    if not all_finite(network).all():
        raise TrainingDiverged(
            "training diverged: the network's prices are not finite. "
            "Start a new run with a lower --learning-rate."
        )
    # Where the true value is infinite, as gamma can be, there is no error to take.
    known = all_finite(reference)
    points = select_rows(points, known)
    errors = {name: (network[name] - reference[name])[known] for name in network}
    prices = errors.pop("price")
    return {
        "points": int(known.sum()),
        **summarise(prices),
        "worst_at": worst_point(config.process, points, prices),
        "greeks": {name: summarise(column) for name, column in errors.items()},
    }
