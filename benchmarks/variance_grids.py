"""The grids for Heston and Bates, against QuantLib's finite differences.

Errors are shares of the strike, against our own solution at a tenth of the usual tolerance. The
tests hold that to independent prices.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import vg_pinn
from benchmarks.timing import best_time
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.columns import Floats

MARKET = {"spot": 100.0, "maturity": 1.0, "rate": 0.05, "dividend": 0.02}
HESTON = {"v0": 0.05, "kappa": 2.0, "theta": 0.04, "xi": 0.5, "rho_sv": -0.6}
_JUMPS = {"lam": 0.5, "mu_j": -0.1, "sigma_j": 0.15}
_EX_DAYS = (45, 136, 227, 318)
# Steps, spots and variances. The first is QuantLib's default.
_GRIDS = ((100, 100, 50), (200, 200, 50), (400, 400, 100))
_AMERICAN, _BARRIER = {"exercise": "american"}, {"barrier": 85.0, "barrier_type": "down-out"}
_CASH = {"cash_dividends": [(day / DAYS_IN_YEAR, 1.0) for day in _EX_DAYS]}
# By title: the model, the terms, and the strikes of one call.
_CASES: dict[str, tuple[str, dict[str, Any], Floats]] = {
    "American put, Heston": ("heston", _AMERICAN, np.array([100.0])),
    "American put, Bates": ("bates", _AMERICAN | _JUMPS, np.array([100.0])),
    "Down-and-out call, Heston": ("heston", _BARRIER | {"kind": "call"}, np.array([100.0])),
    "200 puts with four dividends": ("heston", _AMERICAN | _CASH, np.linspace(80, 120, 200)),
}


def report() -> Iterator[str]:
    for title, (model, terms, strikes) in _CASES.items():
        price = functools.partial(
            vg_pinn.load(model).price, **MARKET, **HESTON, **terms, method="reference"
        )
        # QuantLib prices one strike at a time, so one stands for all.
        middle = len(strikes) // 2
        truth = price(strike=strikes[middle], tolerance=2e-6)
        ours, prices = best_time(functools.partial(price, strike=strikes), least=2)
        yield f"{title}: milliseconds, and the error at strike {strikes[middle]:.4g}"
        yield f"  {'vg-pinn':28}{1e3 * ours:12,.1f}{abs(prices[middle] - truth) / 100:10.1e}"
        for grid in _GRIDS:
            try:
                seconds, found = best_time(_quantlib(model, terms, strikes[middle], grid), least=1)
            except ImportError as error:
                yield f"QuantLib was not run ({error}): pip install '.[dev]'."
                break
            seconds *= len(strikes)
            line = (
                f"  {f'QuantLib, {grid}':28}{1e3 * seconds:12,.1f}{abs(found - truth) / 100:10.1e}"
            )
            yield f"{line}   {seconds / ours:,.0f} times ours"


def quantlib_market() -> tuple[Any, tuple[Any, ...]]:
    """Today, and the handles of the rate, the yield and the spot."""
    import QuantLib as ql

    today, count = ql.Date(1, 1, 2027), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = (ql.FlatForward(today, MARKET[k], count) for k in ("rate", "dividend"))
    return today, (*map(ql.YieldTermStructureHandle, curves), ql.QuoteHandle(ql.SimpleQuote(100)))


def _quantlib(
    model: str, terms: dict[str, Any], strike: float, grid: tuple[int, ...]
) -> Callable[[], float]:
    import QuantLib as ql

    today, handles = quantlib_market()
    heston = ql.HestonModel(ql.HestonProcess(*handles, *HESTON.values()))
    put, expiry = ql.PlainVanillaPayoff(ql.Option.Put, strike), today + DAYS_IN_YEAR
    option = ql.VanillaOption(put, ql.AmericanExercise(today, expiry))
    if "barrier" in terms:
        call, exercise = ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(expiry)
        option = ql.BarrierOption(ql.Barrier.DownOut, terms["barrier"], 0.0, call, exercise)
        engine = ql.FdHestonBarrierEngine(heston, *grid)
    elif model == "bates":
        process = ql.BatesProcess(*handles, *HESTON.values(), *_JUMPS.values())
        engine = ql.FdBatesVanillaEngine(ql.BatesModel(process), *grid)
    elif "cash_dividends" in terms:
        dividends = [ql.FixedDividend(1.0, today + day) for day in _EX_DAYS]
        engine = ql.FdHestonVanillaEngine(heston, dividends, *grid)
    else:
        engine = ql.FdHestonVanillaEngine(heston, *grid)
    option.setPricingEngine(engine)
    return option.NPV
