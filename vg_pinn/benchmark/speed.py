"""Time and error for us and our peers, in one run."""

import functools
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

import vg_pinn
from vg_pinn import paper
from vg_pinn.arrays import Array, select_rows
from vg_pinn.benchmark import peers
from vg_pinn.evaluation import summarise

_ERROR_ROWS = 10_000
_CHAIN_STRIKES = 200
_NETWORK, _GREEKS, _COS = "vg-pinn price", "vg-pinn greeks", "NumPy COS, 256 terms"


@dataclass(frozen=True)
class _Contender:
    name: str
    price: Callable[..., Array]
    # The slow ones are timed on the first rows only: their cost a row does not change.
    max_rows: int


def _contenders(pricer: vg_pinn.Pricer) -> Iterator[_Contender | str]:
    yield _Contender(_NETWORK, pricer.price, sys.maxsize)
    yield _Contender(_GREEKS, lambda **options: pricer.greeks(**options)["price"], sys.maxsize)
    yield _Contender(
        "vg-pinn reference", functools.partial(pricer.price, method="reference"), 10_000
    )
    yield _Contender(_COS, peers.numpy_cos, 50_000)
    optional = {"PyFENG COS": (peers.pyfeng_cos, 10_000), "QuantLib FFT": (peers.quantlib_fft, 200)}
    for name, (make, max_rows) in optional.items():
        try:
            yield _Contender(name, make(), max_rows)
        except ImportError as error:
            yield f"{name} was not run ({error}): pip install '.[benchmark]'."


def _best_time(call: Callable[[], Array]) -> tuple[float, Array]:
    """The least of three timings or more, and the result."""
    times: list[float] = []
    while len(times) < 3 or (sum(times) < 0.3 and len(times) < 1000):
        started = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - started)
    return min(times), result


def _own_parameters(pricer: vg_pinn.Pricer, rows: int) -> dict[str, Array]:
    random = np.random.default_rng(0)
    ranges = paper.MARKET_RANGES | pricer.domain
    options = {name: random.uniform(*bounds, rows) for name, bounds in ranges.items()}
    return options | {
        "maturity": peers.whole_days(options["maturity"]),
        "spot": paper.STRIKE * 2 ** random.uniform(-1, 1, rows),
        "strike": np.full(rows, paper.STRIKE),
    }


def report(rows: int) -> Iterator[str]:
    pricer = vg_pinn.load("vg")
    found = list(_contenders(pricer))
    contenders = [contender for contender in found if isinstance(contender, _Contender)]
    single = paper.FIGURE_CASE | {"spot": 200.0, "strike": paper.STRIKE, "maturity": 1.0}
    chain = single | {"strike": np.linspace(*paper.TEST_SPOTS, _CHAIN_STRIKES)}
    book = _own_parameters(pricer, rows)
    exact = pricer.price(**select_rows(book, slice(_ERROR_ROWS)), method="reference")

    yield f"{rows:,} rows, each with its own parameters"
    yield _heading("us a row")
    costs = {}
    for contender in contenders:
        count = min(rows, contender.max_rows)
        options = select_rows(book, slice(count))
        seconds, prices = _best_time(functools.partial(contender.price, **options))
        costs[contender.name] = seconds / count
        errors = prices[:_ERROR_ROWS] - exact[:count]
        yield _line(contender.name, costs[contender.name], errors) + f"   on {count:,} rows"
    for title, case in (
        (f"One chain of {_CHAIN_STRIKES} strikes", chain),
        ("A single call", single),
    ):
        yield f"\n{title}\n{_heading('us a call')}"
        exact = pricer.price(**case, method="reference")
        for contender in contenders:
            seconds, prices = _best_time(functools.partial(contender.price, **case))
            yield _line(contender.name, seconds, np.ravel(prices - exact))

    yield f"\nPrices are {costs[_COS] / costs[_NETWORK]:.1f} times as fast as the NumPy COS."
    yield f"All Greeks cost {costs[_GREEKS] / costs[_NETWORK]:.1f} times as much as prices."
    slowest = _slowest_new_size(pricer, book)
    yield f"The slowest first call at a new size, of 30 up to 5,000 rows: {1e3 * slowest:.0f} ms."
    if sys.platform == "linux":
        import resource

        yield f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB."
    yield from (message for message in found if isinstance(message, str))


def _slowest_new_size(pricer: vg_pinn.Pricer, book: dict[str, Array]) -> float:
    """Tracing or compiling again would show here as a second or so."""
    times = []
    for size in np.geomspace(2, 5000, 30).astype(int):
        started = time.perf_counter()
        pricer.price(**select_rows(book, slice(size)))
        times.append(time.perf_counter() - started)
    return max(times)


def _heading(unit: str) -> str:
    return f"{'':22}{unit:>11}{'RMSE':>10}{'max':>10}"


def _line(name: str, seconds: float, errors: Array) -> str:
    summary = summarise(errors)
    return f"{name:22}{1e6 * seconds:11,.2f}{summary['rmse']:10.2g}{summary['max_error']:10.2g}"
