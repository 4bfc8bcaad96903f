"""A book of listed American options with dividends and a rate curve, beside another release."""

import csv
import datetime
import math
import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.timing import PRINT_PEAK_KILOBYTES

_TODAY, _EXPIRY_DAYS = datetime.date(2026, 12, 18), (7, 14, 28, 63, 91, 182, 273, 364, 546, 763)
_CURVE = {"1M": 3.9, "3M": 3.8, "6M": 3.7, "1Y": 3.6, "2Y": 3.5, "5Y": 3.6}
_RANGES = {"sigma": (0.15, 0.5), "nu": (0.05, 0.4), "theta": (-0.45, -0.05)}
_NAMES, _EACH_EXPIRY, _PAYING = 50, 40, 0.7
# The risk grid of the whole book takes the first release a quarter of an hour.
_RISK_NAMES = 5
_HERE = Path(__file__).resolve().parents[1]

# The programs use only what every release has. Each does a little first, to load and compile.
_COMMAND = """
import contextlib, io, sys, time
from vg_pinn.cli import main
small, folder, command, *flags = sys.argv[1:]
for own in (small, folder):
    files = [f"--{name}={own}/{name}.csv" for name in ("dividends", "rates")]
    files += [f"--scenarios={own}/scenarios.csv"] * (command == "scenarios")
    files += [f"--out={own}/priced.csv"] * (command == "price")
    started = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        assert main([command.replace("scenarios", "risk"), f"{own}/book.csv", *files, *flags]) == 0
print(time.perf_counter() - started)
"""
_CHAIN = """
import sys, time, warnings, numpy as np, vg_pinn
warnings.simplefilter("ignore")
pricer, model = vg_pinn.load("vg"), dict(sigma=0.22, nu=0.2, theta=-0.25)
cash = [(day / 365, 0.8) for day in (20, 111, 202, 293)]
grid = np.meshgrid([28, 91, 182, 364], ["call", "put"], np.arange(80.0, 121, 2), indexing="ij")
days, kind, strike = (column.ravel() for column in grid)
market = dict(spot=100.0, rate=0.04, dividend=0.0, exercise="american", cash_dividends=cash)
rows = dict(strike=strike, maturity=days / 365, kind=kind)
mid = pricer.price(**market, **rows, **model, method="reference")
half = 0.005 + 0.01 * np.minimum(mid, 5)
quotes = dict(days=days, kind=kind, strike=strike, bid=np.maximum(mid - half, 0), ask=mid + half)
def volatilities(count):
    some = {name: column[:count] for name, column in rows.items()}
    return np.nanmean(vg_pinn.implied_volatility(price=mid[:count], **market, **some))
def fit(_):
    return vg_pinn.calibrate(quotes, pricer, **market).params["sigma"]
call = {"volatilities": volatilities, "fit": fit}[sys.argv[1]]
call(24)
started = time.perf_counter()
found = call(None)
print(time.perf_counter() - started, found)
"""


