"""What each of training's tools buys, and how a payoff or a network of one's own fares.

These take minutes each. Runs are kept in `folder`, so a part that is stopped goes on.
"""

import importlib
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from benchmarks.training_runs import Runs
from vg_pinn.problem import Problem
from vg_pinn.runs.config import COLD
from vg_pinn.runs.warm_start import inheriting

SEEDS = (0, 1, 2)
_EXAMPLES = Path(__file__).parents[1] / "examples"
_FAST: dict[str, Any] = {
    "steps": 2000,
    "layers": 3,
    "width": 64,
    "components": 24,
    "sampler": "fixed",
}
_PLAIN: dict[str, Any] = {"recipe": "paper-tuned", "steps": 1000, "layers": 3, "width": 32}
_SQUARED: dict[str, Any] = _PLAIN | {"recipe": "paper", "model": "bs", "steps": 2000}
_POLISH: dict[str, Any] = {"optimizer": "lbfgs", "steps": 200, "sampler": "fixed"}
# Each is moved from the default, and reaches beyond it.
_OTHER_RANGES = {"maturity": [0, 4], "sigma": [0.05, 0.7], "nu": [0.2, 0.9], "theta": [-0.6, 0]}


def _line(label: str, results: Sequence[Mapping[str, Any]]) -> str:
    rmse, most = (" ".join(f"{r[k]:8.2g}" for r in results) for k in ("rmse", "max_error"))
    seconds = min(result["seconds"] for result in results)
    return f"  {label:<28} RMSE {rmse}   max {most}   {seconds:4.0f} s"


def _seeds(runs: Runs, name: str, after: str | None = None, **settings: Any) -> str:
    """Each seed starts from its own run of the name `after`."""
    results = []
    for seed in SEEDS:
        start: dict[str, Any] = (
            {"start_from": str(runs.folder / f"{after} {seed}")} if after else {}
        )
        results.append(runs.train(f"{name} {seed}", seed=seed, **start | settings))
    return _line(name, results)


def tools(folder: Path) -> Iterator[str]:
    runs = Runs(folder)
    yield f"The fast recipe, {_FAST}:"
    yield _seeds(runs, "fast", **_FAST)
    yield _seeds(runs, "fast, adaptive", **_FAST | {"sampler": "adaptive"})
    yield _seeds(runs, "fast, float64", **_FAST, precision="float64")
    yield _seeds(runs, "fast, then L-BFGS", "fast", **_POLISH, batch_size=2048, precision="float64")
    yield _seeds(runs, "other ranges, cold", **_FAST, ranges=_OTHER_RANGES)
    yield _seeds(runs, "other ranges, warm", "fast", **_FAST | {"steps": 500}, ranges=_OTHER_RANGES)
    yield from from_shipped(runs)


def from_shipped(runs: Runs) -> Iterator[str]:
    longer = inheriting({"start_from": "vg", "sampler": "fixed", "ranges": {"maturity": [0, 10]}})
    yield _seeds(runs, "ten years, cold", **longer | {"start_from": COLD}, steps=2000)
    yield _seeds(runs, "ten years, from vg", **longer, steps=500)


def plain_tools(folder: Path) -> Iterator[str]:
    runs = Runs(folder)
    yield f"A plain network, {_PLAIN}:"
    yield _seeds(runs, "plain", **_PLAIN)
    yield _seeds(runs, "plain, adaptive", **_PLAIN, sampler="adaptive")
    yield _seeds(runs, "plain, then L-BFGS", "plain", **_POLISH, batch_size=256)
    yield _seeds(runs, "Adam", **_PLAIN, optimizer="adam")
    yield _seeds(runs, "Adam, then L-BFGS", "Adam", **_POLISH, batch_size=256)
    yield f"The paper's squared loss, {_SQUARED}:"
    yield _seeds(runs, "squared", **_SQUARED)
    further = {"steps": 1000, "batch_size": 1024}
    yield _seeds(runs, "squared, then more Adam", "squared", **further)
    yield _seeds(runs, "squared, then L-BFGS", "squared", **further, optimizer="lbfgs")


def _example(name: str) -> Any:
    sys.path.append(str(_EXAMPLES))
    return importlib.import_module(name)


def own_problem(folder: Path) -> Iterator[str]:
    from vg_pinn.numerics.tensorflow_import import keras

    runs = Runs(folder)
    settings: dict[str, Any] = {"recipe": "paper-tuned", "steps": 2000}
    yield f"{settings}:"
    yield _seeds(runs, "put", **settings)
    yield _seeds(runs, "put spread", **settings, payoff=_example("put_spread").put_spread.__name__)
    results = []
    for seed in SEEDS:
        keras.utils.set_random_seed(seed)
        problem, started = Problem(**settings, seed=seed), time.process_time()
        solver = problem.solver(_example("deep_galerkin").gated_network(len(problem.inputs)))
        problem.fit(solver, verbose=0)
        results.append({"seconds": time.process_time() - started} | problem.errors(solver))
    yield _line("put, by gated layers", results)


def default_run(folder: Path) -> Iterator[str]:
    yield _seeds(Runs(folder), "make train")
