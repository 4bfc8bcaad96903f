"""Fitting the error bound's MLP to measured errors. It is small, so NumPy trains it."""

import itertools

import numpy as np
import scipy

from vg_pinn.networks.envelope import ACTIVATION, LAYERS, Envelope
from vg_pinn.networks.parametric import perceptron
from vg_pinn.numerics.ops import Array

# The fit is the local mean of the error to this power; one row pulls at most this hard.
_POWER, _MAX_PULL = 4, 100.0
_STEPS, _BATCH, _LEARNING_RATE, _DECAY = 4000, 1024, 0.01, 0.02
# Of the steps and the rate, when the fit goes on. A fresh one would open fresh holes.
_LATER_SHARE = 0.4


class EnvelopeFit:
    """Minimises ln(b) + (error / b)^4 / 4 by Adam, where b = floor + exp(MLP(features)).

    Each feature gets noise of `blur` times its spread, so a large error raises the bound around it.
    """

    def __init__(
        self,
        envelope: Envelope,
        width: int,
        features: Array,
        errors: Array,
        floor: float,
        blur: Array,
    ) -> None:
        self.blur = blur.astype(np.float32)
        self.centre, self.spread = features.mean(axis=0), features.std(axis=0) + 1e-3
        self.unit, self.floor = float(np.quantile(errors, 0.99) + floor), floor
        self.random, self.share = np.random.default_rng(0), 1.0
        shapes = envelope.weight_shapes(features.shape[1], width)
        self.matrices = {
            name: (0.5 * self.random.normal(size=shape) / shape[0] ** 0.5).astype(np.float32)
            for name, shape in shapes.items()
            if shape
        }

    def train(self, features: Array, errors: Array) -> None:
        """Each batch has some of the worst-fitted rows."""
        inputs, errors = (features - self.centre) / self.spread, errors / self.unit
        matrices, floor = list(self.matrices.values()), self.floor / self.unit
        means, powers = ([np.zeros_like(matrix) for matrix in matrices] for _ in range(2))
        steps = round(_STEPS * self.share)
        for step in range(steps):
            if step % (steps // 6 + 1) == 0:
                fitted = np.exp(perceptron(self.matrices, LAYERS, ACTIVATION, inputs)[:, 0])
                count = len(errors) // 200 + 1
                hard = np.argpartition(errors / (floor + fitted), -count)[-count:]
            rows = np.append(
                self.random.integers(len(errors), size=_BATCH),
                self.random.choice(hard, _BATCH // 32),
            )
            noise = self.blur * self.random.standard_normal(inputs[rows].shape, np.float32)
            gradients = _gradients(matrices, inputs[rows] + noise, errors[rows], floor)
            rate = _LEARNING_RATE * self.share * np.cos(0.5 * np.pi * step / steps) ** 2
            rate *= min(1, step / 100)
            for matrix, slope, mean, power in zip(matrices, gradients, means, powers, strict=True):
                mean += 0.1 * (slope - mean)
                power += 0.01 * (slope * slope - power)
                matrix -= rate * (mean / (np.sqrt(power) + 1e-8) + _DECAY * matrix)
        self.share = _LATER_SHARE

    def weights(self) -> dict[str, Array]:
        """For features and errors as they were given."""
        weights = {name: matrix.copy() for name, matrix in self.matrices.items()}
        first, last = weights["affine0"], weights[f"affine{LAYERS}"]
        last[-1] += np.log(self.unit)
        first[:-1] /= self.spread[:, None]
        first[-1] -= self.centre @ first[:-1]
        return weights

    def levels(self, features: Array) -> Array:
        return perceptron(self.weights(), LAYERS, ACTIVATION, features)[:, 0]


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
