"""The recipes: which parts the solver is given, and how it is optimised."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.models import LevyModel
from vg_pinn.networks.payoff import Target
from vg_pinn.numerics.tensorflow_import import keras
from vg_pinn.pide.conditions import (
    BuiltIn,
    Conditions,
    Dirichlet,
    FreeBoundary,
    Neumann,
    PayoffDirichlet,
    WeightedDirichlet,
)
from vg_pinn.pide.panels import BarrierPanels, BoundaryPanels, KinkPanels
from vg_pinn.pide.quadrature import Quadrature, Trapezoid
from vg_pinn.runs.config import Config
from vg_pinn.runs.stored import StoredNetwork
from vg_pinn.training.adaptive import CANDIDATES, AdaptiveChoice
from vg_pinn.training.barrier_sampler import BarrierSampler, spots_in_a_set
from vg_pinn.training.boundary_sampler import BoundarySampler
from vg_pinn.training.layers import SolverLayer, build_layer, restore_layer
from vg_pinn.training.lbfgs import Lbfgs
from vg_pinn.training.samplers import (
    WEIGHTINGS,
    KinkSampler,
    PaperSampler,
    Sampler,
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
# With no more jumps a year, under a density like VG's, float32 can sum a European's nodes.
_FEW_JUMPS = 12
_TUNED_ROBUST_SCALE = 1e-6
UNTRAINED_LOSS = {"fast": 0.1, "paper": 1e5, "paper-tuned": 1.0}


class _Parts(NamedTuple):
    """`PideSolver`'s arguments, but for the network."""

    quadrature: Quadrature | None
    sampler: Sampler
    conditions: Conditions
    fixed_integral: bool = False
    robust_scale: float | None = None
    compiled_gradient: bool = False
    adaptive: AdaptiveChoice | None = None


def build_solver(
    config: Config, european: StoredNetwork | None = None, network: SolverLayer | None = None
) -> PideSolver:
    """A compiled solver, with its optimizer built so that saved state can be loaded.

    An American or barrier one builds on the trained `european` network. A `network` takes the
    place of the recipe's.
    """
    base = restore_layer(european, None, config.precision) if european else None
    parts = _adaptive(_parts(config), config) if config.sampler == "adaptive" else _parts(config)
    solver = PideSolver(network=network or build_layer(config, base), **parts._asdict())
    optimizer = _optimizer(config)
    optimizer.build(solver.trainable_weights)
    # Keras overshoots an epoch unless steps_per_execution divides it.
    # Slow steps go singly, so that the progress bar and Ctrl-C answer.
    quick = config.layers * config.width**2 <= 200_000
    together = math.gcd(config.steps, steps_per_epoch(config), 10 if quick else 1)
    solver.compile(optimizer, steps_per_execution=together, jit_compile=False)
    return solver


def _parts(config: Config) -> _Parts:
    if config.recipe == "paper":
        return _Parts(
            quadrature=Trapezoid(fine=config.fine_grid),
            sampler=PaperSampler(config.ranges, config.batch_size, config.seed, config.samples),
            conditions=Neumann() if config.boundary == "neumann" else Dirichlet(),
            fixed_integral=config.fixed_integral,
        )
    if config.recipe == "paper-tuned":
        payoff = config.custom_payoff
        centres = Target.of(payoff).breaks if payoff else ()
        return _Parts(
            quadrature=Trapezoid(fine=config.fine_grid),
            sampler=SpreadSampler(config.ranges, config.batch_size, config.seed, centres=centres),
            conditions=PayoffDirichlet(payoff=payoff.name) if payoff else WeightedDirichlet(),
            robust_scale=_TUNED_ROBUST_SCALE,
        )
    if not isinstance(config.process, LevyModel):
        return _Parts(
            quadrature=None,
            sampler=_VARIANCE_SAMPLERS[config.role](config.ranges, config.batch_size, config.seed),
            conditions=BuiltIn(),
            robust_scale=WEIGHTINGS[config.exercise][config.weighting].robust_scale,
            compiled_gradient=config.steps >= _WORTH_COMPILING,
        )
    if config.role == BARRIER:
        return _Parts(
            quadrature=BarrierPanels(config.nodes),
            sampler=BarrierSampler(config.ranges, config.batch_size, config.seed, config.weighting),
            conditions=BuiltIn(),
            robust_scale=WEIGHTINGS[config.exercise][config.weighting].robust_scale,
            compiled_gradient=_gains_by_xla(config),
        )
    if config.role == AMERICAN:
        return _american_parts(config)
    levy, corners = config.levy, config.region.corners()
    is_like_vg = levy.has_jumps and bool(np.all(levy.activity(corners) == 0))
    single = is_like_vg and bool(np.all(levy.jump_count(1.0, corners) <= _FEW_JUMPS))
    return _Parts(
        compiled_gradient=is_like_vg and _gains_by_xla(config),
        quadrature=KinkPanels(config.nodes, single=single),
        sampler=KinkSampler(config.ranges, config.batch_size, config.seed, config.weighting),
        conditions=BuiltIn(),
        robust_scale=WEIGHTINGS[config.exercise][config.weighting].robust_scale,
    )


def _optimizer(config: Config) -> Any:
    if config.optimizer == "lbfgs":
        return Lbfgs()
    options = {"weight_decay": config.weight_decay or None}
    if config.optimizer == "soap" and config.weighting != "even":
        options["spike_limit"] = _SPIKE_LIMIT
        options |= {"beta_1": _AMERICAN_MOMENTUM} if config.role == AMERICAN else {}
    return _OPTIMIZERS[config.optimizer](_schedule(config), **options)


def _adaptive(parts: _Parts, config: Config) -> _Parts:
    sampler, spots = parts.sampler, parts.sampler.spots
    if isinstance(sampler, BarrierSampler):
        spots = spots_in_a_set(config.levy, config.batch_size)
    columns = sampler.block(config.process, 0)
    names = ("x", "tau", "rate", "dividend", *config.process.parameters)
    inputs = [name for name in names if name in columns and np.ptp(columns[name]) > 0]
    return parts._replace(
        sampler=dataclasses.replace(sampler, batch_size=CANDIDATES * config.batch_size),
        adaptive=AdaptiveChoice(inputs=inputs, spots=spots, seed=config.seed),
    )


def _american_parts(config: Config) -> _Parts:
    weighting = WEIGHTINGS[AMERICAN][config.weighting]
    spots = math.gcd(config.batch_size, weighting.spots)
    # Where small jumps are no denser than VG's, no node weighs much.
    single = bool(np.all(config.levy.activity(config.region.corners()) <= 0))
    return _Parts(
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
