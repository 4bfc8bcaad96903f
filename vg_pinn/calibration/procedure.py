"""From a chain that has been read to one model's calibration."""

import copy
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from vg_pinn.arrays import Array, Columns, select_rows
from vg_pinn.calibration import cleaning, forwards
from vg_pinn.calibration.fitting import Model, Optimum, fit
from vg_pinn.calibration.result import Calibration
from vg_pinn.config import AMERICAN, EUROPEAN
from vg_pinn.errors import InputError
from vg_pinn.market.book import DAYS_IN_YEAR
from vg_pinn.market.chain import Chain, date_text

_SPARE_QUOTES = 3
_CARRY_ROUNDS = 2
# In volatility points.
_LARGE_GAP, _POOR_FIT = 0.25, 5.0
_RATE_GREEKS = {"rate": "rho", "dividend": "d_dividend"}


def calibrate_chain(
    chain: Chain, model: Model, exercise: str, selection: cleaning.Selection, per_expiry: bool
) -> Calibration:
    american = exercise == AMERICAN
    if american and chain.spot is None:
        raise InputError("an American chain needs the underlying's price: give --spot.")
    least = len(model.region.levy.parameters) + _SPARE_QUOTES
    chain = copy.deepcopy(chain)
    cleaning.drop_unusable(chain, selection)
    _require_quotes(chain, least)
    free = [name for name in _RATE_GREEKS if american and np.isnan(chain.quotes[name]).all()]
    pairs = forwards.add_forwards(chain)
    chain.quotes["american"] = np.full(len(chain.quotes["sign"]), float(american))
    bounds = {name: model.region.ranges[name] for name in free}
    forwards.hold_carry_within(chain.quotes, bounds)

    # Parity first takes the options to be European. Each fit then shows how much they are not.
    optima: dict[float, Optimum] = {}
    rounds = _CARRY_ROUNDS if bounds and any(p.strike.size for p in pairs) else 0
    for remaining in range(rounds, -1, -1):
        chosen = _chosen(chain, selection, least, per_expiry)
        optima = _fit_groups(model, chosen.quotes, per_expiry, optima)
        if remaining:
            _mend_carry(model, chain, pairs, bounds, optima, search=remaining == rounds)
    chosen.notes += _edge_notes(chosen.quotes, bounds)
    return _result(model, chosen, exercise, per_expiry, optima)


def _require_quotes(chain: Chain, least: int) -> None:
    if (count := len(chain.quotes["sign"])) < least:
        reasons = ", ".join(
            f"{number:,} {reason}" for reason, number in chain.dropped.most_common()
        )
        raise InputError(
            f"too few quotes to fit: {count} usable, and this model needs {least}. "
            + (f"Left out: {reasons}. " if reasons else "")
            + "Give a fuller chain, or widen --min-days, --max-days or --moneyness."
        )


def _chosen(chain: Chain, selection: cleaning.Selection, least: int, per_expiry: bool) -> Chain:
    chosen = copy.deepcopy(chain)
    cleaning.choose(chosen, selection)
    if per_expiry:
        _, expiry, counts = np.unique(chosen.quotes["maturity"], False, True, True)
        chosen.keep(counts[expiry] >= least, "too few in the expiry")
    _require_quotes(chosen, least)
    return chosen


def _fit_groups(
    model: Model, quotes: Columns, per_expiry: bool, before: dict[float, Optimum]
) -> dict[float, Optimum]:
    """The optimum that serves each maturity."""
    maturities = np.unique(quotes["maturity"])
    optima: dict[float, Optimum] = {}
    for group in maturities[:, None] if per_expiry else [maturities]:
        start = before[group[0]].coordinates if group[0] in before else None
        optimum = fit(model, select_rows(quotes, np.isin(quotes["maturity"], group)), start)
        optima |= dict.fromkeys(group, optimum)
    return optima


def _mend_carry(
    model: Model,
    chain: Chain,
    all_pairs: Sequence[forwards.Pairs],
    bounds: Columns,
    optima: dict[float, Optimum],
    search: bool,
) -> None:
    q = chain.quotes
    for pairs in all_pairs:
        if len(pairs.strike) <= len(bounds) or pairs.maturity not in optima:
            continue
        rows = np.flatnonzero(q["maturity"] == pairs.maturity)
        expiry = select_rows(q, rows[0])
        gaps = functools.partial(_model_gaps, model, optima[pairs.maturity], expiry, pairs.strike)
        for name, value in forwards.american_carry(pairs, expiry, bounds, gaps, search).items():
            q[name][rows] = value
    forwards.set_carry(q, q["rate"], q["dividend"])


