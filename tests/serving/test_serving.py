"""The export, in TensorFlow's C++ loader: a reload in Python misses real failures."""

import re
import sys

import numpy as np
import pandas as pd
import pytest

import vg_pinn
from benchmarks.loader import Loader, saved_model
from tests.helpers import DATA, OPTION, book_of, random_options, shipped
from tests.serving.mock_server import Model, grpc_server, rest_server
from vg_pinn.cli import main
from vg_pinn.quality.measuring import ErrorMeter
from vg_pinn.serving.client import MOST_ROWS, predict
from vg_pinn.serving.pieces import PIECE_ROWS

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="loads TensorFlow's Linux libraries"),
    pytest.mark.filterwarnings("ignore::vg_pinn.AccuracyWarning"),
]
LOADED_OPERATIONS = set((DATA / "served_operations.txt").read_text().splitlines())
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


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    base = tmp_path_factory.mktemp("serving")
    (base / "7").mkdir()
    assert main(["export", "--model", "vg", "--out", str(base)]) == 0
    return base


@pytest.fixture(scope="module")
def served(base):
    with Loader(base / "8") as loader:
        yield loader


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


def test_serves_what_python_gives(served, pricer):
    book = {name: column.tolist() for name, column in random_options(200).items()}
    book |= {"kind": ["put", "call"] * 100, "exercise": ["european"] * 100 + ["american"] * 100}
    prices, greeks = served("serving_default", book), served("greeks", book)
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
def test_a_bad_row_gets_a_status_and_changes_no_other(served, signature):
    mixed = columns([GOOD | change for change, _ in ROWS])
    clean = columns([GOOD | ({} if status else change) for change, status in ROWS])
    reply, undisturbed = served(signature, mixed), served(signature, clean)
    assert reply.pop("status") == [status for _, status in ROWS]
    assert reply["price"][2] == 90
    for name, values in reply.items():
        assert values[:4] == undisturbed[name][:4]
        assert set(values[4:]) == {-1 if name == "price" else 0}


def test_flags_the_rows_that_python_would_not_give_to_the_network(served, pricer):
    rows = ErrorMeter(pricer._router, "american").uniform_rows(3000, (7, 1, 3))
    book = {name: rows[name].tolist() for name in OPTION}
    book |= {"kind": ["put", "call"] * 1500, "exercise": ["american"] * 2800 + ["european"] * 200}
    # Some of these leave for their delta alone.
    book["maturity"][-200:] = np.geomspace(1e-7, 0.01, 200).tolist()
    book["spot"][-200:] = [200.01] * 200
    reply = served("serving_default", book)
    routed = pricer.method_used(**book) == "reference"
    assert routed[:-200].any()
    assert routed[-200:].any()
    assert reply["status"] == (2 * routed).tolist()
    assert set(np.array(reply["price"])[routed]) == {-1}


def test_warmup_requests_run(served):
    replies = served.warm_up()
    roles = ["barrier", "barrier_greeks", "digital", "digital_greeks"]
    assert list(replies) == ["serving_default", "greeks", *roles]
    assert [reply["outputs"]["status"] for reply in replies.values()] == [[0, 0]] * 6


def test_a_long_request_needs_no_more_memory_than_its_own_columns(served):
    """At once, these rows would take 700 MB."""
    book = random_options(999)
    book |= {"kind": ["put", "call", "put"] * 333, "exercise": ["american"] * 999}
    short = served.run("greeks", book, copies=10)
    long = served.run("greeks", book, copies=50)
    assert long["peak_kilobytes"] - short["peak_kilobytes"] < 100_000
    assert long["outputs"]["status"] == short["outputs"]["status"]
    assert long["outputs"]["price"] == pytest.approx(short["outputs"]["price"], abs=1e-4)


@pytest.mark.parametrize("rows", [0, PIECE_ROWS, 2 * PIECE_ROWS + 1])
def test_rows_keep_their_order_across_pieces(served, pricer, rows):
    spots = np.linspace(150, 250, rows)
    reply = served("serving_default", {k: [v] * rows for k, v in GOOD.items()} | {"spot": spots})
    assert reply["status"] == [0] * rows
    assert reply["price"] == pytest.approx(pricer.price(**OPTION | {"spot": spots}), abs=1e-4)


