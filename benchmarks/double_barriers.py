"""Double barriers, touches and American barriers: their speed beside QuantLib's, and their errors.

Errors are shares of the spot, or of a touch's payment.
"""

import functools
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import vg_pinn
from benchmarks.timing import best_time
from benchmarks.variance_grids import HESTON, MARKET, quantlib_market
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.models import MODELS
from vg_pinn.numerics.columns import Floats

_BS, _LOWER, _UPPER = {"sigma": 0.25}, 80.0, 130.0
_DOUBLE = {"barrier": _LOWER, "upper_barrier": _UPPER, "barrier_type": "double-out"}
_CALL, _TOUCH = _DOUBLE | {"strike": 100.0, "kind": "call"}, _DOUBLE | {"payoff": "touch"}
_AMERICAN = {"strike": 100.0, "exercise": "american", "barrier": _UPPER, "barrier_type": "up-out"}
# Steps, spots and variances, of which the first is QuantLib's default; and a tree's steps.
_GRIDS, _TREES = (
    ((100, 100, 50), (200, 200, 50), (400, 400, 100), (800, 800, 100)),
    ((800,), (6400,)),
)
# By title: the model, the terms, and QuantLib's sizes. It has none for a closed form.
_CASES: dict[str, tuple[str, dict[str, Any], tuple[tuple[int, ...], ...]]] = {
    "Double knock-out call, Heston": ("heston", HESTON | _CALL, _GRIDS),
    "Double no-touch, Heston": ("heston", HESTON | _TOUCH, _GRIDS[:3]),
    "American up-and-out put, Black-Scholes": ("bs", _BS | _AMERICAN, _TREES),
    "Double knock-out call, Black-Scholes": ("bs", _BS | _CALL, ((),)),
}
_PROMISE, _LEVY = 2e-5, ("bs", "vg", "nig", "cgmy", "kou", "merton")


def speed() -> Iterator[str]:
    """The truth is our own price at a hundredth of the usual tolerance."""
    for title, (model, terms, sizes) in _CASES.items():
        given: dict[str, Any] = terms | MARKET
        price = functools.partial(vg_pinn.load(model).price, **given)
        truth, unit = price(tolerance=_PROMISE / 100), terms.get("strike", 1.0)
        ours, found = best_time(price, least=5)
        yield f"{title}: milliseconds, and the error"
        yield f"  {'vg-pinn':28}{1e3 * ours:12,.2f}{abs(found - truth) / unit:10.1e}"
        for size in sizes:
            try:
                seconds, theirs = best_time(functools.partial(_quantlib, terms, size), least=1)
            except ImportError as error:
                yield f"QuantLib was not run ({error}): pip install '.[dev]'."
                return
            line = f"  {f'QuantLib {size or str()}':28}{1e3 * seconds:12,.2f}"
            yield f"{line}{abs(theirs - truth) / unit:10.1e}   {seconds / ours:,.3g} times ours"


def _quantlib(terms: dict[str, Any], size: tuple[int, ...]) -> float:
    import QuantLib as ql

    today, (rate, dividend, spot) = quantlib_market()
    volatility = ql.BlackConstantVol(today, ql.NullCalendar(), _BS["sigma"], ql.Actual365Fixed())
    black = ql.BlackScholesMertonProcess(
        spot, dividend, rate, ql.BlackVolTermStructureHandle(volatility)
    )
    expiry = today + DAYS_IN_YEAR
    if "exercise" in terms:
        put, exercise = (
            ql.PlainVanillaPayoff(ql.Option.Put, 100),
            ql.AmericanExercise(today, expiry),
        )
        option = ql.BarrierOption(ql.Barrier.UpOut, _UPPER, 0.0, put, exercise)
        option.setPricingEngine(ql.BinomialCRRBarrierEngine(black, *size))
        return option.NPV()
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100)
    if "payoff" in terms:
        payoff = ql.CashOrNothingPayoff(ql.Option.Call, 1e-6, 1.0)
    corridor = ql.DoubleBarrier.KnockOut, _LOWER, _UPPER, 0.0
    option = ql.DoubleBarrierOption(*corridor, payoff, ql.EuropeanExercise(expiry))
    heston = ql.HestonModel(ql.HestonProcess(rate, dividend, spot, *HESTON.values()))
    option.setPricingEngine(
        ql.FdHestonDoubleBarrierEngine(heston, *size)
        if size
        else ql.AnalyticDoubleBarrierEngine(black)
    )
    return option.NPV()


