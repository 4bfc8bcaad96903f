"""Rerun one of the paper's tables, and print our errors beside its own."""

import argparse
import fnmatch
import gc
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tuner.studies import STUDIES, Cell
from vg_pinn.cli.shell import FAILED, note
from vg_pinn.errors import InputError, TrainingDiverged, suggest
from vg_pinn.runs.config import RECIPE_DEFAULTS, Config, make_config
from vg_pinn.runs.folder import RunFolder, write_config
from vg_pinn.support import documents, files
from vg_pinn.tables.tabulate import format_table, write_csv

FORMAT_VERSION = 1
# Of the paper's networks.
_NARROWEST = 100
# A cell is the same cell whatever these are.
_FREE = ("seed", "steps", "batch_size")
# Fitted to steps timed on a 2-core Xeon at 2 GHz.
_SECONDS_A_WEIGHT, _SECONDS_A_UNIT = 6e-11, 3.8e-9
_SECONDS_A_STEP, _SECONDS_A_CELL = 0.004, 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", choices=tuple(STUDIES), metavar="NAME", help=", ".join(STUDIES))
    add("--out", type=Path, default=Path("studies"), metavar="DIR", help="default: studies/")
    add("--cells", nargs="+", metavar="CELL", help="such as 3x100, 3x100-silu or '4x*'")
    add("--steps", type=int, metavar="N", help="steps in a cell, instead of the paper's")
    add("--width", type=int, metavar="N", help=f"a narrower network, of under {_NARROWEST} units")
    add("--batch-size", type=int, metavar="N", help="points in a step, instead of the paper's")
    add("--seed", type=int, default=0, metavar="N", help="default: 0")
    add("--estimate", action="store_true", help="list the cells and their times; train nothing")


def run(options: argparse.Namespace) -> int:
    cells = _select(STUDIES[options.name], options.cells)
    if options.width is not None and options.width >= _NARROWEST:
        raise InputError(
            f"--width is {options.width}: give less than {_NARROWEST}, or use --cells."
        )
    changes = {k: v for k in (*_FREE, "width") if (v := getattr(options, k)) is not None}
    configs = [make_config({**cell.settings, **changes}) for cell in cells]
    folders = [RunFolder(options.out / "cells" / _folder_name(config)) for config in configs]
    print(_estimate(cells, configs, folders), flush=True)
    if options.estimate:
        return 0
    rows = []
    try:
        for cell, config, folder in zip(cells, configs, folders, strict=True):
            rows.append(_row(cell, config, _errors(cell, config, folder)))
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Run the same command again to continue.") from None
    _write_results(options.out, options.name)
    print("\n" + format_table(rows))
    return FAILED if any(row["rmse"] == "diverged" for row in rows) else 0


def _select(cells: Sequence[Cell], patterns: Sequence[str] | None) -> list[Cell]:
    def matches(cell: Cell, pattern: str) -> bool:
        return any(fnmatch.fnmatchcase(cell.label, p) for p in (pattern, pattern + "-*"))

    for pattern in patterns or ():
        if not any(matches(cell, pattern) for cell in cells):
            known = suggest(pattern, (cell.label for cell in cells))
            raise InputError(f"no cell matches {pattern!r}: {known}")
    return [cell for cell in cells if any(matches(cell, p) for p in patterns or ["*"])]


def _folder_name(config: Config) -> str:
    """Named by the settings, so that studies share the cells that they have in common."""
    usual = make_config({"recipe": "paper", "samples": 50_000, "steps": 7_500}).settings()
    differences = [
        f"{name}={value}"
        for name, value in config.settings().items()
        if name not in ("layers", "width", "ranges") and value != usual[name]
    ]
    return "-".join([f"{config.layers}x{config.width}", *differences])


