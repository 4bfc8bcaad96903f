"""Publishing the pricing graph as a SavedModel for TF Serving."""

import itertools
import shutil
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.numerics.ops import Array
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.pricing.pricer import Pricer
from vg_pinn.pricing.router import Router
from vg_pinn.serving.client import MOST_ROWS
from vg_pinn.serving.signatures import NO_PRICE, signatures

_EXTRAS = "assets.extra"
_BATCHING = f"""\
# For tensorflow_model_server --enable_batching --batching_parameters_file=THIS_FILE
# In rows. The server refuses a longer request; its own default is 1000.
max_batch_size {{ value: {MOST_ROWS} }}
# No request waits for others. Those that arrive while every thread is busy form a batch.
batch_timeout_micros {{ value: 0 }}
# Beyond these the server answers "unavailable", and the client tries again.
max_enqueued_batches {{ value: 16 }}
"""


def publish(router: Router, base: Path) -> Path:
    """Writes the next version under `base`. A polling server sees all of it or nothing."""
    base.mkdir(parents=True, exist_ok=True)
    # The server ignores folders whose names are not integers.
    scratch = base / f".partial-{uuid.uuid4().hex[:8]}"
    try:
        _write_saved_model(router, scratch)
        (scratch / _EXTRAS).mkdir()
        (scratch / _EXTRAS / "batching_params.pbtxt").write_text(_BATCHING, encoding="utf-8")
        _write_warmup(router, scratch)
        _check(router, scratch)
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


def _write_saved_model(router: Router, folder: Path) -> None:
    module, functions = tf.Module(), {}
    for name, signature in signatures(router).items():
        request = signature.example_request().items()
        specs = {k: tf.TensorSpec((None,), _dtype(column), name=k) for k, column in request}
        functions[name] = tf.function(signature.serve, input_signature=[specs], autograph=False)
        setattr(module, name, functions[name])
    tf.saved_model.save(module, str(folder), functions)


def _write_warmup(router: Router, folder: Path) -> None:
    from tensorflow_serving.apis import prediction_log_pb2

    with tf.io.TFRecordWriter(str(folder / _EXTRAS / "tf_serving_warmup_requests")) as writer:
        for name, signature in signatures(router).items():
            log = prediction_log_pb2.PredictionLog()
            request = log.predict_log.request
            request.model_spec.signature_name = name
            for key, column in signature.example_request().items():
                request.inputs[key].CopyFrom(tf.make_tensor_proto(column.tolist(), _dtype(column)))
            writer.write(log.SerializeToString())


def _dtype(column: Array) -> Any:
    return tf.float64 if column.dtype.kind == "f" else tf.string


def _check(router: Router, folder: Path) -> None:
    loaded = tf.saved_model.load(str(folder))
    for name, signature in signatures(router).items():
        if signature.greeks:
            continue
        request = signature.example_request()
        reply = loaded.signatures[name](**{k: tf.constant(v) for k, v in request.items()})
        pricer, words = (
            Pricer(router),
            {k: v.astype(str) for k, v in request.items() if v.dtype.kind == "S"},
        )
        expected = pricer.value(**request | words, method="network")["price"]
        kept = pricer.method_used(**request | words) == "network"
        if not np.allclose(reply["price"], np.where(kept, expected, NO_PRICE), atol=1e-5):
            raise InputError(
                "the exported model does not reproduce the network's prices, so it was not "
                "published: install the TensorFlow and Keras versions in requirements.txt."
            )
