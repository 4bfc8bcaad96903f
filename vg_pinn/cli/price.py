"""Price a book of options, or one option given by flags."""

import argparse
import collections
import functools
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

from vg_pinn.calibration.result import StoredCalibration
from vg_pinn.cli.shell import FAILED, add_reading_arguments, note
from vg_pinn.errors import InputError
from vg_pinn.market.book import BookPricer, PricedChunk, as_columns, result_names
from vg_pinn.market.layout import DATES, WORDS, Layout, header_score
from vg_pinn.models import known_models
from vg_pinn.numerics.ops import Array
from vg_pinn.pricing import rules
from vg_pinn.pricing.engine import METHODS, Engine
from vg_pinn.pricing.greeks import output_names
from vg_pinn.support.progress import progress_bar
from vg_pinn.support.words import flag
from vg_pinn.tables import writers
from vg_pinn.tables.cells import make_readers
from vg_pinn.tables.reading import Table, open_table

_INPUT_HELP = {
    "spot": "price of the underlying",
    "strike": "strike",
    "maturity": "years to expiry",
    "expiry": "expiry date, instead of a maturity",
    "quote_date": "today's date, for an expiry date",
    "rate": "continuous interest rate, as 0.05 or 5%%",
    "dividend": "continuous dividend yield",
    "kind": "put (the default) or call",
    "exercise": "european (the default) or american",
}
_SHOWN_PROBLEMS = 20
_BAR = "{l_bar}{bar}| [{elapsed}<{remaining}{postfix}]"


def _inputs() -> dict[str, str]:
    models: dict[str, list[str]] = {}
    for model in known_models().values():
        for name in model.parameters:
            models.setdefault(name, []).append(model.name)
    return _INPUT_HELP | {name: f"parameter of {', '.join(of)}" for name, of in models.items()}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 if every row was priced, 1 if some were bad, 2 on bad input."
    parser.add_argument("book", nargs="?", type=Path, metavar="BOOK", help="CSV, TSV or xlsx")
    parser.add_argument(
        "--model", metavar="NAME|DIR", help="a shipped model or a run (default: vg)"
    )
    parser.add_argument(
        "--params", type=Path, metavar="FILE", help="a result of calibrate, for what the book lacks"
    )
    parser.add_argument("--greeks", action="store_true", help="add the Greeks")
    parser.add_argument("--method", choices=METHODS, default="auto", help="default: auto")
    parser.add_argument("-o", "--out", type=Path, help="CSV, TSV or xlsx; default: the screen")
    inputs = parser.add_argument_group("inputs, for what the book lacks")
    for name, help in _inputs().items():
        inputs.add_argument(flag(name), metavar="DATE" if name in DATES else "X", help=help)
    add_reading_arguments(parser)


def run(options: argparse.Namespace) -> int:
    options.fit = fit = StoredCalibration.read(options.params) if options.params else None
    engine = Engine.open(options.model or (fit.model if fit else "vg"))
    if fit and (fit.model, {*fit.curves}) != (
        engine.levy.name,
        {"rate", "dividend", *engine.levy.parameters},
    ):
        raise InputError(
            f"{options.params} does not hold the parameters of {engine.levy.name}: "
            f"give the --model that it was fitted with, {fit.model}."
        )
    numbers = rules.input_names(engine.levy)
    flags = {name: text for name in _inputs() if (text := getattr(options, name)) is not None}
    if foreign := [name for name in flags if name not in (*numbers, *WORDS, *DATES)]:
        raise InputError(f"{flag(foreign[0])} is not a parameter of {engine.levy.name}: remove it.")
    if options.book is None:
        return _price_one(engine, flags, options)
    if options.out and options.out.exists() and options.out.samefile(options.book):
        raise InputError(f"{options.out} is the book itself: choose another output file.")
    score = functools.partial(header_score, numbers)
    with open_table(options.book, score, options.encoding, options.sheet) as table:
        counts = _write(table, *_priced_chunks(engine, table, flags, options), options.out)
    bad = counts[""]
    note(
        f"Priced {counts.total() - bad:,} of {counts.total():,} rows: {counts['network']:,} by the "
        f"network, {counts['reference']:,} by the reference pricer."
        + (f" {bad:,} bad: see the error column." if bad else "")
    )
    return FAILED if bad else 0


