"""Fitting a network's error bound to its measured errors, and hardening it against the search."""

import itertools

import numpy as np
import scipy

from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.networks.describer import perceptron
from vg_pinn.networks.envelope import ACTIVATION, LAYERS, Envelope
from vg_pinn.numerics.ops import Array
from vg_pinn.pricing.bounds import weights_digest
from vg_pinn.pricing.engine import Engine
from vg_pinn.pricing.formulas import at_unit_strike
from vg_pinn.quality.climbing import climb, random_pool
from vg_pinn.quality.probes import Prober, Probes
from vg_pinn.quality.worst import SETS, SETS_FOR_A_CLIMBER
from vg_pinn.runs.config import Config
from vg_pinn.support.progress import progress_bar

_SEED = 8
# The first pool, in units of a search's; the fits; and the searches against the last of them.
_FIRST_POOL, _ROUNDS, _LAST_SEARCHES = 3, 3, 3
# Over the largest error, and over the largest excess that the last searches found.
_CEILING_MARGIN, _MARGIN = 1.3, 1.4
# The least bound before those margins, in median errors. It keeps chance zeros from being fitted.
_FLOOR = {EUROPEAN: 0.3, AMERICAN: 2.0}
# The fit is the local mean of the error to this power; one row pulls at most this hard.
_POWER, _MAX_PULL = 4, 100.0
_STEPS, _BATCH, _LEARNING_RATE, _DECAY = 4000, 1024, 0.01, 0.02
_CHUNK_ROWS = 20_000


def measure_bound(engine: Engine, config: Config, sets: int | None = None) -> dict[str, Array]:
    """The arrays of bounds.npz for the network of `config`."""
    trained = engine.kernels.premium if config.exercise == AMERICAN else engine.kernels.european
    assert trained
    envelope, prober = Envelope(trained, config.ranges), Prober(engine, config)
    sets, random = sets or SETS[config.exercise], np.random.default_rng((_SEED, 0))
    climbers = -(-sets // SETS_FOR_A_CLIMBER)

    def sample(probes: Probes) -> tuple[Array, Array]:
        """Each row's features, and its error in the envelope's unit."""
        features, units = [], []
        for start in range(0, len(probes.errors), _CHUNK_ROWS):
            some = probes.rows(np.s_[start : start + _CHUNK_ROWS]).options
            options = at_unit_strike({name: column[:, None] for name, column in some.items()})
            with np.errstate(all="ignore"):
                features.append(envelope.features(options).astype(np.float32))
            units.append((options["strike"] * envelope.unit(options))[:, 0])
        return np.vstack(features), np.nan_to_num(probes.errors) / np.concatenate(units)

    def excess(features: Array, errors: Array) -> Array:
        return errors / (floor + np.exp(perceptron(weights, LAYERS, ACTIVATION, features)[:, 0]))

    pool = random_pool(prober, _FIRST_POOL * sets, random)
    samples = [sample(pool[1])]
    floor = _FLOOR[config.exercise] * max(float(np.median(samples[0][1])), 1e-12)
    samples.append(sample(climb(prober, [lambda p: sample(p)[1]], pool, 2 * climbers, random)))
    turns = range(_ROUNDS + _LAST_SEARCHES - 1)
    for turn in progress_bar("bounding", iterable=turns, unit="search", delay=2, leave=False):
        if turn < _ROUNDS:
            features, errors = map(np.concatenate, zip(*samples, strict=True))
            weights = _fitted(envelope, features, errors, floor, random)
        pool = random_pool(prober, sets, random)
        climbed = climb(prober, [lambda p: excess(*sample(p))], pool, climbers, random)
        samples += [sample(pool[1]), sample(climbed)]
    # The last fit has not seen the last searches, so this allows for what a fit cannot know.
    features, errors = map(np.concatenate, zip(*samples, strict=True))
    factor = _MARGIN * float(excess(features, errors).max())
    weights[f"affine{LAYERS}"][-1] += np.log(factor)
    levels = {"floor": factor * floor, "ceiling": _CEILING_MARGIN * errors.max()}
    return (
        weights
        | {k: np.float32(v) for k, v in levels.items()}
        | {"digest": weights_digest(trained)}
    )


def _fitted(
    envelope: Envelope, features: Array, errors: Array, floor: float, random: np.random.Generator
) -> dict[str, Array]:
    """Minimises ln(b) + (error / b)^4 / 4 by Adam. Each batch has some of the worst-fitted rows."""
    centre, spread = features.mean(axis=0), features.std(axis=0) + 1e-3
    inputs, shapes = (features - centre) / spread, envelope.weight_shapes(features.shape[1])
    names = [f"affine{i}" for i in range(LAYERS + 1)]
    matrices = [
        (0.5 * random.normal(size=shapes[k]) / shapes[k][0] ** 0.5).astype("f") for k in names
    ]
    level, hard = np.log(np.quantile(errors, 0.99) + floor), np.arange(len(errors))
    means, powers = ([np.zeros_like(matrix) for matrix in matrices] for _ in range(2))
    for step in range(1, _STEPS + 1):
        if step % (_STEPS // 8) == 0:
            outputs = perceptron(
                dict(zip(names, matrices, strict=True)), LAYERS, ACTIVATION, inputs
            )
            ratios = errors / (floor + np.exp(outputs[:, 0] + level))
            hard = np.argsort(-ratios)[: len(errors) // 200 + 1]
        rows = np.append(
            random.integers(len(errors), size=_BATCH), random.choice(hard, _BATCH // 32)
        )
        gradients = _gradients(
            matrices, inputs[rows], errors[rows] / np.exp(level), floor / np.exp(level)
        )
        rate = _LEARNING_RATE * np.cos(0.5 * np.pi * step / _STEPS) ** 2 * min(1, step / 100)
        for matrix, gradient, mean, power in zip(matrices, gradients, means, powers, strict=True):
            mean += 0.1 * (gradient - mean)
            power += 0.01 * (gradient * gradient - power)
            matrix -= rate * (mean / (np.sqrt(power) + 1e-8) + _DECAY * matrix)
    matrices[-1][-1] += level
    matrices[0][:-1] /= spread[:, None]
    matrices[0][-1] -= centre @ matrices[0][:-1]
    return dict(zip(names, matrices, strict=True))


def _gradients(matrices: list[Array], inputs: Array, errors: Array, floor: float) -> list[Array]:
    layers, slopes = [inputs], []
    for matrix in matrices[:-1]:
        z = layers[-1] @ matrix[:-1] + matrix[-1]
        gate = scipy.special.expit(z)
        layers.append(z * gate)
        slopes.append(gate * (1 + z * (1 - gate)))
    height = np.exp(np.clip(layers[-1] @ matrices[-1][:-1] + matrices[-1][-1], -30, 30))
    pull = np.minimum((errors[:, None] / (height + floor)) ** _POWER, _MAX_PULL)
    # Below the floor a row still pulls up in full, or it could never be reached again.
    adjoint = ((height / (height + floor) - pull) / len(errors)).astype(np.float32)
    gradients = []
    for matrix, layer, slope in itertools.zip_longest(matrices[::-1], layers[::-1], slopes[::-1]):
        gradients.append(np.vstack([layer.T @ adjoint, adjoint.sum(axis=0)]))
        adjoint = adjoint if slope is None else adjoint @ matrix[:-1].T * slope
    return gradients[::-1]