def errors(count: int = 12, seed: int = 0) -> Iterator[str]:
    """Of continuous touches, against methods that have nothing in common with the finite elements.

    Each of `count` random parameter sets has five spots, from 0.1 to 1.5 deviations from a barrier.
    """
    yield "Touches: rows; those that warn; those beyond their error; the worst of the rest; ms"
    random = np.random.default_rng(seed)
    for name in (*_LEVY, "heston"):
        draw: Callable[..., tuple[dict[str, Any], Floats, Floats]]
        draw = _double_no_touch if name == "heston" else _one_touch
        parts, times = [], []
        for _ in range(count):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", vg_pinn.AccuracyWarning)
                terms, truth, doubt = draw(name, random)
                start = time.process_time()
                found = vg_pinn.load(name).value(**terms, payoff="touch")
            times.append(time.process_time() - start)
            parts.append([np.abs(found.price - truth), found.error, doubt])
        true, claimed, doubt = np.concatenate(parts, axis=1)
        is_met, is_known = claimed <= _PROMISE, doubt <= _PROMISE / 5
        counts = f"{len(true):6}{np.sum(~is_met):6}{np.sum(true > claimed + doubt):6}"
        worst = true[is_met & is_known].max()
        yield f"  {name:8}{counts}{worst:10.1e}{1e3 * np.median(times):8.0f}"


def _market(name: str, random: np.random.Generator, **fixed: float) -> tuple[dict[str, Any], float]:
    """Also gives the deviation by expiry."""
    model = MODELS[name]
    while True:
        p = model.from_coordinates({k: random.uniform(*v) for k, v in model.default_ranges.items()})
        if all(rule.holds(p) for rule in model.constraints):
            break
    terms = {"maturity": np.exp(random.uniform(np.log(0.05), np.log(3)))}
    terms |= {"rate": random.uniform(0, 0.1), "dividend": random.uniform(0, 0.1), **p, **fixed}
    return terms, min(float(np.sqrt(model.total_variance(terms["maturity"], terms))), 1)


def _one_touch(name: str, random: np.random.Generator) -> tuple[dict[str, Any], Floats, Floats]:
    """It is the rebate of an option that is worthless, which Wiener and Hopf's method prices."""
    (terms, deviation), side = _market(name, random), random.choice([1, -1])
    way, kind = ("down", "put") if side > 0 else ("up", "call")
    terms |= {"spot": np.exp(side * deviation * random.uniform(0.1, 1.5, 5)), "barrier": 1.0}
    truth = vg_pinn.load(name).value(
        **terms, strike=1, kind=kind, rebate=1, barrier_type=f"{way}-out", tolerance=2e-6
    )
    return terms | {"barrier_type": f"{way}-in", "paid_at": "hit"}, truth.price, truth.error


def _double_no_touch(
    name: str, random: np.random.Generator
) -> tuple[dict[str, Any], Floats, Floats]:
    """With no correlation or carry, it is a series of sines (Lipton 2001)."""
    v0, theta, kappa = np.exp(random.uniform(np.log([0.01, 0.01, 0.3]), np.log([0.4, 0.4, 8])))
    fixed = {"v0": v0, "theta": theta, "kappa": kappa, "xi": random.uniform(0.1, 1.5)}
    terms, deviation = _market(name, random, **fixed, rho_sv=0, rate=0, dividend=0)
    width, y = 3 * deviation, deviation * random.uniform(0.1, 1.5, 5)
    k = np.arange(1, 20_000) * np.pi / width
    sizes = 2 * k / (k * k + 0.25) * (1 - np.cos(k * width) * np.exp(-width / 2)) / width
    sizes *= np.exp(MODELS[name].log_characteristic(k - 0.5j, 0.0, terms["maturity"], terms).real)
    terms |= {"spot": np.exp(y), "barrier": 1.0, "upper_barrier": np.exp(width)}
    truth = np.exp(y / 2) * (np.sin(np.outer(y, k)) @ sizes)
    return terms | {"barrier_type": "double-out"}, truth, 0 * y + 1e-9
