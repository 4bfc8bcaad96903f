"""Publish the next version of a SavedModel for TF Serving."""

import argparse
from pathlib import Path

from vg_pinn.pricing.router import Router


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model", default="vg", metavar="NAME|DIR", help="a shipped model or a run (default: vg)"
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="BASE", help="the server's model base path"
    )


def run(options: argparse.Namespace) -> int:
    router = Router.open(options.model)
    from vg_pinn.serving.export import publish

    print(publish(router, options.out))
    return 0
