"""What the benchmarks share: a timer, and books in which each row has its own parameters."""

import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from vg_pinn import paper
from vg_pinn.arrays import Array
from vg_pinn.config import make_config
from vg_pinn.market.book import DAYS_IN_YEAR

Result = TypeVar("Result")


def best_time(call: Callable[[], Result], least: int = 3) -> tuple[float, Result]:
    """The shortest of `least` timings or more, and the result. The first may include compiling."""
    times: list[float] = []
    while len(times) < least or (least > 1 and sum(times[1:]) < 0.3 and len(times) < 1000):
        started = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - started)
    return min(times), result


def random_book(rows: int) -> dict[str, Array]:
    """On the paper's test region. Maturities are whole days, because QuantLib takes dates."""
    random = np.random.default_rng(0)
    book = {name: random.uniform(*bounds, rows) for name, bounds in make_config({}).ranges.items()}
    return book | {
        "maturity": np.ceil(book["maturity"] * DAYS_IN_YEAR) / DAYS_IN_YEAR,
        "spot": paper.STRIKE * 2 ** random.uniform(-1, 1, rows),
        "strike": np.full(rows, paper.STRIKE),
    }
