"""Measure the shipped pricer's speed beside its peers, or a network's accuracy in depth."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from vg_pinn.cli.shell import Parser, counting_number, run_command

PARTS = ("european", "american", "calibration", "scaling")


def measure(options: argparse.Namespace) -> int:
    from vg_pinn.benchmark import accuracy, american, calibration, scaling, speed
    from vg_pinn.pricing.engine import Engine
    from vg_pinn.runs import RunFolder

    reports = {
        "european": speed.report(options.rows, options.figure),
        "american": american.report(options.rows),
        "calibration": calibration.report(options.chain, options.exercise),
        "scaling": scaling.report(options.rows),
    }
    parts = options.part or (["calibration"] if options.chain else PARTS)
    chosen = [reports[part] for part in parts]
    if options.accuracy:
        chosen = [accuracy.report(Engine.open(RunFolder.find(name))) for name in options.accuracy]
    for report in chosen:
        for line in report:
            print(line, flush=True)
        print()
    return 0


if __name__ == "__main__":
    parser = Parser(description=__doc__)
    add = parser.add_argument
    add("--part", nargs="+", choices=PARTS, help="default: all")
    add("--rows", type=counting_number, default=1_000_000, help="default: 1000000")
    add("--figure", type=Path, metavar="PNG", help="draw European accuracy against speed")
    add("--chain", type=Path, metavar="FILE", help="calibrate to this, not to synthetic chains")
    add("--exercise", choices=("european", "american"), help="of the chain")
    add("--accuracy", nargs="+", metavar="NAME|DIR", help="measure these networks' errors instead")
    arguments = parser.parse_args()
    # As a library user would have it, without the commands' settings for the process.
    sys.exit(run_command(lambda: measure(arguments), tune=False))
