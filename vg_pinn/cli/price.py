"""Price a book of options, or one option given by flags."""

import argparse
from pathlib import Path

from vg_pinn.cli.book_options import (
    add_book_arguments,
    add_unless_parameter,
    check_output,
    make_job,
)
from vg_pinn.cli.shell import FAILED, note
from vg_pinn.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 if every row was priced, 1 if some were bad, 2 on bad input."
    add = parser.add_argument
    add(
        "book",
        nargs="?",
        type=Path,
        metavar="BOOK",
        help="CSV, JSON, xlsx or Parquet; - is stdin",
    )
    add("--greeks", action="store_true", help="add the Greeks")
    add("--error-bound", action="store_true", help="add a bound on each price's error")
    add("--implied-vol", action="store_true", help="add each price's Black-Scholes volatility")
    add_unless_parameter(
        parser, "reason", action="store_true", help="add why a row left the network"
    )
    add("-o", "--out", type=Path, help="CSV, TSV, xlsx or Parquet; default: the screen")
    add_book_arguments(parser)


def run(options: argparse.Namespace) -> int:
    from vg_pinn.files.books import book_files

    outputs = {name: getattr(options, name) for name in ("greeks", "error_bound", "implied_vol")}
    outputs["reason"] = bool(options.own_reason)
    job, out = make_job(options, **outputs), None if options.out == Path("-") else options.out
    check_output(out, options)
    if options.book is None:
        if options.explain or options.columns:
            raise InputError("--explain and --column are about a file: give a BOOK.")
        book_files.price_flags(job, out, note)
    elif options.explain:
        for line in book_files.explain_book(options.book, job):
            print(line)
    else:
        counts = book_files.price_book(options.book, job, out, note)
        bad = counts[""]
        note(
            f"Priced {counts.total() - bad:,} of {counts.total():,} rows: {counts['network']:,} by "
            f"the network, {counts['reference']:,} by the reference pricer."
            + (f" {counts['exact']:,} are shares, futures or cash." if counts["exact"] else "")
            + (f" {bad:,} bad: see the error column." if bad else "")
        )
        return FAILED if bad else 0
    return 0
