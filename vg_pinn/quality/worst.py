"""A network's worst case, and a test of its error bound, on seeds that no fit uses."""

from typing import Any

import numpy as np

from vg_pinn.numerics.columns import Floats
from vg_pinn.pricing.router import Router
from vg_pinn.quality.evaluation import uses_network, worst_point
from vg_pinn.quality.local_search import Candidates, Objective, maximise
from vg_pinn.quality.measuring import ErrorMeter, Measurements
from vg_pinn.runs.stored import Run

_UNIFORM_ROWS = 200_000
_SEED = 27
_GREEKS = {"auto_delta_error": "delta", "auto_gamma_error": "gamma"}


def find_worst(run: Run, role: str, sets: int | None = None, seed: int = 0) -> dict[str, Any]:
    """The largest value found of each objective, and under its name and `_at`, where.

    Errors are as in `Measurements`, at strike 200 and spots from a quarter to four times that.
    """
    meter, random = ErrorMeter(Router.of(run), role), np.random.default_rng((_SEED, 0, seed))
    objectives, sets = _objectives(meter), sets or meter.plan.sets
    found: dict[str, Any] = {"sets": 0, "rows": 0, "unsettled": 0}

    def scored(measured: Measurements, count: int) -> dict[str, Floats]:
        """Also records what they add to the result."""
        found["sets"] += count
        found["rows"] += len(measured.log_spots)
        found["unsettled"] += int(np.isnan(measured.errors["price"]).sum())
        scores = {name: np.nan_to_num(score(measured)) for name, score in objectives.items()}
        for name, column in scores.items():
            if column.max() > found.get(name, -1):
                found[name] = float(column.max())
                found[f"{name}_at"] = worst_point(meter.config.process, measured.options, column)
        return scores

    points, pool = meter.pool(sets, random)
    for name, scores in scored(pool, sets).items():

        def objective(measured: Measurements, name: str = name) -> Floats:
            return scored(measured, measured.sets)[name]

        candidates = Candidates.of(points, scores, pool.log_spots)
        maximise(meter, objective, candidates, meter.plan.starts(sets), random, name in _GREEKS)
    if meter.bound:
        found["guards_delta"] = meter.bound.guards_delta
        kept = uses_network(meter.router, meter.uniform_rows(_UNIFORM_ROWS, (_SEED, 1, seed)))
        found["share_to_reference"] = float(1 - kept.mean())
    return found


def _objectives(meter: ErrorMeter) -> dict[str, Objective]:
    def error(name: str, method: str) -> Objective:
        return lambda m: (
            m.errors[name] * (m.promised & uses_network(meter.router, m.options, method))
        )

    objectives = {"error": error("price", "network")}
    if meter.bound:
        objectives["auto_error"] = error("price", "auto")
        objectives["over_bound"] = lambda m: m.errors["price"] / meter.error_bounds(m.options)
    greeks = _GREEKS if meter.plan.greek_share else {}
    return objectives | {key: error(name, "auto") for key, name in greeks.items()}
