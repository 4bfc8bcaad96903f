"""The client, against servers that the tests start."""

import socket
import threading

import numpy as np
import polars as pl
import pytest

from tests.helpers import OPTION, python
from tests.serving.mock_server import Model, grpc_server, rest_server
from vg_pinn.errors import InputError
from vg_pinn.serving.client import MOST_ROWS, predict

BOOK = OPTION | {"kind": "put", "exercise": "european", "spot": np.linspace(150, 250, 2500)}


def echo(signature, inputs):
    return {"price": inputs["spot"], "status": [0] * len(inputs["spot"])}


@pytest.fixture(params=[rest_server, grpc_server])
def server(request):
    return request.param


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr("vg_pinn.serving.client._WAITS", (0, 0))


def test_a_book_is_split_and_joined_in_order(server):
    model = Model(echo)
    with server(model) as url:
        reply = predict(f"{url}/versions/8", BOOK, rows=1000)
    assert (sorted(model.lengths), model.versions) == ([500, 1000, 1000], {8})
    assert (reply["price"] == BOOK["spot"]).all()


def test_a_book_may_be_a_polars_frame():
    with rest_server(Model(echo)) as url:
        assert (predict(url, pl.DataFrame(BOOK), rows=1000)["price"] == BOOK["spot"]).all()


def test_grpc_takes_a_reply_of_over_four_megabytes():
    def wide(signature, inputs):
        return echo(signature, inputs) | {str(k): np.array(inputs["spot"]) for k in range(250)}

    with grpc_server(Model(wide, MOST_ROWS)) as url:
        assert (predict(url, BOOK)["249"] == BOOK["spot"]).all()


def test_a_full_server_is_asked_again_but_not_for_ever(server):
    model = Model(echo, MOST_ROWS, full=2)
    with server(model) as url:
        assert (predict(url, BOOK)["price"] == BOOK["spot"]).all()
        model.full = 3
        with pytest.raises(ConnectionError, match=r"rows 0 to 2499: .*the queue is full"):
            predict(url, BOOK)


def test_a_refusal_has_the_servers_reason(server):
    with server(Model(echo)) as url:
        with pytest.raises(ConnectionError, match="2500 rows are more than a batch"):
            predict(url, BOOK)
        with pytest.raises(ConnectionError, match="no model vg2"):
            predict(url + "2", BOOK)


@pytest.mark.parametrize("reply", [{"price": [1.0], "status": [0]}, {"scores": [1.0] * 2500}])
def test_another_models_reply_is_refused(server, reply):
    with (
        server(Model(lambda *_: reply, MOST_ROWS)) as url,
        pytest.raises(ConnectionError, match="not that of a vg-pinn export"),
    ):
        predict(url, BOOK)


def test_a_slow_server_is_given_up_on(server):
    done = threading.Event()
    with server(Model(lambda *call: done.wait() and echo(*call))) as url:
        with pytest.raises(ConnectionError, match=r"no reply in 0\.2 seconds: send fewer"):
            predict(url, OPTION, timeout=0.2)
        done.set()


def test_a_server_that_is_not_there_is_named():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/v1/models/vg"
        with pytest.raises(ConnectionError, match=f"{url} did not price rows 0 to 0"):
            predict(url, OPTION)


@pytest.mark.parametrize(
    ("book", "options", "message"),
    [
        (BOOK | {"strike": [1.0, 2.0]}, {}, "give lists of one length"),
        ({"spot": np.ones((2, 2))}, {}, "give lists of one length"),
        (BOOK | {"name": "ACME"}, {}, "name is not a column of numbers"),
        (BOOK | {"maturity": np.timedelta64(30, "D")}, {}, "durations have no unit"),
        (OPTION | {"spot": []}, {}, "no rows"),
        ({}, {}, "no columns"),
        (BOOK, {"rows": 0}, "rows=0"),
        (BOOK, {"workers": 1.5}, "workers=1.5"),
    ],
)
def test_bad_input_is_refused_before_anything_is_sent(book, options, message):
    model = Model(echo)
    with rest_server(model) as url:
        with pytest.raises(InputError, match=message):
            predict(url, book, **options)
        with pytest.raises(InputError, match="names no model"):
            predict(url.removesuffix("/v1/models/vg"), BOOK)
    assert not model.lengths


def test_rest_needs_no_tensorflow():
    with rest_server(Model(echo)) as url:
        program = f"""
import sys
from vg_pinn.serving.client import predict
assert predict({url!r}, dict(spot=[3, 4]))["price"].tolist() == [3, 4]
assert "tensorflow" not in sys.modules
"""
        result = python("-c", program)
    assert result.returncode == 0, result.stderr
