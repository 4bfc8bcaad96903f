"""The SavedModel: the time to export and to load it, and its rows a second in the C++ loader."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import random_book

_DISTINCT_ROWS = 10_000
_LONG_REQUESTS = (100_000, 1_000_000)


def _requests() -> dict[str, tuple[str, dict[str, Any]]]:
    """By title: a signature and its inputs."""
    book = random_book(_DISTINCT_ROWS) | {"kind": np.resize(["put", "call"], _DISTINCT_ROWS)}

    def each(word: str) -> Any:
        return np.full(_DISTINCT_ROWS, word)

    contracts = {
        "European": ("serving_default", "greeks", {"exercise": each("european")}),
        "American": ("serving_default", "greeks", {"exercise": each("american")}),
        "Digital": ("digital", "digital_greeks", {"payoff": each("cash")}),
        "Barrier": (
            "barrier",
            "barrier_greeks",
            {"barrier": np.maximum(0.8 * book["spot"], 100), "barrier_type": each("down-out")},
        ),
    }
    return {
        f"{title} {what}": (signature, book | terms)
        for title, (*signatures, terms) in contracts.items()
        for what, signature in zip(("prices", "Greeks"), signatures, strict=True)
    }


def _export(checkout: Path, base: Path) -> float:
    """Seconds, in a fresh process."""
    command = [sys.executable, "-m", "vg_pinn", "export", "--model", "vg", "--out", str(base)]
    variables, started = os.environ | {"PYTHONPATH": str(checkout)}, time.perf_counter()
    subprocess.run(command, cwd=checkout, env=variables, check=True, capture_output=True)
    return time.perf_counter() - started


def _start(checkout: Path, base: Path) -> Iterator[str]:
    from benchmarks.loader import Loader
    from vg_pinn.numerics.tensorflow_import import tf

    exporting, folder = _export(checkout, base), base / "1"
    with Loader(folder) as loader:
        warming = sum(reply["seconds"] for reply in loader.warm_up().values())
    started = time.perf_counter()
    tf.saved_model.load(str(folder))
    times = exporting, loader.loading["seconds"], warming, time.perf_counter() - started
    yield f"{base.name:20}" + "".join(f"{seconds:12.1f}" for seconds in times)


def _rows(folder: Path) -> Iterator[str]:
    from benchmarks.loader import Loader

    requests = _requests()
    with Loader(folder) as loader:
        idle = max(reply["peak_kilobytes"] for reply in loader.warm_up().values())
        yield f"\n{'C++ loader':20}{'rows a second':>16}{'one row, ms':>14}"
        for title, (signature, book) in requests.items():
            one = {name: column[:1] for name, column in book.items()}
            many = min(loader.run(signature, book, 2)["seconds"] for _ in range(3))
            alone = min(loader.run(signature, one)["seconds"] for _ in range(20))
            yield f"{title:20}{2 * _DISTINCT_ROWS / many:16,.0f}{1e3 * alone:14.1f}"
        yield f"\n{'American Greeks':20}{'seconds':>16}{'peak MB':>14}"
        yield f"{'warmed up':36}{idle / 1000:14.0f}"
        for rows in _LONG_REQUESTS:
            reply = loader.run(*requests["American Greeks"], rows // _DISTINCT_ROWS)
            yield f"{rows:<20,}{reply['seconds']:16.1f}{reply['peak_kilobytes'] / 1000:14.0f}"


def report(other: Path | None) -> Iterator[str]:
    """`other` is a checkout of another release, to compare with. TensorFlow uses every core that
    the process may: choose them with `taskset`."""
    with tempfile.TemporaryDirectory() as scratch:
        headings = "export", "C++ load", "warm-up", "Python load"
        yield f"{'Seconds, for vg':20}" + "".join(f"{heading:>12}" for heading in headings)
        yield from _start(Path(__file__).resolve().parents[1], Path(scratch, "this release"))
        if other:
            yield from _start(other, Path(scratch, other.name))
        yield from _rows(Path(scratch, "this release/1"))
