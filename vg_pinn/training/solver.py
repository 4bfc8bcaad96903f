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
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vg_pinn.models import as_levy
from vg_pinn.networks.base import Profile
from vg_pinn.networks.heston import HestonNetwork
from vg_pinn.networks.heston_barrier import HestonBarrierNetwork
from vg_pinn.networks.heston_premium import HestonPremiumNetwork
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_backend import single_as
from vg_pinn.numerics.tensorflow_import import keras, tf
from vg_pinn.pide import equation
from vg_pinn.pide.conditions import Conditions
from vg_pinn.pide.integral import heaviest_first, node_sums
from vg_pinn.pide.quadrature import Quadrature, Stencil
from vg_pinn.pide.thin_exercise import premium_violations
from vg_pinn.pide.variance import european_residuals
from vg_pinn.pide.variance_boundary import barrier_residuals
from vg_pinn.training.adaptive import AdaptiveChoice
from vg_pinn.training.layers import SolverLayer
from vg_pinn.training.lbfgs import Lbfgs
from vg_pinn.training.samplers import Sampler

_PARTS = ("network", "quadrature", "sampler", "conditions", "adaptive")
# The term of the loss that is not a condition.
EQUATION = "equation"
_OPTIONS = ("fixed_integral", "robust_scale", "compiled_gradient")
_VARIANCE_RESIDUALS: dict[type, Callable[..., tuple[Profile, Array]]] = {
    HestonNetwork: european_residuals,
    HestonPremiumNetwork: premium_violations,
    HestonBarrierNetwork: barrier_residuals,
}
# The profile, each term's square at each point, and the surrogate of `node_sums`.
_Terms: TypeAlias = tuple[Profile, dict[str, Array], Array]


