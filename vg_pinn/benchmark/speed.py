"""Time and error for us and our peers, in one run."""

import functools
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import vg_pinn
from vg_pinn import paper, plots
from vg_pinn.arrays import Array, select_rows
from vg_pinn.benchmark import peers
from vg_pinn.benchmark.scaling import peak_memory
from vg_pinn.benchmark.timing import best_time, random_book
from vg_pinn.evaluation import summarise

_ERROR_ROWS = 10_000
_CHAIN_STRIKES = 200
_OTHER_TERMS = (32, 64, 128, 512, 1024)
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


def report(rows: int, figure: Path | None = None) -> Iterator[str]:
    pricer = vg_pinn.load("vg")
    found = list(_contenders(pricer))
    contenders = [contender for contender in found if isinstance(contender, _Contender)]
    single = paper.FIGURE_CASE | {"spot": 200.0, "strike": paper.STRIKE, "maturity": 1.0}
    chain = single | {"strike": np.linspace(*paper.TEST_SPOTS, _CHAIN_STRIKES)}
    book = random_book(rows)
    truth = pricer.price(**select_rows(book, slice(_ERROR_ROWS)), method="reference")

    yield f"{rows:,} rows, each with its own parameters"
    yield _heading("us a row")
    costs, points = {}, {}
    for contender in contenders:
        count = min(rows, contender.max_rows)
        options = select_rows(book, slice(count))
        seconds, prices = best_time(functools.partial(contender.price, **options))
        costs[contender.name] = seconds / count
        errors = prices[:_ERROR_ROWS] - truth[:count]
        points[contender.name] = costs[contender.name], summarise(errors)["rmse"]
        yield _line(contender.name, costs[contender.name], errors) + f"   on {count:,} rows"
    for title, case in (
        (f"One chain of {_CHAIN_STRIKES} strikes", chain),
        ("A single call", single),
    ):
        yield f"\n{title}\n{_heading('us a call')}"
        exact = pricer.price(**case, method="reference")
        for contender in contenders:
            seconds, prices = best_time(functools.partial(contender.price, **case))
            yield _line(contender.name, seconds, np.ravel(prices - exact))

    yield f"\nPrices are {costs[_COS] / costs[_NETWORK]:.1f} times as fast as the NumPy COS."
    yield f"All Greeks cost {costs[_GREEKS] / costs[_NETWORK]:.1f} times as much as prices."
    slowest = _slowest_new_size(pricer, book)
    yield f"The slowest first call at a new size, of 30 up to 5,000 rows: {1e3 * slowest:.0f} ms."
    yield from peak_memory()
    if figure:
        for terms in _OTHER_TERMS:
            options = select_rows(book, slice(_ERROR_ROWS))
            seconds, prices = best_time(functools.partial(peers.numpy_cos, terms=terms, **options))
            points[f"NumPy COS, {terms} terms"] = (
                seconds / len(prices),
                summarise(prices - truth)["rmse"],
            )
        yield f"Drew {plots.save(_figure(points), figure)}."
    yield from (message for message in found if isinstance(message, str))


def _slowest_new_size(pricer: vg_pinn.Pricer, book: dict[str, Array]) -> float:
    """Tracing or compiling again would show here as a second or so."""
    times = []
    for size in np.geomspace(2, 5000, 30).astype(int):
        started = time.perf_counter()
        pricer.price(**select_rows(book, slice(size)))
        times.append(time.perf_counter() - started)
    return max(times)


def _figure(points: dict[str, tuple[float, float]]) -> Figure:
    """From each pricer's seconds a row and RMSE."""
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    cos = sorted((1e6 * s, e, name) for name, (s, e) in points.items() if name.startswith("NumPy"))
    axes.loglog(*list(zip(*cos, strict=True))[:2], "o-", color="0.5", label="NumPy COS, by terms")
    for cost, error, name in cos:
        axes.annotate(
            name.split()[2], (cost, error), (-5, -12), textcoords="offset points", ha="right"
        )
    for name, (seconds, error) in points.items():
        if error and not name.startswith("NumPy") and name != _GREEKS:
            axes.loglog(
                1e6 * seconds, error, "*" if name == _NETWORK else "s", markersize=11, label=name
            )
    axes.axhline(paper.BEST_RMSE, color="0.3", linestyle=":", label="the paper's best RMSE")
    axes.set(xlabel="microseconds a row", ylabel=f"RMSE at strike {paper.STRIKE:g}")
    axes.set_title("VG puts on the paper's test region, each with its own parameters")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def _heading(unit: str) -> str:
    return f"{'':22}{unit:>11}{'RMSE':>10}{'max':>10}"


def _line(name: str, seconds: float, errors: Array) -> str:
    summary = summarise(errors)
    return f"{name:22}{1e6 * seconds:11,.2f}{summary['rmse']:10.2g}{summary['max_error']:10.2g}"
