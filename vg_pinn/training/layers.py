"""Keras layers that hold a network's weights, and evaluate its formulas on tensors.

The classes keep the names, and the attributes, under which model.keras files store them.
"""

import abc
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.exercise import EUROPEAN
from vg_pinn.models import get_model
from vg_pinn.networks import (
    barrier,
    barrier_network,
    mixture,
    mixture_network,
    mlp,
    premium,
    premium_network,
    with_european,
)
from vg_pinn.networks.base import ACTIVATIONS, Network, Profile, Surface, Weights
from vg_pinn.networks.parametric import ParametricProfile
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import keras, tf
from vg_pinn.runs import paper
from vg_pinn.runs.arrays import assign_values
from vg_pinn.runs.config import Config
from vg_pinn.runs.stored import StoredNetwork
from vg_pinn.training.barrier_sampler import spots_in_a_set
from vg_pinn.training.shared_passes import barrier_surface, premium_surface

# The outputs have directions that change no price; the penalty keeps them from wandering.
_OUTPUT_PENALTY = 1e-10
# Keras's default for BatchNormalization.
_MOMENTUM = 0.99
# Spots this far from the strike, in the logarithm, are scaled to -1 and 1.
_SCALED_SPOTS = 0.5


class SolverLayer(keras.layers.Layer, abc.ABC):
    """What the solver asks of a network."""

    def __init__(self, *, model: str, precision: str = "float32", **kwargs: Any) -> None:
        # Whatever policy the host program has set.
        super().__init__(**kwargs | {"dtype": precision})
        self.process = get_model(model)

    @abc.abstractmethod
    def surface(self, points: Columns, training: bool = False) -> Surface:
        """Fixes all but tau and x. `points` holds columns of shape (rows, 1)."""

    def surface_of_sets(self, batch: Columns, spots: int, training: bool) -> Surface:
        """For a batch with its stencils, in which so many successive rows differ in x alone."""
        return self.surface(batch, training)

    def penalty(self, profile: Profile) -> Array:
        """A regulariser to add to the loss."""
        return 0.0

    @property
    def named_weights(self) -> dict[str, Any]:
        """By the names that they are stored under."""
        return {weight.name: weight for weight in self.weights}

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"model": self.process.name, "precision": self.dtype}


