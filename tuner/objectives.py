"""What a search minimises."""

import dataclasses
import math

from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.pricing.router import Router
from vg_pinn.quality.evaluation import measure
from vg_pinn.runs.arrays import variable_values
from vg_pinn.runs.config import Config, make_config
from vg_pinn.runs.stored import Run, StoredNetwork
from vg_pinn.training.recipes import build_solver
from vg_pinn.training.solver import PideSolver
from vg_pinn.workflow import european_base

VALIDATION_POINTS = 2000
# Above every seed that a run may have.
_RESIDUAL_SEED = 2**32
_SCORING_RULES = {"paper": {"samples": 4000}, "fast": {"nodes": 24}}


def trained_router(solver: PideSolver, config: Config) -> Router:
    trained = StoredNetwork(config, variable_values(solver.network.named_weights))
    return Router.of(Run.of(trained, european_base(config)))


def validation_rmse(solver: PideSolver, config: Config) -> float:
    router = trained_router(solver, config)
    return float(measure(router, config, VALIDATION_POINTS, "validation", greeks=False)["rmse"])


def residual(solver: PideSolver, config: Config) -> float:
    """The root mean square of the residual and the conditions. It uses no reference price.

    Every trial meets the same points, rule and conditions, whichever it was trained with.
    """
    settings = {
        name: getattr(config, name)
        for name in ("recipe", "model", "exercise", "contract", "payoff", "ranges")
    }
    rule = _SCORING_RULES.get(config.recipe, {})
    standard = build_solver(
        make_config(settings | rule | {"layers": 1, "width": 1}), european_base(config)
    )
    scorer = PideSolver(
        network=solver.network,
        quadrature=standard.quadrature,
        sampler=dataclasses.replace(standard.sampler, seed=_RESIDUAL_SEED),
        conditions=standard.conditions,
    )
    loss = tf.function(scorer.batch_loss, autograph=False)
    batches = tf.data.Dataset.from_tensor_slices(scorer.block(0))
    return math.sqrt(float(tf.reduce_mean([loss(batch) for batch in batches])))


OBJECTIVES = {"rmse": validation_rmse, "residual": residual}
