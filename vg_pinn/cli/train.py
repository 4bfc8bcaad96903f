"""Train a pricer from its equation, with no labels."""

import argparse
import shlex
from pathlib import Path
from typing import Any

from vg_pinn import workflow
from vg_pinn.cli.process import tune_for_tensorflow
from vg_pinn.cli.shell import note
from vg_pinn.contracts.exercise import EUROPEAN
from vg_pinn.errors import InputError
from vg_pinn.methods.neural.bounds import PROMISE
from vg_pinn.methods.neural.networks import warn_if_inaccurate
from vg_pinn.runs import paper
from vg_pinn.runs.config import COLD, OPTIONS, RECIPE_DEFAULTS, SHARED_DEFAULTS, VG_DEFAULTS, Config
from vg_pinn.runs.folder import RunFolder, read_settings, shipped_names
from vg_pinn.runs.stored import Run, StoredNetwork
from vg_pinn.runs.warm_start import asked_role
from vg_pinn.support.words import flag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder in runs/")
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--config", type=Path, metavar="FILE", help="TOML settings; flags win")
    source.add_argument(
        "--retrain",
        metavar="NAME",
        choices=shipped_names(),
        help="take the settings of the shipped network for --exercise and --contract",
    )
    parser.add_argument(
        "--european",
        metavar="NAME|DIR",
        help="the European network that another builds on (default: the shipped one)",
    )
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="continue the run in DIR")
    existing.add_argument("--overwrite", action="store_true", help="replace the run in DIR")
    parser.add_argument(
        "--range",
        nargs=3,
        action="append",
        default=[],
        metavar=("NAME", "LOW", "HIGH"),
        help="the range of maturity, rate, dividend or one that `models` lists; may be repeated",
    )
    settings = parser.add_argument_group("settings")
    for name, option in OPTIONS.items():
        choices = f": {', '.join(option.choices)}" if option.choices else ""
        help = f"{option.help}{choices} ({_defaults(name)})"
        if option.kind is bool:
            settings.add_argument(flag(name), action=argparse.BooleanOptionalAction, help=help)
        else:
            metavar = {int: "N", float: "X", str: "NAME"}[option.kind]
            settings.add_argument(flag(name), type=option.kind, metavar=metavar, help=help)


def _defaults(name: str) -> str:
    for_vg = f"; fast, for European vg: {VG_DEFAULTS[name]}" if name in VG_DEFAULTS else ""
    if name in SHARED_DEFAULTS:
        return f"default: {SHARED_DEFAULTS[name]}{for_vg}"
    by_recipe = (
        f"{recipe}: {'derived' if defaults[name] is None else defaults[name]}"
        for recipe, defaults in RECIPE_DEFAULTS.items()
        if name in defaults
    )
    return ", ".join(by_recipe) + for_vg


def _settings(options: argparse.Namespace) -> dict[str, Any]:
    settings = read_settings(options.config) if options.config else {}
    if options.retrain:
        shipped = Run.read(options.retrain)
        role = asked_role(vars(options)) or EUROPEAN
        if role not in shipped.roles:
            raise InputError(f"{options.retrain} is shipped with no {role} network: use --model.")
        settings = shipped.roles[role].config.settings() | {"start_from": COLD}
    settings |= {k: v for k, v in vars(options).items() if k in OPTIONS and v is not None}
    for name, low, high in options.range:
        try:
            bounds = [float(low), float(high)]
        except ValueError:
            raise InputError(f"--range {name} {low} {high}: give two numbers.") from None
        if isinstance(ranges := settings.setdefault("ranges", {}), dict):
            ranges[name] = bounds
    return settings


def run(options: argparse.Namespace) -> int:
    tune_for_tensorflow()
    settings = _settings(options)
    folder = RunFolder(options.out or workflow.default_folder(settings, options.resume))
    config = workflow.plan(folder, settings, options.resume, options.overwrite)
    if options.resume and options.european:
        raise InputError("a resumed run keeps its European network: drop --european.")
    european = None if options.resume else workflow.european_base(config, options.european)
    verb = "Resuming" if options.resume else "Training"
    note(f"{verb} {config.model}, {config.recipe} recipe, {config.steps:,} steps, in {folder.path}")
    try:
        metrics = workflow.train(folder, config, options.resume, european)
    except KeyboardInterrupt:
        where = shlex.quote(str(folder.path))
        raise KeyboardInterrupt(f"Continue with: vg-pinn train --out {where} --resume") from None
    print(_summary(config, metrics))
    print(f"Saved in {folder.path}; open it with vg_pinn.load({str(folder.path)!r}).")
    warn_if_inaccurate(StoredNetwork.read(folder))
    return 0


def _summary(config: Config, metrics: dict[str, Any]) -> str:
    rows = {"price": metrics} | {
        k: v for k, v in metrics["greeks"].items() if k in ("delta", "gamma", "theta_time")
    }
    lines = [
        f"Trained for {metrics['training_seconds']:.0f} s. "
        f"{'Estimated errors' if metrics.get('estimated') else 'Errors'} on {metrics['points']:,} "
        f"test options at strike {paper.STRIKE:g}:",
        f"{'':12}{'RMSE':>10}{'99%':>10}{'max':>10}",
        *(
            f"{name:12}{row['rmse']:10.3g}{row['p99_error']:10.3g}{row['max_error']:10.3g}"
            for name, row in rows.items()
        ),
    ]
    if config.model == "vg" and config.role == EUROPEAN and not config.custom_payoff:
        lines.append(f"The paper's best: RMSE {paper.BEST_RMSE}, max {paper.BEST_MAX_ERROR}.")
    if "loss" in metrics and metrics["max_error"] > PROMISE[config.role] * paper.STRIKE:
        from vg_pinn.training.loss_sample import describe

        lines.append(f"{describe(metrics['loss'])} See figures/residual.png.")
    return "\n".join(lines)
