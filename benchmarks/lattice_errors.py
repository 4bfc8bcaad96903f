"""Whether the error that the lattice reports covers its true error."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import vg_pinn
from vg_pinn.models import MODELS, LevyModel
from vg_pinn.numerics.columns import Floats

_SETS, _SPOTS, _STRIKE, _FINE = 40, 10, 100.0, 4e-7
# Of the values of each input, on each end of its range.
_AT_AN_END = 0.12
_CONTRACTS: dict[str, dict[str, Any]] = {
    "American": {"exercise": "american"},
    "with dividends": {
        "exercise": "american",
        "cash_dividends": [(0.002, 0.5), *((0.1 + k / 4, 1.5) for k in range(12))],
        "rate": vg_pinn.Curve([0.1, 0.5, 1, 2], [0.09, 0.06, 0.05, 0.07]),
    },
    "Bermudan": {"exercise": "bermudan", "exercise_dates": 12},
}


def _book(model: LevyModel, random: np.random.Generator) -> dict[str, Any]:
    """Most spots are in the money, where the exercise boundary is."""

    def between(low: float, high: float) -> Floats:
        shares = np.clip(random.uniform(-_AT_AN_END, 1 + _AT_AN_END, _SETS), 0, 1)
        return np.repeat(low + (high - low) * shares, _SPOTS)

    book = model.from_coordinates({k: between(*ends) for k, ends in model.default_ranges.items()})
    book |= {"maturity": 1 / 365 + 3 * between(0, 1) ** 2, "strike": _STRIKE}
    book |= {"rate": between(0.002, 0.15), "dividend": between(0, 0.15)}
    sign, deviation = np.sign(between(-1, 2)), np.sqrt(model.variance(book) * book["maturity"])
    book["spot"] = _STRIKE * np.exp(sign * deviation * random.normal(-0.4, 0.9, len(sign)))
    return book | {"kind": np.where(sign > 0, "put", "call")}


def report(seed: int = 2027) -> Iterator[str]:
    yield f"The lattice's true error over the one reported, against a tolerance of {_FINE:g}"
    yield f"{'':24}{'rows':>6}{'median':>8}{'99%':>8}{'most':>8}{'over 1':>8}{'worst / strike':>16}"
    random = np.random.default_rng(seed)
    for title, terms in _CONTRACTS.items():
        for name, model in MODELS.items():
            if not isinstance(model, LevyModel):
                continue
            pricer, book = vg_pinn.load(name), _book(model, random) | terms
            found = pricer.value(**book, method="reference")
            with warnings.catch_warnings(action="ignore"):
                fine = pricer.price(**book, method="reference", tolerance=_FINE)
            errors = np.abs(found.price - fine)
            ratios = errors / found.error
            figures = "".join(f"{q:8.2f}" for q in np.quantile(ratios, [0.5, 0.99, 1]))
            worst = f"{np.sum(ratios > 1):8}{errors.max() / _STRIKE:16.1e}"
            yield f"{title:16}{name:8}{len(errors):6}{figures}{worst}"
