"""A client for TF Serving that prices a book of any length, in requests that the server takes."""

import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import Any

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.numerics.ops import Array
from vg_pinn.serving.transports import Transport, Unavailable, transport_for

# The longest request that the export's batching file allows.
MOST_ROWS = 100_000
_WORDS = ("kind", "exercise", "payoff", "barrier_type")
# Seconds to wait before each further try, while the server is full or is not there.
_WAITS = (0.5, 2.0, 8.0)


def predict(
    url: str,
    book: Mapping[str, Any],
    signature: str = "serving_default",
    *,
    rows: int = 20_000,
    workers: int = 2,
    timeout: float = 120.0,
) -> dict[str, Array]:
    """From a signature's inputs to an array for each of its outputs, `status` among them.

    `url` is "http://HOST:8501/v1/models/NAME" or "grpc://HOST:8500/NAME", and may end in
    "/versions/N". `book` is a dict or a data frame, in which a number or a word stands for every
    row. A missing value gives its row status 1. Each request has at most `rows` rows and `timeout`
    seconds, and `workers` are sent at once. If one fails this raises, and gives no prices.
    """
    for name, count in {"rows": rows, "workers": workers}.items():
        if not isinstance(count, Integral) or count < 1:
            raise InputError(f"{name}={count!r}: give a whole number, 1 or more.")
    columns, transport = _columns(book), transport_for(url, signature, timeout)
    count = len(next(iter(columns.values())))
    if not count:
        raise InputError("the book has no rows: give at least one.")

    def send(start: int) -> dict[str, Array]:
        stop = min(start + rows, count)
        place = f"{url} did not price rows {start} to {stop - 1}"
        try:
            reply = _patiently(transport, {k: v[start:stop] for k, v in columns.items()})
        except OSError as error:
            raise ConnectionError(f"{place}: {error}") from None
        if "status" not in reply or any(v.shape != (stop - start,) for v in reply.values()):
            raise ConnectionError(f"{place}: its reply is not that of a vg-pinn export.")
        return reply

    # On a failure, `map` cancels the requests that have not begun.
    with ThreadPoolExecutor(workers) as pool:
        replies = list(pool.map(send, range(0, count, rows)))
    return {name: np.concatenate([reply[name] for reply in replies]) for name in replies[0]}


def _patiently(transport: Transport, columns: Mapping[str, Array]) -> dict[str, Array]:
    for wait in _WAITS:
        try:
            return transport(columns)
        except Unavailable:
            time.sleep(wait)
    return transport(columns)


def _columns(book: Mapping[str, Any]) -> dict[str, Array]:
    """Of one length and of the server's types: one null, or number in quotes, fails a request."""
    # A polars frame is no mapping.
    names = getattr(book, "columns", book)
    columns = {name: np.atleast_1d(_typed(name, book[name])) for name in names}
    if not columns:
        raise InputError("the book has no columns: give one for each input of the signature.")
    shapes = {name: column.shape for name, column in columns.items() if column.shape != (1,)}
    if len(set(shapes.values())) > 1 or any(len(shape) > 1 for shape in shapes.values()):
        raise InputError(f"the columns have the shapes {shapes}: give lists of one length.")
    return dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))


def _typed(name: str, values: Any) -> Array:
    if name in _WORDS:
        # None and NaN become words too, which the model does not know.
        return np.asarray(values).astype(str)
    try:
        if np.asarray(values).dtype.kind in "mM":
            raise TypeError("dates and durations have no unit here")
        return np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} is not a column of numbers ({error}): give the signature's inputs alone, "
            "with NaN for a missing number."
        ) from None
