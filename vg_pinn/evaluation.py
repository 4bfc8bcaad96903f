"""A network's errors against the reference pricer."""

from typing import Any

import numpy as np

from vg_pinn import paper
from vg_pinn.arrays import Array, select_rows
from vg_pinn.config import Config
from vg_pinn.errors import TrainingDiverged
from vg_pinn.pricing.engine import Engine, computed
from vg_pinn.sobol import fill_box

# Searches choose on validation points; errors are reported on test points. Samplers seed
# with (seed, 0), (seed, 1, epoch) and (seed, 2, block), so none of them meets either set.
_SEEDS = {"test": (0, 3), "validation": (0, 4)}


def region_points(config: Config, count: int, purpose: str = "test") -> dict[str, Array]:
    """Puts at strike 200 and spots 100 to 400, over the ranges: the paper's test region."""
    box = {"spot": np.log(paper.TEST_SPOTS), **config.ranges}
    points = fill_box(count, box, _SEEDS[purpose])
    points["spot"] = np.exp(points["spot"])
    return points | {"strike": np.full(count, paper.STRIKE), "sign": np.ones(count)}


def both_methods(
    engine: Engine, points: dict[str, Array], greeks: bool
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The network's values and the reference pricer's."""
    everywhere = np.ones(len(points["sign"]), dtype=bool)
    return engine.values(points, everywhere, greeks), engine.values(points, ~everywhere, greeks)


def summarise(errors: Array) -> dict[str, float]:
    sizes = np.abs(errors)
    return {
        "rmse": float(np.sqrt(np.mean(sizes**2))),
        "p99_error": float(np.quantile(sizes, 0.99)),
        "max_error": float(sizes.max()),
    }


def measure(
    engine: Engine, count: int = paper.TEST_POINTS, purpose: str = "test", greeks: bool = True
) -> dict[str, Any]:
    points = region_points(engine.config, count, purpose)
    network, reference = both_methods(engine, points, greeks)
    if not computed(network).all():
        raise TrainingDiverged(
            "training diverged: the network's prices are not finite. "
            "Start a new run with a lower --learning-rate."
        )
    # Where the true value is infinite, as gamma can be, there is no error to take.
    known = computed(reference)
    points = select_rows(points, known)
    errors = {name: (network[name] - reference[name])[known] for name in network}
    worst = int(np.argmax(np.abs(errors["price"])))
    return {
        "points": int(known.sum()),
        **summarise(errors.pop("price")),
        "worst_at": {name: float(points[name][worst]) for name in ("spot", *engine.config.ranges)},
        "greeks": {name: summarise(column) for name, column in errors.items()},
    }
