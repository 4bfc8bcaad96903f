"""Term structures on a European chain: error, time, quotes left out, arbitrage and steadiness."""

import functools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import vg_pinn
from benchmarks.timing import best_time
from vg_pinn.numerics.columns import Floats

EXAMPLE = Path(__file__).resolve().parents[1] / "examples/index_chain.csv"
_FITS: dict[str, dict[str, Any]] = {
    "vg": {"model": "vg"},
    "heston": {"model": "heston"},
    "bates": {"model": "bates"},
    "vg, term structure": {"model": "vg", "term_structure": True},
    "heston, term structure": {"model": "heston", "term_structure": True},
    "bates, term structure": {"model": "bates", "term_structure": True},
    "and a trading clock": {"model": "bates", "term_structure": True, "clock": "trading"},
}
_JITTERS, _ANCHORS = 8, (0, 0.1, 10)


def report(chain: Path | None) -> Iterator[str]:
    chain = chain or EXAMPLE
    fits: dict[str, vg_pinn.Calibration] = {}
    yield f"{chain.name}: errors in volatility points"
    yield f"{'':24}{'seconds':>8}{'error':>8}{'inside':>8}{'expiry out':>12}{'strikes out':>13}"
    for name, choices in _FITS.items():
        if "clock" in choices and not fits["bates"].quote_date:
            continue
        own: dict[str, Any] = choices | {"model": vg_pinn.load(choices["model"])}
        seconds, fit = best_time(functools.partial(vg_pinn.calibrate, chain, **own), 2)
        unseen = [(fit.left_out() or {}).get(test) or np.nan for test in ("expiries", "strikes")]
        line = f"{name:24}{seconds:8.2f}{fit.iv_rmse:8.3f}{fit.inside_spread or np.nan:8.0%}"
        yield f"{line}{unseen[0]:12.3f}{unseen[1]:13.3f}".replace("nan", "   ")
        fits[name] = fit
    with warnings.catch_warnings(action="ignore"):
        spread, butterfly = _least_spreads(fits["bates, term structure"])
        yield f"Least calendar spread {spread:.1e} and butterfly {butterfly:.1e} of the forward."
        yield "Change of one-year volatilities, in points, when mids move within their spreads"
        yield f"{'':24}{'afresh':>12}" + "".join(f"{f'anchor {w}':>12}" for w in _ANCHORS)
        for name in ("bates", "bates, term structure"):
            ways = [{}, *({"start_from": fits[name], "anchor": w} for w in _ANCHORS)]
            changes = (_unsteadiness(fits[name], _FITS[name] | way) for way in ways)
            yield f"{name:24}" + "".join(f"{change:12.3f}" for change in changes)


def _least_spreads(fit: vg_pinn.Calibration) -> tuple[float, float]:
    """Of undiscounted calls at 201 strikes and 200 maturities, to half beyond the last expiry."""
    years = np.linspace(0, 1.5 * fit.expiries[-1]["maturity"], 201)[1:, None]
    ratios = fit.quotes["strike"] / fit.quotes["forward"]
    strikes = np.linspace(0.8 * ratios.min(), 1.2 * ratios.max(), 201)
    market = {"spot": 1.0, "rate": 0.0, "dividend": 0.0}
    calls = fit.price(strike=strikes, maturity=years, kind="call", **market)
    return np.diff(calls, axis=0).min(), np.diff(calls, 2, axis=1).min()


def _unsteadiness(fit: vg_pinn.Calibration, choices: dict[str, Any]) -> float:
    """The root mean square over some refits, at strikes of 90, 100 and 110% of the spot."""
    q, random = fit.quotes, np.random.default_rng(0)
    rates = {e["expiry"]: e["rate"] for e in fit.expiries}
    chain = {name: q[name] for name in ("maturity", "strike", "kind", "forward")}
    chain["rate"] = np.array([rates[expiry] for expiry in q["expiry"]])

    def one_year(share: Floats | float) -> Floats:
        moved = chain | {"price": q["bid"] + share * (q["ask"] - q["bid"])}
        again = vg_pinn.calibrate(moved, spot=fit.spot, min_days=0, all_quotes=True, **choices)
        return again.implied_volatility(fit.spot * np.array([0.9, 1, 1.1]), 1.0)

    moved = [one_year(random.uniform(size=len(q["bid"]))) for _ in range(_JITTERS)]
    return 100 * float(np.sqrt(np.mean(np.square(moved - one_year(0.5)))))
