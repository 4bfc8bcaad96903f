"""Publishing the pricing graph as a SavedModel for TF Serving."""

import enum
import functools
import itertools
import shutil
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN, exercise_can_pay, with_early_exercise
from vg_pinn.contracts.vanilla import KIND_SIGNS
from vg_pinn.errors import InputError
from vg_pinn.networks import Trained
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import keras, tf
from vg_pinn.pricing import rules
from vg_pinn.pricing.engine import Engine
from vg_pinn.pricing.formulas import network_values
from vg_pinn.pricing.greeks import output_names
from vg_pinn.runs import paper
from vg_pinn.training.layers import NetworkLayer, restore_layer

_SIGNATURES = {"serving_default": False, "greeks": True}
# JSON has no NaN, and 0 could pass for a price.
_NO_PRICE = -1.0


class Status(enum.IntEnum):
    GOOD = 0
    INVALID = 1
    OUT_OF_DOMAIN = 2
    UNSUPPORTED = 3


def publish(engine: Engine, base: Path) -> Path:
    """Writes the next version under `base`. A polling server sees all of it or nothing."""
    base.mkdir(parents=True, exist_ok=True)
    # The server ignores folders whose names are not integers.
    scratch = base / f".partial-{uuid.uuid4().hex[:8]}"
    try:
        _write_saved_model(engine, scratch)
        _write_warmup(engine, scratch)
        _check(engine, scratch)
        return _rename_to_next_version(scratch, base)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _rename_to_next_version(scratch: Path, base: Path) -> Path:
    latest = max((int(p.name) for p in base.iterdir() if p.name.isdecimal()), default=0)
    for version in itertools.count(latest + 1):
        try:
            return scratch.rename(base / str(version))
        except OSError:
            # Another export may have taken this number since.
            if not (base / str(version)).exists():
                raise
    raise AssertionError


def _typical_option(engine: Engine) -> dict[str, Array]:
    config = engine.run.trained.config
    middles = {name: np.mean(config.ranges[name]) for name in paper.MARKET_RANGES}
    option = middles | config.process.from_coordinates(config.region.centre)
    return option | dict.fromkeys(("spot", "strike", "sign"), np.float64(1))


def _values(
    layers: Sequence[NetworkLayer], options: Columns, early: Array, greeks: bool
) -> dict[str, Array]:
    european, *premiums = (Trained(layer.formulas, layer.tensors()) for layer in layers)
    names = output_names(european.network.process, greeks)
    options = {name: column[:, None] for name, column in options.items()}
    values = network_values(european, options, names)
    for premium in premiums:
        # Only the rows that have a premium pay for it.
        rows = tf.where(early)
        some, held = ({k: tf.gather_nd(v, rows) for k, v in c.items()} for c in (options, values))
        american = with_early_exercise(some, held, network_values(premium, some, names))
        values = {k: tf.tensor_scatter_nd_update(v, rows, american[k]) for k, v in values.items()}
    return {name: column[:, 0] for name, column in values.items()}


def _keep_promise(
    engine: Engine, layers: Sequence[NetworkLayer], options: Columns, early: Array
) -> Array:
    """False in the rows that Python's "auto" would send to the reference pricer."""
    options = {name: column[:, None] for name, column in options.items()}
    kept, bounds = options["maturity"] <= 0, engine.kernels.bounds
    for layer, bound, own in zip(
        layers, (bounds.european, bounds.american), (~early, early), strict=False
    ):
        rows = tf.where(own)
        allowed = tf.ones_like(rows, tf.bool)
        if bound:
            some = {name: tf.gather_nd(column, rows) for name, column in options.items()}
            on_tensors = bound.reading(Trained(layer.formulas, layer.tensors()))
            allowed = on_tensors.keeps_promise(some, quickly=False)
        kept |= tf.scatter_nd(rows, tf.cast(allowed, tf.int32), tf.shape(kept, tf.int64)) > 0
    return kept[:, 0]


