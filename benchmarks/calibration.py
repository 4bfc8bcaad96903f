"""Calibration by the network, beside the same optimisation on the reference pricer."""

import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import vg_pinn
from benchmarks.timing import best_time
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.ops import Array

PARAMETERS = {"sigma": 0.18, "nu": 0.25, "theta": -0.3}


def synthetic_chain(
    pricer: vg_pinn.Pricer,
    exercise: str = EUROPEAN,
    days: Sequence[int] = (28, 91, 182),
    strikes: Sequence[float] = tuple(range(70, 131, 2)),
    **parameters: float,
) -> dict[str, Array]:
    """Reference prices at spot 100, rate 4% and dividend 1.5%, in spreads of about 2%."""
    grid = np.meshgrid(days, ["call", "put"], strikes, indexing="ij")
    day, kind, strike = (column.ravel() for column in grid)
    market: dict[str, Any] = {"spot": 100.0, "rate": 0.04, "dividend": 0.015, "strike": strike}
    market |= {"maturity": day / DAYS_IN_YEAR, "kind": kind, "exercise": exercise}
    mid = pricer.price(**market, **parameters or PARAMETERS, method="reference")
    half_spread = 0.005 + 0.01 * np.minimum(mid, 5)
    quotes = {"bid": np.maximum(mid - half_spread, 0), "ask": mid + half_spread}
    return {"days": day, "kind": kind, "strike": strike, "spot": np.full(len(day), 100.0)} | quotes


def report(chain: Path | None, exercise: str | None) -> Iterator[str]:
    """Times include reading the chain, and re-pricing the optimum with the reference."""
    pricer = vg_pinn.load("vg")
    cases: list[tuple[str, Any, str | None]] = [(chain.name, chain, exercise)] if chain else []
    for style in () if chain else (EUROPEAN, AMERICAN):
        cases.append((f"A synthetic {style} chain", synthetic_chain(pricer, style), style))
    for title, quotes, chosen in cases:
        yield f"{title}\n{'':12}{'seconds':>9}{'quotes':>8}{'vol points':>12}"
        costs = []
        for method, least in (("auto", 3), ("reference", 1)):
            fit = functools.partial(
                vg_pinn.calibrate, quotes, pricer, exercise=chosen, method=method
            )
            seconds, result = best_time(fit, least)
            costs.append(seconds)
            found = ", ".join(f"{name} {value:.4f}" for name, value in result.params.items())
            name = "network" if method == "auto" else method
            yield f"{name:12}{seconds:9.3f}{result.quotes_used:8}{result.iv_rmse:12.4f}   {found}"
        yield f"The network is {costs[1] / costs[0]:.0f} times as fast."