class NetworkLayer(SolverLayer, abc.ABC):
    """One whose formulas also price, without TensorFlow."""

    formulas: Network

    def __init__(
        self,
        *,
        layers: int,
        width: int,
        activation: str,
        initializer: str,
        seed: int,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.depth, self.width, self.seed = layers, width, seed
        self.activation_name, self.initializer_name = activation, initializer

    @property
    def shape_settings(self) -> dict[str, Any]:
        names = ("process", "layers", "width", "activation")
        return dict(
            zip(names, (self.process, self.depth, self.width, self.activation_name), strict=True)
        )

    def tensors(self) -> Weights:
        """All that the formulas read."""
        return {name: tf.convert_to_tensor(v) for name, v in self.named_weights.items()}

    def seeded_initializer(self, layer: int) -> Any:
        config = {"seed": (self.seed * 1009 + layer) % (2**31 - 1)}
        return keras.initializers.get({"class_name": self.initializer_name, "config": config})

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {
            "layers": self.depth,
            "width": self.width,
            "activation": self.activation_name,
            "initializer": self.initializer_name,
            "seed": self.seed,
        }


class _MatrixLayer(NetworkLayer, abc.ABC):
    def build(self, input_shape: Any = None) -> None:
        self.matrices, shapes = [], self.formulas.weight_shapes()
        for i in range(self.depth + 1):
            # Biases start at zero, and so does the last layer: the network is then its first guess.
            matrix = np.zeros(shapes[f"affine{i}"])
            if i < self.depth:
                matrix[:-1] = self.seeded_initializer(i)(matrix[:-1].shape, "float32")
            start = keras.initializers.Constant(matrix)
            self.matrices.append(self.add_weight(matrix.shape, start, name=f"affine{i}"))

    @property
    def named_weights(self) -> dict[str, Any]:
        return {matrix.name: matrix for matrix in self.matrices}


class _ParametricLayer(_MatrixLayer, abc.ABC):
    def __init__(self, *, components: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.components = components

    def penalty(self, profile: Profile) -> Array:
        assert isinstance(profile, ParametricProfile)
        return _OUTPUT_PENALTY * tf.reduce_mean(tf.square(profile.outputs))

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"components": self.components}


@keras.saving.register_keras_serializable("vg_pinn")
class MixtureNetwork(_ParametricLayer):
    formulas: mixture.MixtureNetwork

    def __init__(self, *, guess: str = "fixed", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.formulas = mixture_network(
            guess=guess, components=self.components, **self.shape_settings
        )

    def surface(self, points: Columns, training: bool = False) -> Surface:
        sign, weights = mixture.out_of_the_money(points["x"]), self.tensors()
        return lambda tau: self.formulas.profile(weights, tau, points, sign)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"guess": self.formulas.guess}


class _OnEuropeanLayer(_ParametricLayer, abc.ABC):
    """Builds on a trained European network, which stays as it is."""

    make_formulas: ClassVar[Callable[..., Network]]

    def __init__(self, *, european: MixtureNetwork, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.european = european
        self.european.trainable = False
        self.formulas = type(self).make_formulas(
            european=european.formulas, components=self.components, **self.shape_settings
        )

    def build(self, input_shape: Any = None) -> None:
        if not self.european.built:
            self.european.build(None)
        super().build(input_shape)

    def tensors(self) -> Weights:
        return with_european(super().tensors(), self.european.tensors())

    def get_config(self) -> dict[str, Any]:
        european = keras.saving.serialize_keras_object(self.european)
        return super().get_config() | {"european": european}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        european = keras.saving.deserialize_keras_object(config["european"])
        return cls(**config | {"european": european})


@keras.saving.register_keras_serializable("vg_pinn")
class PremiumNetwork(_OnEuropeanLayer):
    formulas: premium.PremiumNetwork
    make_formulas = premium_network

    def __init__(self, *, guess: str = "scaled", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.formulas = dataclasses.replace(self.formulas, guess=guess)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"guess": self.formulas.guess}

    def surface(self, points: Columns, training: bool = False) -> Surface:
        weights = self.tensors()
        return lambda tau: self.formulas.profile(weights, tau, points)

    def surface_of_sets(self, batch: Columns, spots: int, training: bool) -> Surface:
        if spots == 1:
            return self.surface(batch)
        return premium_surface(self.formulas, self.tensors(), batch, spots)


@keras.saving.register_keras_serializable("vg_pinn")
class KnockNetwork(_OnEuropeanLayer):
    """The barrier network, under the name that stored model.keras files know it by."""

    formulas: barrier.BarrierNetwork
    make_formulas = barrier_network

    def surface(self, points: Columns, training: bool = False) -> Surface:
        spots = spots_in_a_set(self.formulas.levy, points["tau"].shape[0])
        return barrier_surface(self.formulas, self.tensors(), points, spots)


@keras.saving.register_keras_serializable("vg_pinn")
class PaperMLP(NetworkLayer):
    """Batch statistics and dropout masks are fixed beforehand, in `surface`. Otherwise rows
    would be coupled, a tape would not give each row's derivative, and a sample's
    derivatives, nodes and conditions would each see a different function.
    """

    formulas: mlp.PaperMLP

    def __init__(self, *, batch_norm: bool = False, dropout: float = 0.0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.dropout = dropout
        self.formulas = mlp.PaperMLP(batch_norm=batch_norm, **self.shape_settings)

    def build(self, input_shape: Any = None) -> None:
        shapes = self.formulas.weight_shapes()

        def family(name: str, initializer: Any, trainable: bool = True) -> list[Any]:
            names = (f"{name}{i}" for i in range(self.depth + 1))
            return [
                self.add_weight(
                    shapes[key],
                    initializer or self.seeded_initializer(i),
                    trainable=trainable,
                    name=key,
                )
                for i, key in enumerate(names)
                if key in shapes
            ]

        self.kernels = family("kernel", None)
        self.biases = family("bias", "zeros")
        self.gains = family("gain", "ones")
        self.moving_means = family("moving_mean", "zeros", trainable=False)
        self.moving_variances = family("moving_variance", "ones", trainable=False)

    def surface(self, points: Columns, training: bool = False) -> Surface:
        weights, masks = self.tensors(), {}
        if training and self.dropout:
            masks = {f"mask{i}": self._mask(i, points) for i in range(self.depth)}
        if training and self.formulas.batch_norm:
            weights = self._with_batch_statistics(dict(weights), points, masks)
        return self.formulas.surface(weights, points, masks)

    def _with_batch_statistics(
        self, weights: dict[str, Array], points: Columns, masks: Columns
    ) -> Weights:
        """In the place of the moving averages, which it updates."""
        inputs = [points[name] for name in ("x", "tau", *self.formulas.fixed_inputs)]
        # A copy, so that tapes which watch x and tau hold the batch statistics constant.
        hidden = tf.stop_gradient(tf.concat(inputs, axis=1))
        for i, averages in enumerate(zip(self.moving_means, self.moving_variances, strict=True)):
            moments = tf.nn.moments(hidden @ weights[f"kernel{i}"], axes=0)
            for average, moment in zip(averages, moments, strict=True):
                average.assign(_MOMENTUM * average + (1 - _MOMENTUM) * moment)
                weights[average.name] = moment
            kernel, bias = self.formulas.layer(weights, i)
            hidden = ACTIVATIONS[self.activation_name](hidden @ kernel + bias)
            hidden *= masks.get(f"mask{i}", 1.0)
        return weights

    def _mask(self, i: int, points: Columns) -> Array:
        # Seeded by the step, so that a resumed run draws the same masks.
        seed = tf.stack([points["step"], tf.constant(self.seed * 1009 + i, tf.int64)])
        noise = tf.random.stateless_uniform((tf.shape(points["x"])[0], self.width), seed)
        return tf.cast(noise >= self.dropout, points["x"].dtype) / (1 - self.dropout)

    def get_config(self) -> dict[str, Any]:
        variants = {"batch_norm": self.formulas.batch_norm, "dropout": self.dropout}
        return super().get_config() | variants


@keras.saving.register_keras_serializable("vg_pinn")
class ScaledMLP(_MatrixLayer):
    """`box` holds the lowest and highest value of each input, which become -1 and 1."""

    formulas: mlp.ScaledMLP

    def __init__(self, *, box: Mapping[str, Sequence[float]], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.box = tuple((name, *map(float, ends)) for name, ends in box.items())
        self.formulas = mlp.ScaledMLP(**self.shape_settings)

    def build(self, input_shape: Any = None) -> None:
        super().build(input_shape)
        box = {name: ends for name, *ends in self.box}
        low, high = np.transpose([box[k] for k in ("x", "tau", *self.formulas.fixed_inputs)])
        factors = 2 / np.where(high > low, high - low, 1)
        matrix = np.vstack([np.diag(factors), -factors * (low + high) / 2])
        start = keras.initializers.Constant(matrix)
        self.matrices.append(self.add_weight(matrix.shape, start, name="scaling", trainable=False))

    def surface(self, points: Columns, training: bool = False) -> Surface:
        return self.formulas.surface(self.tensors(), points, {})

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"box": {name: ends for name, *ends in self.box}}


def input_box(config: Config) -> dict[str, Sequence[float]]:
    corners = config.region.corners()
    return {
        **config.ranges,
        **{name: (values.min(), values.max()) for name, values in corners.items()},
        "x": np.log(paper.STRIKE) + _SCALED_SPOTS * np.array([-1, 1]),
        "tau": config.ranges["maturity"],
    }


def build_layer(config: Config, european: NetworkLayer | None = None) -> NetworkLayer:
    """An American or barrier network builds on a trained `european` one."""
    names = ("model", "layers", "width", "activation", "initializer", "seed", "precision")
    shape = {name: getattr(config, name) for name in names}
    layer: NetworkLayer
    if config.recipe == "paper":
        layer = PaperMLP(batch_norm=config.batch_norm, dropout=config.dropout, **shape)
    elif config.recipe == "paper-tuned":
        layer = ScaledMLP(box=input_box(config), **shape)
    elif config.role != EUROPEAN:
        assert isinstance(european, MixtureNetwork)
        shape |= {"european": european, "components": config.components}
        if config.role == BARRIER:
            layer = KnockNetwork(**shape)
        else:
            layer = PremiumNetwork(guess=config.guess, **shape)
    else:
        layer = MixtureNetwork(components=config.components, guess=config.guess, **shape)
    layer.build(None)
    return layer


def restore_layer(
    stored: StoredNetwork, european: NetworkLayer | None = None, precision: str = "float32"
) -> NetworkLayer:
    layer = build_layer(dataclasses.replace(stored.config, precision=precision), european)
    assign_values(layer.named_weights, stored.weights, stored.source)
    return layer
