"""Draw the project's figures from a shipped model or a run."""

import argparse
import sys
from pathlib import Path

from vg_pinn.support import files

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from matplotlib.figure import Figure

from vg_pinn.cli.shell import Parser, run_command


def draw(options: argparse.Namespace) -> int:
    from vg_pinn.pricing.router import Router
    from vg_pinn.quality import plots
    from vg_pinn.runs.folder import PAPER, SHIPPED
    from vg_pinn.runs.stored import Run

    router = Router.open(options.model)
    figures: dict[str, Figure] = {}
    # The European network comes last, so the loss is its own.
    for stored in reversed(router.run.networks):
        if stored.folder.history_file.exists():
            figures |= plots.run_figures(router, stored.config, stored.folder.history())
    if options.model == "vg":
        paper = Router.of(Run.read(SHIPPED / PAPER))
        for maturity in (1, 3):
            figure = plots.greeks_figure(paper, paper.run.european.config, maturity)
            figures[f"paper_maturity_{maturity}.png"] = figure
    for name, figure in (figures | {"activations.png": plots.activations_figure()}).items():
        print(files.save_figure(figure, options.out / name))
    return 0


if __name__ == "__main__":
    parser = Parser(description=__doc__)
    parser.add_argument("--model", default="vg", metavar="NAME|DIR", help="default: vg")
    parser.add_argument("--out", type=Path, default=ROOT / "figures", help="default: figures/")
    arguments = parser.parse_args()
    sys.exit(run_command(lambda: draw(arguments)))
