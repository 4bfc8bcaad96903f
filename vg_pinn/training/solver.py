"""The solver: a Keras model that learns a price surface by minimising its equation's residual.

    square = (importance residual)^2 + sum violations^2
    loss   = the mean over the batch of sqrt(square + c^2) - c

The residual is that of `pide.equation`, or under stochastic volatility of `pide.variance` or
`pide.variance_boundary`. The sampler gives each point its `importance`, and the violations are
those of the initial and boundary conditions. c is `robust_scale`; without one, the loss is the mean
square, as in the paper.

Source: Fu and Hirsa, section 4.3.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from vg_pinn.models import as_levy
from vg_pinn.networks.base import Profile
from vg_pinn.networks.heston import HestonNetwork
from vg_pinn.networks.heston_barrier import HestonBarrierNetwork
from vg_pinn.networks.heston_premium import HestonPremiumNetwork
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import keras, tf
from vg_pinn.pide import equation
from vg_pinn.pide.conditions import Conditions
from vg_pinn.pide.integral import heaviest_first, node_sums
from vg_pinn.pide.quadrature import Quadrature, Stencil
from vg_pinn.pide.variance import european_residuals
from vg_pinn.pide.variance_boundary import barrier_residuals, premium_residuals
from vg_pinn.training.layers import NetworkLayer
from vg_pinn.training.samplers import Sampler

_PARTS = ("network", "quadrature", "sampler", "conditions")
_OPTIONS = ("fixed_integral", "robust_scale", "compiled_gradient")
_VARIANCE_RESIDUALS: dict[type, Callable[..., tuple[Profile, Array]]] = {
    HestonNetwork: european_residuals,
    HestonPremiumNetwork: premium_residuals,
    HestonBarrierNetwork: barrier_residuals,
}


def _compiled(function: Callable[[Columns], Any]) -> Callable[[Columns], Any]:
    """It is traced first: under XLA, a slice's gradient becomes an operation that has none."""

    def compiled(batch: Columns) -> Any:
        traced = tf.function(function, autograph=False).get_concrete_function(batch)
        return tf.function(lambda b: traced(b), jit_compile=True, autograph=False)(batch)

    return compiled


