"""Other ways to price variance gamma puts. Each takes the keyword arguments of `Pricer.price`.

They are given arrays of equal length, or scalars with an array of strikes.
"""

import ctypes
import platform
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.ops import Array, Columns

_COS_INPUTS = ("spot", "strike", "maturity", "rate", "dividend", "sigma", "nu", "theta")
_COMPILE = ["gcc", "-O3", "-ffast-math", "-shared", "-fPIC"]
_ARCHITECTURES = {"host": ["-march=native"], "avx2": ["-march=x86-64-v3"]}


def compiled_cos(target: str = "host", source: Path | None = None) -> Callable[..., Array]:
    """benchmarks/cos.c, or another `source` with its `cos_put`. Raises OSError without gcc."""
    return from_c(source or Path(__file__).with_name("cos.c"), _COS_INPUTS, target)


def compiled_cos_chain() -> Callable[..., Array]:
    """benchmarks/cos_chain.c, for options that differ only in the strike."""
    cos_chain = _library(Path(__file__).with_name("cos_chain.c"), "host").cos_chain
    shared = [name for name in _COS_INPUTS if name != "strike"]
    cos_chain.argtypes = [ctypes.c_long, *[ctypes.c_void_p] * 2, *[ctypes.c_double] * len(shared)]

    def price(**options: Array) -> Array:
        strikes = np.ascontiguousarray(options["strike"], float)
        prices = np.empty(len(strikes))
        addresses = strikes.ctypes.data, prices.ctypes.data
        cos_chain(len(strikes), *addresses, *[options[name] for name in shared])
        return prices

    return price


def _library(source: Path, target: str) -> ctypes.CDLL:
    wide = ["-mprefer-vector-width=512"] if platform.machine() == "x86_64" else []
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/cos.so"
        command = [*_COMPILE, *_ARCHITECTURES[target], *wide, str(source), "-o", library]
        if subprocess.run([*command, "-lmvec", "-lm"]).returncode:
            raise OSError(f"gcc cannot build {source}")
        return ctypes.CDLL(library)


def from_c(source: Path, inputs: Sequence[str], target: str = "host") -> Callable[..., Array]:
    """Its `cos_put` takes the row count, any whole numbers given, the inputs and the prices."""
    cos_put = _library(source, target).cos_put

    def price(*settings: int, **options: Array) -> Array:
        columns = np.broadcast_arrays(*(np.atleast_1d(options[name]) for name in inputs))
        arrays = [np.ascontiguousarray(column, float) for column in columns]
        arrays.append(np.empty(len(arrays[0])))
        counts = map(ctypes.c_long, (len(arrays[0]), *settings))
        cos_put(*counts, *(ctypes.c_void_p(a.ctypes.data) for a in arrays))
        return arrays[-1]

    return price


def _parameter_sets(options: Columns) -> Iterator[dict[str, Any]]:
    """The whole call if it is one chain, and otherwise each row."""
    if np.ndim(options["sigma"]) == 0:
        yield dict(options)
    else:
        for values in zip(*(column.tolist() for column in options.values()), strict=True):
            yield dict(zip(options, values, strict=True))


def pyfeng_cos() -> Callable[..., Array]:
    import pyfeng

    def chain(o: Columns) -> Array:
        model = pyfeng.VarGammaCos(
            sigma=o["sigma"], nu=o["nu"], theta=o["theta"], intr=o["rate"], divr=o["dividend"]
        )
        return model.price(o["strike"], o["spot"], o["maturity"], cp=-1)

    return lambda **options: np.hstack([chain(o) for o in _parameter_sets(options)])


def quantlib_fft() -> Callable[..., Array]:
    """QuantLib's FFT engine: its analytic one can loop for ever at maturities below nu."""
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate

    def chain(o: Columns) -> list[float]:
        rate, dividend = (
            ql.YieldTermStructureHandle(ql.FlatForward(today, o[name], ql.Actual365Fixed()))
            for name in ("rate", "dividend")
        )
        spot = ql.QuoteHandle(ql.SimpleQuote(o["spot"]))
        process = ql.VarianceGammaProcess(spot, dividend, rate, o["sigma"], o["nu"], o["theta"])
        engine = ql.FFTVarianceGammaEngine(process)
        exercise = ql.EuropeanExercise(today + round(o["maturity"] * DAYS_IN_YEAR))
        puts = [
            ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise)
            for strike in np.atleast_1d(o["strike"]).tolist()
        ]
        for put in puts:
            put.setPricingEngine(engine)
        engine.precalculate(puts)
        return [put.NPV() for put in puts]

    return lambda **options: np.hstack([chain(o) for o in _parameter_sets(options)])


def quantlib_american(scheme: str) -> Callable[[Columns], Callable[[], Array]]:
    """Andersen, Lake and Offengenden's method for Black-Scholes puts, in a scheme such as "fast".

    It makes a book's objects first and returns what prices them, so only the pricing is timed.
    """
    import QuantLib as ql

    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()

    def put(o: Columns) -> Any:
        rate, dividend = (
            ql.YieldTermStructureHandle(ql.FlatForward(today, o[name], days))
            for name in ("rate", "dividend")
        )
        volatility = ql.BlackConstantVol(today, ql.NullCalendar(), o["sigma"], days)
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(o["spot"])),
            dividend,
            rate,
            ql.BlackVolTermStructureHandle(volatility),
        )
        exercise = ql.AmericanExercise(today, today + round(o["maturity"] * DAYS_IN_YEAR))
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, o["strike"]), exercise)
        engine = ql.QdFpAmericanEngine
        option.setPricingEngine(engine(process, getattr(engine, f"{scheme}Scheme")()))
        return option

    def prepare(options: Columns) -> Callable[[], Array]:
        puts = list(map(put, _parameter_sets(options)))
        return lambda: np.array([option.recalculate() or option.NPV() for option in puts])

    return prepare
