"""The contract: TensorFlow, NumPy and the kernel give the same values from the same formulas."""

import functools

import numpy as np
import pytest

import vg_pinn
from tests.helpers import DATA, NAMES, OPTION, TARGETS, market_book, use_target
from vg_pinn.methods.greeks import output_names
from vg_pinn.methods.neural import formulas
from vg_pinn.models import MODELS
from vg_pinn.numerics.tensorflow_backend import evaluate
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.options import Options
from vg_pinn.pricing.router import Router
from vg_pinn.runs.arrays import variable_values
from vg_pinn.runs.config import make_config
from vg_pinn.runs.stored import Run, StoredNetwork
from vg_pinn.training.layers import build_layer

ROWS = 45
UNTRAINED = {
    "softplus": {"activation": "softplus", "guess": "fixed", "model": "nig"},
    "batch norm": {"recipe": "paper", "activation": "softplus", "batch_norm": True},
}
STORED = ("format1/fast", "format1/paper", "format2/kou", "format2/american")


def shaken_run(settings):
    config, random = make_config({"layers": 2, "width": 13} | settings), np.random.default_rng(0)
    weights = variable_values(build_layer(config).named_weights)
    shaken = {k: w + random.uniform(0, 0.05, w.shape) for k, w in weights.items()}
    return Run(StoredNetwork(config, shaken))


def values_of(networks, names, options):
    values = formulas.network_values(networks.european, options, names)
    premium = networks.trained.get("american")
    return formulas.american_values(premium, options, values) if premium else values


@functools.cache
def by_tensorflow(name):
    run = (
        shaken_run(UNTRAINED[name])
        if name in UNTRAINED
        else Run.read(DATA / name if "/" in name else name)
    )
    book, networks = market_book(run.trained.config, ROWS), Router.of(run).network.networks
    book["sign"], book["american"] = np.resize([1.0, -1.0], ROWS), np.resize([0.0, 1.0, 1.0], ROWS)
    book["maturity"][:2] = 0
    columns = {name: column[:, None] for name, column in book.items()}
    names = output_names(networks.process, greeks=True)
    values = evaluate(functools.partial(values_of, networks, names), columns)
    return run, book, {name: column[:, 0] for name, column in values.items()}


def by_kernel(router, book):
    return router.values_by(True, Options.of(router.model, book), output_names(router.model, True))


def assert_agree(found, expected):
    for name, column in expected.items():
        # Each back end rounds the float32 part in its own way.
        scale = max(np.abs(column).max(), 200 * (name == "price"))
        allowed = scale * (1e-6 if name == "price" else 2e-4)
        np.testing.assert_allclose(found[name], column, rtol=0, atol=allowed, err_msg=name)


@pytest.mark.parametrize("name", [*NAMES, *STORED, *UNTRAINED])
def test_the_three_back_ends_agree(name, monkeypatch):
    run, book, expected = by_tensorflow(name)
    for target in ("host", "numpy"):
        use_target(target, monkeypatch)
        router = Router.of(run)
        assert_agree(by_kernel(router, book), expected)
        assert router.network.kernels["vanilla"].values(tuple(expected), None).is_compiled == (
            target == "host"
        )
    direct = values_of(router.network.networks, ["price"], {k: v[:, None] for k, v in book.items()})
    assert_agree({"price": direct["price"][:, 0]}, {"price": expected["price"]})


@pytest.mark.parametrize("target", TARGETS[1:])
def test_every_target_agrees(target, monkeypatch):
    run, book, expected = by_tensorflow("vg")
    use_target(target, monkeypatch)
    assert_agree(by_kernel(Router.of(run), book), expected)


def test_a_model_that_calls_tensorflow_itself_still_prices(monkeypatch):
    def jump_variance(self, p):
        plain = isinstance(p["sigma"], (float, np.ndarray))
        return (np.square if plain else tf.square)(p["sigma"]) + p["theta"] ** 2 * p["nu"]

    expected = vg_pinn.load("vg").greeks(**OPTION)
    monkeypatch.setattr(type(MODELS["vg"]), "jump_variance", jump_variance)
    monkeypatch.setattr("vg_pinn.kernel.runner._warned", set())
    with pytest.warns(RuntimeWarning, match="TensorFlow prices instead"):
        assert_agree(vg_pinn.load("vg").greeks(**OPTION), expected)