@keras.saving.register_keras_serializable("vg_pinn")
class PideSolver(keras.Model):
    """Minimises the residual of the PIDE and of its conditions, with no labels.

    The network carries the model. Stochastic volatility has no `quadrature`: Bates's jump integral
    has a closed form. With `fixed_integral`, no gradient flows through the jump integral. With
    `robust_scale`, residuals above that size count linearly.
    `compiled_gradient` takes the loss and its gradient through XLA as a whole.

        solver.compile(optimizer="adam")
        solver.fit(solver.dataset(), epochs=10, steps_per_epoch=100, shuffle=False)
    """

    def __init__(
        self,
        *,
        network: NetworkLayer,
        quadrature: Quadrature | None,
        sampler: Sampler,
        conditions: Conditions,
        fixed_integral: bool = False,
        robust_scale: float | None = None,
        compiled_gradient: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs | {"dtype": "float32"})
        self.network, self.quadrature = network, quadrature
        self.sampler, self.conditions = sampler, conditions
        self.fixed_integral, self.robust_scale = fixed_integral, robust_scale
        self.compiled_gradient = compiled_gradient
        self.loss_mean = keras.metrics.Mean(name="loss")
        self.build(None)

    def build(self, input_shape: Any) -> None:
        if not self.network.built:
            self.network.build(None)

    @property
    def metrics(self) -> list[Any]:
        return [self.loss_mean]

    def call(self, points: Columns) -> Array:
        return self.network.surface(points)(points["tau"])(points["x"])

    def block(self, index: int) -> dict[str, NDArray[Any]]:
        """The sampler's points with their stencils, shaped (steps, batch, columns)."""
        process, steps, rule = self.network.process, self.sampler.block_steps, self.quadrature
        points = {k: column[:, None] for k, column in self.sampler.block(process, index).items()}
        if rule:
            points |= rule.stencil(as_levy(process), points)._asdict()
        on_grid = bool(rule and rule.fixed_grid)
        shape = (steps, self.sampler.batch_size)
        precise = ("jumps", "weights") if rule and rule.cancels else ()
        block = {
            name: values.astype(float if name in precise else np.float32).reshape(*shape, -1)
            for name, values in points.items()
        }
        if on_grid:
            block = heaviest_first(block)
        return block | {"step": np.arange(index * steps, (index + 1) * steps, dtype=np.int64)}

    def dataset(self, first_step: int = 0) -> Any:
        """The endless stream of batches, from the given step on."""
        first_block, skipped = divmod(first_step, self.sampler.block_steps)

        def blocks() -> Iterator[dict[str, NDArray[Any]]]:
            return map(self.block, itertools.count(first_block))

        signature = {k: tf.TensorSpec(v.shape, v.dtype) for k, v in self.block(0).items()}
        stream = tf.data.Dataset.from_generator(blocks, output_signature=signature)
        options = tf.data.Options()
        # The autotuner has nothing to tune here, and its thread delays the end of `fit`.
        options.autotune.enabled = False
        return stream.prefetch(1).unbatch().skip(skipped).with_options(options)

    def batch_loss(self, batch: Columns, training: bool = False) -> Array:
        if self.quadrature is None:
            profile, total = self._variance_loss(batch)
        else:
            profile, total = self._jump_loss(batch, self.quadrature, training)
        return total / batch["x"].shape[0] + (self.network.penalty(profile) if training else 0.0)

    def _variance_loss(self, batch: Columns) -> tuple[Profile, Array]:
        network, weights = self.network.formulas, self.network.tensors()
        profile, residuals = _VARIANCE_RESIDUALS[type(network)](network, weights, batch)
        squares = tf.reduce_mean(tf.square(batch["importance"] * residuals), axis=1)
        return profile, tf.reduce_sum(self._robust(squares))

    def _jump_loss(self, batch: Columns, rule: Quadrature, training: bool) -> tuple[Profile, Array]:
        surface = self.network.surface_of_sets(batch, self.sampler.spots, training)
        stencil = Stencil(*(batch[name] for name in Stencil._fields))
        profile, derivatives = equation.differentiate(surface, batch["x"], batch["tau"])
        violations = self.conditions.violations(surface, profile, batch).values()
        terms = {
            "local": equation.local_terms(batch, stencil, derivatives, self.fixed_integral),
            "importance": batch["importance"],
            "conditions": sum(map(tf.square, violations), tf.zeros_like(batch["x"])),
        }
        sums, surrogate = 0.0, 0.0
        if self.network.formulas.levy.has_jumps:
            row_loss = self._row_loss if training and not self.fixed_integral else None
            nodes = tf.cast(batch["x"], stencil.jumps.dtype) + stencil.jumps
            trim = rule.fixed_grid
            sums, surrogate = node_sums(profile, nodes, stencil.weights, terms, row_loss, trim)
        return profile, tf.reduce_sum(self._row_loss(sums, terms)) + surrogate

    def _row_loss(self, sums: Array, terms: Columns) -> Array:
        residuals = terms["importance"] * (terms["local"] + sums)
        return self._robust(tf.square(residuals) + terms["conditions"])

    def _robust(self, square: Array) -> Array:
        if self.robust_scale is None:
            return square
        return tf.sqrt(square + self.robust_scale**2) - self.robust_scale

    def train_step(self, batch: Columns) -> dict[str, Array]:
        def differentiated(batch: Columns) -> tuple[Array, list[Array]]:
            with tf.GradientTape() as tape:
                loss = self.batch_loss(batch, training=True)
            return loss, tape.gradient(loss, self.trainable_weights)

        loss, gradients = (_compiled(differentiated) if self.compiled_gradient else differentiated)(
            batch
        )
        self.optimizer.apply(gradients, self.trainable_weights)
        return self._report(loss)

    def test_step(self, batch: Columns) -> dict[str, Array]:
        return self._report(self.batch_loss(batch))

    def _report(self, loss: Array) -> dict[str, Array]:
        self.loss_mean.update_state(loss)
        return {"loss": self.loss_mean.result()}

    def get_config(self) -> dict[str, Any]:
        parts = {name: keras.saving.serialize_keras_object(getattr(self, name)) for name in _PARTS}
        options = {name: getattr(self, name) for name in _OPTIONS}
        return super().get_config() | parts | options

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        parts = {name: keras.saving.deserialize_keras_object(config[name]) for name in _PARTS}
        return cls(**config | parts)
