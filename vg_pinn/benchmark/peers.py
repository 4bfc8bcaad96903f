"""Other ways to price variance gamma puts. Each takes the keyword arguments of `Pricer.price`.

They are given arrays of equal length, or scalars with an array of strikes.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from vg_pinn.arrays import Array, Columns, select_rows
from vg_pinn.market.book import DAYS_IN_YEAR

_ROWS_IN_CACHE = 128


def numpy_cos(*, terms: int = 256, **options: Array) -> Array:
    """The COS method (Fang and Oosterlee 2008), vectorised over rows and terms."""
    columns = {name: np.reshape(value, (-1, 1)) for name, value in options.items()}
    varying = {name: column for name, column in columns.items() if len(column) > 1}
    pieces = [
        _cos_puts(columns | select_rows(varying, slice(start, start + _ROWS_IN_CACHE)), terms)
        for start in range(0, len(columns["strike"]), _ROWS_IN_CACHE)
    ]
    return np.concatenate(pieces)


def _cos_puts(c: Columns, terms: int) -> Array:
    sigma, nu, theta, tau = c["sigma"], c["nu"], c["theta"], c["maturity"]
    omega = np.log1p(-nu * (theta + sigma**2 / 2)) / nu
    second = (sigma**2 + nu * theta**2) * tau
    fourth = 3 * nu * (sigma**4 + 2 * theta**4 * nu**2 + 4 * sigma**2 * theta**2 * nu) * tau
    half_width = 10 * np.sqrt(second + np.sqrt(fourth))
    u = np.arange(terms) * np.pi / (2 * half_width)
    log_phi = -tau / nu * np.log(1 - 1j * u * theta * nu + 0.5 * sigma**2 * nu * u**2)
    density = np.exp(log_phi + 1j * u * (half_width - theta * tau)).real
    density[:, 0] /= 2
    # The put pays 1 - e^y for y = ln(S_T / K) between the interval's low end and 0.
    drift = (c["rate"] - c["dividend"] + omega + theta) * tau
    low = np.log(c["spot"] / c["strike"]) + drift - half_width
    span = np.clip(-low, 0, 2 * half_width)
    cos, sin = np.cos(u * span), np.sin(u * span)
    ones = np.hstack([span, sin[:, 1:] / u[:, 1:]])
    exponentials = (np.exp(low + span) * (cos + u * sin) - np.exp(low)) / (1 + u**2)
    series = np.sum(density * (ones - exponentials), axis=1, keepdims=True)
    return (c["strike"] * np.exp(-c["rate"] * tau) * series / half_width)[:, 0]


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