def _model_gaps(
    model: Model, optimum: Optimum, expiry: Columns, strikes: Array, rates: Columns
) -> tuple[Array, Columns]:
    """Call less put, and its derivative in each of the rates, by set of rates and by strike."""
    inputs = {**expiry, **{name: column[:, None] for name, column in rates.items()}}
    inputs |= {"strike": strikes, "sign": np.reshape([-1.0, 1.0], (2, 1, 1))}
    columns = np.broadcast_arrays(*inputs.values())
    options = {name: column.ravel() for name, column in zip(inputs, columns, strict=True)}
    values = model.values(options, optimum.parameters, [_RATE_GREEKS[name] for name in rates])
    gaps = {name: np.subtract(*v.reshape(columns[0].shape)) for name, v in values.items()}
    return gaps["price"], {name: gaps[_RATE_GREEKS[name]] for name in rates}


def _edge_notes(quotes: Columns, bounds: Columns) -> list[str]:
    return [
        f"the {name} from parity is held at {high:g}, the most that the American network covers: "
        f"give --{name} if it is higher."
        for name, (_, high) in bounds.items()
        if quotes[name].max() >= high
    ]


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _fitted_quotes(model: Model, q: Columns, optima: dict[float, Optimum]) -> dict[str, Array]:
    """Priced by the reference, where there is one. Volatilities are net of early exercise."""
    names = model.region.levy.parameters
    p = {name: np.array([optima[t].parameters[name] for t in q["maturity"]]) for name in names}
    checked = model.region.levy.has_exponent
    exact = dataclasses.replace(model, method="reference") if checked else model
    price = exact.values(q, p)["price"]
    own = price if model.method == "reference" else model.values(q, p)["price"]
    if not np.isfinite(price).all():
        raise InputError("the reference pricer cannot confirm this fit: try another --model.")
    european = price
    if q["american"].any():
        european = exact.values({**q, "american": 0 * q["american"]}, p)["price"]
    prices = {"iv_bid": q["bid"], "iv_mid": q["mid"], "iv_ask": q["ask"], "iv_model": price}
    volatilities = {k: cleaning.volatilities(q, v - (price - european)) for k, v in prices.items()}
    labels = [
        date_text(day) if np.isfinite(day) else f"{years * DAYS_IN_YEAR:.6g} days"
        for day, years in zip(q["expiry"], q["maturity"], strict=True)
    ]
    # Where a price has no volatility, the error to first order stands in.
    error = 100 * (volatilities["iv_model"] - volatilities["iv_mid"])
    return {
        "line": q["line"].astype(int),
        "expiry": np.array(labels),
        "kind": np.where(q["sign"] > 0, "put", "call"),
        **{name: q[name] for name in ("maturity", "strike", "forward", "bid", "ask")},
        "model_price": price,
        **volatilities,
        "iv_error": np.where(np.isfinite(error), error, (price - q["mid"]) / q["vega"]),
        "reference_gap": (own - price) / q["vega"] if checked else np.full_like(price, np.nan),
    }


def _result(
    model: Model, chain: Chain, exercise: str, per_expiry: bool, optima: dict[float, Optimum]
) -> Calibration:
    q, fitted = chain.quotes, _fitted_quotes(model, chain.quotes, optima)
    expiries: list[dict[str, Any]] = []
    for maturity in optima:
        rows = np.flatnonzero(q["maturity"] == maturity)
        carry = {k: float(q[k][rows[0]]) for k in ("maturity", "forward", "rate", "dividend")}
        expiries.append(
            {"expiry": str(fitted["expiry"][rows[0]]), **carry}
            | {"discount": float(np.exp(-carry["rate"] * maturity)), "quotes_used": len(rows)}
            | {"iv_rmse": _rms(fitted["iv_error"][rows])}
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
        warnings = [f"{label}: {text}" for label, o in by_label.items() for text in o.warnings]
    error, gap = _rms(fitted["iv_error"]), _rms(fitted["reference_gap"])
    if gap > _LARGE_GAP:
        warnings.append(
            f"the network is {gap:.2g} volatility points from the reference pricer here: "
            "confirm the fit with --method reference."
        )
    if error > _POOR_FIT:
        remedy = "another --model" if per_expiry or len(expiries) == 1 else "--per-expiry"
        warnings.append(f"the fit is poor, at {error:.2g} volatility points: try {remedy}.")
    if exercise == EUROPEAN and chain.spot is None:
        chain.notes.append("there is no spot: reporting the first forward's present value for it.")
    inside = (q["bid"] <= fitted["model_price"]) & (fitted["model_price"] <= q["ask"])
    return Calibration(
        model=model.region.levy.name,
        exercise=exercise,
        per_expiry=per_expiry,
        params=gathered("parameters"),
        standard_errors=gathered("standard_errors"),
        iv_rmse=error,
        inside_spread=float(inside.mean()) if chain.has_spreads else None,
        reference_gap=gap if np.isfinite(gap) else None,
        quotes_used=len(inside),
        dropped=dict(chain.dropped),
        spot=float(q["spot"][0]),
        quote_date=None if chain.quote_date is None else date_text(chain.quote_date),
        expiries=expiries,
        notes=chain.notes,
        warnings=warnings,
        quotes=fitted,
    )
