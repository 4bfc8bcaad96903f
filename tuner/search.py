"""Search for good settings. Running the same command again continues the search."""

import argparse
import os
import shlex
from pathlib import Path
from typing import Any

from tuner.plan import STRATEGIES, Plan
from tuner.space import DEFAULT_STEPS, Space
from vg_pinn.cli.shell import FAILED, counting_number, note
from vg_pinn.errors import InputError
from vg_pinn.runs.folder import read_settings
from vg_pinn.support import files
from vg_pinn.workflow import european_base

_CLUSTER_VARIABLES = ("KERASTUNER_ORACLE_IP", "KERASTUNER_ORACLE_PORT", "KERASTUNER_TUNER_ID")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    steps = ", ".join(f"{recipe}: {count}" for recipe, count in DEFAULT_STEPS.items())
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the search's folder")
    add("--recipe", choices=tuple(DEFAULT_STEPS), help="default: fast")
    add("--model", metavar="NAME", help="the model (default: vg)")
    add("--space", type=Path, metavar="FILE", help="TOML settings, with a list for each to search")
    add("--strategy", choices=STRATEGIES, default="random", help="default: random")
    add(
        "--objective",
        choices=("rmse", "residual"),
        default="rmse",
        help="RMSE on validation points (the default), or the label-free residual",
    )
    add("--max-trials", type=counting_number, metavar="N", help="default: 12; hyperband: 23")
    add("--steps", type=int, metavar="N", help=f"steps in a trial ({steps})")
    add("--seed", type=int, metavar="N", help="seed of the search and its trials (default: 0)")
    add(
        "--repeats",
        type=counting_number,
        default=1,
        metavar="N",
        help="train each trial on N seeds, and rank by the mean (default: 1)",
    )
    add("--workers", type=counting_number, metavar="N", help="run N trials at once, on loopback")
    add(
        "--chief-timeout",
        type=counting_number,
        default=600,
        metavar="SECONDS",
        help="how long a worker waits for its chief (default: 600)",
    )


def _plan(options: argparse.Namespace) -> Plan:
    names = ("recipe", "model", "steps", "seed")
    flags = {k: v for k in names if (v := getattr(options, k)) is not None}
    if options.space:
        space = Space.from_settings(read_settings(options.space) | flags)
    else:
        space = Space.default(flags.pop("recipe", "fast"), **flags)
    european_base(space.config({}))
    plan = Plan(space, options.strategy, options.objective, options.repeats)
    return plan.continuing(options.out)


def _cluster_role() -> str | None:
    if _CLUSTER_VARIABLES[0] not in os.environ:
        return None
    if missing := [name for name in _CLUSTER_VARIABLES if not os.environ.get(name)]:
        raise InputError(f"{missing[0]} is not set: set all of {', '.join(_CLUSTER_VARIABLES)}.")
    return "chief" if "chief" in os.environ["KERASTUNER_TUNER_ID"] else "worker"


def run(options: argparse.Namespace) -> int:
    plan, role = _plan(options), _cluster_role()
    max_trials = options.max_trials or plan.default_trials
    if role == "worker":
        return _work(plan, max_trials, options)
    if role == "chief" and options.workers:
        raise InputError("--workers starts its own chief: drop it, or unset KERASTUNER_ORACLE_IP.")
    options.out.mkdir(parents=True, exist_ok=True)
    try:
        with files.exclusive(options.out):
            plan.claim(options.out)
            return _run_search(plan, max_trials, options, role)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Run the same command again to continue.") from None


def _work(plan: Plan, max_trials: int, options: argparse.Namespace) -> int:
    from tuner import cluster
    from tuner.connection import Connection
    from tuner.oracles import open_oracle
    from tuner.trials import SolverTuner

    supervised = cluster.SUPERVISED in os.environ
    if supervised:
        cluster.exit_with_supervisor()
    oracle, chief = open_oracle(plan, max_trials, None), Connection(options.chief_timeout)
    SolverTuner(oracle, options.out, not supervised, chief).search()
    return 0


def _run_search(plan: Plan, max_trials: int, options: argparse.Namespace, role: str | None) -> int:
    from tuner import cluster, report
    from tuner.oracles import open_oracle
    from tuner.trials import SolverTuner

    folder = options.out
    oracle = open_oracle(plan, max_trials, folder / "oracle.json", workers_outlive=role == "chief")

    def ended() -> int:
        return sum(trial.status != "RUNNING" for trial in oracle.trials.values())

    def announce(trial: Any) -> None:
        note(f"[{ended()}/{max_trials}] {report.Result.of(plan, trial).line(plan.objective)}")
        report.write(plan, report.ranked(plan, oracle.trials.values()), folder)

    oracle.on_trial_end = announce
    note(
        f"{plan.strategy.capitalize()} search of {plan.space.size:,} settings in {folder}: "
        f"up to {max_trials} trials, {ended()} done."
    )
    if role == "chief":
        cluster.check_chief_address()
        note("Waiting for workers. The chief has no authentication: keep it on a trusted network.")
        cluster.serve(oracle)
    elif options.workers:
        cluster.supervise(oracle, options.workers, options.arguments)
    else:
        SolverTuner(oracle, folder).search()
    results = report.ranked(plan, oracle.trials.values())
    report.write(plan, results, folder)
    print(report.table(plan, results))
    if results[0].score is None:
        note("error: every trial failed. Search lower learning rates or smaller networks.")
        return FAILED
    if rivals := report.rivals(plan, results):
        print(
            f"\nWithin two standard errors of the best: trial {', '.join(map(str, rivals))}. "
            "More --repeats may change the order."
        )
    best = shlex.quote(str(folder / "best.toml"))
    print(f"\nTrain the best with: vg-pinn train --config {best} (add --steps for a longer run)")
    return 0
