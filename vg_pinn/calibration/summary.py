"""Re-pricing the fitted quotes, and gathering what a user should know of the fit."""

import dataclasses
from typing import Any

import numpy as np

from vg_pinn.calibration.fitting import Optimum, parameters_by_quote, rms
from vg_pinn.calibration.quote_pricer import QuotePricer, net_yield
from vg_pinn.calibration.result import ONE_SET, PER_EXPIRY, TERM_STRUCTURE, Calibration, LeftOut
from vg_pinn.calibration.term_structure import SurfaceFit
from vg_pinn.contracts.exercise import EUROPEAN
from vg_pinn.errors import InputError
from vg_pinn.files.chains.chain import Chain
from vg_pinn.numerics.columns import FloatColumns, Floats, Mask
from vg_pinn.numerics.ops import Columns
from vg_pinn.options import MARKET_INPUTS
from vg_pinn.pricing.implied import volatilities
from vg_pinn.tables.dates import Moment

# In volatility points.
_LARGE_GAP, _POOR_FIT = 0.25, 5.0


def _fitted_quotes(
    model: QuotePricer, q: FloatColumns, p: Columns, by_reference: Mask, exact: Floats | None
) -> dict[str, Floats]:
    """Priced by the reference, where there is one. Volatilities are net of early exercise, and
    of what cash dividends add to a yield of the same forward."""
    checked = model.region.process.has_exponent
    own = price = model.values(q, p)["price"] if exact is None else exact
    if model.method != "reference":
        quick = model.quick_values(q, p, (), model.routes(q))["price"]
        own = np.where(by_reference, price, quick)
    if not np.isfinite(price).all():
        raise InputError("the reference pricer cannot confirm this fit: try another --model.")
    european = price
    if q["american"].any() or model.underlying.cash_dividends:
        european = (
            model.european_prices(q, p)
            if checked
            else model.values({**q, "american": 0 * q["american"]}, p)["price"]
        )
    prices = {"iv_bid": q["bid"], "iv_mid": q["mid"], "iv_ask": q["ask"], "iv_model": price}
    four = {name: np.tile(q[name], len(prices)) for name in (*MARKET_INPUTS, "sign")}
    net = np.concatenate([column - (price - european) for column in prices.values()])
    implied = dict(zip(prices, volatilities(four, net).reshape(len(prices), -1), strict=True))
    # Where a price has no volatility, the error to first order stands in.
    error = 100 * (implied["iv_model"] - implied["iv_mid"])
    return {
        "line": q["line"].astype(int),
        "expiry": q["expiry"],
        "kind": np.where(q["sign"] > 0, "put", "call"),
        **{name: q[name] for name in ("maturity", "strike", "forward", "bid", "ask")},
        "model_price": price,
        **implied,
        "iv_error": np.where(np.isfinite(error), error, (price - q["mid"]) / q["vega"]),
        "reference_gap": (own - price) / q["vega"] if checked else np.full_like(price, np.nan),
    }


def summarise_fit(
    model: QuotePricer,
    chain: Chain,
    exercise: str,
    shape: str,
    optima: dict[float, Optimum],
    exact: Floats | None,
) -> Calibration:
    """`exact` has the quotes' prices by the reference, if the model has one."""
    q = chain.quotes
    by_reference = np.isin(q["maturity"], [t for t, o in optima.items() if o.by_reference])
    if by_reference.any():
        chain.notes.append(
            "the reference pricer finished the fit, as the network does not hold there."
        )
    fitted = _fitted_quotes(model, q, parameters_by_quote(q, optima), by_reference, exact)
    return _calibration(model, chain, exercise, shape, optima, fitted)


def summarise_surface(chain: Chain, exercise: str, shape: str, fit: SurfaceFit) -> Calibration:
    (optima, extras), process = fit.estimates(), fit.surface.process
    everywhere = np.ones(len(chain.quotes["sign"]), bool)
    fitted = _fitted_quotes(
        fit.model.under(process), chain.quotes, process.sets[0], everywhere, None
    )
    result = _calibration(fit.model, chain, exercise, shape, optima, fitted)
    result.warnings.extend(extras.pop("warnings"))
    if (fit.surface.speeds != 1).any():
        for expiry, speed in zip(result.expiries, fit.surface.speeds.tolist(), strict=True):
            expiry["speed"] = speed
    unseen = LeftOut(fit.left_out_errors)
    return dataclasses.replace(result, **extras, reference_gap=None, _left_out=unseen)


