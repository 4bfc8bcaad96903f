"""The export, in TensorFlow's C++ loader: a reload in Python misses real failures."""

import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import numpy as np
import pytest

import vg_pinn
from tests.helpers import DATA, OPTION, ROOT, book_of, python, random_options
from vg_pinn.cli import main
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.quality.measuring import ErrorMeter

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="loads TensorFlow's Linux libraries"),
    pytest.mark.filterwarnings("ignore::vg_pinn.AccuracyWarning"),
]
GOOD = OPTION | {"kind": "put", "exercise": "european"}
ROWS = [
    ({}, 0),
    ({"kind": " CALL", "exercise": "European", "rate": -0.02}, 0),
    ({"maturity": 0.0, "spot": 100.0, "nu": 3.0}, 0),
    ({"exercise": "american"}, 0),
    ({"spot": float("nan")}, 1),
    ({"strike": float("inf")}, 1),
    ({"spot": 0.0}, 1),
    ({"maturity": -1.0}, 1),
    ({"theta": 9.0}, 1),
    ({"rate": -1000.0}, 1),
    ({"kind": "straddle"}, 1),
    ({"exercise": "bermudan"}, 1),
    ({"kind": ""}, 1),
    ({"nu": 2.6}, 2),
    ({"maturity": 5.5}, 2),
    ({"sigma": 1.0, "nu": 1.0, "theta": -1.0}, 2),
    ({"exercise": "american", "rate": 0.2}, 2),
]


def columns(rows):
    return {name: [row[name] for row in rows] for name in rows[0]}


def saved_model(folder):
    from tensorflow.core.protobuf import saved_model_pb2

    return saved_model_pb2.SavedModel.FromString((folder / "saved_model.pb").read_bytes())


def unpacked(request):
    inputs = {
        name: [v.decode() if isinstance(v, bytes) else v for v in tf.make_ndarray(tensor).tolist()]
        for name, tensor in request.inputs.items()
    }
    return request.model_spec.signature_name, inputs


def serve(folder, *requests):
    """Each request is a signature's name and its columns."""
    model, calls = saved_model(folder), []
    for name, inputs in requests:
        signature = model.meta_graphs[0].signature_def[name]
        assert set(signature.inputs) == set(inputs)
        feeds = {signature.inputs[key].name: column for key, column in inputs.items()}
        calls.append({"feeds": feeds, "fetches": {k: v.name for k, v in signature.outputs.items()}})
    # -I -S: no site-packages, so neither Keras nor this package can be imported.
    script, libraries = ROOT / "tests/serving/serving_session.py", Path(tf.__file__).parent
    result = python("-I", "-S", script, libraries, folder, input=json.dumps(calls))
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    base = tmp_path_factory.mktemp("serving")
    (base / "7").mkdir()
    assert main(["export", "--model", "vg", "--out", str(base)]) == 0
    return base


def test_publishes_the_next_version_and_leaves_nothing_else(base):
    assert sorted(path.name for path in base.iterdir()) == ["7", "8"]


def test_a_failed_export_publishes_nothing(tmp_path, monkeypatch, capsys):
    def half_written(router, folder):
        folder.mkdir()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("vg_pinn.serving.export._write_saved_model", half_written)
    assert main(["export", "--out", str(tmp_path)]) == 2
    assert "No space left" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_serves_what_python_gives(base, pricer):
    book = {name: column.tolist() for name, column in random_options(200).items()}
    book |= {"kind": ["put", "call"] * 100, "exercise": ["european"] * 100 + ["american"] * 100}
    prices, greeks = serve(base / "8", ("serving_default", book), ("greeks", book))
    expected = pricer.greeks(**book)
    assert set(prices) == {"price", "status"}
    assert set(greeks) == {*expected, "status"}
    good = pricer.method_used(**book) == "network"
    assert prices["status"] == greeks["status"] == np.where(good, 0, 2).tolist()
    assert good[:100].sum() >= 98
    assert good[100:].sum() >= 90
    prices, greeks, expected = (
        {name: np.array(column)[good] for name, column in values.items()}
        for values in (prices, greeks, expected)
    )
    np.testing.assert_allclose(prices["price"], expected["price"], atol=1e-4)
    for name, values in expected.items():
        np.testing.assert_allclose(greeks[name], values, rtol=1e-4, atol=1e-3, err_msg=name)


@pytest.mark.parametrize("signature", ["serving_default", "greeks"])
def test_a_bad_row_gets_a_status_and_changes_no_other(base, signature):
    mixed = columns([GOOD | change for change, _ in ROWS])
    clean = columns([GOOD | ({} if status else change) for change, status in ROWS])
    reply, undisturbed = serve(base / "8", (signature, mixed), (signature, clean))
    assert reply.pop("status") == [status for _, status in ROWS]
    assert reply["price"][2] == 90
    for name, values in reply.items():
        assert values[:4] == undisturbed[name][:4]
        assert set(values[4:]) == {-1 if name == "price" else 0}


def test_flags_the_rows_that_python_would_not_give_to_the_network(base, pricer):
    rows = ErrorMeter(pricer._router, "american").uniform_rows(3000, (7, 1, 3))
    book = {name: rows[name].tolist() for name in OPTION}
    book |= {"kind": ["put", "call"] * 1500, "exercise": ["american"] * 2800 + ["european"] * 200}
    # Some of these leave for their delta alone.
    book["maturity"][-200:] = np.geomspace(1e-7, 0.01, 200).tolist()
    book["spot"][-200:] = [200.01] * 200
    (reply,) = serve(base / "8", ("serving_default", book))
    routed = pricer.method_used(**book) == "reference"
    assert routed[:-200].any()
    assert routed[-200:].any()
    assert reply["status"] == (2 * routed).tolist()
    assert set(np.array(reply["price"])[routed]) == {-1}