def _seconds(config: Config) -> float:
    nodes = (294 if config.fine_grid else 148) if config.levy.has_jumps else 0
    # A point's derivatives and conditions cost about as much as 16 nodes.
    values = config.batch_size * (nodes / (3 if config.fixed_integral else 1) + 16)
    weights, units = (config.layers - 1) * config.width**2, config.layers * config.width
    step = values * (weights * _SECONDS_A_WEIGHT + units * _SECONDS_A_UNIT) + _SECONDS_A_STEP
    return _SECONDS_A_CELL + config.steps * step


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _estimate(
    cells: Sequence[Cell], configs: Sequence[Config], folders: Sequence[RunFolder]
) -> str:
    left = {
        folder: 0 if (folder.path / "result.json").exists() else _seconds(config)
        for config, folder in zip(configs, folders, strict=True)
    }
    rows = [
        {"cell": cell.label, "time": _duration(left[folder]) if left[folder] else "done"}
        for cell, folder in zip(cells, folders, strict=True)
    ]
    return f"{format_table(rows)}\nEstimated time on 2 cores: {_duration(sum(left.values()))}."


def _errors(cell: Cell, config: Config, folder: RunFolder) -> dict[str, Any]:
    folder.path.mkdir(parents=True, exist_ok=True)
    result_file = folder.path / "result.json"
    with files.exclusive(folder.path):
        if folder.config_file.exists() and folder.config() != config:
            raise InputError(f"{folder.path} holds other settings: choose another --out.")
        if not result_file.exists():
            write_config(folder.config_file, config)
            errors = _train(cell, config, folder)
            files.write_json(result_file, {"format_version": FORMAT_VERSION} | errors)
    return documents.read_versioned_json(result_file, FORMAT_VERSION)


def _train(cell: Cell, config: Config, folder: RunFolder) -> dict[str, Any]:
    from tuner.objectives import trained_router
    from vg_pinn.numerics.tensorflow_import import keras
    from vg_pinn.quality.evaluation import measure
    from vg_pinn.training.loop import fit
    from vg_pinn.training.recipes import build_solver

    keras.backend.clear_session()
    gc.collect()
    solver = build_solver(config)
    try:
        fit(solver, config, folder, cell.label)
        errors = measure(trained_router(solver, config), config, cell.test_points, greeks=False)
    except TrainingDiverged as error:
        note(f"{cell.label}: {error}")
        return {"rmse": None, "max_error": None}
    return {name: errors[name] for name in ("points", "rmse", "max_error")}


def _row(cell: Cell, config: Config, errors: dict[str, Any]) -> dict[str, str]:
    def text(value: float | None, missing: str = "") -> str:
        return missing if value is None else f"{value:.3f}"

    remarks = {
        f"the paper took {cell.settings['steps']} steps": config.steps != cell.settings["steps"],
        f"narrowed to {config.width} units": config.width != cell.settings["width"],
        f"batches of {config.batch_size}": config.batch_size
        != RECIPE_DEFAULTS["paper"]["batch_size"],
    }
    return {
        "cell": cell.label,
        "steps": str(config.steps),
        "seed": str(config.seed),
        "rmse": text(errors["rmse"], "diverged"),
        "paper_rmse": text(cell.rmse),
        "max_error": text(errors["max_error"]),
        "paper_max_error": text(cell.max_error),
        "note": "; ".join(remark for remark, holds in remarks.items() if holds),
    }


def _write_results(out: Path, name: str) -> None:
    """Every finished cell of the study, so that running a subset loses no earlier row."""
    rows = []
    for result_file in sorted(out.glob("cells/*/result.json")):
        config = RunFolder(result_file.parent).config()
        errors = documents.read_versioned_json(result_file, FORMAT_VERSION)
        changes = {name: getattr(config, name) for name in _FREE}
        changes |= {"width": config.width} if config.width < _NARROWEST else {}
        rows += [
            _row(cell, config, errors)
            for cell in STUDIES[name]
            if make_config({**cell.settings, **changes}) == config
        ]
    write_csv(out / f"{name}.csv", rows)
