"""Barriers and digitals: the networks' errors, and their speed beside the reference pricer."""

import functools
from collections.abc import Iterator

import numpy as np

from benchmarks.timing import best_time
from vg_pinn.contracts.digital import DIGITAL
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.options import Options
from vg_pinn.pricing.request import Request
from vg_pinn.pricing.router import Router
from vg_pinn.quality.evaluation import both_methods, region_points, summarise, units, uses_network
from vg_pinn.runs.folder import promised_names

_OWN_ROWS, _TIMED_ROWS = 1000, 100_000
_TOLERANCES, _FINEST = (5e-4, 5e-5), 1e-6


def _errors(errors: Array) -> str:
    return "".join(f"{value:10.2g}" for value in summarise(errors).values())


def _attempt(router: Router, rows: Columns) -> object:
    return router.value(Options.of(router.model, rows), Request(method="network"))


def barriers() -> Iterator[str]:
    yield "Barriers, each row with its own parameters"
    yield f"{'':26}{'RMSE':>10}{'99%':>10}{'max':>10}{'us a row':>10}"
    for name in promised_names():
        router = Router.open(name)
        if not router.run.barrier:
            continue
        config = router.run.barrier.config
        many = region_points(config, _TIMED_ROWS, "validation", spots=1)
        rows, few = select_rows(many, slice(_OWN_ROWS)), select_rows(many, slice(_OWN_ROWS // 5))
        network, truth = (values["price"] for values in both_methods(router, rows, False))
        kept, seconds = (
            uses_network(router, rows),
            best_time(functools.partial(_attempt, router, many))[0],
        )
        yield f"{name:26}{_errors(network - truth)}{1e6 * seconds / _TIMED_ROWS:10.2f}"
        yield f"{f'  the {kept.mean():.1%} kept by auto':26}{_errors((network - truth)[kept])}"
        finest = Request(method="reference", tolerance=_FINEST)
        truth = router.value(Options.of(router.model, few), finest).values["price"]
        for tolerance in _TOLERANCES:
            request = Request(method="reference", tolerance=tolerance)
            solve = functools.partial(router.value, Options.of(router.model, few), request)
            seconds, found = best_time(solve, least=1)
            errors = found.values["price"] - truth
            label = f"  reference, to {tolerance:g}"
            yield f"{label:26}{_errors(errors)}{1e6 * seconds / len(errors):10.0f}"


def digitals() -> Iterator[str]:
    yield "Digitals, in units of their payment"
    yield f"{'':10}{'RMSE':>10}{'99%':>10}{'max':>10}{'auto max':>10}{'kept':>8}"
    for name in promised_names():
        router = Router.open(name)
        rows = region_points(router.run.european.config, 10_000, role=DIGITAL)
        network, truth = (values["price"] for values in both_methods(router, rows, False))
        errors = (network - truth) / units(router, rows)
        kept = uses_network(router, rows)
        worst = np.abs(errors[kept]).max()
        yield f"{name:10}{_errors(errors)}{worst:10.2g}{kept.mean():8.1%}"
