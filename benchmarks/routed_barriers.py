"""Books of barriers by the default method, routed rows included, beside another release."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from vg_pinn.contracts.barrier import BARRIER_CODES
from vg_pinn.options import input_names
from vg_pinn.quality.evaluation import region_points
from vg_pinn.runs.stored import Run

# It uses only what every release has. A few routed rows are priced first, to compile.
_PROGRAM = """
import sys, time, numpy as np, vg_pinn
pricer, book = vg_pinn.load(sys.argv[1]), dict(np.load(sys.argv[2]))
routed = pricer.method_used(**book) == "reference"
pricer.price(**{name: column[routed][:20] for name, column in book.items()})
times, note = [], ""
while len(times) < 3 and sum(times) < 10:
    started = time.process_time()
    try:
        pricer.price(**book)
    except ValueError:
        note = "a row failed; "
    times.append(time.process_time() - started)
print(f"{note}{routed.mean():.1%} routed", min(times))
"""
# By the number of dates.
_ROWS = {0: 5000, 12: 200}


def _timed(checkout: Path, model: str, book: str) -> tuple[str, float]:
    variables = os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, "-c", _PROGRAM, model, book]
    run = subprocess.run(command, cwd=checkout, env=variables, capture_output=True, check=True)
    note, seconds = run.stdout.decode().rsplit(maxsplit=1)
    return note, float(seconds)


def report(other: Path | None) -> Iterator[str]:
    """`other` is a checkout of another release, to compare with."""
    yield "Barriers with their own parameters, by the default method: CPU microseconds a row"
    here, types = Path(__file__).resolve().parents[1], {v: k for k, v in BARRIER_CODES.items()}
    for model in ("vg", "nig", "kou"):
        stored = Run.read(model).barrier
        assert stored
        for dates, count in _ROWS.items():
            rows = region_points(stored.config, count, "validation", spots=1)
            names = ("barrier", *input_names(stored.config.process))
            book: dict[str, Any] = {name: rows[name] for name in names}
            book["kind"] = np.where(rows["sign"] > 0, "put", "call")
            book["barrier_type"] = np.array([types[code] for code in rows["barrier_type"]])
            with tempfile.TemporaryDirectory() as folder:
                np.savez(path := f"{folder}/book.npz", **book, monitoring=np.full(count, dates))
                note, ours = _timed(here, model, path)
                line = f"{model:4}{f'{dates} dates' if dates else 'continuous':11}{count:6,} rows"
                line += f"{1e6 * ours / count:9.1f} ({note})"
                if other:
                    note, theirs = _timed(other.resolve(), model, path)
                    line += f"; {other.name} {1e6 * theirs / count:,.0f} ({note})"
                    line += f": {theirs / ours:.1f} times"
            yield line
