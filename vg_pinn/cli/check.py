"""Estimate a network's errors from its residual, or with --worst, search for its worst case."""

import argparse
import json
from collections.abc import Iterator, Mapping
from typing import Any

from vg_pinn.cli.process import tune_for_tensorflow
from vg_pinn.cli.shell import FAILED, counting_number, note
from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.digital import DIGITAL
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.errors import InputError
from vg_pinn.methods.neural.bounds import DELTA_PROMISE, PROMISE
from vg_pinn.methods.neural.networks import failed_search, role_name
from vg_pinn.models import LevyModel
from vg_pinn.pricing.router import Router
from vg_pinn.quality import bounding, diagnosis, worst
from vg_pinn.quality.plans import PLANS
from vg_pinn.runs import paper
from vg_pinn.runs.stored import Run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status 1 means that --worst found an error above its bound or promise."
    add = parser.add_argument
    add("model", metavar="NAME|DIR", help="a run folder, or a shipped model")
    add(
        "--sets",
        type=counting_number,
        metavar="N",
        help=f"parameter sets (default: {diagnosis.SETS}; for --worst to start from, "
        f"{', '.join(f'{p.sets} {role_name(k)}' for k, p in PLANS.items())})",
    )
    add("--json", action="store_true", help="print the result as JSON")
    add = parser.add_argument_group("against the reference pricer").add_argument
    add("--worst", action="store_true", help="search for the largest error, from many starts")
    add("--save", action="store_true", help="first fit the error bounds, and keep both in DIR")
    add("--exercise", choices=(EUROPEAN, AMERICAN), type=str.lower, help="default: both")
    add("--contract", choices=(VANILLA, DIGITAL, BARRIER), type=str.lower, help="default: all")
    add("--seed", type=counting_number, default=0, metavar="N", help="for other starts")


def run(options: argparse.Namespace) -> int:
    stored = Run.read(options.model)
    if options.worst:
        tune_for_tensorflow()
        return _search(stored, options)
    if options.save or options.exercise or options.contract or options.seed:
        raise InputError("--save, --exercise, --contract and --seed are for --worst: add it.")
    if stored.european.config.recipe != "fast":
        raise InputError(
            f"{stored.european.folder.path} is of a paper recipe, whose errors come from its "
            "payoff and boundaries too: give --worst, or see those measured in its metrics.json."
        )
    if not isinstance(stored.european.config.process, LevyModel):
        raise InputError(
            f"only Lévy models have this estimate: check {options.model} with --worst."
        )
    if len(stored.networks) > 1:
        note("note: this checks the European network; --worst checks the others too.")
    tune_for_tensorflow()
    sets = options.sets or diagnosis.SETS
    found = diagnosis.estimated_metrics(Router.of(Run(stored.european)), sets)
    if options.json:
        print(json.dumps({k: v for k, v in found.items() if k != "greeks"}, indent=2))
        return 0
    print(
        f"Estimated price errors of {found['points']:,} puts at strike {paper.STRIKE:g}, "
        f"in {sets:,} parameter sets:\n"
        f"  RMSE   {found['rmse']:.2g}\n"
        f"  max    {found['max_error']:.2g}, at {_place(found['worst_at'])}\n"
        f"  bound  {found['bound']:.2g}, from the maximum principle, for any spot in those sets"
    )
    return 0


def _search(run: Run, options: argparse.Namespace) -> int:
    config = run.european.config
    # --exercise alone asks for vanillas.
    contract = options.contract or (VANILLA if options.exercise else None)
    chosen = {
        role: stored
        for role, stored in run.roles.items()
        if options.exercise in (None, stored.config.exercise)
        and contract in (None, VANILLA if role in (EUROPEAN, AMERICAN) else role)
    }
    if not config.process.has_exponent:
        raise InputError(f"{config.model} has no reference pricer to search against: drop --worst.")
    if not chosen:
        wanted = " ".join(role_name(word) for word in (options.exercise, options.contract) if word)
        raise InputError(
            f"{options.model} has no {wanted} network: drop --exercise and --contract."
        )
    if options.save and run.european.folder.is_shipped:
        raise InputError(f"{options.model} is shipped with its bounds: drop --save.")
    results = {}
    for role, stored in chosen.items():
        arrays = None
        if options.save and config.recipe == "fast":
            note(f"Fitting the {role_name(role)} error bound.")
            arrays = bounding.fit_bound(run, role, options.sets)
            run = run.with_bounds(role, arrays)
        note(f"Searching for the worst {role_name(role)} price.")
        found = worst.find_worst(run, role, options.sets, options.seed)
        if options.save:
            stored.folder.save_bounds(role, arrays, found)
        if failure := failed_search(role, found):
            note(f"The {role_name(role)} bound did not hold: the search found {failure}.")
        results[role] = found
        if not options.json:
            print("\n".join(_report(role, found)), flush=True)
    if options.json:
        print(json.dumps(results, indent=2))
    return FAILED if any(map(failed_search, results, results.values())) else 0


def _place(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{k} {v}" if isinstance(v, str) else f"{k} {v:.5g}" for k, v in point.items())


def _report(role: str, found: Mapping[str, Any]) -> Iterator[str]:
    yield f"{role.capitalize()}, the worst of {found['rows']:,} at strike {paper.STRIKE:g}:"
    yield f"  network        {found['error']:.2g}, at {_place(found['error_at'])}"
    if "over_bound" in found:
        promise = PROMISE[role] * paper.STRIKE
        yield f"  under auto     {found['auto_error']:.2g}, against a promise of {promise:g}"
        yield f"  error / bound  {found['over_bound']:.2f}, at {_place(found['over_bound_at'])}"
        yield f"  auto sends {found['share_to_reference']:.2%} of uniform rows to the reference"
    else:
        yield "  it has no measured error bound, so auto cannot guard it (fast recipe: --save)"
    if "auto_delta_error" in found:
        guard = f"promised {DELTA_PROMISE}" if found.get("guards_delta") else "unguarded (--save)"
        place = _place(found["auto_delta_error_at"])
        yield f"  delta, auto    {found['auto_delta_error']:.2g}, {guard}, at {place}"
        place = _place(found["auto_gamma_error_at"])
        yield f"  gamma, auto    {found['auto_gamma_error']:.2g} of its size, at {place}"
    if found["unsettled"]:
        yield f"  the reference pricer gave no price for {found['unsettled']:,} of them"
