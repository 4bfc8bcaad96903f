"""The recipes: which parts the solver is given, and how it is optimised."""

import math
from typing import Any

import numpy as np

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.models import LevyModel
from vg_pinn.numerics.tensorflow_import import keras
from vg_pinn.pide.conditions import BuiltIn, Dirichlet, FreeBoundary, Neumann, WeightedDirichlet
from vg_pinn.pide.panels import BarrierPanels, BoundaryPanels, KinkPanels
from vg_pinn.pide.quadrature import Trapezoid
from vg_pinn.runs.config import Config
from vg_pinn.runs.stored import StoredNetwork
from vg_pinn.training.barrier_sampler import BarrierSampler
from vg_pinn.training.boundary_sampler import BoundarySampler
from vg_pinn.training.layers import NetworkLayer, build_layer, restore_layer
from vg_pinn.training.samplers import (
    WEIGHTINGS,
    KinkSampler,
    PaperSampler,
    SpreadSampler,
)
from vg_pinn.training.soap import Soap
from vg_pinn.training.solver import PideSolver
from vg_pinn.training.variance_boundary_samplers import (
    VarianceBarrierSampler,
    VarianceBoundarySampler,
)
from vg_pinn.training.variance_sampler import VarianceSampler

_VARIANCE_SAMPLERS = {
    EUROPEAN: VarianceSampler,
    AMERICAN: VarianceBoundarySampler,
    BARRIER: VarianceBarrierSampler,
}
_OPTIMIZERS = {"adam": keras.optimizers.Adam, "rmsprop": keras.optimizers.RMSprop, "soap": Soap}
# Where nearly every residual counts linearly, one point beside a narrow component can give a
# gradient that throws the weights out, tens of thousands of steps into a run.
_SPIKE_LIMIT = 2.5
# American gradients are noisy enough to gain by a longer memory.
_AMERICAN_MOMENTUM = 0.98
# Differentiating a whole mixture is thousands of small operations: XLA saves most of a step.
_WORTH_COMPILING = 2000
_TUNED_ROBUST_SCALE = 1e-6
UNTRAINED_LOSS = {"fast": 0.1, "paper": 1e5, "paper-tuned": 1.0}


def build_solver(config: Config, european: StoredNetwork | None = None) -> PideSolver:
    """A compiled solver, with its optimizer built so that saved state can be loaded.

    An American or barrier one builds on the trained `european` network.
    """
    network = build_layer(config, restore_layer(european) if european else None)
    if config.recipe == "paper":
        solver = PideSolver(
            network=network,
            quadrature=Trapezoid(fine=config.fine_grid),
            sampler=PaperSampler(config.ranges, config.batch_size, config.seed, config.samples),
            conditions=Neumann() if config.boundary == "neumann" else Dirichlet(),
            fixed_integral=config.fixed_integral,
        )
    elif config.recipe == "paper-tuned":
        solver = PideSolver(
            network=network,
            quadrature=Trapezoid(fine=config.fine_grid),
            sampler=SpreadSampler(config.ranges, config.batch_size, config.seed),
            conditions=WeightedDirichlet(),
            robust_scale=_TUNED_ROBUST_SCALE,
        )
    elif not isinstance(config.process, LevyModel):
        solver = PideSolver(
            network=network,
            quadrature=None,
            sampler=_VARIANCE_SAMPLERS[config.role](config.ranges, config.batch_size, config.seed),
            conditions=BuiltIn(),
            robust_scale=WEIGHTINGS[config.exercise][config.weighting].robust_scale,
            compiled_gradient=config.steps >= _WORTH_COMPILING,
        )
    elif config.role == BARRIER:
        solver = PideSolver(
            network=network,
            quadrature=BarrierPanels(config.nodes),
            sampler=BarrierSampler(config.ranges, config.batch_size, config.seed, config.weighting),
            conditions=BuiltIn(),
            robust_scale=WEIGHTINGS[config.exercise][config.weighting].robust_scale,
            compiled_gradient=_gains_by_xla(config),
        )
    elif config.role == AMERICAN:
        solver = _american_solver(config, network)
    else:
        solver = PideSolver(
            network=network,
            quadrature=KinkPanels(config.nodes),
            sampler=KinkSampler(config.ranges, config.batch_size, config.seed, config.weighting),
            conditions=BuiltIn(),
            robust_scale=WEIGHTINGS[config.exercise][config.weighting].robust_scale,
        )
    options = {"weight_decay": config.weight_decay or None}
    if config.optimizer == "soap" and config.weighting != "even":
        options["spike_limit"] = _SPIKE_LIMIT
        options |= {"beta_1": _AMERICAN_MOMENTUM} if config.role == AMERICAN else {}
    optimizer = _OPTIMIZERS[config.optimizer](_schedule(config), **options)
    optimizer.build(solver.trainable_weights)
    # Keras overshoots an epoch unless steps_per_execution divides it.
    # Slow steps go singly, so that the progress bar and Ctrl-C answer.
    quick = config.layers * config.width**2 <= 200_000
    together = math.gcd(config.steps, steps_per_epoch(config), 10 if quick else 1)
    solver.compile(optimizer, steps_per_execution=together, jit_compile=False)
    return solver


def _american_solver(config: Config, network: NetworkLayer) -> PideSolver:
    weighting = WEIGHTINGS[AMERICAN][config.weighting]
    spots = math.gcd(config.batch_size, weighting.spots)
    # Where small jumps are no denser than VG's, no node weighs much.
    single = bool(np.all(config.levy.activity(config.region.corners()) <= 0))
    return PideSolver(
        network=network,
        quadrature=BoundaryPanels(config.nodes, spots=spots, single=single),
        sampler=BoundarySampler(
            config.ranges, config.batch_size, config.seed, config.weighting, spots
        ),
        conditions=FreeBoundary(kink_width=weighting.kink_width),
        robust_scale=weighting.robust_scale,
        compiled_gradient=_gains_by_xla(config),
    )


def _gains_by_xla(config: Config) -> bool:
    """XLA triples the cost of differentiating `exponential_guess`, which Kou's model has."""
    levy = config.levy
    return config.steps >= _WORTH_COMPILING and not levy.side_intensities(levy.example())


def steps_per_epoch(config: Config) -> int:
    """Steps between checkpoints, each of which is one row of the history."""
    longest = 100 if config.recipe == "paper" else 200
    return next(n for n in (longest, 50, 20, 10, 1) if n == 1 or 10 * n <= config.steps)


def _schedule(config: Config) -> Any:
    schedules = keras.optimizers.schedules
    peak, ratio = config.learning_rate, config.final_learning_rate / config.learning_rate
    if config.recipe == "paper":
        return schedules.ExponentialDecay(peak, config.steps, ratio)
    warmup = min(100, config.steps // 10)
    if not warmup:
        return schedules.CosineDecay(peak, config.steps, ratio)
    return schedules.CosineDecay(
        0.0, config.steps - warmup, ratio, warmup_target=peak, warmup_steps=warmup
    )
