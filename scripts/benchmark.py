"""Measure the shipped pricer's speed beside its peers, or a network's accuracy in depth."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from vg_pinn.cli.shell import Parser, counting_number, run_command


def measure(options: argparse.Namespace) -> int:
    from vg_pinn.benchmark import accuracy, speed
    from vg_pinn.pricing.engine import Engine
    from vg_pinn.runs import RunFolder

    if options.accuracy:
        lines = accuracy.report(Engine.open(RunFolder.find(options.accuracy)))
    else:
        lines = speed.report(options.rows)
    for line in lines:
        print(line, flush=True)
    return 0


if __name__ == "__main__":
    parser = Parser(description=__doc__)
    parser.add_argument("--rows", type=counting_number, default=1_000_000, help="default: 1000000")
    parser.add_argument("--accuracy", metavar="NAME|DIR", help="measure this network's errors")
    arguments = parser.parse_args()
    # As a library user would have it, without the commands' settings for the process.
    sys.exit(run_command(lambda: measure(arguments), tune=False))
