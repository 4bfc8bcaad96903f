"""Spots that share a pass through the MLP, against each spot by itself."""

import dataclasses

import numpy as np
import pytest

from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.pide.conditions import BuiltIn
from vg_pinn.pide.panels import BoundaryPanels
from vg_pinn.runs.arrays import assign_values
from vg_pinn.runs.config import make_config
from vg_pinn.runs.stored import Run
from vg_pinn.training.recipes import build_solver


def shipped_solver(model, **settings):
    """Its conditions are off: they take the boundary's speed by a tangent or by a difference."""
    run = Run.read(model)
    config = make_config(run.american.config.settings() | settings, trained=True)
    solver = build_solver(config, run.european)
    assign_values(solver.network.named_weights, run.american.weights, model)
    solver.conditions = BuiltIn()
    return solver


def first_batch(solver):
    return {name: tf.constant(values[0]) for name, values in solver.block(0).items()}


def loss_and_gradient(solver, batch):
    with tf.GradientTape() as tape:
        loss = solver.batch_loss(batch, training=True)
    return float(loss), tape.gradient(loss, solver.trainable_weights)[-1].numpy()


@pytest.mark.parametrize("model", ["vg", "merton", "nig", "bs"])
def test_sharing_changes_neither_the_loss_nor_its_gradient(model):
    solver = shipped_solver(model, batch_size=32, weighting="price")
    # Off the optimum, where the residual is far above rounding.
    solver.trainable_weights[-1].assign(0.7 * solver.trainable_weights[-1])
    batch = first_batch(solver)
    assert solver.sampler.spots == 4
    shared = loss_and_gradient(solver, batch)
    solver.sampler = dataclasses.replace(solver.sampler, spots=1)
    alone = loss_and_gradient(solver, batch)
    assert shared[0] == pytest.approx(alone[0], rel=1e-3)
    assert np.linalg.norm(shared[1] - alone[1]) <= 1e-2 * np.linalg.norm(alone[1])


@pytest.mark.parametrize("model", ["vg", "cgmy"])
def test_shared_nodes_give_the_residual_of_a_finer_rule(model):
    solver = shipped_solver(model, batch_size=512, weighting="price")
    batch = first_batch(solver)
    shared = float(solver.batch_loss(batch))
    solver.quadrature = BoundaryPanels(nodes=32)
    fine = first_batch(solver)
    solver.sampler = dataclasses.replace(solver.sampler, spots=1)
    assert shared == pytest.approx(float(solver.batch_loss(fine)), rel=0.1)
