"""Cash dividends, implied volatility, risk and the higher Greeks, beside their peers."""

import contextlib
import functools
import io
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import scipy

import vg_pinn
from benchmarks import timing
from benchmarks.timing import best_time, random_book
from vg_pinn.cli import main
from vg_pinn.numerics.ops import Array, Columns, select_rows

_CHAIN: dict[str, Any] = {
    "spot": 100.0,
    "maturity": 1.0,
    "rate": 0.05,
    "dividend": 0.0,
    "sigma": 0.25,
}
_EX_DAYS, _BRENT_ROWS = (45, 136, 227, 318), 200
# Finite differences, as time steps and points, in order of cost.
_GRIDS = sorted(((25 << k, x) for k in range(8) for x in (100, 200, 400, 800)), key=math.prod)


def _quantlib(o: Columns, kind: str) -> tuple[Any, Any, Any]:
    """An American option, its process, and the quote of its volatility."""
    import QuantLib as ql

    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, o[k], days)) for k in ("rate", "dividend")
    )
    sigma = ql.SimpleQuote(o["sigma"])
    surface = ql.BlackConstantVol(today, ql.NullCalendar(), ql.QuoteHandle(sigma), days)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(o["spot"])),
        dividend,
        rate,
        ql.BlackVolTermStructureHandle(surface),
    )
    payoff = ql.PlainVanillaPayoff(getattr(ql.Option, kind.capitalize()), o["strike"])
    return (
        ql.VanillaOption(payoff, ql.AmericanExercise(today, today + round(365 * o["maturity"]))),
        process,
        sigma,
    )


def _finite_differences(kind: str, strikes: Array, steps: int, points: int) -> Array:
    import QuantLib as ql

    today, prices = ql.Settings.instance().evaluationDate, []
    cash = ql.DividendVector([today + day for day in _EX_DAYS], [1.0] * len(_EX_DAYS))
    for strike in strikes:
        option, process, _ = _quantlib(_CHAIN | {"strike": strike}, kind)
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, cash, steps, points))
        prices.append(option.NPV())
    return np.array(prices)


def dividends() -> Iterator[str]:
    """QuantLib gets its cheapest grid within 2e-5 of the strike, and then within our own error.

    It shares nothing between strikes, so it is run on every 20th.
    """
    strikes, pricer = np.linspace(60, 140, 200), vg_pinn.load("bs")
    cash, few = [(day / 365, 1.0) for day in _EX_DAYS], strikes[::20]
    yield "An American chain of 200 strikes with four dividends; errors are shares of the strike"
    for kind in ("put", "call"):
        solve = functools.partial(_finite_differences, kind)
        truth = 2 * solve(few, 2920, 1600) - solve(few, 1460, 1600)
        call = functools.partial(
            pricer.price,
            **_CHAIN,
            strike=strikes,
            kind=kind,
            exercise="american",
            cash_dividends=cash,
        )
        ours, prices = best_time(call)
        own_error = np.abs((prices[::20] - truth) / few).max()
        one = best_time(functools.partial(call, strike=100.0))[0]
        yield f"  {kind}s: {1e3 * ours:.1f} ms at {own_error:.1e}; one alone {1e3 * one:.2f} ms"
        errors = ((grid, np.abs((solve(few, *grid) - truth) / few).max()) for grid in _GRIDS)
        for most in (2e-5, own_error):
            if found := next((found for found in errors if found[1] <= most), None):
                theirs = 20 * best_time(functools.partial(solve, few, *found[0]))[0]
                yield (
                    f"    QuantLib on {found[0]}: {1e3 * theirs:.0f} ms at {found[1]:.1e}, "
                    f"{theirs / ours:.0f} times ours; one alone "
                    f"{1e3 * theirs / len(strikes):.2f} ms, {theirs / len(strikes) / one:.2f} times"
                )


