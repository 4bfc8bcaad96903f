"""The error of the paper's quadrature by itself, and what each tuning of its network buys."""

import dataclasses
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from vg_pinn.models import LevyModel
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.quality.evaluation import measure, region_points, summarise
from vg_pinn.runs import paper
from vg_pinn.runs.config import make_config
from vg_pinn.runs.folder import RunFolder

# Frequencies of Lewis's integral. Its poles at +-i/2 leave an error of e^(-pi / spacing).
_SPACING, _HIGHEST, _CHUNK_ROWS = 0.15, 2000, 200
_ABLATION_STEPS = 2000


def discretised_errors(levy: LevyModel, stencil: Any, options: Columns) -> Array:
    """Of the exact solution of the equation with this stencil, for puts.

    That equation belongs to a Lévy process that jumps to the nodes, so Lewis's formula solves it.
    The true model goes through the same sum, and what the sum leaves out cancels.
    """
    xi = np.arange(0, _HIGHEST, _SPACING) - 0.5j
    c = {name: column[:, None] for name, column in options.items()}
    rows = {name: c[name] for name in levy.parameters}
    discrete = (
        stencil.weights @ np.expm1(1j * np.outer(stencil.jumps[0], xi))
        + 1j * xi * stencil.drift
        - 0.5 * stencil.diffusion * (xi * xi + 1j * xi)
    )
    true = levy.exponent(xi, rows) + 1j * xi * levy.drift(rows)
    x = np.log(c["spot"] / c["strike"]) + (c["rate"] - c["dividend"]) * c["maturity"]
    gaps = np.exp(1j * xi * x + c["maturity"] * true) - np.exp(
        1j * xi * x + c["maturity"] * discrete
    )
    integral = np.trapezoid(gaps.real / np.abs(xi) ** 2, dx=_SPACING, axis=1) / np.pi
    return options["strike"] * np.exp(-options["rate"] * options["maturity"]) * integral


def floors(count: int = paper.TEST_POINTS) -> Iterator[str]:
    from vg_pinn.pide.quadrature import Trapezoid

    config = make_config({"recipe": "paper"})
    points = region_points(config, count)
    yield f"The exact solution of the discretised equation, on {count:,} test points:"
    for label, rule in (("the paper's grid", Trapezoid()), ("the finer grid", Trapezoid(True))):
        errors = []
        for start in range(0, count, _CHUNK_ROWS):
            some = select_rows(points, slice(start, start + _CHUNK_ROWS))
            columns = {name: column[:, None] for name, column in some.items()}
            stencil = rule.stencil(config.levy, columns | {"x": np.log(columns["spot"])})
            errors.append(discretised_errors(config.levy, stencil, some))
        yield _line(label, summarise(np.concatenate(errors)))


def _line(label: str, errors: Columns) -> str:
    return f"  {label:<44} RMSE {errors['rmse']:.3f}, max {errors['max_error']:.2f}"


def _unscaled(solver: Any) -> None:
    scaling = solver.network.named_weights["scaling"]
    scaling.assign(np.eye(*scaling.shape))


def _sampling(**changes: float) -> Callable[[Any], None]:
    return lambda solver: setattr(solver, "sampler", dataclasses.replace(solver.sampler, **changes))


def ablations() -> Iterator[str]:
    from tuner.objectives import trained_router
    from vg_pinn.training.loop import fit
    from vg_pinn.training.recipes import build_solver

    undone: dict[str, tuple[dict[str, Any], Callable[[Any], None] | None]] = {
        "nothing": ({}, None),
        "Adam, not SOAP": ({"optimizer": "adam"}, None),
        "a constant learning rate": ({"learning_rate": 1e-3, "final_learning_rate": 1e-3}, None),
        "raw inputs": ({}, _unscaled),
        "squared terms, not absolute": ({}, lambda solver: setattr(solver, "robust_scale", None)),
        "even spots and maturities": ({}, _sampling(spread=100.0, maturity_power=1.0)),
        "one payoff point, not eight": ({}, _sampling(payoff_points=1)),
    }
    yield f"--recipe paper-tuned --steps {_ABLATION_STEPS}, with one change undone:"
    for label, (settings, change) in undone.items():
        config = make_config({"recipe": "paper-tuned", "steps": _ABLATION_STEPS} | settings)
        solver = build_solver(config)
        if change:
            change(solver)
        with tempfile.TemporaryDirectory() as scratch:
            fit(solver, config, RunFolder(Path(scratch)), label=None)
        yield _line(label, measure(trained_router(solver, config), config, greeks=False))
