"""A network's worst case, and a test of its error bound."""

import functools
from typing import Any

import numpy as np

from vg_pinn.methods.lattice.american import Effort
from vg_pinn.numerics.ops import Array
from vg_pinn.pricing.engine import Engine
from vg_pinn.quality.climbing import Objective, climb, joined_pools, random_pool
from vg_pinn.quality.evaluation import worst_point
from vg_pinn.quality.probes import PROMISED, Prober, Probes
from vg_pinn.quality.rows import contract_axes, contract_columns, on_living_side
from vg_pinn.quality.screening import Screen
from vg_pinn.runs import paper
from vg_pinn.runs.stored import Run

SETS_FOR_A_CLIMBER, SETS_FOR_A_SUSPECT = 32, 4
# An eighth of the promise, or about a second: the usual effort can take a minute at a corner.
SEARCH_EFFORT = Effort(2.5e-5, 2**18)
_UNIFORM_ROWS = 200_000
# No bound is fitted on these seeds.
_SEED = 7


def uniform_rows(prober: Prober, count: int, seed: int) -> dict[str, Array]:
    """Puts and calls over the whole domain, at spots from a quarter to four times the strike."""
    config, axes = prober.config, contract_axes(prober.role)
    box = {"spot": (-PROMISED, PROMISED), "sign": (-1, 1), **config.ranges}
    rows = config.region.fill(count, box | dict.fromkeys(axes, (0, 1)), (_SEED, 1, seed))
    rows |= contract_columns(prober.role, {k: rows.pop(k) for k in axes}, len(rows["sign"]))
    return on_living_side(
        rows | {"spot": paper.STRIKE * np.exp(rows["spot"]), "sign": np.sign(rows["sign"])}
    )


def network_bounds(engine: Engine, options: dict[str, Array]) -> Array:
    return engine.error_bounds(options, np.ones(len(options["sign"]), dtype=bool))


def find_worst(
    run: Run, role: str, sets: int | None = None, seed: int = 0
) -> tuple[dict[str, Any], Probes]:
    """What was found, and all that was measured on the way.

    Errors are in price units at strike 200, for spots from a quarter to four times that.
    """
    engine = Engine(run, SEARCH_EFFORT)
    prober, random = Prober(engine, role), np.random.default_rng((_SEED, 0, seed))
    objectives: dict[str, Objective] = {
        "error": lambda p: p.errors * p.promised * engine.in_domain(p.options)
    }
    measured = role in engine.networks.bounds
    if measured:
        objectives |= {
            "auto_error": lambda p: p.errors * p.promised * engine.uses_network(p.options, "auto"),
            "over_bound": lambda p: (
                p.errors / (network_bounds(engine, p.options) * prober.in_strikes(p.options))
            ),
        }
    sets = sets or prober.plan.sets
    pool = random_pool(prober, sets, random)
    if prober.plan.is_screened:
        bound = functools.partial(network_bounds, engine) if measured else lambda o: o["strike"]
        suspects = Screen(prober).pool(bound, -(-sets // SETS_FOR_A_SUSPECT), random)
        pool = joined_pools(pool, suspects)
    climbed = climb(prober, list(objectives.values()), pool, -(-sets // SETS_FOR_A_CLIMBER), random)
    seen = Probes.joined([pool[1], climbed])
    found: dict[str, Any] = {
        "rows": len(seen.errors),
        "unsettled": int(np.isnan(seen.errors).sum()),
    }
    for name, objective in objectives.items():
        scores = np.nan_to_num(objective(seen))
        found |= {
            name: float(scores.max()),
            f"{name}_at": worst_point(engine.process, seen.options, scores),
        }
    if measured:
        kept = engine.uses_network(uniform_rows(prober, _UNIFORM_ROWS, seed), "auto")
        found["share_to_reference"] = float(1 - kept.mean())
    return found, seen
