"""L-BFGS, adaptive sampling, double precision, and saying where the loss lies."""

import numpy as np
import pytest
import scipy

from vg_pinn.numerics.tensorflow_import import keras, tf
from vg_pinn.runs.arrays import load_arrays
from vg_pinn.runs.config import make_config
from vg_pinn.runs.folder import RunFolder
from vg_pinn.runs.stored import Run
from vg_pinn.runs.warm_start import inheriting
from vg_pinn.training.adaptive import AdaptiveChoice
from vg_pinn.training.lbfgs import Lbfgs
from vg_pinn.training.loop import fit
from vg_pinn.training.loss_sample import LossSample, describe
from vg_pinn.training.recipes import build_solver


def test_lbfgs_descends_rosenbrocks_valley_and_never_rises():
    weight, optimizer = keras.Variable([-1.2, 1, -1.2, 1], dtype="float64"), Lbfgs()
    optimizer.build([weight])

    def evaluate():
        with tf.GradientTape() as tape:
            loss = tf.reduce_sum(
                100 * (weight[1:] - weight[:-1] ** 2) ** 2 + (1 - weight[:-1]) ** 2
            )
        return loss, tape.gradient(loss, [weight])

    step = tf.function(lambda: optimizer.search(evaluate, [weight]), autograph=False)
    losses = [float(step()) for _ in range(150)]
    assert np.all(np.diff(losses) <= 0)
    np.testing.assert_allclose(scipy.optimize.rosen_der(weight.numpy()), 0, atol=1e-6)


def test_adaptive_sampling_finds_a_corner_with_large_losses_and_keeps_sets_whole():
    choice, random = AdaptiveChoice(inputs="abc", spots=2, seed=0), np.random.default_rng(0)

    @tf.function(autograph=False)
    def step(candidates):
        batch, cells = choice.choose(candidates)
        in_corner = (batch["a"] < 1 / 3) & (batch["b"] > 2 / 3)
        choice.learn(cells, tf.where(in_corner, 10.0, 1.0))
        return in_corner

    shares = []
    for index in range(300):
        columns = {name: np.repeat(random.random((300, 1), "float32"), 2, 0) for name in "abc"}
        in_corner = step(columns | {"step": tf.constant(index, tf.int64)}).numpy()
        np.testing.assert_array_equal(in_corner[::2], in_corner[1::2])
        shares.append(in_corner.mean())
    assert np.mean(shares[:5]) == pytest.approx(1 / 9, abs=0.05)
    assert np.mean(shares[-50:]) > 2 / 9


class Interruption(keras.callbacks.Callback):
    def on_epoch_end(self, epoch, logs=None):
        if int(self.model.optimizer.iterations) == 30:
            raise KeyboardInterrupt


@pytest.mark.parametrize("optimizer", ["soap", "lbfgs"])
def test_all_the_tools_together_resume_bit_for_bit(optimizer, tmp_path):
    """Step 30 is in the middle of a batch that L-BFGS holds."""
    tools = {"start_from": "bs", "sampler": "adaptive", "precision": "float64"}
    config = make_config(
        inheriting(tools | {"optimizer": optimizer, "steps": 100, "batch_size": 8})
    )
    whole, broken = RunFolder(tmp_path / "whole"), RunFolder(tmp_path / "broken")
    solver = build_solver(config)
    untrained = [variable.numpy() for variable in solver.variables + solver.optimizer.variables]

    def train(run, *callbacks):
        """As a new process would, without the time that it takes to trace a new solver."""
        for variable, value in zip(
            solver.variables + solver.optimizer.variables, untrained, strict=True
        ):
            variable.assign(value)
        run.path.mkdir(exist_ok=True)
        fit(solver, config, run, None, callbacks)

    train(whole)
    with pytest.raises(KeyboardInterrupt):
        train(broken, Interruption())
    train(broken)
    ends = [load_arrays(run.checkpoint_file) for run in (whole, broken)]
    np.testing.assert_array_equal(*(end.pop("history")[:, :2] for end in ends))
    np.testing.assert_equal(*ends)
    assert ends[0]["affine0"].dtype == np.float64
    assert ends[0]["adaptive"].any()
    assert (ends[0]["affine1"] != Run.read("bs").european.weights["affine1"]).any()

    solver.save(tmp_path / "model.keras")
    loaded = keras.saving.load_model(tmp_path / "model.keras")
    np.testing.assert_array_equal(loaded.adaptive.tables, ends[0]["adaptive"])
    assert (loaded.dtype, loaded.steps_per_batch) == ("float64", solver.steps_per_batch)


def test_an_exact_solution_leaves_only_the_rounding_of_its_precision():
    """The first guess solves Black and Scholes's equation."""
    sizes = {}
    for precision in ("float32", "float64"):
        config = make_config({"model": "bs", "layers": 1, "width": 2, "precision": precision})
        sizes[precision] = LossSample.of(build_solver(config), config, 0, 1).residuals.max()
    assert sizes["float64"] < 1e-13 < 1e-9 < sizes["float32"]


def test_an_untrained_plain_network_misses_the_payoff_at_low_spots():
    config = make_config(
        {"recipe": "paper", "model": "bs", "layers": 1, "width": 2, "boundary": "neumann"}
    )
    solver = build_solver(config)
    solver.network.kernels[-1].assign(0 * solver.network.kernels[-1])
    summary = LossSample.of(solver, config, 0, 8).summary()
    # The network is 0, which solves the equation and has no gamma at the boundaries.
    assert summary["terms"] == pytest.approx({"equation": 0, "payoff": 1, "lower": 0, "upper": 0})
    assert "The low end of ln(spot / strike)" in describe(summary)
