"""List the shipped models, with their domains and measured errors."""

import argparse
import math
from collections.abc import Mapping
from typing import Any

from vg_pinn.contracts.digital import DIGITAL
from vg_pinn.methods.neural.domain import trained_ranges
from vg_pinn.runs import paper
from vg_pinn.runs.folder import shipped_names, worst_key
from vg_pinn.runs.stored import Run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME|DIR", help="default: all shipped models")


def run(options: argparse.Namespace) -> int:
    runs = {name: Run.read(name) for name in options.names or shipped_names()}
    for name, run in runs.items():
        print(f"{name}: {', '.join(run.european.config.process.parameters)}")
        for stored in run.networks:
            config, metrics = stored.config, stored.metrics
            ranges = (_range(*item) for item in trained_ranges(config).items())
            print(f"  {config.role}  RMSE {metrics['rmse']:.2g}, max {metrics['max_error']:.2g}")
            print(f"    {_worst(metrics.get('worst'))}")
            if digital := metrics.get(worst_key(DIGITAL)):
                print(f"    digitals that pay the strike: {_worst(digital)}")
            print(f"    {', '.join(ranges)}")
    low, high = paper.TEST_SPOTS
    print(f"\nErrors are in price units, at strike {paper.STRIKE:g} and spots {low:g} to {high:g}.")
    print("The worst case is searched for at spots from a quarter to four times the strike.")
    print("To retrain: vg-pinn train --retrain NAME [--exercise american | --contract barrier]")
    return 0


def _worst(found: Mapping[str, Any] | None) -> str:
    if not found:
        return "worst case not searched for, and no error bounds: see `vg-pinn check --help`"
    if "auto_error" not in found:
        return f"worst found {found['error']:.2g}; no error bounds, so outside the promise"
    return (
        f"worst found {found['error']:.2g}; under auto {found['auto_error']:.2g}, with "
        f"{found['share_to_reference']:.2%} of rows sent to the reference pricer"
    )


def _range(name: str, bounds: tuple[float, float]) -> str:
    low, high = bounds
    return f"{name} from {low:.4g}" if math.isinf(high) else f"{name} {low:.4g} to {high:.4g}"