def _squared_residual(sums: Array, terms: Columns) -> Array:
    return tf.square(terms["importance"] * (terms["local"] + sums))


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
    `compiled_gradient` takes the loss and its gradient through XLA as a whole. With `adaptive`, the
    sampler gives candidates, and a step trains on those chosen.

        solver.compile(optimizer="adam")
        solver.fit(solver.dataset(), epochs=10, steps_per_epoch=100, shuffle=False)
    """

    def __init__(
        self,
        *,
        network: SolverLayer,
        quadrature: Quadrature | None,
        sampler: Sampler,
        conditions: Conditions,
        fixed_integral: bool = False,
        robust_scale: float | None = None,
        compiled_gradient: bool = False,
        adaptive: AdaptiveChoice | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs | {"dtype": network.dtype})
        self.network, self.quadrature = network, quadrature
        self.sampler, self.conditions = sampler, conditions
        self.fixed_integral, self.robust_scale = fixed_integral, robust_scale
        self.compiled_gradient, self.adaptive = compiled_gradient, adaptive
        self.loss_mean = keras.metrics.Mean(name="loss")
        self.build(None)

    def build(self, input_shape: Any) -> None:
        if not self.network.built:
            self.network.build(None)

    @property
    def metrics(self) -> list[Any]:
        return [self.loss_mean]

    def call(self, points: Columns) -> Array:
        with single_as(self.dtype):
            return self.network.surface(points)(points["tau"])(points["x"])

    @property
    def steps_per_batch(self) -> int:
        optimizer = getattr(self, "optimizer", None)
        return optimizer.steps_per_batch if isinstance(optimizer, Lbfgs) else 1

    def block(self, index: int) -> dict[str, NDArray[Any]]:
        """The sampler's points with their stencils, shaped (steps, batch, columns)."""
        process, steps, rule = self.network.process, self.sampler.block_steps, self.quadrature
        points = {k: column[:, None] for k, column in self.sampler.block(process, index).items()}
        if rule:
            points |= rule.stencil(as_levy(process), points)._asdict()
        points |= self.conditions.columns(points)
        on_grid = bool(rule and rule.fixed_grid)
        shape = (steps, self.sampler.batch_size)
        precise = ("jumps", "weights") if rule and rule.cancels else ()
        block = {
            name: values.astype(float if name in precise else self.dtype).reshape(*shape, -1)
            for name, values in points.items()
        }
        if on_grid:
            block = heaviest_first(block)
        return block | {"step": np.arange(index * steps, (index + 1) * steps, dtype=np.int64)}

    def dataset(self, first_step: int = 0) -> Any:
        """The endless stream of batches, from the given step on."""
        held = self.steps_per_batch
        first_block, skipped = divmod(first_step, self.sampler.block_steps * held)

        def blocks() -> Iterator[dict[str, NDArray[Any]]]:
            return map(self.block, itertools.count(first_block))

        signature = {k: tf.TensorSpec(v.shape, v.dtype) for k, v in self.block(0).items()}
        stream = tf.data.Dataset.from_generator(blocks, output_signature=signature)
        options = tf.data.Options()
        # The autotuner has nothing to tune here, and its thread delays the end of `fit`.
        options.autotune.enabled = False
        stream = stream.prefetch(1).unbatch()
        if held > 1:
            stream = stream.flat_map(lambda b: tf.data.Dataset.from_tensors(b).repeat(held))
        return stream.skip(skipped).with_options(options)

    def batch_loss(self, batch: Columns, training: bool = False) -> Array:
        return self._batch_and_row_losses(batch, training)[0]

    def squared_terms(self, batch: Columns) -> dict[str, Array]:
        """The weighted residual, under EQUATION, and each condition's violation, at each point."""
        return self._terms(batch, training=False)[1]

    def _batch_and_row_losses(self, batch: Columns, training: bool) -> tuple[Array, Array]:
        profile, squares, surrogate = self._terms(batch, training)
        rows = self._robust(tf.reduce_mean(sum(squares.values()), axis=1))
        loss = (tf.reduce_sum(rows) + surrogate) / rows.shape[0]
        return loss + (self.network.penalty(profile) if training else 0.0), rows

    def _terms(self, batch: Columns, training: bool) -> _Terms:
        with single_as(self.dtype):
            if self.quadrature is not None:
                return self._jump_terms(batch, self.quadrature, training)
            network, weights = self.network.formulas, self.network.tensors()
            profile, residuals = _VARIANCE_RESIDUALS[type(network)](network, weights, batch)
            return profile, {EQUATION: tf.square(batch["importance"] * residuals)}, 0.0

    def _jump_terms(self, batch: Columns, rule: Quadrature, training: bool) -> _Terms:
        surface = self.network.surface_of_sets(batch, self.sampler.spots, training)
        stencil = Stencil(*(batch[name] for name in Stencil._fields))
        profile, derivatives = equation.differentiate(surface, batch["x"], batch["tau"])
        violations = self.conditions.violations(surface, profile, batch)
        squares = {name: tf.square(violation) for name, violation in violations.items()}
        terms = {
            "local": equation.local_terms(batch, stencil, derivatives, self.fixed_integral),
            "importance": batch["importance"],
            "conditions": sum(squares.values(), tf.zeros_like(batch["x"])),
        }
        sums, surrogate = 0.0, 0.0
        if as_levy(self.network.process).has_jumps:
            row_loss = self._row_loss if training and not self.fixed_integral else None
            nodes = tf.cast(batch["x"], stencil.jumps.dtype) + stencil.jumps
            trim = rule.fixed_grid
            sums, surrogate = node_sums(profile, nodes, stencil.weights, terms, row_loss, trim)
        return profile, {EQUATION: _squared_residual(sums, terms)} | squares, surrogate

    def _row_loss(self, sums: Array, terms: Columns) -> Array:
        return self._robust(_squared_residual(sums, terms) + terms["conditions"])

    def _robust(self, square: Array) -> Array:
        if self.robust_scale is None:
            return square
        return tf.sqrt(square + self.robust_scale**2) - self.robust_scale

    def train_step(self, batch: Columns) -> dict[str, Array]:
        weights, optimizer = self.trainable_weights, self.optimizer
        if self.adaptive:
            batch, cells = self.adaptive.choose(batch)

        def differentiated(batch: Columns) -> tuple[Array, Array, list[Array]]:
            with tf.GradientTape() as tape:
                loss, rows = self._batch_and_row_losses(batch, training=True)
            return loss, rows, tape.gradient(loss, weights)

        def evaluate() -> tuple[Array, list[Array]]:
            function = _compiled(differentiated) if self.compiled_gradient else differentiated
            loss, rows, gradients = function(batch)
            if self.adaptive:
                # A batch that is held must be chosen alike each time.
                is_last = (optimizer.iterations + 1) % self.steps_per_batch == 0
                self.adaptive.learn(cells, rows, is_last)
            return loss, gradients

        if isinstance(optimizer, Lbfgs):
            return self._report(optimizer.search(evaluate, weights))
        loss, gradients = evaluate()
        optimizer.apply(gradients, weights)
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
        parts = {name: keras.saving.deserialize_keras_object(config.get(name)) for name in _PARTS}
        return cls(**config | parts)
