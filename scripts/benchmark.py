"""Measure the shipped pricer's speed beside its peers, or a network's accuracy in depth."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from vg_pinn.cli.shell import Parser, counting_number, run_command

PARTS = ("european", "american", "black-scholes", "calibration", "start", "scaling", "books")
ON_REQUEST = (
    "heston",
    "variance-grids",
    "double-barriers",
    "touch-errors",
    "heston-american",
    "heston-errors",
    "dax",
    "surfaces",
    "barriers",
    "routed-barriers",
    "digitals",
    "levy-asians",
    "heston-asians",
    "path-errors",
    "simulation",
    "dividends",
    "lattice-errors",
    "listed-book",
    "listed-chain",
    "portfolio",
    "volatilities",
    "risk",
    "serving",
    "higher-greeks",
    "paper-floors",
    "paper-ablations",
    "training-tools",
    "plain-tools",
    "own-problem",
    "default-run",
    "paper-further",
    "wings",
)


def measure(options: argparse.Namespace) -> int:
    from benchmarks import (
        accuracy,
        american,
        asians,
        books,
        calibration,
        contracts,
        desk,
        double_barriers,
        heston,
        heston_networks,
        lattice_errors,
        listed,
        paper,
        path_errors,
        routed_barriers,
        scaling,
        serving,
        simulation,
        speed,
        start,
        surfaces,
        timing,
        training,
        training_gaps,
        variance_grids,
    )
    from vg_pinn.pricing.router import Router

    reports = {
        "european": speed.report(options.rows, options.figure, options.cos),
        "american": american.report(options.rows),
        "black-scholes": american.black_scholes_report(options.rows),
        "calibration": calibration.report(options.chain, options.exercise),
        "start": start.report(options.against),
        "scaling": scaling.report(options.rows),
        "books": books.report(10 * options.rows),
        "heston": heston.prices(options.rows),
        "variance-grids": variance_grids.report(),
        "double-barriers": double_barriers.speed(),
        "touch-errors": double_barriers.errors(),
        "surfaces": surfaces.report(options.chain),
        "heston-american": heston_networks.speed(options.run),
        "heston-errors": heston_networks.errors(options.run),
        "dax": heston.dax(),
        "barriers": contracts.barriers(),
        "routed-barriers": routed_barriers.report(options.against),
        "digitals": contracts.digitals(),
        "levy-asians": asians.levy(),
        "heston-asians": asians.heston(),
        "path-errors": path_errors.report(),
        "simulation": simulation.report(),
        "dividends": desk.dividends(),
        "lattice-errors": lattice_errors.report(),
        "listed-book": listed.book(options.against),
        "listed-chain": listed.chain(options.against),
        "portfolio": listed.portfolio(),
        "volatilities": desk.volatilities(options.rows),
        "risk": desk.risk(options.rows // 10),
        "serving": serving.report(options.against),
        "higher-greeks": desk.higher_greeks(),
        "paper-floors": paper.floors(),
        "paper-ablations": paper.ablations(),
        "training-tools": training.tools(options.runs),
        "plain-tools": training.plain_tools(options.runs),
        "own-problem": training.own_problem(options.runs),
        "default-run": training.default_run(options.runs),
        "paper-further": training_gaps.paper_network(options.runs),
        "wings": training_gaps.wings(options.runs),
    }
    parts = options.part or (["calibration"] if options.chain else PARTS)
    chosen = [reports[part] for part in parts]
    if options.accuracy:
        chosen = [accuracy.report(Router.open(name)) for name in options.accuracy]
    print(timing.processor(), end="\n\n")
    # The peers use one core.
    with timing.environment(VG_PINN_THREADS="1"):
        for report in chosen:
            for line in report:
                print(line, flush=True)
            print()
    return 0


if __name__ == "__main__":
    parser = Parser(description=__doc__)
    add = parser.add_argument
    add("--part", nargs="+", choices=PARTS + ON_REQUEST, help="default: those up to books")
    add("--rows", type=counting_number, default=1_000_000, help="default: 1000000")
    add("--figure", type=Path, metavar="PNG", help="draw European accuracy against speed")
    add("--cos", type=Path, metavar="FILE", help="a C file to race in the place of cos.c")
    add("--against", type=Path, metavar="DIR", help="another release's checkout, to compare with")
    add("--chain", type=Path, metavar="FILE", help="calibrate to this, not to synthetic chains")
    add("--exercise", choices=("european", "american"), help="of the chain")
    add("--run", default="heston", metavar="NAME|DIR", help="for heston-american and heston-errors")
    add("--runs", type=Path, default="runs/benchmark", metavar="DIR", help="keeps training runs")
    add("--accuracy", nargs="+", metavar="NAME|DIR", help="measure these networks' errors instead")
    arguments = parser.parse_args()
    sys.exit(run_command(lambda: measure(arguments)))
