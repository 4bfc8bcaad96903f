"""A fit in words and table rows, for the screen and the report, from its calibration.json."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from vg_pinn.market.calendar import DAYS_IN_YEAR

Fit: TypeAlias = Mapping[str, Any]
Rows: TypeAlias = list[dict[str, str]]
_LEFT_OUT = {
    "expiries": "inner expiries, each left out in turn",
    "strikes": "every other strike, left out",
}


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
    unseen = (fit["left_out"] or {}).get("by_expiry")
    return [
        {
            "expiry": e["expiry"],
            "days": f"{e['maturity'] * DAYS_IN_YEAR:.4g}",
            "forward": f"{e['forward']:.6g}",
            "discount": f"{e['discount']:.5f}",
            "quotes": str(e["quotes_used"]),
            "error": f"{e['iv_rmse']:.2f}",
        }
        | ({"left out": "" if unseen[place] is None else f"{unseen[place]:.2f}"} if unseen else {})
        | ({"speed": f"{e['speed']:.3g}"} if "speed" in e else {})
        | (
            _estimates(fit["params"][e["expiry"]], fit["standard_errors"][e["expiry"]])
            if _by_expiry(fit)
            else {}
        )
        for place, e in enumerate(fit["expiries"])
    ]


def calendar(fit: Fit) -> Iterator[str]:
    def doubt(estimate: Mapping[str, float], form: str) -> str:
        error = estimate["standard_error"]
        return f"+/- {error:{form}}" if error < 1 else "(undetermined)"

    if clock := fit["clock"]:
        yield (
            f"A closed day counts as {clock['weight']:.2f} {doubt(clock, '.2g')} of an open one "
            f"(holidays: {clock['exchange']})."
        )
    for event in fit["events"]:
        # The mean size of a normal jump.
        usual = math.sqrt(2 / math.pi) * event["move"]
        yield (
            f"The implied move on {event['date']} is {event['move']:.2%} {doubt(event, '.2%')} "
            f"as a standard deviation, or {usual:.2%} on average."
        )


def quality(fit: Fit) -> Iterator[str]:
    yield f"Error: {fit['iv_rmse']:.3f} volatility points (root mean square)."
    for test, words in _LEFT_OUT.items():
        if (error := (fit["left_out"] or {}).get(test)) is not None:
            yield f"Error on {words}: {error:.3f}."
    if fit["inside_spread"] is not None:
        yield f"Inside the spread: {fit['inside_spread']:.0%}."
    if fit["reference_gap"] is not None:
        yield f"Gap to the reference pricer: {fit['reference_gap']:.3f} volatility points."


def source(fit: Fit) -> Iterator[str]:
    if own := fit["source"]:
        digest = f", with the SHA-256 {own['sha256']}" if own["sha256"] else ""
        yield f"Fitted by vg-pinn {own['version']} to {own['file'] or 'a table'}{digest}."
        if own["flags"]:
            yield f"Settings: {json.dumps(own['flags'], ensure_ascii=False)}"
