"""The `vg-pinn` command. Parsing its arguments does not import TensorFlow."""

from collections.abc import Sequence

from vg_pinn import __version__
from vg_pinn.cli import calibrate, check, export, models, pnl, price, risk, train
from vg_pinn.cli.shell import Parser, dispatch


def main(arguments: Sequence[str] | None = None) -> int:
    parser = Parser(
        prog="vg-pinn", description="Option prices under jump models, from label-free networks."
    )
    parser.add_argument("--version", action="version", version=f"vg-pinn {__version__}")
    return dispatch(parser, (models, price, risk, pnl, calibrate, train, check, export), arguments)
