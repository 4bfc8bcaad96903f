"""Heston and Bates beside QuantLib and a compiled COS: prices, and the DAX calibration."""

import csv
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import vg_pinn
from benchmarks.peers import from_c
from benchmarks.timing import best_times, random_book
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.models.heston import Heston
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.options import MARKET_INPUTS

USUAL_BOX = {
    "v0": (0.01, 0.25),
    "kappa": (0.3, 8),
    "theta": (0.01, 0.25),
    "xi": (0.1, 1.5),
    "rho_sv": (-0.95, 0.3),
}
DAX = Path(__file__).parents[1] / "tests/data/dax_2002-07-05.csv"
_CHECKED_ROWS, _QUANTLIB_ROWS = 20_000, 2000
# Gauss-Laguerre nodes: the default, and the fewer that QuantLib's own DAX test takes.
_ORDERS = (144, 64)


def usual_book(rows: int) -> dict[str, Any]:
    random, market = np.random.default_rng(1), random_book(rows)
    own = {name: random.uniform(*bounds, rows) for name, bounds in USUAL_BOX.items()}
    return {name: market[name] for name in MARKET_INPUTS} | own


def heston_cos() -> Callable[..., Array]:
    """It takes the number of terms first."""
    return from_c(Path(__file__).with_name("heston_cos.c"), (*MARKET_INPUTS, *Heston.parameters))


def quantlib_market(o: Columns) -> tuple[Any, ...]:
    """The arguments of a HestonProcess, for one row."""
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, o[k], ql.Actual365Fixed()))
        for k in ("rate", "dividend")
    )
    return *curves, ql.QuoteHandle(ql.SimpleQuote(o["spot"])), *(o[k] for k in Heston.parameters)


def quantlib_puts(options: Columns, order: int = 144) -> Callable[[], Array]:
    """It makes the objects first and returns what prices them, so only the pricing is timed."""
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate

    def put(o: Columns) -> Any:
        inputs = quantlib_market(o)
        exercise = ql.EuropeanExercise(today + round(o["maturity"] * DAYS_IN_YEAR))
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, o["strike"]), exercise)
        if "lam" in o:
            model = ql.BatesModel(ql.BatesProcess(*inputs, o["lam"], o["mu_j"], o["sigma_j"]))
            option.setPricingEngine(ql.BatesEngine(model, order))
        else:
            option.setPricingEngine(
                ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*inputs)), order)
            )
        return option

    puts = [
        put(dict(zip(options, map(float, row), strict=True)))
        for row in zip(*options.values(), strict=True)
    ]
    return lambda: np.array([option.recalculate() or option.NPV() for option in puts])


def prices(rows: int) -> Iterator[str]:
    pricer, book, cos = vg_pinn.load("heston"), usual_book(rows), heston_cos()
    checked, few = (select_rows(book, slice(n)) for n in (_CHECKED_ROWS, _QUANTLIB_ROWS))
    bates = functools.partial(vg_pinn.load("bates").price, lam=0.0, mu_j=-0.1, sigma_j=0.2)
    calls: dict[str, Callable[[], Array]] = {
        "network": lambda: pricer.price(**book, method="network"),
        "auto": lambda: pricer.price(**book),
        "bates network": lambda: bates(**checked, method="network"),
        "reference": lambda: pricer.price(**few, method="reference"),
        **{f"COS, {n} terms": functools.partial(cos, n, **checked) for n in (128, 256, 512, 1024)},
        **{f"QuantLib, {n} nodes": quantlib_puts(few, n) for n in _ORDERS},
    }
    truth = pricer.price(**checked, method="reference")
    yield f"Heston puts with their own parameters\n{'':22}{'us a row':>10}{'RMSE':>10}{'max':>10}"
    for name, (seconds, found) in best_times(calls, rounds=2).items():
        errors = np.abs(found[: len(truth)] - truth[: len(found)])
        rmse = np.sqrt(np.mean(errors**2))
        yield f"{name:22}{1e6 * seconds / len(found):10.3f}{rmse:10.2g}{errors.max():10.2g}"
    yield f"auto sends {np.mean(pricer.method_used(**book) == 'reference'):.2%} to the reference."


def _quantlib_fit(jumps: bool, order: int) -> float:
    """From the starts of QuantLib's own tests. Gives the sum of squared errors, in points."""
    import QuantLib as ql

    with DAX.open() as file:
        rows = [{k: float(v) for k, v in row.items()} for row in csv.DictReader(file)]
    today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    days, zeros = zip(*sorted({(int(row["days"]), row["rate"]) for row in rows}), strict=True)
    curve = ql.ZeroCurve([today + day for day in (0, *days)], [zeros[0], *zeros], count)
    rates = [ql.YieldTermStructureHandle(c) for c in (curve, ql.FlatForward(today, 0, count))]
    market = (*rates, ql.QuoteHandle(ql.SimpleQuote(rows[0]["spot"])))
    if jumps:
        model = ql.BatesModel(
            ql.BatesProcess(*market, 0.0433, 1, 0.0433, 1, 0, 1.1098, -0.1285, 0.1702)
        )
    else:
        model = ql.HestonModel(ql.HestonProcess(*market, 0.1, 1, 0.1, 0.5, -0.5))
    engine, helpers = (ql.BatesEngine if jumps else ql.AnalyticHestonEngine)(model, order), []
    for row in rows:
        quote = ql.QuoteHandle(ql.SimpleQuote(row["implied_vol"]))
        terms = (
            ql.Period(int(row["days"]), ql.Days),
            ql.NullCalendar(),
            row["spot"],
            row["strike"],
        )
        helpers.append(
            ql.HestonModelHelper(*terms, quote, *rates, ql.BlackCalibrationHelper.ImpliedVolError)
        )
        helpers[-1].setPricingEngine(engine)
    model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return sum((100 * helper.calibrationError()) ** 2 for helper in helpers)


def dax() -> Iterator[str]:
    def ours(pricer: vg_pinn.Pricer) -> float:
        fit = vg_pinn.calibrate(DAX, pricer, all_quotes=True)
        return fit.quotes_used * fit.iv_rmse**2

    yield f"The DAX surface\n{'':30}{'ms':>9}{'squared errors':>16}"
    for name in ("heston", "bates"):
        calls: dict[str, Callable[[], float]] = {name: functools.partial(ours, vg_pinn.load(name))}
        for order in _ORDERS:
            calls[f"  QuantLib, {order} nodes"] = functools.partial(
                _quantlib_fit, name == "bates", order
            )
        for label, (seconds, errors) in best_times(calls, rounds=2).items():
            yield f"{label:30}{1e3 * seconds:9.1f}{errors:16.2f}"
