"""European VG: time and error for us and our peers, in one run and on equal cores."""

import functools
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import vg_pinn
from benchmarks import peers
from benchmarks.timing import best_times, environment, random_book
from vg_pinn.kernel.target import find_target
from vg_pinn.numerics.ops import Array, select_rows
from vg_pinn.quality.evaluation import summarise
from vg_pinn.runs import paper
from vg_pinn.support import files

_ERROR_ROWS, _CHAIN_STRIKES = 10_000, 200
_PRICE, _GREEKS, _AMERICAN = "vg-pinn price", "vg-pinn greeks", "vg-pinn American, network"
_TWO_CORES, _COS, _PYFENG = "vg-pinn price, two cores", "COS in C", "PyFENG COS"
_NETWORK, _AVX2 = "vg-pinn price, network", ", AVX2"


class _Contender(NamedTuple):
    price: Callable[..., Array]
    # The slow ones are timed on the first rows only: their cost a row does not change.
    max_rows: int = sys.maxsize


def _ours(target: str = "host", threads: int = 1) -> Callable[..., Array]:
    pricer = vg_pinn.load("vg")

    def price(**options: Array) -> Array:
        with environment(VG_PINN_TARGET=target, VG_PINN_THREADS=str(threads)):
            return pricer.price(**options)

    return price


def _contenders(cos: Path | None, skipped: list[str]) -> dict[str, _Contender]:
    pricer = vg_pinn.load("vg")
    network = functools.partial(pricer.price, method="network")
    makers: dict[str, Callable[[], _Contender]] = {
        _PRICE: lambda: _Contender(pricer.price),
        _NETWORK: lambda: _Contender(network),
        _TWO_CORES: lambda: _Contender(_ours(threads=2)),
        _GREEKS: lambda: _Contender(lambda **options: pricer.greeks(**options)["price"]),
        _AMERICAN: lambda: _Contender(functools.partial(network, exercise="american")),
        _COS: lambda: _Contender(peers.compiled_cos("host", cos), 100_000),
        "vg-pinn reference": lambda: _Contender(
            functools.partial(pricer.price, method="reference"), 10_000
        ),
        _PYFENG: lambda: _Contender(peers.pyfeng_cos(), 2000),
        "QuantLib FFT": lambda: _Contender(peers.quantlib_fft(), 50),
    }
    if find_target("host").vector_bits == 512:
        makers[_PRICE + _AVX2] = lambda: _Contender(_ours("avx2"))
        makers[_COS + _AVX2] = lambda: _Contender(peers.compiled_cos("avx2", cos), 100_000)
    makers[f"{_PRICE}, generic"] = lambda: _Contender(_ours("generic"), 100_000)
    makers[f"{_PRICE}, NumPy"] = lambda: _Contender(_ours("numpy"), 20_000)
    found = {}
    for name, make in makers.items():
        try:
            found[name] = make()
        except (ImportError, OSError) as error:
            skipped.append(f"{name} was not run ({error}): it needs gcc, or '.[benchmark]'.")
    return found


def report(rows: int, figure: Path | None = None, cos: Path | None = None) -> Iterator[str]:
    skipped: list[str] = []
    contenders, book = _contenders(cos, skipped), random_book(rows)
    exact = functools.partial(vg_pinn.load("vg").price, method="reference")
    truth = exact(**select_rows(book, slice(_ERROR_ROWS)))

    yield f"{rows:,} rows, each with its own parameters, on one core\n{_heading('us a row')}"
    calls = {
        name: functools.partial(price, **select_rows(book, slice(most)))
        for name, (price, most) in contenders.items()
    }
    costs, points = {}, {}
    for name, (seconds, prices) in best_times(calls).items():
        costs[name], errors = seconds / len(prices), prices[:_ERROR_ROWS] - truth[: len(prices)]
        points[name] = costs[name], summarise(errors)["rmse"]
        shown = _line(name, costs[name], None if name == _AMERICAN else errors)
        yield f"{shown:62}   on {len(prices):,} rows"
    pairs = (_COS, _PRICE), (_COS, _NETWORK), (_COS + _AVX2, _PRICE + _AVX2), (_PRICE, _TWO_CORES)
    yield from _ratios(costs, *pairs, (_GREEKS, _PRICE), (_AMERICAN, _PRICE))

    single = paper.FIGURE_CASE | {"spot": 200.0, "strike": paper.STRIKE, "maturity": 1.0}
    chain = single | {"strike": np.linspace(*paper.TEST_SPOTS, _CHAIN_STRIKES)}
    if _COS in contenders:
        contenders[_COS] = _Contender(peers.compiled_cos_chain())
    for title, case in ((f"One chain of {_CHAIN_STRIKES} strikes", chain), ("One option", single)):
        yield f"\n{title}\n{_heading('us a call')}"
        names = [name for name in (_PRICE, _GREEKS, _COS, _PYFENG) if name in contenders]
        timed = best_times({k: functools.partial(contenders[k].price, **case) for k in names})
        for name, (seconds, prices) in timed.items():
            yield _line(name, seconds, np.ravel(prices - exact(**case)))
        yield from _ratios(
            {name: pair[0] for name, pair in timed.items()}, (_COS, _PRICE), (_PYFENG, _PRICE)
        )
    if figure:
        shown_names = (_PRICE, _COS, _PYFENG, "QuantLib FFT")
        drawn = _figure({name: points[name] for name in shown_names if name in points})
        yield f"Drew {files.save_figure(drawn, figure)}."
    yield from skipped


def _ratios(costs: dict[str, float], *pairs: tuple[str, str]) -> Iterator[str]:
    for slow, fast in pairs:
        if slow in costs and fast in costs:
            yield f"  {slow} / {fast}: {costs[slow] / costs[fast]:.2f}"


def _figure(points: dict[str, tuple[float, float]]) -> Figure:
    """From each pricer's seconds a row and RMSE."""
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    for name, (seconds, error) in points.items():
        axes.loglog(1e6 * seconds, error, "*" if name == _PRICE else "s", markersize=11, label=name)
    axes.axhline(paper.BEST_RMSE, color="0.3", linestyle=":", label="the paper's best RMSE")
    axes.set(xlabel="microseconds a row, on one core", ylabel=f"RMSE at strike {paper.STRIKE:g}")
    axes.set_title("VG puts on the paper's test region, each with its own parameters")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    return figure


def _heading(unit: str) -> str:
    return f"{'':30}{unit:>12}{'RMSE':>10}{'max':>10}"


def _line(name: str, seconds: float, errors: Array | None) -> str:
    line = f"{name:30}{1e6 * seconds:12,.3f}"
    if errors is None:
        return line
    summary = summarise(errors)
    return f"{line}{summary['rmse']:10.2g}{summary['max_error']:10.2g}"
