"""Any Keras model in the place of the paper's MLP."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.networks.base import Profile, Surface
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import keras, tf
from vg_pinn.training.layers import SolverLayer

# For the size of the jump integral's slices: a guess at the numbers that a model holds for a row.
_WIDTH = 48


@keras.saving.register_keras_serializable("vg_pinn")
class KerasNetwork(SolverLayer):
    """`body` maps a matrix with a column for each input in `box` to a column of prices, in units of
    `unit`. The ends of each input's range in `box` reach it as -1 and 1. x and tau come first.

    It is called as in inference, so that rows stay independent: the tapes differentiate their sum.
    """

    def __init__(
        self, *, body: Any, box: Sequence[tuple[str, float, float]], unit: float, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.body, self.unit = body, unit
        self.box = tuple((name, float(low), float(high)) for name, low, high in box)
        names = [name for name, *_ in self.box]
        try:
            shape: object = tuple(body(tf.zeros((2, len(names)), self.dtype), training=False).shape)
        except (ValueError, TypeError, AttributeError, tf.errors.InvalidArgumentError) as error:
            shape = (str(error).strip().splitlines() or [""])[0][:200]
        if shape != (2, 1):
            raise InputError(
                f"the Keras model must map (rows, {len(names)}), of {', '.join(names)}, to "
                f"(rows, 1). Given 2 rows, its result is: {shape}"
            )
        if foreign := {v.dtype for v in body.trainable_variables} - {self.dtype}:
            raise InputError(
                f"the Keras model has {min(foreign)} weights, and precision is {self.dtype}: "
                "make them the same."
            )
        self.built = True

    @property
    def named_weights(self) -> dict[str, Any]:
        return {f"weight{i}": weight for i, weight in enumerate(self.weights)}

    def surface(self, points: Columns, training: bool = False) -> Surface:
        low, high = np.array([ends for _, *ends in self.box]).T
        middle, factors = (low + high) / 2, 2 / np.where(high > low, high - low, 1)
        shared = {
            str(i): tf.convert_to_tensor(v) for i, v in enumerate(self.body.trainable_variables)
        }
        fixed = [points[name] for name, *_ in self.box[2:]]

        def prices(shared: Mapping[str, Array], inputs: Array) -> Array:
            weights = [shared[str(i)] for i in range(len(shared))]
            rows = tf.reshape((inputs - middle) * factors, (-1, len(self.box)))
            others = self.body.non_trainable_variables
            return self.unit * self.body.stateless_call(weights, others, rows, training=False)[0]

        def profile(tau: Array) -> Profile:
            own = {"inputs": tf.concat([tf.zeros_like(tau), tau, *fixed], axis=1)}
            return _KerasProfile(own, shared, _WIDTH, prices)

        return profile

    def penalty(self, profile: Profile) -> Array:
        """That of the weights' regularizers."""
        own = [v.regularizer(v) for v in self.body.trainable_variables if v.regularizer]
        return sum(own, 0.0)

    def get_config(self) -> dict[str, Any]:
        body = keras.saving.serialize_keras_object(self.body)
        return super().get_config() | {"body": body, "box": self.box, "unit": self.unit}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**config | {"body": keras.saving.deserialize_keras_object(config["body"])})


@dataclass(frozen=True)
class _KerasProfile(Profile):
    """`own` holds the inputs, with 0 in the place of x."""

    prices: Callable[[Mapping[str, Array], Array], Array]

    def __call__(self, x: Array) -> Array:
        inputs = self.own["inputs"]
        inputs = inputs + x * tf.one_hot(0, inputs.shape[-1], dtype=x.dtype)
        return tf.reshape(self.prices(self.shared, inputs), tf.shape(x))
