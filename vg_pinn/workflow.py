"""A whole training run: from settings to a finished run folder."""

import importlib
import itertools
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from vg_pinn.contracts.custom import CustomPayoff
from vg_pinn.contracts.digital import DIGITAL
from vg_pinn.contracts.exercise import EUROPEAN
from vg_pinn.errors import InputError
from vg_pinn.kernel.graph import Graph
from vg_pinn.methods.base import violations
from vg_pinn.methods.neural.domain import trained_domain
from vg_pinn.numerics import ops
from vg_pinn.pricing.valuation import first_reasons
from vg_pinn.runs.arrays import save_arrays, variable_values
from vg_pinn.runs.config import Config, make_config
from vg_pinn.runs.folder import (
    BOUNDS_FILES,
    FORMAT_VERSION,
    RunFolder,
    promised_names,
    write_config,
)
from vg_pinn.runs.stored import Run, StoredNetwork
from vg_pinn.runs.warm_start import inheriting, starting_network
from vg_pinn.support import files

if TYPE_CHECKING:
    from vg_pinn.training.loss_sample import LossSample
    from vg_pinn.training.solver import PideSolver

DEFAULT_PARENT = Path("runs")
# metrics.json first: without it, a half-cleared folder cannot pass for a finished run.
_RUN_ENTRIES = (
    "metrics.json",
    "checkpoint.npz",
    "start.npz",
    "payoff.npz",
    "weights.npz",
    *BOUNDS_FILES,
    "model.keras",
    "history.csv",
    "logs",
    "figures",
    "saved_model",
)


def default_folder(settings: Mapping[str, Any], resume: bool) -> Path:
    """A new folder under runs/; or, to resume, the one last trained in."""
    if resume:
        configs = list(DEFAULT_PARENT.glob("*/config.toml"))
        if not configs:
            raise InputError(f"there is no run under {DEFAULT_PARENT}/ to resume: give --out DIR.")
        return max((config.parent for config in configs), key=lambda path: path.stat().st_mtime)
    config = make_config(inheriting(settings))
    style = config.recipe if config.role == EUROPEAN else config.role
    names = (f"{config.model}-{style}-{number}" for number in itertools.count(1))
    return next(DEFAULT_PARENT / name for name in names if not (DEFAULT_PARENT / name).exists())


def plan(run: RunFolder, settings: Mapping[str, Any], resume: bool, overwrite: bool) -> Config:
    """The configuration to train with. It refuses before anything is written."""
    is_run = run.config_file.is_file()
    if resume:
        if not is_run:
            raise InputError(f"{run.path} holds no run to resume: check --out, or drop --resume.")
        return _unchanged(run, settings)
    config = make_config(inheriting(settings))
    starting_network(config)
    if config.custom_payoff:
        _check_traceable(config.custom_payoff)
    if is_run and not overwrite:
        raise InputError(
            f"{run.path} already holds a run: add --resume to continue it, --overwrite to "
            "replace it, or choose another --out."
        )
    if not is_run and run.path.exists() and not (run.path.is_dir() and _is_empty(run.path)):
        raise InputError(f"{run.path} exists and is not a run: choose a new or empty --out.")
    return config


def _check_traceable(payoff: CustomPayoff) -> None:
    """Kernels and the SavedModel hold it, for rows at expiry. The reference needs only NumPy."""
    graph = Graph()
    try:
        payoff.function(graph.input("spot"), graph.input("strike"), ops)
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(
            f"payoff {payoff.name!r} cannot be compiled ({str(error)[:120]}): write it with "
            "operators and `ops` alone."
        ) from None


def _is_empty(folder: Path) -> bool:
    return all(entry.name.startswith(".") for entry in folder.iterdir())


def _unchanged(run: RunFolder, settings: Mapping[str, Any]) -> Config:
    stored = run.config()
    before = stored.settings()
    ranges = settings.get("ranges", {})
    if isinstance(ranges, Mapping):
        ranges = before["ranges"] | dict(ranges)
    after = make_config(before | dict(settings) | {"ranges": ranges}).settings()
    for name, value in before.items():
        if after[name] != value:
            raise InputError(
                f"the run in {run.path} has {name} = {value!r}, not {after[name]!r}: "
                "resume it with its own settings, or start a new run."
            )
    return stored