def _serve(
    engine: Engine, layers: Sequence[NetworkLayer], greeks: bool, request: Columns
) -> dict[str, Array]:
    kind, exercise = (tf.strings.lower(tf.strings.strip(request[k])) for k in ("kind", "exercise"))
    sign = tf.add_n([tf.cast(kind == word, tf.float64) * s for word, s in KIND_SIGNS.items()])
    columns = {name: request[name] for name in rules.input_names(engine.process)}
    columns |= {"sign": sign, "american": tf.cast(exercise == AMERICAN, tf.float64)}
    valid = rules.all_hold(engine.validity, columns) & (sign != 0)
    valid &= (exercise == EUROPEAN) | (exercise == AMERICAN)
    early = exercise_can_pay(columns)
    status = tf.where(rules.all_hold(engine.domain, columns), Status.GOOD, Status.OUT_OF_DOMAIN)
    if not engine.run.american:
        status = tf.where(early, Status.UNSUPPORTED, status)
    status = tf.where(valid, status, Status.INVALID)

    # An assert would fail the whole batch, so a harmless option stands in for each bad row.
    good = status == Status.GOOD
    options = {k: tf.where(good, columns[k], v) for k, v in _typical_option(engine).items()}
    values = _values(layers, options, early & good, greeks)
    accurate = _keep_promise(engine, layers, options, early & good)
    status = tf.where(good & ~accurate, Status.OUT_OF_DOMAIN, status)
    good &= accurate
    finite = functools.reduce(tf.logical_and, map(tf.math.is_finite, values.values()))
    status = tf.where(finite, status, Status.INVALID)
    return {
        name: tf.where(good & finite, column, np.float64(_NO_PRICE if name == "price" else 0))
        for name, column in values.items()
    } | {"status": status}


def _write_saved_model(engine: Engine, folder: Path) -> None:
    dtypes = dict.fromkeys(rules.input_names(engine.process), tf.float64)
    dtypes |= {"kind": tf.string, "exercise": tf.string}
    specs = {name: tf.TensorSpec((None,), dtype, name=name) for name, dtype in dtypes.items()}
    # tf.saved_model.save of a Keras 3 layer reloads in Python, but not in the server.
    archive = keras.export.ExportArchive()
    layers = [restore_layer(engine.run.european)]
    if engine.run.american:
        layers.append(restore_layer(engine.run.american, layers[0]))
    archive.track(layers[-1])

    def endpoint(greeks: bool) -> Any:
        return lambda request: _serve(engine, layers, greeks, request)

    for name, greeks in _SIGNATURES.items():
        archive.add_endpoint(name, endpoint(greeks), input_signature=[specs])
    archive.write_out(str(folder), verbose=False)


def _example_request(engine: Engine) -> dict[str, Array]:
    typical = _typical_option(engine)
    request = {name: np.full(2, typical[name]) for name in rules.input_names(engine.process)}
    exercise = np.array([EUROPEAN, engine.run.trained.config.exercise], dtype="S")
    return request | {"kind": np.array([b"put", b"call"]), "exercise": exercise}


def _write_warmup(engine: Engine, folder: Path) -> None:
    from tensorflow_serving.apis import prediction_log_pb2

    (folder / "assets.extra").mkdir()
    with tf.io.TFRecordWriter(str(folder / "assets.extra/tf_serving_warmup_requests")) as writer:
        for signature in _SIGNATURES:
            log = prediction_log_pb2.PredictionLog()
            request = log.predict_log.request
            request.model_spec.signature_name = signature
            for name, column in _example_request(engine).items():
                request.inputs[name].CopyFrom(tf.make_tensor_proto(column.tolist(), _dtype(column)))
            writer.write(log.SerializeToString())


def _dtype(column: Array) -> Any:
    return tf.float64 if column.dtype.kind == "f" else tf.string


def _check(engine: Engine, folder: Path) -> None:
    request = {name: tf.constant(column) for name, column in _example_request(engine).items()}
    loaded = tf.saved_model.load(str(folder))
    reply = loaded.signatures["serving_default"](**request)
    options = {name: np.full(2, value) for name, value in _typical_option(engine).items()}
    options["sign"] = np.array([1.0, -1.0])
    options["american"] = np.array([0.0, engine.run.american is not None])
    expected = engine.values(options, np.ones(2, dtype=bool), greeks=False)["price"]
    kept = engine.uses_network(options, "auto")
    if not np.allclose(reply["price"], np.where(kept, expected, _NO_PRICE), atol=1e-5):
        raise InputError(
            "the exported model does not reproduce the network's prices, so it was not "
            "published: install the TensorFlow and Keras versions in requirements.txt."
        )