def _calibration(
    model: QuotePricer,
    chain: Chain,
    exercise: str,
    shape: str,
    optima: dict[float, Optimum],
    fitted: dict[str, Floats],
) -> Calibration:
    q = chain.quotes
    per_expiry = shape != ONE_SET
    expiries: list[dict[str, Any]] = []
    for maturity in optima:
        rows = np.flatnonzero(q["maturity"] == maturity)
        carry = {k: float(q[k][rows[0]]) for k in ("maturity", "forward", "rate", "dividend")}
        carry["dividend"] = float(net_yield(q)[rows[0]])
        expiries.append(
            {"expiry": str(fitted["expiry"][rows[0]]), **carry}
            | {"discount": float(np.exp(-carry["rate"] * maturity)), "quotes_used": len(rows)}
            | {"iv_rmse": rms(fitted["iv_error"][rows])}
        )
    by_label = {e["expiry"]: optimum for e, optimum in zip(expiries, optima.values(), strict=True)}
    first = next(iter(optima.values()))

    def gathered(name: str) -> dict[str, Any]:
        return (
            {k: getattr(o, name) for k, o in by_label.items()}
            if per_expiry
            else getattr(first, name)
        )

    warnings = list(first.warnings)
    if per_expiry:
        labels: dict[str, list[str]] = {}
        for label, optimum in by_label.items():
            for text in optimum.warnings:
                labels.setdefault(text, []).append(label)
        warnings = [f"{', '.join(own)}: {text}" for text, own in labels.items()]
    error, gap = rms(fitted["iv_error"]), rms(fitted["reference_gap"])
    if gap > _LARGE_GAP:
        warnings.append(
            f"the network is {gap:.2g} volatility points from the reference pricer here: "
            "confirm the fit with --method reference."
        )
    if error > _POOR_FIT:
        remedy = (
            "another --model"
            if per_expiry or len(expiries) == 1
            else "--term-structure or --per-expiry"
        )
        warnings.append(f"the fit is poor, at {error:.2g} volatility points: try {remedy}.")
    if exercise == EUROPEAN and chain.spot is None:
        chain.notes.append("there is no spot: reporting the first forward's present value for it.")
    chain.notes += _bound_notes(model, optima)
    inside = (q["bid"] <= fitted["model_price"]) & (fitted["model_price"] <= q["ask"])
    today, underlying = chain.quote_date, model.underlying
    return Calibration(
        model=model.region.process.name,
        exercise=exercise,
        per_expiry=shape == PER_EXPIRY,
        term_structure=shape == TERM_STRUCTURE,
        _router=model.router,
        params=gathered("parameters"),
        standard_errors=gathered("standard_errors"),
        iv_rmse=error,
        inside_spread=float(inside.mean()) if chain.has_spreads else None,
        reference_gap=gap if np.isfinite(gap) else None,
        quotes_used=len(inside),
        dropped=dict(chain.dropped),
        spot=float(q["spot"][0]),
        quote_date=str(Moment(today.day)) if today else None,
        quote_time=today.clock if today and np.isfinite(today.time) else None,
        expiries=expiries,
        notes=chain.notes,
        warnings=warnings,
        quotes=fitted,
        cash_dividends=list(map(list, underlying.cash_dividends)),
        underlying=underlying.name,
        strike_range=[float(q["strike"].min()), float(q["strike"].max())],
        rate_curve=np.transpose([underlying.rate.times, underlying.rate.rates]).tolist()
        if underlying.rate
        else [],
    )


def _bound_notes(model: QuotePricer, optima: dict[float, Optimum]) -> list[str]:
    return [
        f"{name} is held by its --bounds, at {edge:g}."
        for name, (low, high) in model.controls.bounds.items()
        for edge in (low, high)
        if low < high and any(np.isclose(o.parameters[name], edge, 1e-3) for o in optima.values())
    ]
