"""Arithmetic Asians beside QuantLib and fypy, at equal error.

fypy is github.com/jkirkby3/fypy, and not the package of that name on an index. It needs a NumPy
below 2.4. Its rows are left out where it does not run.
"""

import functools
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

import vg_pinn
from benchmarks.heston import quantlib_market
from benchmarks.timing import best_time
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.columns import Floats

# From some strikes, their calls.
Calls = Callable[[Floats], Floats]
_MARKET = {"spot": 100.0, "rate": 0.0367, "dividend": 0.0}
_LEVY: dict[str, dict[str, Any]] = {
    "bs": {"sigma": 0.25},
    "vg": {"sigma": 0.2, "theta": -0.2, "nu": 0.3},
    "nig": {"alpha": 6.1882, "beta": -3.8941, "delta": 0.1622},
}
_HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.04, "xi": 0.6, "rho_sv": -0.7}
# The days between the dates, by their number: QuantLib takes whole days.
_DAYS = {12: 30, 52: 7, 250: 1}
_STRIKES, _CHAIN = np.array([90.0, 100.0, 110.0]), np.linspace(80, 120, 21)
_PROMISE, _BOOK_ROWS = 2e-5 * 100, 40
# A peer is given no finer setting once a price has taken this many seconds.
_PATIENCE = 0.2


def _terms(dates: int) -> dict[str, Any]:
    """Today's spot is in the average, as fypy has it."""
    terms = {"payoff": "asian", "kind": "call", "monitoring": dates, "past_fixings": 1}
    return (
        _MARKET | terms | {"past_average": 100.0, "maturity": dates * _DAYS[dates] / DAYS_IN_YEAR}
    )


def _quantlib(dates: int, engine: Any, has_begun: bool = True) -> Calls:
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate
    days = [today + _DAYS[dates] * (k + 1) for k in range(dates)]
    past = (100.0, 1) if has_begun else (0.0, 0)

    def call(strike: float) -> float:
        terms = ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(days[-1])
        option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, *past, days, *terms)
        option.setPricingEngine(engine)
        return option.NPV()

    return lambda strikes: np.array(list(map(call, strikes.tolist())))


def _black_scholes_peers(dates: int) -> dict[str, dict[str, Calls]]:
    import QuantLib as ql

    rate, dividend, spot, *_ = quantlib_market(_MARKET | _HESTON)
    today, sigma = ql.Settings.instance().evaluationDate, _LEVY["bs"]["sigma"]
    surface = ql.BlackConstantVol(today, ql.NullCalendar(), sigma, ql.Actual365Fixed())
    process = ql.BlackScholesMertonProcess(
        spot, dividend, rate, ql.BlackVolTermStructureHandle(surface)
    )
    engines = {f"lambda {k}": ql.ChoiAsianEngine(process, k, 2**16) for k in (4, 6, 8, 11, 15)}
    return {"QuantLib's Choi": {k: _quantlib(dates, engine) for k, engine in engines.items()}}


def _fypy_peers(name: str, dates: int) -> dict[str, dict[str, Calls]]:
    def calls(points: int, strikes: Floats) -> Floats:
        kinds = np.ones(len(strikes), dtype=bool)
        pricer = ProjArithmeticAsianPricer(model, N=points)
        return pricer.price_strikes(T=_terms(dates)["maturity"], M=dates, K=strikes, is_calls=kinds)

    try:
        from fypy.model.levy import NIG, BlackScholes, VarianceGamma
        from fypy.pricing.fourier.ProjAsianPricer import ProjArithmeticAsianPricer
        from fypy.termstructures.DiscountCurve import DiscountCurve_ConstRate
        from fypy.termstructures.EquityForward import EquityForward

        rate, dividend = (DiscountCurve_ConstRate(_MARKET[k]) for k in ("rate", "dividend"))
        kind = {"bs": BlackScholes, "vg": VarianceGamma, "nig": NIG}[name]
        model = kind(EquityForward(100.0, rate, dividend), rate, **_LEVY[name])
        calls(64, _STRIKES)
    except (ImportError, TypeError):
        return {}
    return {"fypy": {f"N {2**k}": functools.partial(calls, 2**k) for k in range(5, 11)}}