def european_base(config: Config, name: str | Path | None = None) -> StoredNetwork | None:
    """The European network that another builds on: by default the one that its starting network
    builds on, or else the shipped one."""
    if config.role == EUROPEAN:
        if name is not None:
            raise InputError(
                "--european is for --exercise american or --contract barrier: add one, or drop it."
            )
        return None
    if name is None and (start := starting_network(config)) and start.config.model == config.model:
        name = config.start_from
    remedy = "train a European network on these ranges first, and give its folder as --european."
    if name is None and config.model not in promised_names():
        raise InputError(f"no European network is shipped for {config.model}: {remedy}")
    base = Run.read(config.model if name is None else name).european
    european, place = base.config, base.folder.path
    if (european.model, european.recipe) != (config.model, "fast"):
        raise InputError(f"{place} is not a fast-recipe run of {config.model}: {remedy}")
    corners = config.region.corners()
    corners["maturity"] = np.full_like(next(iter(corners.values())), config.ranges["maturity"][1])
    outside = violations(trained_domain(european), corners)
    for reason in first_reasons(outside, corners, np.arange(len(corners["maturity"]))):
        raise InputError(f"for the European network in {place}, {reason.message(0)}: {remedy}")
    return base


def train(
    run: RunFolder, config: Config, resume: bool, european: StoredNetwork | None = None
) -> dict[str, Any]:
    """Trains as `plan` allowed, and returns the metrics. A new run keeps a copy of `european`."""
    # An install without TensorFlow must fail before a run is replaced.
    importlib.import_module("vg_pinn.training.loop")
    run.path.mkdir(parents=True, exist_ok=True)
    with files.exclusive(run.path):
        if not resume:
            _start(run, config, european.folder if european else None)
        if not run.metrics_file.exists():
            _train_and_finish(run, config)
        return run.metrics()


def _start(run: RunFolder, config: Config, european: RunFolder | None) -> None:
    # Read first: the run being replaced may be the one that holds the European network, or
    # the one to start from.
    start, contents = starting_network(config), {}
    if european:
        sources = (
            european.config_file,
            european.weights_file,
            *map(european.bounds_file_of, (EUROPEAN, DIGITAL)),
            european.metrics_file,
        )
        contents = {source.name: source.read_bytes() for source in sources if source.exists()}
        _remove(run.european.path, *BOUNDS_FILES)
    _remove(run.path, *_RUN_ENTRIES)
    for name, content in contents.items():
        run.european.path.mkdir(exist_ok=True)
        with files.atomic(run.european.path / name) as scratch:
            scratch.write_bytes(content)
    if start:
        save_arrays(run.start_file, start.weights)
    if config.custom_payoff:
        save_arrays(run.payoff_file, {"values": config.custom_payoff.sample})
    write_config(run.config_file, config)


def _remove(folder: Path, *names: str) -> None:
    for path in (folder / name for name in names):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def _train_and_finish(run: RunFolder, config: Config) -> None:
    from vg_pinn.pricing.router import Router
    from vg_pinn.quality import diagnosis, evaluation, plots
    from vg_pinn.serving.export import publish
    from vg_pinn.training.loop import LossDiverged, fit
    from vg_pinn.training.recipes import build_solver

    european = StoredNetwork.read(run.european) if config.role != EUROPEAN else None
    solver = build_solver(config, european)
    try:
        fit(solver, config, run)
    except LossDiverged as error:
        _draw_residual(run, error.sample)
        raise
    weights = variable_values(solver.network.named_weights)
    save_arrays(run.weights_file, weights)
    with files.atomic(run.path / "model.keras") as scratch:
        solver.save(scratch)
    router, history = Router.of(Run.of(StoredNetwork(config, weights), european)), run.history()
    if config.process.has_exponent:
        metrics = evaluation.measure(router, config)
    else:
        metrics = diagnosis.estimated_metrics(router)
    for name, figure in plots.run_figures(router, config, history).items():
        files.save_figure(figure, run.path / "figures" / name)
    if not (run.path / "saved_model/1").exists():
        publish(router, run.path / "saved_model")
    steps, loss, seconds = history[-1].tolist()
    header = {"format_version": FORMAT_VERSION, "command": config.command()}
    training = {"steps": int(steps), "final_loss": loss, "training_seconds": seconds}
    files.write_json(run.metrics_file, header | training | metrics | _diagnose(solver, config, run))


def _diagnose(solver: "PideSolver", config: Config, run: RunFolder) -> dict[str, Any]:
    """Where the loss lies, on the points that further steps would have met."""
    from vg_pinn.training.loss_sample import LossSample

    sample = LossSample.of(solver, config, config.steps + solver.steps_per_batch)
    _draw_residual(run, sample)
    return {"loss": sample.summary()}


def _draw_residual(run: RunFolder, sample: "LossSample") -> None:
    from vg_pinn.quality.plots import residual_map

    files.save_figure(residual_map(sample), run.path / "figures/residual.png")