def _brent(book: Columns, prices: Array) -> Array:
    import QuantLib as ql

    found = []
    for row, price in enumerate(prices):
        option, process, sigma = _quantlib(select_rows(book, row), "put")
        option.setPricingEngine(
            ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.accurateScheme())
        )

        def miss(
            value: float, option: Any = option, sigma: Any = sigma, price: float = price
        ) -> float:
            sigma.setValue(value)
            return option.NPV() - price

        found.append(scipy.optimize.brentq(miss, 0.005, 2, xtol=1e-5))
    return np.array(found)


def volatilities(rows: int) -> Iterator[str]:
    from benchmarks.peers import quantlib_american

    book = {k: v for k, v in random_book(rows).items() if k not in ("nu", "theta")}
    pricer, market = vg_pinn.load("bs"), {k: v for k, v in book.items() if k != "sigma"}
    prices = pricer.price(**book)
    seconds = best_time(lambda: vg_pinn.implied_volatility(price=prices, **market))[0]
    yield f"Implied volatility, microseconds a row\n  European: {1e6 * seconds / rows:.3f}"
    with timing.environment(RAYON_NUM_THREADS="1"):
        from pyvolr import bs

        theirs = functools.partial(
            bs.implied_vol,
            prices,
            "p",
            *(market[k] for k in ("spot", "strike", "maturity", "rate", "dividend")),
        )
        yield f"  pyvolr: {1e6 * best_time(lambda: theirs(on_error='ignore'))[0] / rows:.3f}"
    book = select_rows(book, slice(6000))
    vega = pricer.greeks(**book, exercise="american", method="network", names=["d_sigma"])[
        "d_sigma"
    ]
    book = select_rows(book, vega > 0.01 * book["strike"])
    prices, market = quantlib_american("highPrecision")(book)(), {k: book[k] for k in market}
    ours, found = best_time(
        lambda: vg_pinn.implied_volatility(price=prices, exercise="american", **market)
    )
    seconds, brent = best_time(lambda: _brent(book, prices[:_BRENT_ROWS]), least=1)
    for name, cost, values in (("American", ours, found), ("Brent on QdFp", seconds, brent)):
        error = 100 * np.abs(values - book["sigma"][: len(values)]).max()
        yield f"  {name}: {1e6 * cost / len(values):.1f}, within {error:.2g} points"


def risk(rows: int) -> Iterator[str]:
    book, pricer = random_book(rows) | {"quantity": np.ones(rows)}, vg_pinn.load("vg")
    options: dict[str, Any] = {name: column for name, column in book.items() if name != "quantity"}
    bare = (
        21
        * 11
        * best_time(lambda: pricer.price(**options, exercise="american", method="network"))[0]
    )
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        pl.DataFrame(book).write_csv(path := Path(folder) / "book.csv")
        flags = ["--kind=put", "--exercise=american", "--method=network", "--multiplier=1"]
        seconds = best_time(lambda: main(["risk", str(path), *flags]), least=1)[0]
    yield f"Risk of {rows:,} American VG positions on 21 x 11 cells, by the network"
    yield f"  {seconds:.1f} s, against {bare:.1f} s for as many bare prices: {seconds / bare:.2f}"


def higher_greeks() -> Iterator[str]:
    names = [
        "charm",
        "speed",
        "d2_spot_sigma",
        "d2_sigma_sigma",
        "d2_nu_theta",
        "bs_delta",
        "bs_vega",
    ]
    pricer = vg_pinn.load("vg")
    for exercise, rows in (("european", 5000), ("american", 40)):
        book = random_book(rows)
        network, exact = (
            pricer.greeks(**book, exercise=exercise, method=m, names=names)
            for m in ("network", "reference")
        )
        yield f"{rows:,} {exercise.capitalize()} VG puts: error / mean size at 50, 90 and 99%"
        for name in names:
            errors = np.abs(network[name] - exact[name]) / np.nanmean(np.abs(exact[name]))
            yield f"  {name:16}" + "".join(
                f"{q:10.2g}" for q in np.nanquantile(errors, [0.5, 0.9, 0.99])
            )
