"""Stand-ins for TF Serving on this machine, which keep its rules for types and for batches."""

import contextlib
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import grpc
from tensorflow_serving.apis import predict_pb2, prediction_service_pb2_grpc

from benchmarks.loader import unpacked
from vg_pinn.numerics.tensorflow_import import tf

WORDS = ("kind", "exercise")
HTTP_CODES = {"INVALID_ARGUMENT": 400, "NOT_FOUND": 404, "UNAVAILABLE": 503}


class Refusal(Exception):
    """Its arguments are a gRPC status's name, and a message."""


class Model:
    """`serve` maps a signature and its inputs to outputs. The first `full` requests are refused."""

    def __init__(self, serve, most_rows=1000, full=0):
        self.serve, self.most_rows, self.full = serve, most_rows, full
        self.lengths, self.versions, self.lock = [], set(), threading.Lock()

    def predict(self, name, version, signature, inputs):
        with self.lock:
            if name != "vg":
                raise Refusal("NOT_FOUND", f"no model {name}")
            self.full -= 1
            if self.full >= 0:
                raise Refusal("UNAVAILABLE", "the queue is full")
            for key, column in inputs.items():
                if not all(isinstance(v, str if key in WORDS else float) for v in column):
                    raise Refusal("INVALID_ARGUMENT", f"{key} has the wrong type")
            (length,) = set(map(len, inputs.values()))
            if length > self.most_rows:
                raise Refusal("INVALID_ARGUMENT", f"{length} rows are more than a batch")
            self.lengths.append(length)
            self.versions.add(version)
            return self.serve(signature, inputs)


@contextlib.contextmanager
def rest_server(model):
    """Gives the model's URL."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            path = self.path.removeprefix("/v1/models/").removesuffix(":predict")
            name, _, version = path.partition("/versions/")
            try:
                call = name, int(version or 0), request["signature_name"], request["inputs"]
                code, reply = 200, {"outputs": model.predict(*call)}
            except Refusal as refusal:
                code, reply = HTTP_CODES[refusal.args[0]], {"error": refusal.args[1]}
            with contextlib.suppress(ConnectionError):
                self.send_response(code)
                self.end_headers()
                self.wfile.write(json.dumps(reply).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/v1/models/vg"
        finally:
            server.shutdown()


@contextlib.contextmanager
def grpc_server(model):
    """Gives the model's URL."""

    class Servicer(prediction_service_pb2_grpc.PredictionServiceServicer):
        def Predict(self, request, context):
            spec, reply = request.model_spec, predict_pb2.PredictResponse()
            try:
                outputs = model.predict(spec.name, spec.version.value, *unpacked(request))
            except Refusal as refusal:
                context.abort(grpc.StatusCode[refusal.args[0]], refusal.args[1])
            for name, column in outputs.items():
                dtype = tf.int32 if name == "status" else tf.float64
                reply.outputs[name].CopyFrom(tf.make_tensor_proto(column, dtype))
            return reply

    # TF Serving itself takes messages of any size.
    server = grpc.server(ThreadPoolExecutor(2), options=[("grpc.max_receive_message_length", -1)])
    prediction_service_pb2_grpc.add_PredictionServiceServicer_to_server(Servicer(), server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        yield f"grpc://127.0.0.1:{port}/vg"
    finally:
        server.stop(None)
