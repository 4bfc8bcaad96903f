"""A SavedModel in TensorFlow's C++ loader, in a process that has neither Keras nor this package."""

import json
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from vg_pinn.numerics.tensorflow_import import tf


def saved_model(folder: Path) -> Any:
    from tensorflow.core.protobuf import saved_model_pb2

    return saved_model_pb2.SavedModel.FromString((folder / "saved_model.pb").read_bytes())


class Loader:
    """`loading` and each reply have the "seconds" taken and the "peak_kilobytes" so far.

    `tensorflow` is the folder of another TensorFlow's libraries.
    """

    def __init__(self, folder: Path, tensorflow: Path | None = None) -> None:
        self.folder = folder
        self.signatures = saved_model(folder).meta_graphs[0].signature_def
        script = Path(__file__).with_name("saved_model_session.py")
        # -I -S: no site-packages.
        command = [
            sys.executable,
            "-I",
            "-S",
            script,
            tensorflow or Path(tf.__file__).parent,
            folder,
        ]
        self._process = subprocess.Popen(
            list(map(str, command)), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self.loading = self._reply()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()

    def run(self, name: str, inputs: Mapping[str, Any], copies: int = 1) -> dict[str, Any]:
        """Calls a signature on so many copies of the rows. "outputs" has those of the last copy."""
        signature = self.signatures[name]
        assert set(signature.inputs) == set(inputs)
        call = {
            "feeds": {signature.inputs[k].name: np.asarray(v).tolist() for k, v in inputs.items()},
            "words": [v.name for v in signature.inputs.values() if v.dtype == tf.string],
            "fetches": {key: output.name for key, output in signature.outputs.items()},
            "copies": copies,
        }
        print(json.dumps(call), file=self._process.stdin, flush=True)
        return self._reply()

    def __call__(self, name: str, inputs: Mapping[str, Any]) -> dict[str, list[float]]:
        return self.run(name, inputs)["outputs"]

    def warm_up(self) -> dict[str, dict[str, Any]]:
        """Runs the requests that a server would before it serves: the reply of each signature."""
        from tensorflow_serving.apis.prediction_log_pb2 import PredictionLog

        records = tf.data.TFRecordDataset(
            str(self.folder / "assets.extra/tf_serving_warmup_requests")
        )
        requests = (
            unpacked(PredictionLog.FromString(r.numpy()).predict_log.request) for r in records
        )
        return {name: self.run(name, inputs) for name, inputs in requests}

    def _reply(self) -> dict[str, Any]:
        assert self._process.stdout
        reply = json.loads(self._process.stdout.readline() or '{"error": "the loader stopped"}')
        if reply["error"]:
            raise RuntimeError(reply["error"])
        return reply


def unpacked(request: Any) -> tuple[str, dict[str, list[Any]]]:
    """A gRPC request's signature and columns."""
    inputs = {
        name: [v.decode() if isinstance(v, bytes) else v for v in tf.make_ndarray(tensor).tolist()]
        for name, tensor in request.inputs.items()
    }
    return request.model_spec.signature_name, inputs