def test_columns_of_different_lengths_fail_the_request(served):
    book = {name: [value] * 2 * PIECE_ROWS for name, value in GOOD.items()}
    with pytest.raises(RuntimeError, match="Incompatible shapes"):
        served("serving_default", book | {"strike": book["strike"][: PIECE_ROWS + 1]})


@pytest.mark.parametrize(
    ("role", "bad"),
    [("digital", {"payoff": "vanilla"}), ("barrier", {"barrier": np.nan, "barrier_type": "up"})],
)
def test_serves_other_contracts_as_python_does(served, pricer, role, bad):
    book = {k: v for k, v in book_of("vg", role, 300).items() if k in (*OPTION, "kind", *bad)}
    request = {
        name: [*column.tolist(), *(v if k == name else column[0].item() for k, v in bad.items())]
        for name, column in book.items()
    }
    prices, greeks = served(role, request), served(f"{role}_greeks", request)
    good = pricer.method_used(**book) == "network"
    assert prices["status"] == greeks["status"] == [*np.where(good, 0, 2), *[1] * len(bad)]
    assert prices["price"][-1] == -1
    assert good.mean() > 0.9
    for name, values in pricer.greeks(**book, method="network").items():
        served = np.array(greeks[name])[:300]
        np.testing.assert_allclose(served[good], values[good], rtol=2e-3, atol=5e-3, err_msg=name)


def test_heston_serves_each_of_its_networks(tmp_path):
    assert main(["export", "--model", "heston", "--out", str(tmp_path)]) == 0
    assert operations(tmp_path / "1") <= LOADED_OPERATIONS
    pricer = shipped("heston")
    with Loader(tmp_path / "1") as served:
        for role in pricer._router.run.roles:
            signature = "greeks" if role in ("european", "american") else f"{role}_greeks"
            book = {"exercise": np.full(60, role)} | book_of("heston", role, 60)
            book = {k: np.broadcast_to(book[k], 60) for k in served.signatures[signature].inputs}
            reply, good = served(signature, book), pricer.method_used(**book) == "network"
            assert good.any()
            assert reply["status"] == np.where(good, 0, 2).tolist()
            for name, values in pricer.greeks(**book, method="network").items():
                found = np.array(reply[name])[good]
                np.testing.assert_allclose(found, values[good], rtol=2e-3, atol=5e-3, err_msg=name)


def test_a_paper_run_serves_too(tmp_path):
    run = DATA / "format1/paper"
    assert main(["export", "--model", str(run), "--out", str(tmp_path)]) == 0
    rows = [GOOD, GOOD | {"spot": 900.0}, GOOD | {"exercise": "american"}]
    with Loader(tmp_path / "1") as served:
        reply = served("greeks", columns(rows))
    assert reply["status"] == [0, 2, 3]
    assert reply["price"][0] == pytest.approx(vg_pinn.load(run).price(**OPTION))


@pytest.mark.parametrize("server", [rest_server, grpc_server])
def test_the_client_prices_a_data_frame_with_missing_values(server, served, pricer):
    spots = np.linspace(150, 250, 25)
    book = pd.DataFrame(GOOD | {"spot": spots, "strike": 200})
    book.loc[3, "kind"], book.loc[24, "spot"] = None, None
    with server(Model(served)) as url:
        reply = predict(url, book, "greeks", rows=10)
    assert np.flatnonzero(reply["status"]).tolist() == [3, 24]
    good, expected = reply["status"] == 0, pricer.greeks(**GOOD | {"spot": spots, "strike": 200})
    for name in ("price", "delta"):
        np.testing.assert_allclose(reply[name][good], expected[name][good], atol=1e-4)


def test_the_batching_file_allows_the_longest_request_that_is_documented(base):
    text = (base / "8/assets.extra/batching_params.pbtxt").read_text()
    lines = [line for line in text.splitlines() if not line.startswith("#")]
    settings = dict(re.fullmatch(r"(\w+) \{ value: (\d+) \}", line).groups() for line in lines)
    assert set(settings) == {"max_batch_size", "batch_timeout_micros", "max_enqueued_batches"}
    assert predict.__kwdefaults__["rows"] <= int(settings["max_batch_size"]) == MOST_ROWS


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
    """Before adding to the list, run the export in a `Loader` with that version's libraries."""
    assert operations(base / "8") <= LOADED_OPERATIONS
