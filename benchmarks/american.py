"""The American network against the reference solver, coarsened until it is no more accurate."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

import vg_pinn
from benchmarks import peers
from benchmarks.timing import best_time, best_times, random_book
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.quality.evaluation import summarise

_REFERENCE_ROWS, _QUANTLIB_ROWS, _AUTO_ROWS = 300, 3000, 100_000
_TOLERANCES = (3e-4, 1e-4, 3e-5, 1e-5)


def report(rows: int) -> Iterator[str]:
    pricer = vg_pinn.load("vg")
    book: dict[str, Array] = random_book(rows) | {"kind": np.resize(["put", "call"], rows)}
    few = select_rows(book, slice(_REFERENCE_ROWS))
    count = len(few["kind"])

    def line(name: str, seconds: float, prices: Array) -> str:
        return _line(name, seconds, prices[:count] - exact)

    yield f"{rows:,} American puts and calls, each with its own parameters; errors on {count:,}"
    yield f"{'':28}{'us a row':>12}{'RMSE':>10}{'max':>10}"
    price = functools.partial(pricer.price, exercise="american")
    seconds, exact = best_time(lambda: price(**few, method="reference"), least=2)
    yield line("reference", seconds / count, exact)
    seconds, prices = best_time(lambda: price(**book, method="network"))
    cost, accuracy = seconds / rows, summarise(prices[:count] - exact)["rmse"]
    yield line("network", cost, prices)
    many = select_rows(book, slice(_AUTO_ROWS))
    timed = best_times({m: functools.partial(price, **many, method=m) for m in ("auto", "network")})
    seconds, prices = timed["auto"]
    yield line("auto", seconds / len(prices), prices) + _routed(pricer, many)
    yield f"  auto / network, on {len(prices):,} rows: {seconds / timed['network'][0]:.1f}"
    for tolerance in _TOLERANCES:
        coarse = functools.partial(price, **few, method="reference", tolerance=tolerance)
        seconds, prices = best_time(coarse, least=2)
        yield line(f"reference within {tolerance:g}", seconds / count, prices) + (
            f"   {seconds / count / cost:,.0f} times the network's"
        )
        if summarise(prices - exact)["rmse"] <= accuracy:
            yield "That is the widest tolerance at which it is as accurate as the network."
            break


def black_scholes_report(rows: int) -> Iterator[str]:
    book = {
        name: column for name, column in random_book(rows).items() if name not in ("nu", "theta")
    }
    few = select_rows(book, slice(_QUANTLIB_ROWS))
    try:
        truth = peers.quantlib_american("highPrecision")(few)()
    except ImportError as error:
        yield f"QuantLib was not run ({error}): pip install '.[benchmark]'."
        return
    pricer = vg_pinn.load("bs")
    price = functools.partial(pricer.price, exercise="american")
    calls: dict[str, Callable[[], Array]] = {
        "vg-pinn, network": lambda: price(**book, method="network"),
        "vg-pinn, auto": lambda: price(**few),
    }
    timed = best_times(calls | {"QuantLib QdFp, fast": peers.quantlib_american("fast")(few)})
    yield "American Black-Scholes puts on one core, against QuantLib's high-precision scheme"
    yield f"{'':28}{'us a row':>12}{'RMSE':>10}{'max':>10}"
    costs = []
    for name, (seconds, prices) in timed.items():
        costs.append(seconds / len(prices))
        yield _line(name, costs[-1], prices[: len(truth)] - truth)
    yield f"  QuantLib / network: {costs[2] / costs[0]:.1f}"
    yield f"  QuantLib / auto: {costs[2] / costs[1]:.3g}" + _routed(pricer, book)


def _routed(pricer: vg_pinn.Pricer, book: Columns) -> str:
    share = np.mean(pricer.method_used(**book, exercise="american") == "reference")
    return f"   {share:.2%} of rows go to the reference"


def _line(name: str, seconds: float, errors: Array) -> str:
    summary = summarise(errors)
    return f"{name:28}{1e6 * seconds:12,.3f}{summary['rmse']:10.2g}{summary['max_error']:10.2g}"
