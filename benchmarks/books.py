"""`vg-pinn price` from CSV to CSV, beside a bare read and write of the same file by polars."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.timing import PRINT_PEAK_KILOBYTES, random_book

_BARE = "import sys, polars; polars.read_csv(sys.argv[1]).write_csv(sys.argv[2])"
_OURS = "import sys, vg_pinn.cli; vg_pinn.cli.main(['price', sys.argv[1], '-o', sys.argv[2]])"
_RUNS = 2


def _run(program: str, book: Path) -> tuple[float, float]:
    """Seconds, and peak megabytes, of a fresh process on all cores."""
    out = book.with_name("out.csv")
    variables = {name: value for name, value in os.environ.items() if name != "VG_PINN_THREADS"}
    started = time.perf_counter()
    result = subprocess.run(
        [sys.executable, "-c", program + PRINT_PEAK_KILOBYTES, book, out],
        cwd=Path(__file__).resolve().parents[1],
        env=variables,
        capture_output=True,
        check=True,
    )
    seconds = time.perf_counter() - started
    out.unlink()
    return seconds, float(result.stdout) / 1000


def report(rows: int) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        book = Path(folder) / "book.csv"
        columns = {name: column.round(5) for name, column in random_book(rows).items()}
        kinds = pl.Series(["put", "call"]).gather(np.arange(rows) % 2)
        pl.DataFrame(columns).with_columns(kind=kinds).write_csv(book)
        yield f"A book of {rows:,} rows ({book.stat().st_size / 1e6:.0f} MB), CSV to CSV"
        runs = [(_run(_OURS, book), _run(_BARE, book)) for _ in range(_RUNS)]
    ours, bare = map(min, zip(*runs, strict=True))
    yield f"{'':16}{'seconds':>9}{'peak MB':>9}"
    yield "{:16}{:9.2f}{:9.0f}".format("vg-pinn price", *ours)
    yield "{:16}{:9.2f}{:9.0f}".format("polars alone", *bare)
    yield f"  vg-pinn / polars: {ours[0] / bare[0]:.2f}"
