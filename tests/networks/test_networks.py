import numpy as np
import pytest

from tests.helpers import random_options
from vg_pinn.numerics.ops import silu
from vg_pinn.numerics.tensorflow_import import keras, tf
from vg_pinn.pide.equation import differentiate
from vg_pinn.pide.sums import weighted_sum
from vg_pinn.runs.config import INITIALIZERS, make_config
from vg_pinn.runs.stored import Run
from vg_pinn.training.layers import build_layer, restore_layer


def network(**settings):
    return build_layer(make_config({"layers": 2, "width": 16} | settings))


def shaken(network):
    random = np.random.default_rng(0)
    for weight in network.trainable_weights:
        weight.assign_add(random.normal(0, 0.1, weight.shape).astype("float32"))
    return network


def points(count, dtype=tf.float64):
    options = random_options(count)
    options |= {"x": np.log(options["spot"] / 200), "tau": options["maturity"] + 0.05}
    columns = {name: tf.constant(column[:, None], dtype) for name, column in options.items()}
    return columns | {"step": tf.constant(3, tf.int64)}


def test_silu():
    z = np.linspace(-20, 20, 81)
    np.testing.assert_allclose(silu(tf.constant(z)), z / (1 + np.exp(-z)), atol=1e-14)


def test_paper_network_has_seven_inputs_and_five_layers_of_500():
    shapes = [tuple(k.shape) for k in build_layer(make_config({"recipe": "paper"})).kernels]
    assert shapes == [(7, 500), *[(500, 500)] * 4, (500, 1)]


@pytest.mark.parametrize("initializer", INITIALIZERS)
def test_initializers(initializer):
    kernel = network(recipe="paper", width=400, initializer=initializer).kernels[0].numpy()
    family, shape = initializer.split("_")
    variance = {"he": 2 / 7, "lecun": 1 / 7, "glorot": 2 / 407}[family]
    assert kernel.var() == pytest.approx(variance, rel=0.08)
    assert (np.abs(kernel).max() <= np.sqrt(3 * variance)) == (shape == "uniform")


def test_mixture_is_free_of_static_arbitrage_whatever_its_weights():
    mixture, p = shaken(network()), points(20)
    own = {k: v.numpy() for k, v in mixture.surface(p)(p["tau"]).own.items()}
    weights, means, widths = own["p"], own["a"], own["s"]
    assert (weights > 0).all()
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    np.testing.assert_allclose((weights * np.exp(means + widths**2 / 2)).sum(axis=1), 1)
    variance = (weights * (means**2 + widths**2)).sum(axis=1) - (weights * means).sum(axis=1) ** 2
    # The network may trim the variance slightly.
    np.testing.assert_allclose(variance, (mixture.process.variance(p) * p["tau"])[:, 0], rtol=2e-3)


def test_mixture_meets_the_payoff_whatever_its_weights():
    p = points(20)
    options = p | {"log_moneyness": p["x"], "tau": 0 * p["tau"] + 1e-14, "sign": 0 * p["x"] + 1}
    payoff = np.maximum(1 - np.exp(p["x"]), 0)
    layer = shaken(network())
    np.testing.assert_allclose(
        layer.formulas.unit_price(layer.tensors(), options), payoff, atol=1e-7
    )


def test_mixtures_shortcut_gives_the_gradient_of_its_node_sum():
    mixture, p = shaken(network()), points(6)
    random = np.random.default_rng(1)
    nodes, weights = (tf.constant(random.uniform(-1, 1, (6, 5))) for _ in range(2))
    with tf.GradientTape(persistent=True) as tape:
        curve = mixture.surface(p)(p["tau"])
        shortcut = weighted_sum(curve, nodes, weights)
        plain = sum(weights[:, j, None] * curve(nodes[:, j, None]) for j in range(5))
    np.testing.assert_allclose(shortcut, plain, atol=1e-13)
    for a, b in zip(*(tape.gradient(v, mixture.weights) for v in (shortcut, plain)), strict=True):
        np.testing.assert_allclose(a, b, atol=1e-6 * np.abs(b).max())


@pytest.mark.parametrize("settings", [{"batch_norm": True}, {"dropout": 0.4}], ids=str)
def test_in_training_each_row_gets_its_own_derivatives(settings):
    mlp, p = network(recipe="paper", **settings), points(12, tf.float32)
    surface, x, tau, h = mlp.surface(p, training=True), p["x"], p["tau"], 0.02
    curve, local = differentiate(surface, x, tau)
    assert not np.allclose(local.w, mlp.surface(p)(tau)(x), atol=1e-2)
    # All three nodes in one call: they must share the row's mask.
    nodes = x + tf.constant([-h, 0, h])
    down, middle, up = (weighted_sum(curve, nodes, tf.one_hot([j], 3)) for j in range(3))
    np.testing.assert_allclose(local.w_x, (up - down) / (2 * h), atol=5e-3)
    np.testing.assert_allclose(local.w_xx, (up - 2 * middle + down) / h**2, atol=3e-2)
    later, earlier = (surface(tau + step)(x) for step in (h, -h))
    np.testing.assert_allclose(local.w_tau, (later - earlier) / (2 * h), atol=5e-3)


def test_batch_normalization_settles_on_the_training_statistics():
    mlp, p = network(recipe="paper", batch_norm=True), points(50, tf.float32)
    train = tf.function(lambda: mlp.surface(p, training=True)(p["tau"])(p["x"]), autograph=False)
    for _ in range(1500):
        trained = train()
    np.testing.assert_allclose(mlp.surface(p)(p["tau"])(p["x"]), trained, atol=1e-3)


@pytest.mark.parametrize("output", [-12.0, 0.0, 12.0])
def test_a_premium_with_echoes_meets_the_payoff_and_survives_saving(output):
    """Its Gaussian peaks are huge terms with tiny weights, in float32."""
    config = make_config({"model": "merton", "exercise": "american", "guess": "matched"})
    built = build_layer(config, restore_layer(Run.read("merton").european))
    layer = keras.saving.deserialize_keras_object(keras.saving.serialize_keras_object(built))
    assert layer.formulas == built.formulas
    last = built.trainable_weights[-1]
    last[-1].assign(np.full(last.shape[1], output, np.float32))
    sets = config.region.corners() | {"rate": 0.05, "dividend": 0.02, "sign": 1.0, "tau": 1e-3}
    count = len(sets["lam"])
    sets = {k: tf.constant(np.resize(v, (count, 1)), tf.float64) for k, v in sets.items()}
    curve = built.surface(sets)(sets["tau"])
    np.testing.assert_allclose(curve(0 * sets["tau"]), curve.gain(), rtol=1e-6)
    shares = [curve(x + 0 * sets["tau"]) / curve.gain() for x in np.linspace(0, 3, 61)]
    assert 0 <= np.min(shares) <= np.max(shares) < 2
