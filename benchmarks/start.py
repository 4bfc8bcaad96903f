"""From a fresh process to its first price."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import PRINT_PEAK_KILOBYTES

_PROGRAM = """
import vg_pinn
market = dict(spot=100, strike=95, maturity=1, rate=0.05, dividend=0)
vg_pinn.load("vg").price(**market, sigma=0.2, nu=0.3, theta=-0.2)
"""
_RUNS = 5


def _first_price(checkout: Path, cache: str) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    variables = os.environ | {"VG_PINN_CACHE": cache, "PYTHONPATH": str(checkout)}
    started = time.perf_counter()
    command = [sys.executable, "-c", _PROGRAM + PRINT_PEAK_KILOBYTES]
    with subprocess.Popen(command, cwd=checkout, env=variables, stdout=subprocess.PIPE) as process:
        assert process.stdout
        kilobytes = float(process.stdout.readline())
        return time.perf_counter() - started, kilobytes / 1000


def report(other: Path | None) -> Iterator[str]:
    """`other` is a checkout of another release, to compare with."""
    here = Path(__file__).resolve().parents[1]
    runs: dict[str, list[tuple[float, float]]] = {}
    for _ in range(_RUNS):
        with tempfile.TemporaryDirectory() as cache:
            cases = {"empty cache": here, "filled cache": here} | (
                {other.name: other} if other else {}
            )
            for name, checkout in cases.items():
                runs.setdefault(name, []).append(_first_price(checkout, cache))
    yield f"A fresh process to its first price\n{'':16}{'seconds':>9}{'peak MB':>9}"
    for name, results in runs.items():
        yield "{:16}{:9.2f}{:9.0f}".format(name, *min(results))
