"""A fit in words and table rows, for the screen and the report, from its calibration.json."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from vg_pinn.market.calendar import DAYS_IN_YEAR

Fit: TypeAlias = Mapping[str, Any]
Rows: TypeAlias = list[dict[str, str]]


def title(fit: Fit) -> str:
    model = fit["model"] + " with a term structure" * fit["term_structure"]
    day = f" of {fit['quote_date']}" if fit["quote_date"] else ""
    quotes = f"{fit['quotes_used']:,} {fit['exercise'].capitalize()} quotes"
    return f"{model}, fitted to {quotes}{day}, spot {fit['spot']:g}"


def ranking(fit: Fit) -> Rows:
    return [
        {
            "model": row["model"],
            "error (vol points)": f"{row['iv_rmse']:.3f}",
            "inside spread": "" if row["inside_spread"] is None else f"{row['inside_spread']:.0%}",
            "quotes": str(row["quotes_used"]),
            "warnings": str(len(row["warnings"])),
        }
        for row in fit["ranking"]
    ]


def _estimates(values: Mapping[str, float], errors: Mapping[str, float]) -> dict[str, str]:
    return {name: f"{value:.5g} +/- {errors[name]:.2g}" for name, value in values.items()}


def _by_expiry(fit: Fit) -> bool:
    return fit["per_expiry"] or fit["term_structure"]


def parameters(fit: Fit) -> Rows:
    """Empty if each expiry has its own."""
    estimates = {} if _by_expiry(fit) else _estimates(fit["params"], fit["standard_errors"])
    return [{"parameter": k, "value +/- standard error": v} for k, v in estimates.items()]


def expiries(fit: Fit) -> Rows:
    return [
        {
            "expiry": e["expiry"],
            "days": f"{e['maturity'] * DAYS_IN_YEAR:.4g}",
            "forward": f"{e['forward']:.6g}",
            "discount": f"{e['discount']:.5f}",
            "quotes": str(e["quotes_used"]),
            "error": f"{e['iv_rmse']:.2f}",
        }
        | (
            _estimates(fit["params"][e["expiry"]], fit["standard_errors"][e["expiry"]])
            if _by_expiry(fit)
            else {}
        )
        for e in fit["expiries"]
    ]


def quality(fit: Fit) -> Iterator[str]:
    yield f"Error: {fit['iv_rmse']:.3f} volatility points (root mean square)."
    if fit["inside_spread"] is not None:
        yield f"Inside the spread: {fit['inside_spread']:.0%}."
    if fit["reference_gap"] is not None:
        yield f"Gap to the reference pricer: {fit['reference_gap']:.3f} volatility points."