def _cheapest(settings: Mapping[str, Calls], truth: Floats, allowed: float) -> tuple[str, float]:
    """The first setting within that error, or the last that is quick enough; and its error."""
    for setting, calls in settings.items():
        started = time.perf_counter()
        error = float(np.abs(calls(_STRIKES) - truth).max())
        if error <= allowed or time.perf_counter() - started > _PATIENCE * len(_STRIKES):
            return setting, error
    return setting, error


def levy() -> Iterator[str]:
    yield "Arithmetic Asian calls at spot 100: ms for one, for each of a book with its own"
    yield "parameters, and for 21 strikes. Peers: within 2e-5 of the spot, and within our error."
    yield f"{'':34}{'error':>9}{'one':>9}{'in a book':>11}{'chain':>9}{'times ours':>24}"
    for name, p in _LEVY.items():
        for dates in _DAYS:
            ours = functools.partial(vg_pinn.load(name).price, **_terms(dates), **p)
            truth, first = ours(strike=_STRIKES, tolerance=1e-9), next(iter(p))
            error = np.abs(ours(strike=_STRIKES) - truth).max()
            book = {first: p[first] * np.linspace(1, 1.01, _BOOK_ROWS), "strike": 100.0}
            asks = ({"strike": 100.0}, book, {"strike": _CHAIN})
            own = np.array([best_time(functools.partial(ours, **ask))[0] for ask in asks])
            own[1] /= _BOOK_ROWS
            yield _line(f"{name}, {dates} dates", error, own)
            peers = _fypy_peers(name, dates) | (_black_scholes_peers(dates) if name == "bs" else {})
            for peer, settings in peers.items():
                for setting, its_error in dict(
                    _cheapest(settings, truth, allowed) for allowed in (_PROMISE, error)
                ).items():
                    calls = settings[setting]
                    one = best_time(functools.partial(calls, _STRIKES[1:2]), least=2)[0]
                    chain = one * len(_CHAIN)
                    if peer == "fypy":
                        chain = best_time(functools.partial(calls, _CHAIN), least=2)[0]
                    theirs = np.array([one, one, chain])
                    ratios = "".join(f"{ratio:8.1f}" for ratio in theirs / own)
                    yield _line(f"  {peer}, {setting}", its_error, theirs) + ratios


def _line(label: str, error: float, seconds: Floats) -> str:
    return f"{label:34}{error:9.1e}" + "{:9.2f}{:11.2f}{:9.2f}".format(*(1e3 * seconds))


def heston() -> Iterator[str]:
    import QuantLib as ql

    terms: dict[str, Any] = _terms(12) | _HESTON | {"past_fixings": 0, "past_average": None}
    ours = functools.partial(vg_pinn.load("heston").value, **terms)
    strikes = np.linspace(85, 115, 7)
    truth, found = ours(strike=strikes, tolerance=1e-5).price, ours(strike=strikes)
    own = best_time(functools.partial(ours, strike=100.0))[0]

    def line(label: str, prices: Floats, seconds: float) -> str:
        rmse = np.sqrt(np.mean((prices - truth) ** 2))
        return f"{label:48}{rmse:9.1e}{1e3 * seconds:9.1f}{seconds / own:12.1f}"

    yield "A monthly Asian call under Heston at spot 100, with the RMSE over 7 strikes"
    yield f"{'':48}{'RMSE':>9}{'ms':>9}{'times ours':>12}"
    yield line(f"ours, which states an error of {found.error.max():.1e}", found.price, own)
    process = ql.HestonProcess(*quantlib_market(terms))
    for points in ("lowdiscrepancy", "pseudorandom"):
        for paths in (2**12, 2**13, 2**14, 2**15):
            engine = ql.MCDiscreteArithmeticAPHestonEngine(
                process, points, requiredSamples=paths, seed=1, timeSteps=36, controlVariate=True
            )
            calls = functools.partial(_quantlib(12, engine, has_begun=False), strikes)
            seconds, prices = best_time(calls, least=1)
            label = f"QuantLib, {paths:,} {points} paths"
            yield line(label, prices, seconds / len(strikes))
