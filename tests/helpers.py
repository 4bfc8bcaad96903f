"""Independent truth, and small conveniences."""

import csv
import functools
import io
import json
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

import vg_pinn
from vg_pinn.contracts.barrier import BARRIER_CODES
from vg_pinn.contracts.digital import PAYOFF_CODES
from vg_pinn.contracts.exercise import EXERCISE_CODES
from vg_pinn.kernel.target import find_target
from vg_pinn.quality.measuring import ErrorMeter
from vg_pinn.quality.rows import on_live_side

NAMES = ("vg", "bs", "nig", "cgmy", "merton", "kou")
ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests" / "data"
TARGETS = ("host", "avx2", "generic")
OPTION = {
    "spot": 200.0,
    "strike": 190.0,
    "maturity": 1.0,
    "rate": 0.05,
    "dividend": 0.02,
    "sigma": 0.2,
    "nu": 0.3,
    "theta": -0.2,
}
BOX = {
    "maturity": (0, 3),
    "rate": (0, 0.1),
    "dividend": (0, 0.1),
    "sigma": (0.01, 0.5),
    "nu": (0.1, 0.6),
    "theta": (-0.5, -0.1),
}


def use_target(name, monkeypatch):
    """Kernels built from here on are for it."""
    try:
        name == "numpy" or find_target(name)
    except ValueError:
        pytest.skip(f"this processor has no {name}")
    monkeypatch.setenv("VG_PINN_TARGET", name)


def random_options(count, seed=0):
    """The paper's test region."""
    random = np.random.default_rng(seed)
    options = {name: random.uniform(*bounds, count) for name, bounds in BOX.items()}
    spot = np.exp(random.uniform(np.log(100), np.log(400), count))
    return options | {"spot": spot, "strike": np.full(count, 200.0)}


# One pricer a model, so that each kernel is compiled once.
shipped = functools.cache(vg_pinn.load)


def market_book(config, count):
    """Points of a configuration's ranges that no training or measurement has used."""
    book = config.region.fill(count, {"spot": np.log([100, 400]), **config.ranges}, seed=(9, 9))
    return book | {"spot": np.exp(book["spot"]), "strike": np.full(count, 200.0)}


def book_of(name, role, sets, spots=1):
    """Uniform rows of a network's whole domain, as keyword arguments."""
    rows = ErrorMeter(shipped(name)._router, role).uniform_rows(sets, (7, 1, 99))
    book = {key: np.repeat(column, spots) for key, column in rows.items()}
    book = on_live_side(
        book | {"spot": 200 * 4 ** np.random.default_rng(99).uniform(-1, 1, sets * spots)}
    )
    for unused in ("exercise_dates", "paid_at"):
        book.pop(unused, None)
    words = {
        "american": EXERCISE_CODES,
        "sign": {"put": 1, "call": -1},
        "payoff": PAYOFF_CODES,
        "barrier_type": BARRIER_CODES,
    }
    for key, codes in words.items():
        if key in book:
            column = book.pop(key)
            book[{"american": "exercise", "sign": "kind"}.get(key, key)] = np.select(
                [column == code for code in codes.values()], list(codes), ""
            )
    return book


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def published(model, exercise="european"):
    """Each row's keyword arguments, price and tolerance."""
    with (DATA / "published_prices.csv").open() as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if (row["model"], row["exercise"]) == (model, exercise)
        ]
    assert rows
    market = ("spot", "strike", "maturity", "rate", "dividend")
    return [
        (
            {name: float(row[name]) for name in market}
            | json.loads(row["params"])
            | {"kind": row["kind"]},
            float(row["price"]),
            float(row["tolerance"]),
        )
        for row in rows
    ]


def black_scholes(spot, strike, maturity, rate, dividend, sigma, kind="put"):
    sign = np.where(np.asarray(kind) == "call", 1, -1)
    asset, cash = spot * np.exp(-dividend * maturity), strike * np.exp(-rate * maturity)
    deviation = sigma * np.sqrt(maturity)
    d1 = np.log(asset / cash) / deviation + deviation / 2
    return sign * (asset * special.ndtr(sign * d1) - cash * special.ndtr(sign * (d1 - deviation)))


def gamma_mixture_put(spot, strike, maturity, rate, dividend, sigma, nu, theta):
    """Price, delta, gamma and theta as averages of Black-Scholes over the gamma clock.

    It shares nothing with the Fourier pricer.
    """
    shape, omega = maturity / nu, np.log1p(-nu * (theta + sigma**2 / 2)) / nu
    kink = np.log(spot / strike) + (rate - dividend + omega) * maturity

    def given_clock(clock):
        width, mean = sigma * np.sqrt(clock), kink + theta * clock
        d = -mean / width
        asset = np.exp(mean + width**2 / 2) * special.ndtr(d - width)
        return np.array([special.ndtr(d) - asset, -asset, stats.norm._pdf(d) / width])

    # Less its value at clock 0, the integrand vanishes where the clock's density is singular.
    at_zero = np.array([max(1 - np.exp(kink), 0), -np.exp(kink) * (kink < 0), 0])

    def integrand(t):
        density = np.exp(shape * t - np.exp(t) - special.gammaln(shape))
        values = given_clock(nu * np.exp(t)) - at_zero
        return density * np.append(values, values[0] * (t - special.digamma(shape)) / nu)

    breaks = [-30, -20, -10, -5, 0, 2]
    if -kink / theta > 0:
        breaks.append(min(np.log(-kink / theta / nu), 5.9))
    total, _ = integrate.quad_vec(integrand, -70, 6, points=breaks, epsabs=1e-13, epsrel=1e-13)
    value, slope, density = total[:3] + at_zero
    cash = strike * np.exp(-rate * maturity)
    return {
        "price": cash * value,
        "delta": cash * slope / spot,
        "gamma": cash * density / spot**2,
        "theta_time": cash * (rate * value - (rate - dividend + omega) * slope - total[3]),
    }


def rewritten_xlsx(content, part, change):
    result = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return result.getvalue()


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **{"cwd": ROOT} | options)


def wait_for(condition, process, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process.poll() is None, "the process ended early"
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
