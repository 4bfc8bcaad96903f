"""A network's worst case, and a test of its error bound."""

import functools
from typing import Any

import numpy as np

from vg_pinn.methods.base import Accuracy
from vg_pinn.numerics.ops import Array
from vg_pinn.pricing.router import Router
from vg_pinn.quality.evaluation import network_bounds, uses_network, worst_point
from vg_pinn.quality.local_search import Objective, joined_pools, maximise, random_pool
from vg_pinn.quality.measuring import PROMISED, ErrorMeter, Measurements
from vg_pinn.quality.rows import contract_axes, contract_columns, on_live_side
from vg_pinn.quality.screening import Screen
from vg_pinn.runs import paper
from vg_pinn.runs.stored import Run

SETS_FOR_A_START, SETS_FOR_A_SUSPECT = 32, 4
# An eighth of the promise, or about a second: the usual effort can take a minute at a corner.
SEARCH_ACCURACY = Accuracy(2.5e-5, patience=2**-7)
_UNIFORM_ROWS = 200_000
# No bound is fitted on these seeds.
_SEED = 7


def uniform_rows(meter: ErrorMeter, count: int, seed: int) -> dict[str, Array]:
    """Puts and calls over the whole domain, at spots from a quarter to four times the strike."""
    config, axes = meter.config, contract_axes(meter.role)
    box = {"spot": (-PROMISED, PROMISED), "sign": (-1, 1), **config.ranges}
    rows = config.region.fill(count, box | dict.fromkeys(axes, (0, 1)), (_SEED, 1, seed))
    rows |= contract_columns(meter.role, {k: rows.pop(k) for k in axes}, len(rows["sign"]))
    return on_live_side(
        rows | {"spot": paper.STRIKE * np.exp(rows["spot"]), "sign": np.sign(rows["sign"])}
    )


def find_worst(
    run: Run, role: str, sets: int | None = None, seed: int = 0
) -> tuple[dict[str, Any], Measurements]:
    """What was found, and all that was measured on the way.

    Errors are in price units at strike 200, for spots from a quarter to four times that.
    """
    router = Router.of(run)
    meter, random = (
        ErrorMeter(router, role, SEARCH_ACCURACY),
        np.random.default_rng((_SEED, 0, seed)),
    )
    objectives: dict[str, Objective] = {
        "error": lambda p: p.errors * p.promised * uses_network(router, p.options, "network")
    }
    measured = role in router.network.networks.bounds
    if measured:
        objectives |= {
            "auto_error": lambda p: p.errors * p.promised * uses_network(router, p.options),
            "over_bound": lambda p: (
                p.errors / (network_bounds(router, p.options) * meter.in_strikes(p.options))
            ),
        }
    sets = sets or meter.plan.sets
    pool = random_pool(meter, sets, random)
    if meter.plan.is_screened:
        bound = functools.partial(network_bounds, router) if measured else lambda o: o["strike"]
        suspects = Screen(meter).pool(bound, -(-sets // SETS_FOR_A_SUSPECT), random)
        pool = joined_pools(pool, suspects)
    searched = maximise(
        meter, list(objectives.values()), pool, -(-sets // SETS_FOR_A_START), random
    )
    seen = Measurements.joined([pool[1], searched])
    found: dict[str, Any] = {
        "rows": len(seen.errors),
        "unsettled": int(np.isnan(seen.errors).sum()),
    }
    for name, objective in objectives.items():
        scores = np.nan_to_num(objective(seen))
        found |= {
            name: float(scores.max()),
            f"{name}_at": worst_point(router.model, seen.options, scores),
        }
    if measured:
        kept = uses_network(router, uniform_rows(meter, _UNIFORM_ROWS, seed))
        found["share_to_reference"] = float(1 - kept.mean())
    return found, seen