def _price_one(engine: Engine, flags: dict[str, str], options: argparse.Namespace) -> int:
    """The flags make a book of one row."""
    Layout.find(rules.input_names(engine.levy), [], [], flags, options.fit)
    flags = flags | {"kind": flags.get("kind", "put")}
    table = Table(list(flags), iter([(1, list(flags.values()))]), lambda: 1.0)
    pricer, (chunk,) = _priced_chunks(engine, table, {}, options)
    if problem := chunk.problems.get(0):
        source = f"{flag(problem.column)}: " if problem.column in flags else ""
        raise InputError(f"{source}{problem.message}.")
    _write(table, pricer, iter([chunk]), options.out)
    return 0


def _priced_chunks(
    engine: Engine, table: Table, flags: dict[str, str], options: argparse.Namespace
) -> tuple[BookPricer, Iterator[PricedChunk]]:
    """The first chunk is priced at once, so that an unusable book fails before any output."""
    chunks = table.chunks()
    first = next(chunks, None)
    if first is None:
        raise InputError(f"{options.book} has a header but no rows: add one for each option.")
    sample = as_columns(first[:100], len(table.header))
    layout = Layout.find(rules.input_names(engine.levy), table.header, sample, flags, options.fit)
    readers = make_readers(table.delimiter, options.decimal, options.date_order)
    pricer = BookPricer(engine, table.header, layout, *readers, options.method, options.greeks)
    return pricer, itertools.chain([pricer.price(first)], map(pricer.price, chunks))


def _write(
    table: Table, pricer: BookPricer, chunks: Iterator[PricedChunk], out: Path | None
) -> collections.Counter[str]:
    """Returns the number of rows by method, with the bad ones under ""."""
    wanted = [*output_names(pricer.engine.levy, pricer.greeks), "method", "error"]
    added = dict(zip(wanted, result_names(table.header, wanted), strict=True))
    clashes = [f"the book has a {a} column: adding {b}." for a, b in added.items() if a != b]
    for message in (*table.notes, *pricer.layout.notes, *clashes):
        note(f"note: {message}")
    delimiter = _delimiter(table, out)
    decimal_comma = pricer.numbers.marks == {","} and delimiter != "," and not writers.is_xlsx(out)
    counts: collections.Counter[str] = collections.Counter()
    with (
        writers.open_writer(out, delimiter, marked=table.encoding != "utf-8") as write,
        progress_bar("pricing", total=1.0, delay=2, bar_format=_BAR) as bar,
    ):
        write([[name] for name in (*table.header, *added.values())])
        for chunk in chunks:
            write([*chunk.cells, *_result_columns(chunk, decimal_comma)])
            for problem in list(chunk.problems.values())[: max(0, _SHOWN_PROBLEMS - counts[""])]:
                note(f"line {problem.line}{',' if problem.column else ':'} {problem.text}")
            counts.update(chunk.methods.tolist())
            bar.set_postfix_str(f"{counts.total():,} rows", refresh=False)
            bar.update(table.fraction_read() - bar.n)
    return counts


def _delimiter(table: Table, out: Path | None) -> str:
    """The book's own, so that what saved it opens the result, unless the suffix disagrees."""
    suffix = out.suffix.lower() if out else ""
    if suffix == ".tsv":
        return "\t"
    return "," if suffix == ".csv" and table.delimiter != ";" else table.delimiter


def _result_columns(chunk: PricedChunk, decimal_comma: bool) -> list[Sequence[str]]:
    errors = [""] * len(chunk.methods)
    for row, problem in chunk.problems.items():
        errors[row] = problem.text
    results = [_digits(column, decimal_comma) for column in chunk.values.values()]
    return [*results, chunk.methods.tolist(), errors]


def _digits(column: Array, decimal_comma: bool) -> list[str]:
    # Adding 0 turns -0 into 0.
    text = ("%.12g\n" * len(column) % tuple((column + 0.0).tolist())).replace("nan", "")
    return (text.replace(".", ",") if decimal_comma else text).split("\n")[:-1]
