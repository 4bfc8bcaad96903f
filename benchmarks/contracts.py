"""Barriers and digitals: the networks' errors, and their speed beside the reference pricer."""

import functools
from collections.abc import Iterator

import numpy as np

from benchmarks.timing import best_time
from vg_pinn.contracts.features import DIGITAL
from vg_pinn.contracts.terms import Terms
from vg_pinn.methods.wiener_hopf.barrier import barrier_values
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.pricing.engine import Engine
from vg_pinn.pricing.greeks import PRICE
from vg_pinn.quality.evaluation import both_methods, region_points, summarise
from vg_pinn.runs.folder import promised_names

_OWN_ROWS, _TIMED_ROWS = 1000, 100_000
# Work after which the reference is taken as it stands: its levels 0, 1 and 2.
_WORKS = (3_000, 10_000, 30_000)


def _errors(errors: Array) -> str:
    return "".join(f"{value:10.2g}" for value in summarise(errors).values())


def _attempt(engine: Engine, rows: Columns) -> object:
    return engine.attempt(rows, len(rows["sign"]), PRICE, False, "auto", None)


def barriers() -> Iterator[str]:
    yield "Barriers, each row with its own parameters"
    yield f"{'':26}{'RMSE':>10}{'99%':>10}{'max':>10}{'us a row':>10}"
    for name in promised_names():
        engine = Engine.open(name)
        if not engine.run.barrier:
            continue
        config = engine.run.barrier.config
        many = region_points(config, _TIMED_ROWS, "validation", spots=1)
        rows, few = select_rows(many, slice(_OWN_ROWS)), select_rows(many, slice(_OWN_ROWS // 5))
        network, truth = (values["price"] for values in both_methods(engine, rows, False))
        kept, seconds = (
            engine.uses_network(rows, "auto"),
            best_time(functools.partial(_attempt, engine, many))[0],
        )
        yield f"{name:26}{_errors(network - truth)}{1e6 * seconds / _TIMED_ROWS:10.2f}"
        yield f"{f'  the {kept.mean():.1%} kept by auto':26}{_errors((network - truth)[kept])}"
        for level, work in enumerate(_WORKS):
            rough = functools.partial(
                barrier_values, config.levy, few, Terms(), PRICE, work, only_last=True
            )
            seconds, found = best_time(rough, least=1)
            errors = found["price"] - truth[: len(few["sign"])]
            label = f"  reference, level {level} alone"
            yield f"{label:26}{_errors(errors)}{1e6 * seconds / len(errors):10.0f}"


def digitals() -> Iterator[str]:
    yield "Digitals, in units of their payment"
    yield f"{'':10}{'RMSE':>10}{'99%':>10}{'max':>10}{'auto max':>10}{'kept':>8}"
    for name in promised_names():
        engine = Engine.open(name)
        rows = region_points(engine.run.european.config, 10_000, role=DIGITAL)
        network, truth = (values["price"] for values in both_methods(engine, rows, False))
        errors = (network - truth) / engine.each_row(rows, lambda contract, own: contract.unit(own))
        kept = engine.uses_network(rows, "auto")
        worst = np.abs(errors[kept]).max()
        yield f"{name:10}{_errors(errors)}{worst:10.2g}{kept.mean():8.1%}"
