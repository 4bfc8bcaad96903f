"""One request to TF Serving, over REST or gRPC. Both go straight to the address, by no proxy."""

import contextlib
import functools
import http.client
import json
import re
from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import TypeAlias

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.numerics.ops import Array

# From a request's inputs to its outputs. It raises OSError if there are none.
Transport: TypeAlias = Callable[[Mapping[str, Array]], dict[str, Array]]
_HOST, _VERSION = r"(?P<host>[\w.-]+|\[[\da-fA-F:]+\])", r"(/versions/(?P<version>\d+))?"
_REST = re.compile(
    rf"(?P<scheme>https?)://{_HOST}(:(?P<port>\d+))?(?P<path>/([\w.-]+/)*v1/models/[\w.-]+{_VERSION})"
)
_GRPC = re.compile(rf"grpc://(?P<address>{_HOST}:\d+)/(?P<model>[\w.-]+){_VERSION}")
_TOO_LONG = "send fewer `rows` at a time"


class Unavailable(ConnectionError):
    """The server is full, or is not there. The same request may succeed later."""


def transport_for(url: str, signature: str, timeout: float) -> Transport:
    for pattern, send in ((_REST, _by_rest), (_GRPC, _by_grpc)):
        if place := pattern.fullmatch(url):
            return functools.partial(send, place, signature, timeout)
    raise InputError(
        f"url={url!r} names no model: give http://HOST:PORT/v1/models/NAME or grpc://HOST:PORT/NAME."
    )


def _by_rest(
    place: re.Match[str], signature: str, timeout: float, columns: Mapping[str, Array]
) -> dict[str, Array]:
    inputs = {name: column.tolist() for name, column in columns.items()}
    body = json.dumps({"signature_name": signature, "inputs": inputs}, separators=(",", ":"))
    kind = http.client.HTTPSConnection if place["scheme"] == "https" else http.client.HTTPConnection
    port = int(place["port"] or kind.default_port)
    try:
        with contextlib.closing(kind(place["host"].strip("[]"), port, timeout=timeout)) as link:
            link.request(
                "POST", f"{place['path']}:predict", body, {"Content-Type": "application/json"}
            )
            response = link.getresponse()
            content = response.read()
    except TimeoutError:
        raise TimeoutError(f"no reply in {timeout:g} seconds: {_TOO_LONG}.") from None
    except ConnectionError as error:
        raise Unavailable(error) from None
    except http.client.HTTPException as error:
        raise ConnectionError(
            f"the reply is not HTTP ({error!r:.80}): give the REST port."
        ) from None
    if response.status != HTTPStatus.OK:
        is_full = response.status in (HTTPStatus.SERVICE_UNAVAILABLE, HTTPStatus.TOO_MANY_REQUESTS)
        reason = " ".join(content.decode(errors="replace").split())[:300]
        raise (Unavailable if is_full else ConnectionError)(f"HTTP {response.status} {reason}")
    try:
        return {
            name: np.array(values, np.int32 if name == "status" else np.float64)
            for name, values in json.loads(content)["outputs"].items()
        }
    except (ValueError, TypeError, KeyError, AttributeError):
        return {}


def _by_grpc(
    place: re.Match[str], signature: str, timeout: float, columns: Mapping[str, Array]
) -> dict[str, Array]:
    # TensorFlow defines the messages. REST does without it.
    from vg_pinn.numerics.tensorflow_import import tf  # isort: skip
    import grpc
    from tensorflow_serving.apis import predict_pb2, prediction_service_pb2_grpc

    request = predict_pb2.PredictRequest()
    request.model_spec.name, request.model_spec.signature_name = place["model"], signature
    if place["version"]:
        request.model_spec.version.value = int(place["version"])
    for name, column in columns.items():
        request.inputs[name].CopyFrom(tf.make_tensor_proto(column))
    # By default gRPC refuses a reply of over 4 MB: about 58,000 rows of Greeks.
    options = [("grpc.max_receive_message_length", -1), ("grpc.enable_http_proxy", 0)]
    try:
        with grpc.insecure_channel(place["address"], options) as channel:
            stub = prediction_service_pb2_grpc.PredictionServiceStub(channel)
            reply = stub.Predict(request, timeout=timeout)
    except grpc.RpcError as error:
        if error.code() == grpc.StatusCode.DEADLINE_EXCEEDED:
            raise TimeoutError(f"no reply in {timeout:g} seconds: {_TOO_LONG}.") from None
        is_full = error.code() == grpc.StatusCode.UNAVAILABLE
        raise (Unavailable if is_full else ConnectionError)(error.details()) from None
    return {name: tf.make_ndarray(tensor) for name, tensor in reply.outputs.items()}