def test_warmup_requests_run(base):
    from tensorflow_serving.apis.prediction_log_pb2 import PredictionLog

    records = tf.data.TFRecordDataset(str(base / "8/assets.extra/tf_serving_warmup_requests"))
    requests = [unpacked(PredictionLog.FromString(r.numpy()).predict_log.request) for r in records]
    assert [name for name, _ in requests] == [
        "serving_default",
        "greeks",
        "barrier",
        "barrier_greeks",
        "digital",
        "digital_greeks",
    ]
    assert [reply["status"] for reply in serve(base / "8", *requests)] == [[0, 0]] * 6


@pytest.mark.parametrize(
    ("role", "bad"),
    [("digital", {"payoff": "vanilla"}), ("barrier", {"barrier": np.nan, "barrier_type": "up"})],
)
def test_serves_other_contracts_as_python_does(base, pricer, role, bad):
    book = {k: v for k, v in book_of("vg", role, 300).items() if k in (*OPTION, "kind", *bad)}
    request = {
        name: [*column.tolist(), *(v if k == name else column[0].item() for k, v in bad.items())]
        for name, column in book.items()
    }
    prices, greeks = serve(base / "8", (role, request), (f"{role}_greeks", request))
    good = pricer.method_used(**book) == "network"
    assert prices["status"] == greeks["status"] == [*np.where(good, 0, 2), *[1] * len(bad)]
    assert prices["price"][-1] == -1
    assert good.mean() > 0.9
    for name, values in pricer.greeks(**book, method="network").items():
        served = np.array(greeks[name])[:300]
        np.testing.assert_allclose(served[good], values[good], rtol=2e-3, atol=5e-3, err_msg=name)


def test_heston_serves_and_refuses_american_exercise(tmp_path):
    assert main(["export", "--model", "heston", "--out", str(tmp_path)]) == 0
    row = {k: v for k, v in GOOD.items() if k not in ("sigma", "nu")} | {
        "v0": 0.04,
        "kappa": 2.0,
        "theta": 0.05,
        "xi": 0.6,
        "rho_sv": -0.7,
    }
    rows = [row, row | {"exercise": "american"}, row | {"xi": 9.0}, row | {"rho_sv": 2.0}]
    (reply,) = serve(tmp_path / "1", ("greeks", columns(rows)))
    assert reply["status"] == [0, 3, 2, 1]
    for name, value in vg_pinn.load("heston").greeks(**row).items():
        assert reply[name][0] == pytest.approx(value, rel=1e-3, abs=1e-4)
    assert operations(tmp_path / "1") <= set(
        (DATA / "served_operations.txt").read_text().splitlines()
    )


def test_a_paper_run_serves_too(tmp_path):
    run = DATA / "format1/paper"
    assert main(["export", "--model", str(run), "--out", str(tmp_path)]) == 0
    (reply,) = serve(
        tmp_path / "1",
        ("greeks", columns([GOOD, GOOD | {"spot": 900.0}, GOOD | {"exercise": "american"}])),
    )
    assert reply["status"] == [0, 2, 3]
    assert reply["price"][0] == pytest.approx(vg_pinn.load(run).price(**OPTION))


def test_the_documented_grpc_client_takes_a_large_reply(base, pricer):
    from tensorflow_serving.apis import predict_pb2, prediction_service_pb2_grpc

    class Loader(prediction_service_pb2_grpc.PredictionServiceServicer):
        def Predict(self, request, context):
            (values,) = serve(base / "8", unpacked(request))
            reply = predict_pb2.PredictResponse()
            for name, column in values.items():
                dtype = tf.int32 if name == "status" else tf.float64
                reply.outputs[name].CopyFrom(tf.make_tensor_proto(column, dtype))
            assert reply.ByteSize() > 4 << 20
            return reply

    client = {"__name__": "client"}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/serving.md").read_text(), re.S)[1], client)
    # TF Serving itself takes messages of any size.
    server = grpc.server(ThreadPoolExecutor(1), options=[("grpc.max_receive_message_length", -1)])
    prediction_service_pb2_grpc.add_PredictionServiceServicer_to_server(Loader(), server)
    address, spots = (
        f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}",
        np.linspace(150, 250, 60_000),
    )
    server.start()
    try:
        reply = client["predict"](columns([GOOD] * len(spots)) | {"spot": spots}, "greeks", address)
    finally:
        server.stop(None)
    assert not reply["status"].any()
    assert reply["price"] == pytest.approx(pricer.price(**OPTION | {"spot": spots}), abs=1e-3)


def operations(folder):
    """Each kind of operation in the export, with the attributes that it sets."""
    graph = saved_model(folder).meta_graphs[0].graph_def
    nodes = [*graph.node, *(node for f in graph.library.function for node in f.node_def)]
    return {
        f"{node.op} {name}".strip()
        for node in nodes
        for name in ("", *node.attr)
        if name[:1] != "_"
    }


def test_the_export_keeps_to_what_the_documented_server_loads(base):
    """Before adding to the list, run serving_session.py on that version's TensorFlow wheel."""
    assert operations(base / "8") <= set((DATA / "served_operations.txt").read_text().splitlines())
