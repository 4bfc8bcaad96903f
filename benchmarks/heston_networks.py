"""The American and barrier networks under Heston and Bates: errors, and speed beside QuantLib."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import vg_pinn
from benchmarks.heston import quantlib_market
from benchmarks.timing import best_time, best_times
from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.exercise import AMERICAN
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.networks.barrier_domain import BARRIER_RATIOS
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.quality.evaluation import summarise
from vg_pinn.runs import paper
from vg_pinn.runs.stored import Run

BOX = {
    "v0": (0.01, 0.25),
    "theta": (0.02, 0.25),
    "kappa": (0.5, 8),
    "xi": (0.1, 1),
    "rho_sv": (-0.9, 0.1),
    "rate": (0.005, 0.1),
    "dividend": (0, 0.06),
    "maturity": (0.03, 2),
}
_LOG_SPOTS = (-0.5, 0.4)
_TIMED_ROWS, _CHECKED_ROWS, _QUANTLIB_ROWS = 4000, 500, 100


def box_book(name: str, role: str, rows: int, whole_domain: bool = False) -> dict[str, Any]:
    """Puts and calls with their own parameters. Maturities are whole days, for QuantLib."""
    random = np.random.default_rng(2)
    ranges = Run.read(name).roles[role].config.ranges | ({} if whole_domain else BOX)
    book: dict[str, Any] = {k: random.uniform(low, high, rows) for k, (low, high) in ranges.items()}
    book |= {
        "maturity": np.ceil(book["maturity"] * DAYS_IN_YEAR) / DAYS_IN_YEAR,
        "spot": paper.STRIKE * np.exp(random.uniform(*_LOG_SPOTS, rows)),
        "strike": np.full(rows, paper.STRIKE),
        "kind": random.choice(["put", "call"], rows),
    }
    if role == AMERICAN:
        return book | {"exercise": np.full(rows, AMERICAN)}
    barrier = paper.STRIKE * np.geomspace(*BARRIER_RATIOS, rows)[random.permutation(rows)]
    is_down = barrier < book["spot"]
    barrier = np.where(
        is_down, np.minimum(barrier, book["spot"] / 1.01), np.maximum(barrier, book["spot"] * 1.01)
    )
    words = np.char.add(np.where(is_down, "down-", "up-"), random.choice(["out", "in"], rows))
    return book | {"barrier": barrier, "barrier_type": words}


def quantlib_americans(book: Columns) -> Callable[[], Array]:
    """At FdHestonVanillaEngine's default grid. Only the pricing is timed."""
    import QuantLib as ql

    today, options = ql.Settings.instance().evaluationDate, []
    for row in range(len(book["spot"])):
        o = {name: column[row].item() for name, column in book.items()}
        kind = ql.Option.Put if o["kind"] == "put" else ql.Option.Call
        exercise = ql.AmericanExercise(today, today + round(o["maturity"] * DAYS_IN_YEAR))
        options.append(ql.VanillaOption(ql.PlainVanillaPayoff(kind, o["strike"]), exercise))
        model = ql.HestonModel(ql.HestonProcess(*quantlib_market(o)))
        options[-1].setPricingEngine(ql.FdHestonVanillaEngine(model))
    return lambda: np.array([option.recalculate() or option.NPV() for option in options])


def errors(name: str) -> Iterator[str]:
    """Of a run's American or barrier network."""
    pricer, roles = vg_pinn.load(name), Run.read(name).roles
    yield f"{name}: errors at strike {paper.STRIKE:g}, on {_CHECKED_ROWS:,} parameter sets"
    yield f"{'':20}{'RMSE':>9}{'max':>9}{'routed':>9}{'auto RMSE':>11}{'auto max':>10}"
    for role, place in itertools.product((AMERICAN, BARRIER), ("box", "domain")):
        if role not in roles:
            yield f"{f'{role}, {place}':20}no such network: give a trained one as --run"
            continue
        book = box_book(name, role, _TIMED_ROWS, place == "domain")
        few, kept = select_rows(book, slice(_CHECKED_ROWS)), pricer.method_used(**book) == "network"
        misses = (
            pricer.price(**few, method="network") - pricer.value(**few, method="reference").price
        )
        known = np.isfinite(misses)
        own, auto = (summarise(e[known]) for e in (misses, misses * kept[:_CHECKED_ROWS]))
        yield (
            f"{f'{role}, {place}':20}{own['rmse']:9.2g}{own['max_error']:9.2g}"
            f"{1 - kept.mean():9.2%}{auto['rmse']:11.2g}{auto['max_error']:10.2g}"
        ) + f"   {np.sum(~known)} have no reference price" * (not known.all())


def speed(name: str) -> Iterator[str]:
    if (run := Run.read(name)).american is None or run.american.config.model != "heston":
        yield f"{name} has no American Heston network: give a trained one as --run."
        return
    pricer, book = vg_pinn.load(name), box_book(name, AMERICAN, _TIMED_ROWS)
    european: dict[str, Any] = book | {"exercise": "european"}
    few = select_rows(book, slice(_QUANTLIB_ROWS))
    book["exercise"], truth = AMERICAN, pricer.price(**few, method="reference")
    calls: dict[str, Callable[[], Array]] = {
        "European network": functools.partial(pricer.price, **european, method="network"),
        "network": functools.partial(pricer.price, **book, method="network"),
        "network, Greeks": lambda: pricer.greeks(**book, method="network")["price"],
    }
    timed = best_times(calls) | {"auto": best_time(lambda: pricer.price(**book), least=2)}
    try:
        timed["QuantLib, default grid"] = best_time(quantlib_americans(few), least=1)
    except ImportError as error:
        yield f"QuantLib was not run ({error}): pip install '.[benchmark]'."
    yield f"American Heston on the box: {_TIMED_ROWS:,} rows, and errors on {_QUANTLIB_ROWS}"
    yield f"{'':26}{'us a row':>11}{'RMSE':>10}{'max':>10}"
    for label, (seconds, prices) in timed.items():
        line, found = f"{label:26}{1e6 * seconds / len(prices):11.2f}", prices[:_QUANTLIB_ROWS]
        missed = summarise(found - truth)
        yield (
            line
            if "European" in label
            else line + f"{missed['rmse']:10.2g}{missed['max_error']:10.2g}"
        )
