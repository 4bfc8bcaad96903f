"""`python -m tuner`. Parsing its arguments does not import TensorFlow."""

import sys
from collections.abc import Sequence

from tuner import search, study
from vg_pinn.cli.process import tune_for_tensorflow
from vg_pinn.cli.shell import Parser, dispatch


def main(arguments: Sequence[str] | None = None) -> int:
    tune_for_tensorflow()
    parser = Parser(prog="python -m tuner", description="Searches, and the paper's studies.")
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    parser.set_defaults(arguments=arguments)
    return dispatch(parser, (search, study), arguments)
