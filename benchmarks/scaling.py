"""How time and memory grow with the number of rows."""

import functools
import sys
import tracemalloc
from collections.abc import Iterator

import vg_pinn
from benchmarks.timing import best_time, random_book


def report(rows: int) -> Iterator[str]:
    """Memory is the peak of the arrays that one call allocates, its result included."""
    pricer = vg_pinn.load("vg")
    yield f"{'rows':>12}{'us a row':>10}{'bytes a row':>13}"
    for count in (rows, 3 * rows, 10 * rows):
        price = functools.partial(pricer.price, **random_book(count))
        seconds, _ = best_time(price, least=2)
        tracemalloc.start()
        price()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield f"{count:12,}{1e6 * seconds / count:10.2f}{peak / count:13.1f}"
    yield from peak_memory()


def peak_memory() -> Iterator[str]:
    if sys.platform == "linux":
        import resource

        yield f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB."
