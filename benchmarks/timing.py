"""What the benchmarks share: a timer, and books in which each row has its own parameters."""

import contextlib
import os
import platform
import re
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TypeVar
from unittest import mock

import numpy as np

from vg_pinn.kernel.target import find_target
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.ops import Array
from vg_pinn.runs import paper
from vg_pinn.runs.config import make_config

Result = TypeVar("Result")
# To end a child's program with. Its getrusage would count the parent's memory too.
PRINT_PEAK_KILOBYTES = """
import os, re
status = open("/proc/self/status").read() if os.path.exists("/proc/self/status") else "VmHWM: nan"
print(re.search(r"VmHWM:\\s*(\\w+)", status)[1], flush=True)
"""


def best_time(call: Callable[[], Result], least: int = 3) -> tuple[float, Result]:
    """The shortest of `least` timings or more, and the result. The first may include compiling."""
    times: list[float] = []
    while len(times) < least or (least > 1 and sum(times[1:]) < 0.1 and len(times) < 1000):
        started = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - started)
    return min(times), result


def best_times(
    calls: Mapping[str, Callable[[], Result]], rounds: int = 5
) -> dict[str, tuple[float, Result]]:
    """The calls take turns, so that a busy spell of the machine does not fall on one alone."""
    best: dict[str, tuple[float, Result]] = {}
    for _ in range(rounds):
        for name, call in calls.items():
            timed = best_time(call, least=2)
            best[name] = min(timed, best.get(name, timed), key=lambda pair: pair[0])
    return best


@contextlib.contextmanager
def environment(**variables: str) -> Iterator[None]:
    with mock.patch.dict(os.environ, variables):
        yield


def processor() -> str:
    target, info = find_target("host"), Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    model = name[1] if name else platform.machine()
    return f"{model} ({target.cpu}, {target.vector_bits}-bit vectors)"


def random_book(rows: int) -> dict[str, Array]:
    """On the paper's test region. Maturities are whole days, because QuantLib takes dates."""
    random = np.random.default_rng(0)
    book = {name: random.uniform(*bounds, rows) for name, bounds in make_config({}).ranges.items()}
    return book | {
        "maturity": np.ceil(book["maturity"] * DAYS_IN_YEAR) / DAYS_IN_YEAR,
        "spot": paper.STRIKE * 2 ** random.uniform(-1, 1, rows),
        "strike": np.full(rows, paper.STRIKE),
    }
