"""What a search minimises."""

import dataclasses
import math

from vg_pinn.backend import tf
from vg_pinn.config import Config, make_config
from vg_pinn.evaluation import measure
from vg_pinn.pricing.engine import Engine
from vg_pinn.runs import variable_values
from vg_pinn.training.recipes import build_solver
from vg_pinn.training.solver import PideSolver

VALIDATION_POINTS = 2000
# Above every seed that a run may have.
_RESIDUAL_SEED = 2**32


def validation_rmse(solver: PideSolver, config: Config) -> float:
    engine = Engine(config, variable_values(solver.network.named_weights))
    return float(measure(engine, VALIDATION_POINTS, "validation", greeks=False)["rmse"])


def residual(solver: PideSolver, config: Config) -> float:
    """The root mean square of the residual and the conditions. It uses no reference price.

    Every trial meets the same points, rule and conditions, whichever it was trained with.
    """
    settings = {"recipe": config.recipe, "model": config.model, "ranges": config.ranges}
    rule = {"samples": 4000} if config.recipe == "paper" else {"nodes": 24}
    standard = build_solver(make_config(settings | rule | {"layers": 1, "width": 1}))
    judge = PideSolver(
        network=solver.network,
        quadrature=standard.quadrature,
        sampler=dataclasses.replace(standard.sampler, seed=_RESIDUAL_SEED),
        conditions=standard.conditions,
    )
    loss = tf.function(judge.batch_loss, autograph=False)
    batches = tf.data.Dataset.from_tensor_slices(judge.block(0))
    return math.sqrt(float(tf.reduce_mean([loss(batch) for batch in batches])))


OBJECTIVES = {"rmse": validation_rmse, "residual": residual}
