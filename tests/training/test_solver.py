import numpy as np
import pytest

from vg_pinn.models import MODELS
from vg_pinn.numerics.tensorflow_import import keras, tf
from vg_pinn.pide.quadrature import Trapezoid
from vg_pinn.runs.config import make_config
from vg_pinn.training.recipes import build_solver
from vg_pinn.training.soap import Soap

SMALL = {"layers": 2, "width": 8, "batch_size": 16, "steps": 20}
INPUTS = ("x", "tau", "sigma", "nu", "theta", "rate", "dividend")


def papers_loss(network, batch, boundary, fixed_integral):
    """The paper's loss as printed, in float64, with finite differences for derivatives."""
    c = {name: batch[name].astype(np.float64) for name in INPUTS}
    x, tau, r, q, h = c["x"], c["tau"], c["rate"], c["dividend"], 1e-4

    pairs = zip(network.kernels, network.biases, strict=True)
    layers = [(tf.cast(kernel, tf.float64), tf.cast(bias, tf.float64)) for kernel, bias in pairs]

    def w(x, tau=tau):
        hidden = np.stack(np.broadcast_arrays(*(c | {"x": x, "tau": tau}).values()), axis=-1)
        for i, (kernel, bias) in enumerate(layers):
            hidden = tf.nn.silu(hidden) if i else hidden
            hidden = tf.matmul(hidden, kernel) + bias
        return hidden[..., 0]

    def w_x(x):
        return (w(x + h) - w(x - h)) / (2 * h)

    def w_xx(x):
        return (w(x + h) - 2 * w(x) + w(x - h)) / h**2

    vg, grid = MODELS["vg"], Trapezoid().grid()
    sides = [(w(x + y) - w(x)) * vg.density(y, c) for y in (grid, -grid)]
    integral = tf.reduce_sum(
        sum((f[:, 1:] + f[:, :-1]) / 2 * np.diff(grid) for f in sides), 1, True
    )
    variance, omega = vg.split_jumps(0.01, c)
    pide = (
        variance / 2 * w_xx(x)
        + (tf.stop_gradient(integral) if fixed_integral else integral)
        - (w(x, tau + h) - w(x, tau - h)) / (2 * h)
        + (r - q + omega - variance / 2) * w_x(x)
        - r * w(x)
    )
    ends = 0.0, np.log(10_000)
    lower, upper = (w_xx(end) - w_x(end) for end in ends)
    if boundary == "dirichlet":
        lower, upper = w(ends[0]) - (200 * np.exp(-r * tau) - np.exp(-q * tau)), w(ends[1])
    payoff = w(x, 0.0) - np.maximum(200 - np.exp(x), 0)
    return tf.reduce_mean(pide**2 + payoff**2 + lower**2 + upper**2)


@pytest.mark.parametrize(("boundary", "fixed"), [("dirichlet", False), ("neumann", True)])
def test_paper_recipe_has_the_papers_loss_and_gradient(boundary, fixed, monkeypatch):
    monkeypatch.setattr("vg_pinn.pide.integral._SLICE_SIZE", 148 * 8 * 4)  # four slices
    settings = {"recipe": "paper", "boundary": boundary, "fixed_integral": fixed}
    solver = build_solver(make_config(SMALL | settings))
    # Large enough for the residual to matter beside the payoff.
    solver.network.kernels[-1].assign(30 * solver.network.kernels[-1])
    batch = {name: values[0] for name, values in solver.block(0).items()}
    with tf.GradientTape(persistent=True) as tape:
        ours = solver.batch_loss(tf.nest.map_structure(tf.constant, batch), training=True)
        printed = papers_loss(solver.network, batch, boundary, fixed)
    assert float(ours) == pytest.approx(float(printed), rel=1e-5)
    weights = solver.trainable_weights
    for a, b in zip(tape.gradient(ours, weights), tape.gradient(printed, weights), strict=True):
        np.testing.assert_allclose(a, b, atol=2e-3 * np.abs(b).max())


def test_paper_samples_fill_its_ranges_once_an_epoch():
    config = make_config({"recipe": "paper", "layers": 1, "width": 1, "samples": 1600})
    block = build_solver(config).sampler.block(config.levy, 0)
    first, second = np.split(block["x"], 2)
    assert len(set(first)) == 1600
    assert set(first) == set(second)
    assert (first != second).any()
    ranges = {"x": np.log([5, 400]), "tau": (0, 3), "sigma": (0.01, 0.5), "rate": (0, 0.1)}
    for name, bounds in ranges.items():
        counts, _ = np.histogram(block[name][:1600], 8, bounds)
        np.testing.assert_allclose(counts, 200, atol=1)


@pytest.mark.parametrize("settings", [{"components": 4}, {"recipe": "paper", "batch_norm": True}])
def test_trains_with_callbacks_and_no_labels_and_round_trips(settings, tmp_path, monkeypatch):
    def forbidden(*_):
        raise AssertionError("training asked for the characteristic function")

    monkeypatch.setattr(type(MODELS["vg"]), "exponent", forbidden)
    solver, path = build_solver(make_config(SMALL | settings)), tmp_path / "solver.keras"
    batch = next(iter(solver.dataset()))
    before = float(solver.batch_loss(batch, training=True))
    history = solver.fit(
        solver.dataset(),
        epochs=2,
        steps_per_epoch=10,
        callbacks=[keras.callbacks.ModelCheckpoint(path), keras.callbacks.TerminateOnNaN()],
        shuffle=False,
        verbose=0,
    )
    assert len(history.history["loss"]) == 2
    loaded = keras.saving.load_model(path)
    assert int(loaded.optimizer.iterations) == 20
    for a, b in zip(solver.optimizer.variables, loaded.optimizer.variables, strict=True):
        np.testing.assert_array_equal(a.numpy(), b.numpy())
    np.testing.assert_array_equal(loaded(batch), solver(batch))
    assert float(loaded.batch_loss(next(iter(loaded.dataset())), training=True)) < before


def test_soap_beats_adam_on_an_ill_conditioned_quadratic():
    random = np.random.default_rng(0)
    rotation = np.linalg.qr(random.normal(size=(8, 8)))[0]
    stretch = tf.constant(np.geomspace(1, 1e-2, 8)[:, None] * rotation, tf.float32)
    start = random.normal(size=(8, 6)).astype("float32")

    def distance_left(kind):
        optimizer = kind(keras.optimizers.schedules.CosineDecay(0.05, 500))
        weight = keras.Variable(start, name="weight")
        optimizer.build([weight])
        step = tf.function(
            lambda: optimizer.apply([tf.transpose(stretch) @ stretch @ weight], [weight])
        )
        for _ in range(500):
            step()
        return np.linalg.norm(weight.numpy())

    assert distance_left(Soap) < distance_left(keras.optimizers.Adam) / 10


@pytest.mark.parametrize("shape", [(8, 6), (64, 64), (64, 1)])
def test_soap_does_not_step_by_the_ratio_of_two_rounding_errors(shape):
    """The first gradient is diagonal in its own bases, so the other entries are 0 / 0."""
    for seed in range(5):
        gradient = np.random.default_rng(seed).normal(size=shape).astype("float32")
        weight = keras.Variable(np.zeros_like(gradient), name="weight")
        Soap(1.0).apply([tf.constant(gradient)], [weight])
        assert 0 < np.sqrt(np.mean(weight.numpy() ** 2)) < 25
