"""Estimate a network's pricing error from its equation's residual, with no reference pricer."""

import argparse
import json

from vg_pinn.cli.process import tune_for_tensorflow
from vg_pinn.cli.shell import counting_number, note
from vg_pinn.errors import InputError
from vg_pinn.pricing.engine import Engine
from vg_pinn.runs import paper
from vg_pinn.runs.stored import Run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="NAME|DIR", help="a run folder, or a shipped model")
    parser.add_argument(
        "--sets",
        type=counting_number,
        default=128,
        metavar="N",
        help="parameter sets (default: 128)",
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(options: argparse.Namespace) -> int:
    stored = Run.read(options.model)
    european, american = stored.european, stored.american
    if european.config.recipe != "fast":
        raise InputError(
            f"{european.folder.path} is of the paper recipe, whose errors come from its payoff and "
            "boundaries too: see those measured in its metrics.json."
        )
    if american:
        note("note: this checks the European network; `vg-pinn models` has the American's errors.")
    tune_for_tensorflow()
    from vg_pinn.quality.diagnosis import estimated_metrics

    found = estimated_metrics(Engine(Run(european)), options.sets)
    if options.json:
        print(json.dumps({k: v for k, v in found.items() if k != "greeks"}, indent=2))
        return 0
    where = ", ".join(f"{name} {value:.4g}" for name, value in found["worst_at"].items())
    print(
        f"Estimated price errors of {found['points']:,} puts at strike {paper.STRIKE:g}, "
        f"in {options.sets:,} parameter sets:\n"
        f"  RMSE   {found['rmse']:.2g}\n"
        f"  max    {found['max_error']:.2g}, at {where}\n"
        f"  bound  {found['bound']:.2g}, from the maximum principle, for any spot in those sets"
    )
    return 0
