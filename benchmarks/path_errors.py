"""The errors of Asians and forward starts, at random parameters, beside the errors that they state.

With one fixing an Asian is a vanilla, which other methods price. With more, the grid's truth is a
far finer grid; and the simulation's is that grid, under a Bates model whose variance is still.
"""

import collections
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import vg_pinn
from vg_pinn.constraints import all_hold
from vg_pinn.models import MODELS
from vg_pinn.numerics.columns import Floats
from vg_pinn.pricing.valuation import PricedRows

_SETS, _SPOT = 12, 100.0
_DEVIATIONS = np.array([-3, -1, -0.2, 0, 0.2, 1, 3])
_load: Any = functools.cache(vg_pinn.load)


def _rows(name: str, random: np.random.Generator) -> Iterator[dict[str, Any]]:
    """Chains of a week to three years."""
    model, count = MODELS[name], 0
    while count < _SETS:
        p = model.from_coordinates({k: random.uniform(*v) for k, v in model.default_ranges.items()})
        if all_hold(model.constraints, p):
            maturity, count = np.exp(random.uniform(np.log(1 / 52), np.log(3))), count + 1
            strike = _SPOT * np.exp(_DEVIATIONS * np.sqrt(model.total_variance(maturity, p) / 3))
            market = {"spot": _SPOT, "rate": 0.04, "dividend": 0.01}
            yield market | p | {"maturity": maturity, "strike": strike}


def _cases(name: str, row: dict[str, Any], dates: int) -> Iterator[tuple[str, PricedRows, Floats]]:
    """Each one's label, what was found, and the truth."""
    pricer = _load(name)
    asian: dict[str, Any] = {"payoff": "asian", "monitoring": dates}
    vanilla = pricer.price(**row, method="reference")
    found = pricer.value(**row, payoff="geometric-asian", monitoring=1)
    yield "Fourier, one fixing", found, vanilla
    if "v0" in row:
        return
    yield "grid, one fixing", pricer.value(**row, payoff="asian", monitoring=1), vanilla
    exact = pricer.price(**row, **asian, tolerance=2e-6)
    yield "grid, 4 to 52 fixings", pricer.value(**row, **asian), exact
    if name == "merton":
        own = {k: v for k, v in row.items() if k != "sigma"} | {"kappa": 1, "xi": 0, "rho_sv": -0.7}
        own |= dict.fromkeys(("v0", "theta"), row["sigma"] ** 2)
        yield "simulation, Bates", _load("bates").value(**own, **asian), exact
    if name in ("bs", "nig", "kou"):
        row = row | {"cash_dividends": [(row["maturity"] * share, 1.5) for share in (0.3, 0.8)]}
        found = pricer.value(**row, payoff="asian", monitoring=1)
        yield "simulation, cash dividends", found, pricer.price(**row, tolerance=2e-6)


def report() -> Iterator[str]:
    random, gaps = np.random.default_rng(32), collections.defaultdict(list)
    for name in ("bs", "vg", "nig", "cgmy", "merton", "kou", "heston", "bates"):
        for row in _rows(name, random):
            for label, found, truth in _cases(name, row, int(random.choice([4, 12, 52]))):
                gaps[label].append([np.abs(found.price - truth), found.error])
    yield f"{'Errors, of the spot':30}{'prices':>8}{'worst':>10}{'most stated':>13}{'over it':>9}"
    for label, own in gaps.items():
        gap, stated = np.hstack(own) / _SPOT
        over = np.sum(gap > stated)
        yield f"{label:30}{len(gap):8}{gap.max():10.1e}{stated.max():13.1e}{over:9}"