def write_book(folder: Path, names: int = _NAMES, each_expiry: int = _EACH_EXPIRY) -> None:
    """Made-up positions, with their dividends and rates. Each name has its own VG parameters."""
    draw = random.Random(0)
    positions: list[dict[str, object]] = []
    dividends: list[dict[str, object]] = []
    for name in (f"N{number:03}" for number in range(names)):
        spot = round(20 * 25 ** draw.random(), 2)
        model = {key: round(draw.uniform(*ends), 3) for key, ends in _RANGES.items()}
        if draw.random() < _PAYING:
            first, cash = draw.randint(1, 91), round(spot * draw.uniform(0.002, 0.01), 2)
            ex_dates = (_TODAY + datetime.timedelta(day) for day in range(first, first + 819, 91))
            dividends += [{"underlying": name, "ex_date": day, "amount": cash} for day in ex_dates]
        for days in _EXPIRY_DAYS * each_expiry:
            moneyness = math.exp(draw.gauss(0, model["sigma"] * math.sqrt(days / 365)))
            row = {"underlying": name, "quantity": draw.choice((-1, 1)) * draw.randint(1, 50)}
            row |= {"multiplier": 100, "kind": draw.choice(("put", "call")), "exercise": "american"}
            row |= {"spot": spot, "strike": round(2 * spot * moneyness) / 2, "quote_date": _TODAY}
            positions.append({**row, "expiry": _TODAY + datetime.timedelta(days), **model})
    rates: list[dict[str, object]] = [{"tenor": k, "rate": f"{v}%"} for k, v in _CURVE.items()]
    folder.mkdir(parents=True, exist_ok=True)
    for stem, rows in (("book", positions), ("dividends", dividends), ("rates", rates)):
        with (folder / f"{stem}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)


def _run(checkout: Path, program: str, *arguments: object, threads: int = 1) -> list[float]:
    """The numbers that it prints, and then its peak memory in megabytes."""
    variables = os.environ | {"PYTHONPATH": str(checkout), "VG_PINN_THREADS": str(threads)}
    command = [sys.executable, "-c", program + PRINT_PEAK_KILOBYTES, *map(str, arguments)]
    run = subprocess.run(command, cwd=checkout, env=variables, capture_output=True, check=True)
    *numbers, kilobytes = map(float, run.stdout.split())
    return [*numbers, kilobytes / 1024]


def book(other: Path | None) -> Iterator[str]:
    """`other` is a checkout of another release, to compare with."""
    yield "The listed book of 400 positions a name, from file to file, less start-up"
    commands = {"prices": ["price"], "Greeks": ["price", "--greeks"], "risk grid": ["risk"]}
    runs = [(work, _NAMES) for work in commands]
    runs += [("risk grid", _RISK_NAMES), ("prices", 10 * _NAMES), ("Greeks", 10 * _NAMES)]
    with tempfile.TemporaryDirectory() as folder:
        write_book(small := Path(folder) / "small", 1, 2)
        for work, names in runs:
            write_book(own := Path(folder) / "book", names)
            arguments = (small, own, *commands[work])
            ours, memory = _run(_HERE, _COMMAND, *arguments)
            line = f"  {work:10}{names:4} names{ours:8.2f} s{memory:6.0f} MB"
            if names == _NAMES:
                shared = _run(_HERE, _COMMAND, *arguments, threads=2)[0]
                line += f"; two cores {ours / shared:.2f} times"
            if other and names == (_RISK_NAMES if work == "risk grid" else _NAMES):
                theirs = _run(other.resolve(), _COMMAND, *arguments)[0]
                line += f"; {other.name} {theirs:.1f} s: {theirs / ours:.0f} times"
            yield line


def portfolio(sizes: Sequence[int] = (_NAMES, 10 * _NAMES)) -> Iterator[str]:
    """The scenarios' own time is that of a report with them, less that of one without."""
    yield "Risk of the listed book on one core, from its file, less start-up"
    with tempfile.TemporaryDirectory() as folder:
        write_book(small := Path(folder) / "small", 1, 2)
        _write_scenarios(small, 1)
        for names in sizes:
            write_book(own := Path(folder) / "book", names)
            _write_scenarios(own, names)
            prices, exposures, both = (
                _run(_HERE, _COMMAND, small, own, *command)
                for command in (["price"], ["risk", "--no-grid"], ["scenarios", "--no-grid"])
            )
            scenarios = [both[0] - exposures[0], both[1]]
            works = {"prices": prices, "exposures": exposures, "500 scenarios": scenarios}
            for work, (seconds, memory) in works.items():
                yield (
                    f"  {work:14}{names:4} names{seconds:8.2f} s{memory:6.0f} MB"
                    f"{seconds / prices[0]:6.1f} times the prices"
                )


def _write_scenarios(folder: Path, names: int) -> None:
    """Daily returns with a deviation of 2%, half of whose variance is shared."""
    draws = np.random.default_rng(0).standard_normal((500, names + 1))
    returns = 0.02 * (draws[:, :1] + draws[:, 1:]) / math.sqrt(2)
    header = ",".join(f"N{number:03}" for number in range(names))
    np.savetxt(folder / "scenarios.csv", returns, "%.6f", ",", header=header, comments="")


def chain(other: Path | None) -> Iterator[str]:
    yield "An American VG chain of 168 quotes with cash dividends"
    for work, result in (("volatilities", "mean volatility"), ("fit", "sigma")):
        ours, found, _ = _run(_HERE, _CHAIN, work)
        line = f"  {work:13}{ours:7.3f} s, {result} {found:.5f}"
        if other:
            theirs, found, _ = _run(other.resolve(), _CHAIN, work)
            line += f"; {other.name} {theirs:.2f} s, {found:.5f}: {theirs / ours:.0f} times"
        yield line
